"""Turning a Whisper checkpoint, in a folder or on the hub, into its stored form."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError
from tokenizers import Tokenizer

from wordpath.base.errors import InputError
from wordpath.base.progress import task
from wordpath.models.sources.checkpoint import SafetensorsWeights
from wordpath.models.sources.files import ModelFiles, read_json
from wordpath.models.whisper.network import EMBEDDINGS_FILE, TOKENIZER_FILE, WHISPER_FORMAT
from wordpath.models.whisper.onnx_writer import write_decoder, write_encoder


def import_whisper(files: ModelFiles, destination: Path) -> None:
    """Store a Whisper checkpoint in Hugging Face's layout as ONNX."""
    config = _config(files)
    shards = files.safetensors
    if not (shards and files.has(TOKENIZER_FILE)):
        raise InputError(
            f"{files.label} needs model.safetensors and {TOKENIZER_FILE}. Pickled weights are "
            "never read: save the model and its tokenizer again with transformers."
        )
    settings = list(filter(files.has, ["generation_config.json"]))
    source = files.fetch([TOKENIZER_FILE, *settings, *shards])
    _check_tokenizer(source / TOKENIZER_FILE)
    generation = config | read_json(source / "generation_config.json", needed=False)
    header: dict[str, object] = {"int8": files.int8}
    with task("Writing Whisper as ONNX"), WHISPER_FORMAT.writing(destination, header) as folder:
        try:
            header["is_multilingual"] = generation.get(
                "is_multilingual", config["vocab_size"] > 51864
            )
            header["suppressed_tokens"] = generation.get("suppress_tokens") or []
            header["audio_positions"] = config["max_source_positions"]
            header["text_positions"] = config["max_target_positions"]
            weights = SafetensorsWeights([source / name for name in shards])
            write_encoder(weights, config, folder / "encoder.onnx", files.int8)
            write_decoder(weights, config, folder / "decoder.onnx", files.int8)
            embeddings = weights["decoder.embed_tokens.weight"]
        except KeyError as error:
            raise InputError(f"{files.label} lacks {error}. Use a whole checkpoint.") from None
        except (SafetensorError, TypeError, ValueError) as error:
            raise InputError(
                f"The weights of {files.label} cannot be read ({error}). Copy them again."
            ) from None
        np.save(
            folder / EMBEDDINGS_FILE, embeddings.astype(np.float16 if files.int8 else np.float32)
        )
        shutil.copyfile(source / TOKENIZER_FILE, folder / TOKENIZER_FILE)


def _config(files: ModelFiles) -> dict[str, Any]:
    """Read config.json, and refuse another kind of model before its weights are downloaded."""
    config = (
        read_json(files.fetch(["config.json"]) / "config.json") if files.has("config.json") else {}
    )
    if config.get("model_type") != "whisper":
        raise InputError(
            f"{files.label} is not a Whisper checkpoint in Hugging Face's layout. Name one such as "
            "openai/whisper-small."
        )
    if config.get("scale_embedding") or config.get("activation_function", "gelu") != "gelu":
        raise InputError(f"{files.label} changes Whisper's architecture, which is not converted.")
    return config


def _check_tokenizer(path: Path) -> None:
    try:
        Tokenizer.from_file(str(path))
    except Exception as error:  # the library raises no class of its own
        raise InputError(f"{path} cannot be read ({error}). Copy it again.") from None
