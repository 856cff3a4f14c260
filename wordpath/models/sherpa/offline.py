"""Offline networks, which take the features of a whole utterance and the number of frames."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wordpath.base.arrays import Floats
from wordpath.models.onnx.exports import NETWORK_FILE
from wordpath.models.onnx.runtime import ForeignNetwork, Runtime
from wordpath.models.sherpa.fbank import HOP, Fbank
from wordpath.models.windowed import WindowedModel
from wordpath.text.tokens.scores import as_log_probs
from wordpath.text.tokens.table import TokenTable

_LEAST_FEATURES = 16  # the subsampling convolutions need about this many frames


class OfflineModel(WindowedModel):
    """A stored sherpa-onnx model that does not stream."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self.token_table = TokenTable.from_symbols(header["tokens"], header["blank"])
        self.hop, self._span = header["hop"], _LEAST_FEATURES * HOP
        self._fbank, self._toolkit = Fbank(**header["fbank"]), header["architecture"]
        self._network = ForeignNetwork(runtime.open(folder / NETWORK_FILE))

    def _score(self, samples: Floats) -> Floats:
        features = self._fbank.normalized(self._fbank.whole(samples))
        return as_log_probs(run_whole(self._network, self._toolkit, features), self.token_table)


def run_whole(network: ForeignNetwork, toolkit: str, features: Floats) -> Any:
    """Run an offline network on (frames, bins) features, and return its batched scores."""
    batch = (features.T if toolkit == "nemo" else features)[None]
    return network.run([batch, [len(features)]][: len(network)])[0]
