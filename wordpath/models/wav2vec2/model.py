"""A stored wav2vec2 model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wordpath.base.arrays import Floats
from wordpath.models.onnx.runtime import Runtime
from wordpath.models.wav2vec2.live.features import RunningFeatures
from wordpath.models.wav2vec2.live.scorers import ChunkedScorer, ReusingScorer
from wordpath.models.wav2vec2.network import Wav2Vec2Network
from wordpath.models.windowed import WindowedModel
from wordpath.text.tokens.table import TokenTable


class Wav2Vec2(WindowedModel):
    """A model of the wav2vec2 family that was converted from a checkpoint."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self.token_table = TokenTable.from_symbols(header["tokens"], header["blank"])
        self._network = Wav2Vec2Network(folder, header, runtime)
        self.hop, self._span = self._network.hop, self._network.span

    def _score(self, samples: Floats) -> Floats:
        network = self._network
        return network.encode(network.features(samples, network.moments(samples)))[0]

    def live_scorers(self) -> tuple[ChunkedScorer, ReusingScorer]:
        network, features = self._network, RunningFeatures(self._network)
        return ChunkedScorer(network, features), ReusingScorer(self, network, features)
