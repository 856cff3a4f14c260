"""Turning a Whisper checkpoint, in a folder or on the hub, into its stored form."""

import json
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError

from wordpath.base.errors import InputError
from wordpath.base.progress import task
from wordpath.models.runtime import Runtime
from wordpath.models.sources.checkpoint import SafetensorsWeights
from wordpath.models.sources.files import MODEL_FORMAT, ModelFiles, read_json
from wordpath.models.sources.language import declared_languages
from wordpath.models.whisper.intent import intent
from wordpath.models.whisper.model import WhisperModel
from wordpath.models.whisper.network import EMBEDDINGS_FILE
from wordpath.models.whisper.onnx_writer import write_decoder, write_encoder
from wordpath.models.whisper.vocabulary import (
    ENGLISH_ONLY_TOKENS,
    TOKENIZER_FILE,
    Vocabulary,
    parse_tokenizer,
)
from wordpath.text.files import read_text

_GENERATION_FILE = "generation_config.json"
_OLD_TOKENIZER_FILES = ("vocab.json", "merges.txt", "added_tokens.json")


def import_whisper(files: ModelFiles, destination: Path) -> None:
    """Store a Whisper checkpoint in Hugging Face's layout as ONNX."""
    config = read_json(files.fetch(["config.json"]) / "config.json")
    if config.get("scale_embedding") or config.get("activation_function", "gelu") != "gelu":
        raise InputError(f"{files.label} changes Whisper's architecture, which is not converted.")
    if not (shards := files.safetensors):
        raise InputError(
            f"{files.label} needs model.safetensors. Pickled weights and exports of Whisper are "
            "never read: name the original checkpoint, or save it again with transformers. "
            f"{files.pickle_advice}".rstrip()
        )
    tokenizer = _tokenizer(files)
    source = files.fetch([*filter(files.has, [_GENERATION_FILE, "README.md"]), *shards])
    generation = read_json(source / _GENERATION_FILE, needed=False)
    settings = config | generation
    header: dict[str, object] = {"family": "whisper", "int8": files.int8}
    with task("Writing Whisper as ONNX"), MODEL_FORMAT.writing(destination, header) as folder:
        try:
            is_large = config["vocab_size"] > ENGLISH_ONLY_TOKENS
            header["is_multilingual"] = settings.get("is_multilingual", is_large)
            header["suppressed_tokens"] = settings.get("suppress_tokens") or []
            header["audio_positions"] = config["max_source_positions"]
            header["text_positions"] = config["max_target_positions"]
            weights = SafetensorsWeights([source / name for name in shards])
            write_encoder(weights, config, folder / "encoder.onnx", files.int8)
            heads = _timing_heads(settings)
            write_decoder(weights, config, heads, folder / "decoder.onnx", files.int8)
            embeddings = weights["decoder.embed_tokens.weight"]
            (folder / TOKENIZER_FILE).write_text(tokenizer, "utf-8")
            vocabulary, card = Vocabulary(folder, header), declared_languages(source)
            header |= intent(config, generation, card, files.label, vocabulary)
        except KeyError as error:
            raise InputError(f"{files.label} lacks {error}. Use a whole checkpoint.") from None
        except (SafetensorError, TypeError, ValueError) as error:
            raise InputError(
                f"The weights of {files.label} cannot be read ({error}). Copy them again."
            ) from None
        np.save(
            folder / EMBEDDINGS_FILE, embeddings.astype(np.float16 if files.int8 else np.float32)
        )
        model = WhisperModel(folder, header, Runtime.of(None, None))
        header |= {"sink_positions": list(model.sinks), "knows_silence": model.tells_silence()}
        del model  # Windows cannot rename a folder whose files are mapped


def _timing_heads(settings: Mapping[str, Any]) -> list[tuple[int, int]]:
    """Return the (layer, head) pairs whose cross-attention follows the speech.

    If the checkpoint names none, they are all those of the decoder's later half. A distilled
    checkpoint may still name its teacher's, which it does not have.
    """
    layers, heads = settings["decoder_layers"], settings["decoder_attention_heads"]
    named = [(layer, head) for layer, head in settings.get("alignment_heads") or ()]
    if named and all(0 <= layer < layers and 0 <= head < heads for layer, head in named):
        return named
    return list(product(range(layers // 2, layers), range(heads)))


def _tokenizer(files: ModelFiles) -> str:
    """Return the tokenizer as JSON. Many fine-tuned checkpoints have only its older files.

    The library does not write it, since what its version 1 saves its version 0 cannot read.
    """
    names = [TOKENIZER_FILE] if files.has(TOKENIZER_FILE) else list(_OLD_TOKENIZER_FILES)
    if not all(map(files.has, names)):
        raise InputError(
            f"{files.label} has no {TOKENIZER_FILE}. Copy it there from the Whisper that this "
            "checkpoint was trained from."
        )
    folder = files.fetch(names)
    paths = [folder / name for name in names]
    content = read_json(paths[0]) if names == [TOKENIZER_FILE] else _from_older_files(*paths)
    text = json.dumps(content, ensure_ascii=False, separators=(",", ":"))
    try:
        parse_tokenizer(text)
    except ValueError as error:
        raise InputError(
            f"The tokenizer in {', '.join(map(str, paths))} cannot be read ({error}). Copy it "
            "again, or upgrade the package tokenizers if a later version saved it."
        ) from None
    return text


def _from_older_files(vocabulary: Path, merges: Path, added: Path) -> dict[str, Any]:
    lines = read_text(merges, compose=False).splitlines()
    as_bytes = {"type": "ByteLevel", "add_prefix_space": False, "trim_offsets": True}
    model = {
        "type": "BPE",
        "vocab": read_json(vocabulary) | read_json(added),
        "merges": [line for line in lines if line and not line.startswith("#version")],
    }
    return {"version": "1.0", "pre_tokenizer": as_bytes, "decoder": as_bytes, "model": model}
