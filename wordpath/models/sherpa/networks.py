"""The CTC models that are exported for sherpa-onnx.

An offline network takes the features of a whole utterance, and a streaming one a window at a time.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.models.interfaces import FrameModel
from wordpath.models.onnx.exports import NETWORK_FILE
from wordpath.models.runtime import ForeignNetwork, Runtime
from wordpath.models.sherpa.fbank import HOP, Fbank
from wordpath.models.sherpa.signatures import signature
from wordpath.models.sherpa.streaming import StreamingNetwork, StreamingScorer
from wordpath.models.windowed import WindowedModel
from wordpath.text.tokens.scores import as_log_probs
from wordpath.text.tokens.table import TokenTable

LEAST_FEATURES = 16  # the subsampling convolutions need about this many frames

_BLOCK = 10 * SAMPLE_RATE  # samples


class OfflineModel(WindowedModel):
    """A stored sherpa-onnx model that does not stream."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self.token_table = TokenTable.from_symbols(header["tokens"], header["blank"])
        self.hop, self._span = header["hop"], LEAST_FEATURES * HOP
        self._fbank, self._toolkit = Fbank(**header["fbank"]), header["architecture"]
        self._network = ForeignNetwork(runtime.open(folder / NETWORK_FILE))

    def _score(self, samples: Floats) -> Floats:
        features = self._fbank.normalized(self._fbank.whole(samples))
        return as_log_probs(run_whole(self._network, self._toolkit, features), self.token_table)


def run_whole(network: ForeignNetwork, toolkit: str, features: Floats) -> Any:
    """Run an offline network on (frames, bins) features, and return its batched scores."""
    batch = (features.T if toolkit == "nemo" else features)[None]
    return network.run([batch, [len(features)]][: len(network)])[0]


class StreamingModel(FrameModel):
    """A stored sherpa-onnx model that streams."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self.token_table = TokenTable.from_symbols(header["tokens"], header["blank"])
        self.hop, fbank = header["hop"], Fbank(**header["fbank"])
        self.signature = signature(header["architecture"], header["metadata"], fbank.bins)
        self._network = ForeignNetwork(runtime.open(folder / NETWORK_FILE))
        read = partial(as_log_probs, tokens=self.token_table)
        self._stream = StreamingNetwork(
            self._network, self.signature, fbank, read, self.no_frames()
        )

    def running_scorer(self, live: bool) -> StreamingScorer:
        return StreamingScorer(self._stream)

    def score_blocks(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        position = self._stream.start()
        for block in blocks:
            for first in range(0, len(block), _BLOCK):
                scores, position = self._stream.advance(position, block[first : first + _BLOCK])
                yield scores
        yield self._stream.flush(position)[0]
