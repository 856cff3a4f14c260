"""Whispers in the forms of other runtimes, which are refused with the name of their original."""

import re
import struct
from pathlib import Path

from wordpath.base.errors import InputError
from wordpath.models.sources.files import ModelFiles, read_json
from wordpath.models.whisper.vocabulary import ENGLISH_ONLY_TOKENS

_SIZE = re.compile(
    r"(?<![a-z])(distil)?\W?(?:whisper\W)?"
    r"((?:tiny|base|small|medium)(?:\.en)?|(?:large(?:-v3)?-)?turbo|large(?:-v\d(?:\.5)?)?)(?![a-z])"
)
_ALIASES = {"turbo": "large-v3-turbo", "large-turbo": "large-v3-turbo", "large": "large-v3"}
_GGML = re.compile(r"(.*/)?(ggml-[^/]*\.bin|[^/]*\.gguf)")
_GGML_MAGIC, _GGML_HEADER = b"lmgg", struct.Struct("<4s10i")
_GGML_SIZES = {4: "tiny", 6: "base", 12: "small", 24: "medium"}  # by the encoder's layers
_V3_BINS = 128
_ADAPTER_FILE = "adapter_config.json"


def hub_name(name: str) -> str | None:
    """Return the hub's name for the Whisper whose size is in a name such as ggml-base.en.bin."""
    if not (found := _SIZE.search(name.lower())):
        return None
    size = _ALIASES.get(found[2], found[2])
    if found[1]:
        return f"distil-whisper/distil-{size}"
    return f"openai/whisper-{size.removesuffix('-v1')}"


def refuse_bare_size(name: str) -> None:
    """Raise InputError for a name such as large-v3, by which other programs know a Whisper."""
    if _SIZE.fullmatch(name.lower()):
        raise InputError(f"There is no folder {name}. For that Whisper, name {hub_name(name)}.")


def refuse_converted_file(path: Path) -> None:
    """Raise InputError if a file holds a model of whisper.cpp's."""
    with open(path, "rb") as file:
        start = file.read(_GGML_HEADER.size).ljust(_GGML_HEADER.size, b"\0")
    magic, tokens, _, _, _, layers, _, _, _, text_layers, bins = _GGML_HEADER.unpack(start)
    size = _GGML_SIZES.get(layers, "large-v3" if bins == _V3_BINS else "large-v2")
    size += ".en" * (tokens == ENGLISH_ONLY_TOKENS) + "-turbo" * (text_layers < layers)
    if magic == _GGML_MAGIC or _GGML.fullmatch(path.name):
        raise _converted(path, "whisper.cpp", path.name, size * (magic == _GGML_MAGIC))


def refuse_conversion(files: ModelFiles) -> None:
    """Raise InputError if the files are only a converted model, or only an adapter for one."""
    if files.safetensors or any(name.endswith(".onnx") for name in files.names):
        return
    if ggml := list(filter(_GGML.fullmatch, files.names)):
        raise _converted(files.label, "whisper.cpp", *ggml[: len(ggml) == 1], files.label)
    if "model.bin" in files.names and files.has("vocabulary.txt", "vocabulary.json"):
        raise _converted(files.label, "faster-whisper", *reversed(Path(files.label).parts[-3:]))
    if _ADAPTER_FILE in files.names:
        config = read_json(files.fetch([_ADAPTER_FILE]) / _ADAPTER_FILE)
        raise InputError(
            f"{files.label} is a PEFT adapter for "
            f"{config.get('base_model_name_or_path') or 'another model'}, and not a whole model. "
            "Merge the two with PEFT's merge_and_unload, save the result, and name that folder."
        )


def _converted(label: object, runtime: str, *names: str) -> InputError:
    original = next(filter(None, map(hub_name, names)), "openai/whisper-small")
    return InputError(
        f"{label} was converted for {runtime}, whose format is not read. Name the checkpoint that "
        f"it was made from, such as {original} on the Hugging Face hub."
    )
