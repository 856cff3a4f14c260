"""Networks that map samples to logits, as optimum exports them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from onnxruntime import InferenceSession

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
from wordpath.models.onnx.exports import NETWORK_FILE
from wordpath.models.runtime import ForeignNetwork, Runtime
from wordpath.models.sources.files import read_json
from wordpath.models.wav2vec2.config import normalizes, token_fields
from wordpath.models.wav2vec2.network import receptive_field
from wordpath.models.windowed import WindowedModel
from wordpath.text.tokens.scores import as_log_probs
from wordpath.text.tokens.table import TokenTable

_PROBE_SAMPLES = 76_800  # a multiple of every common hop


class WaveformModel(WindowedModel):
    """A stored model of the wav2vec2 family whose network was exported by optimum."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self.token_table = TokenTable.from_symbols(header["tokens"], header["blank"])
        self.hop, self._span, self._normalize = header["hop"], header["span"], header["normalize"]
        self._network = ForeignNetwork(runtime.open(folder / NETWORK_FILE))

    def _score(self, samples: Floats) -> Floats:
        if self._normalize:
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
        return as_log_probs(_logits(self._network, samples), self.token_table)


def export_header(session: InferenceSession, folder: Path, name: str) -> dict[str, Any]:
    """Return the stored model's header fields. The network is run to find its frame shift."""
    config, inputs = read_json(folder / "config.json"), [x.name for x in session.get_inputs()]
    kind, network = config.get("model_type", "unknown"), ForeignNetwork(session)
    if inputs not in (["input_values"], ["input_values", "attention_mask"]):
        raise InputError(
            f"{folder / name} is a {kind} model that takes {', '.join(inputs)}, and not samples as "
            "input_values. Use a speech model of the wav2vec2 family."
        )
    short, long = (_logits(network, np.zeros(SAMPLE_RATE + x)).shape for x in (0, _PROBE_SAMPLES))
    if len(long) != 3 or long[1] <= short[1] or session.get_outputs()[0].name != "logits":
        raise InputError(
            f"{folder / name} gives no logits for each frame. Export a CTC model, with the task "
            "automatic-speech-recognition."
        )
    hop = round(_PROBE_SAMPLES / (long[1] - short[1]))
    span = receptive_field(config.get("conv_kernel", ()), config.get("conv_stride", ()))
    return {
        "family": "waveform",
        "architecture": kind,
        **token_fields(folder, config, long[2]),
        "hop": hop,
        "span": max(span, SAMPLE_RATE - short[1] * hop + 1),
        "normalize": normalizes(folder),
    }


def _logits(network: ForeignNetwork, samples: Floats) -> Floats:
    mask = np.ones((1, len(samples)), np.int8)
    return np.asarray(network.run([samples[None], mask][: len(network)])[0])
