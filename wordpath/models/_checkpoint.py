"""Turning a Hugging Face wav2vec2 checkpoint into a stored model."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from wordpath._arrays import SAMPLE_RATE, Floats
from wordpath._errors import InputError
from wordpath._files import read_text
from wordpath._progress import task
from wordpath._tokens import read_tokens
from wordpath.models._format import MODEL_FORMAT

DEFAULT_MODEL = "facebook/wav2vec2-base-960h"

_SUPPORTED = {
    "model_type": "wav2vec2",
    "feat_extract_norm": "group",
    "feat_extract_activation": "gelu",
    "hidden_act": "gelu",
    "do_stable_layer_norm": False,
    "conv_bias": False,
    "add_adapter": False,
}


def download_checkpoint(name: str) -> Path:
    from wordpath.models._hub import download

    _read_config(download(name, "config.json"))  # refuse before the large file
    download(name, "vocab.json")
    download(name, "preprocessor_config.json")
    return download(name, "model.safetensors").parent


def _read_json(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise InputError(
            f"{path.parent} has no {path.name}. A model is a folder from `wordpath model import` "
            "or a Hugging Face wav2vec2 checkpoint, a Kaldi model (tree, final.mdl, phones.txt, "
            "mfcc.conf) or a Sphinx model."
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


def import_checkpoint(checkpoint: Path, destination: Path, int8: bool = True) -> None:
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
