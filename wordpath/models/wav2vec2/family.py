"""The wav2vec2 family of Hugging Face models: checkpoints, and their exports by optimum."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from onnxruntime import InferenceSession

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
from wordpath.models.family import Description, Family, Importer, Loader
from wordpath.models.onnx.exports import NETWORK_FILE
from wordpath.models.runtime import ForeignNetwork, Runtime
from wordpath.models.sources.adapters import VOCABULARY_FILE, adapter_codes, choose_adapter
from wordpath.models.sources.ctc import import_exported, writing_ctc
from wordpath.models.sources.files import Header, ModelFiles, read_json
from wordpath.models.wav2vec2.config import FILES, normalizes, own_language, token_fields
from wordpath.models.wav2vec2.model import Wav2Vec2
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


def _settings(files: ModelFiles) -> list[str]:
    return [name for name in FILES if files.has(name)]


def _is_checkpoint(files: ModelFiles) -> bool:
    """Return whether the files hold a checkpoint, and the user named no ONNX file.

    A checkpoint that can be converted is preferred to an export beside it, because it runs faster.
    """
    from wordpath.models.wav2vec2.checkpoint import needs_export

    if files.chosen or not files.safetensors:
        return False
    needs_it = files.has("config.json") and needs_export(files.fetch(["config.json"]))
    return not (needs_it and files.network)


def _import_checkpoint(files: ModelFiles, destination: Path) -> None:
    from wordpath.models.wav2vec2.checkpoint import (
        adapter_file,
        check_architecture,
        write_checkpoint,
    )

    if files.has("config.json"):  # refuse before the large files are downloaded
        check_architecture(files.fetch(["config.json"]))
    codes = adapter_codes(files)
    code = own = _own_language(files)
    adapter = None
    if codes and files.language:
        code = choose_adapter(codes, files.language, files.label)
        if files.has(adapter_file(code)):
            adapter = code
        elif code != own:
            raise InputError(
                f"{files.label} has a vocabulary for {code}, but {adapter_file(code)} is missing, "
                "or cannot be downloaded. Pickled adapters are never read."
            )
    names = [*_settings(files), *([adapter_file(adapter)] if adapter else []), *files.safetensors]
    # The model card lists the languages of all adapters, and an LM can suit only one of them.
    with writing_ctc(files, names, destination, [code] if code else [], code == own) as draft:
        shards = [draft.source / name for name in files.safetensors]
        draft.header.update(
            write_checkpoint(draft.source, shards, draft.folder, files.int8, adapter),
            adapters=codes,
        )


def _own_language(files: ModelFiles) -> str | None:
    return own_language(files.fetch(_settings(files))) if files.has(VOCABULARY_FILE) else None


def _is_export(files: ModelFiles) -> bool:
    """Return whether the files hold an export by optimum.

    An export for sherpa-onnx can have a config.json too, and is told apart by its ONNX metadata.
    """
    if not (files.has("config.json") and files.network):
        return False
    return not {entry.key for entry in files.exported.metadata_props} & {"model_type", "vocab_size"}


def _import_export(files: ModelFiles, destination: Path) -> None:
    own = _own_language(files)
    import_exported(files, _settings(files), destination, export_header, [own] if own else [])


def _input(header: Header) -> str:
    return "16 kHz samples, normalised" if header["normalize"] else "16 kHz samples"


def _describe_checkpoint(header: Header) -> Description:
    name, norm = header.get("architecture", "wav2vec2"), header.get("conv_norm", "group")
    layout = "large" if header.get("norm_first") else "base"
    precision = "int8" if header.get("int8", True) else "fp32"
    kind = f"{name} CTC, {layout} layout with {norm} norm, large layers in {precision}"
    return Description(kind, _input(header), streams=False)


def _describe_export(header: Header) -> Description:
    kind = f"{header['architecture']} CTC, as exported in {header['source_file']}"
    return Description(kind, _input(header), streams=False)


WAV2VEC2 = Family(
    importers=[Importer(_is_checkpoint, _import_checkpoint), Importer(_is_export, _import_export)],
    loaders={
        "wav2vec2": Loader(Wav2Vec2, _describe_checkpoint),
        "waveform": Loader(WaveformModel, _describe_export),
    },
)
