"""Opening a model of any family."""

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE
from wordpath.base.files import PathLike
from wordpath.hmm_system.system import HmmSystem
from wordpath.model_facts import ModelFacts
from wordpath.models.custom import CustomModel
from wordpath.models.family import MODEL_FORMAT
from wordpath.models.hmm.model import HmmModel
from wordpath.models.interfaces import AcousticModel, CtcModel, Model
from wordpath.models.onnx.runtime import Runtime
from wordpath.models.sherpa.offline import OfflineModel
from wordpath.models.sherpa.streaming import StreamingModel
from wordpath.models.sources.language import is_english
from wordpath.models.sources.locate import locate_model
from wordpath.models.wav2vec2.exported import WaveformModel
from wordpath.models.wav2vec2.model import Wav2Vec2
from wordpath.text.tokens.table import TokenTable

ModelSource = PathLike | AcousticModel | None

_TRIAL_SAMPLES = 3200
_FAMILIES: dict[str, Callable[[Path, Mapping[str, Any], Runtime], Model]] = {
    "wav2vec2": Wav2Vec2,
    "waveform": WaveformModel,
    "fbank": OfflineModel,
    "streaming": StreamingModel,
    "hmm": HmmModel,
}


def load_model(source: ModelSource, runtime: Runtime) -> tuple[Model, ModelFacts]:
    if source is None or isinstance(source, str | os.PathLike):
        folder, header, facts = open_stored(source)
        with MODEL_FORMAT.reading(folder):
            return _tried(_FAMILIES[header["family"]](folder, header, runtime)), facts
    model = source if isinstance(source, Model) else CustomModel(source)
    system = model._system if isinstance(model, HmmModel) else None
    tokens = model._tokens
    return model, ModelFacts(tokens, model.frame_seconds, system, is_english=is_english(tokens))


def read_model_facts(source: PathLike | None) -> ModelFacts:
    return open_stored(source)[2]


def open_stored(source: PathLike | None) -> tuple[Path, Mapping[str, Any], ModelFacts]:
    """Its folder, header and facts, without loading the network."""
    header = MODEL_FORMAT.open(folder := locate_model(source))
    with MODEL_FORMAT.reading(folder):
        return folder, header, _facts(folder, header)


def _tried(model: Model) -> Model:
    """A header that does not fit its network must fail now, and not amid someone's speech."""
    if isinstance(model, CtcModel):
        if model._tokens.blank is None:
            raise ValueError("it has no blank")
        if not len(model.log_probs(np.zeros(_TRIAL_SAMPLES, np.float32))):
            raise ValueError("it gives no scores")
    return model


def _facts(folder: Path, header: Mapping[str, Any]) -> ModelFacts:
    identity = repr(header).encode()  # it holds every file's checksum
    if header["family"] == "hmm":
        system = HmmSystem.read(folder, header["hmm"])
        return ModelFacts(system.tokens, header["frame_seconds"], system, identity=identity)
    tokens = TokenTable.from_symbols(header["tokens"], header["blank"])
    hop = header.get("hop") or math.prod(header["conv_strides"])
    if not 0 < hop <= _TRIAL_SAMPLES:
        raise ValueError("its frame length is not valid")
    lm = folder / "lm" if "lm" in header["files"] else None
    english = is_english(tokens, header.get("languages", ()))
    return ModelFacts(tokens, hop / SAMPLE_RATE, None, lm, english, identity)
