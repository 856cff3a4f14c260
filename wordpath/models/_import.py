"""Turning a Hugging Face wav2vec2 checkpoint into a stored model, and finding models by name."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from wordpath._arrays import SAMPLE_RATE, Floats
from wordpath._cache import cached
from wordpath._errors import InputError
from wordpath._files import PathLike, read_text
from wordpath._progress import task
from wordpath._tokens import read_tokens
from wordpath.models._wav2vec2 import MODEL_FORMAT

DEFAULT_MODEL = "facebook/wav2vec2-base-960h"

_RECIPE = 1  # part of the cache key: raise it when the ONNX that we write changes
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")
_SUPPORTED = {
    "model_type": "wav2vec2",
    "feat_extract_norm": "group",
    "feat_extract_activation": "gelu",
    "hidden_act": "gelu",
    "do_stable_layer_norm": False,
    "conv_bias": False,
    "add_adapter": False,
}


def locate_model(source: PathLike | None) -> Path:
    """The folder of a stored model. A checkpoint is imported into the cache on first use."""
    name = DEFAULT_MODEL if source is None else str(source)
    if source is not None and Path(name).is_dir():
        folder = Path(name).resolve()
        if MODEL_FORMAT.holds(folder):
            return folder
        return cached(f"models/{_fingerprint(folder)}.{_RECIPE}", lambda to: _convert(folder, to))
    _check_hub_name(name)
    key = f"models/{name.replace('/', '--')}.{_RECIPE}"
    return cached(key, lambda to: _convert(_download(name), to))


def import_model(source: PathLike, destination: Path, int8: bool = True) -> None:
    """Store the checkpoint in the folder or under the hub name `source` as a model."""
    MODEL_FORMAT.check_replaceable(destination)
    if Path(source).is_dir():
        _convert(Path(source), destination, int8)
    else:
        _check_hub_name(str(source))
        _convert(_download(str(source)), destination, int8)


def _check_hub_name(name: str) -> None:
    if not _HUB_NAME.fullmatch(name):
        raise InputError(
            f"The model {name} is neither a folder nor a hub name like {DEFAULT_MODEL}."
        )


def _download(name: str) -> Path:
    from wordpath.models._hub import download

    _read_config(download(name, "config.json"))  # refuse before the large file
    download(name, "vocab.json")
    download(name, "preprocessor_config.json")
    return download(name, "model.safetensors").parent


def _fingerprint(folder: Path) -> str:
    files = sorted(file for file in folder.iterdir() if file.is_file())
    facts = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _read_json(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise InputError(
            f"{path.parent} has no {path.name}. A model is a folder from `wordpath model import` "
            "or a Hugging Face wav2vec2 checkpoint."
        )
    text = read_text(path)
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is not a JSON object: {error}") from None


def _read_config(path: Path) -> dict[str, Any]:
    config = _read_json(path)
    for key, wanted in _SUPPORTED.items():
        if config.get(key, wanted) != wanted:
            raise InputError(
                f"{path}: {key} is {config[key]!r}, and only {wanted!r} is supported. "
                f"Use a checkpoint laid out like {DEFAULT_MODEL}."
            )
    return config


def _convert(checkpoint: Path, destination: Path, int8: bool = True) -> None:
    from safetensors import SafetensorError, safe_open

    from wordpath.models._wav2vec2_onnx import write_encoder, write_features

    config = _read_config(checkpoint / "config.json")
    preprocessor = _read_json(checkpoint / "preprocessor_config.json")
    if (rate := preprocessor.get("sampling_rate", SAMPLE_RATE)) != SAMPLE_RATE:
        raise InputError(f"{checkpoint} takes {rate} Hz audio. Only 16 kHz models are supported.")
    tokens = read_tokens(checkpoint / "vocab.json", blank=config.get("pad_token_id", 0))
    path = checkpoint / "model.safetensors"
    if not path.is_file():
        raise InputError(
            f"{checkpoint} has no model.safetensors. Pickled weights are never read: "
            "save the checkpoint again with safetensors."
        )

    def weights(name: str) -> Floats:
        # Mapped anew for each tensor, so that the pages read so far do not stay resident.
        with safe_open(path, "numpy") as file:
            if name not in file.keys():  # noqa: SIM118 (not a mapping)
                raise KeyError(name)
            return np.asarray(file.get_tensor(name), np.float32)

    try:
        if len(tokens) != config["vocab_size"]:
            raise InputError(
                f"{checkpoint}: vocab.json has {len(tokens)} tokens, but the model scores "
                f"{config['vocab_size']}. List every token in vocab.json."
            )
        header = {
            "family": "wav2vec2",
            "tokens": tokens.symbols,
            "blank": tokens.blank,
            "conv_kernels": config["conv_kernel"],
            "conv_strides": config["conv_stride"],
            "position_kernel": config["num_conv_pos_embeddings"],
            "normalize": preprocessor.get("do_normalize", True),
        }
        with task("Writing the model as ONNX"), MODEL_FORMAT.writing(destination, header) as draft:
            write_features(weights, config, draft / "features.onnx", int8)
            write_encoder(weights, config, draft / "encoder.onnx", int8)
    except KeyError as error:
        raise InputError(
            f"{checkpoint} lacks {error}. Use a whole wav2vec2 CTC checkpoint."
        ) from None
    except (SafetensorError, TypeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Save it again as float32.") from None
