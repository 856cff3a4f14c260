"""Opening a stored model of any family."""

import math
from pathlib import Path
from typing import NamedTuple

from wordpath._arrays import SAMPLE_RATE
from wordpath._hmm.system import HmmSystem
from wordpath._tokens import TokenTable
from wordpath.models._format import MODEL_FORMAT
from wordpath.models._hmm.model import HmmModel
from wordpath.models._wav2vec2 import Wav2Vec2

Model = Wav2Vec2 | HmmModel


class ModelFacts(NamedTuple):
    """What a graph is built from."""

    tokens: TokenTable
    frame_seconds: float
    hmm: HmmSystem | None = None


def open_model(folder: Path, threads: int | None) -> Model:
    header = MODEL_FORMAT.open(folder)
    return (HmmModel if header.get("family") == "hmm" else Wav2Vec2)(folder, header, threads)


def read_model_facts(folder: Path) -> ModelFacts:
    """Without loading the network."""
    header = MODEL_FORMAT.open(folder)
    with MODEL_FORMAT.reading(folder):
        if header["family"] == "hmm":
            system = HmmSystem.read(folder, header["hmm"])
            return ModelFacts(system.tokens, header["frame_seconds"], system)
        tokens = TokenTable.from_symbols(header["tokens"], header["blank"])
        return ModelFacts(tokens, math.prod(header["conv_strides"]) / SAMPLE_RATE)
