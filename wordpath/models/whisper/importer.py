"""Turning a Whisper checkpoint, in a folder or on the hub, into its stored form."""

from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError
from tokenizers import Tokenizer, decoders, models, pre_tokenizers

from wordpath.base.errors import InputError
from wordpath.base.progress import task
from wordpath.models.runtime import Runtime
from wordpath.models.sources.checkpoint import SafetensorsWeights
from wordpath.models.sources.files import MODEL_FORMAT, ModelFiles, read_json
from wordpath.models.whisper.network import EMBEDDINGS_FILE, WhisperNetwork
from wordpath.models.whisper.onnx_writer import write_decoder, write_encoder
from wordpath.models.whisper.vocabulary import TOKENIZER_FILE

_GENERATION_FILE = "generation_config.json"
_OLD_TOKENIZER_FILES = ("vocab.json", "merges.txt", "added_tokens.json")
_ENGLISH_ONLY_TOKENS = 51864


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
    source = files.fetch([*filter(files.has, [_GENERATION_FILE]), *shards])
    settings = config | read_json(source / _GENERATION_FILE, needed=False)
    header: dict[str, object] = {"family": "whisper", "int8": files.int8}
    with task("Writing Whisper as ONNX"), MODEL_FORMAT.writing(destination, header) as folder:
        try:
            is_large = config["vocab_size"] > _ENGLISH_ONLY_TOKENS
            header["is_multilingual"] = settings.get("is_multilingual", is_large)
            header["suppressed_tokens"] = settings.get("suppress_tokens") or []
            header["audio_positions"] = config["max_source_positions"]
            header["text_positions"] = config["max_target_positions"]
            weights = SafetensorsWeights([source / name for name in shards])
            write_encoder(weights, config, folder / "encoder.onnx", files.int8)
            heads = _timing_heads(settings)
            write_decoder(weights, config, heads, folder / "decoder.onnx", files.int8)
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
        tokenizer.save(str(folder / TOKENIZER_FILE), pretty=False)
        network = WhisperNetwork(folder, header, Runtime.of(None, None))
        header["sink_positions"] = network.find_sinks()
        del network  # Windows cannot rename a folder whose files are mapped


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


def _tokenizer(files: ModelFiles) -> Tokenizer:
    """Read the tokenizer. Many fine-tuned checkpoints have only the files of its older form."""
    names = [TOKENIZER_FILE] if files.has(TOKENIZER_FILE) else list(_OLD_TOKENIZER_FILES)
    if not all(map(files.has, names)):
        raise InputError(
            f"{files.label} has no {TOKENIZER_FILE}. Copy it there from the Whisper that this "
            "checkpoint was trained from."
        )
    folder = files.fetch(names)
    try:
        if names == [TOKENIZER_FILE]:
            return Tokenizer.from_file(str(folder / TOKENIZER_FILE))
        vocabulary, merges = models.BPE.read_file(*(str(folder / name) for name in names[:2]))
        tokenizer = Tokenizer(models.BPE(vocabulary | read_json(folder / names[2]), merges))
    except Exception as error:  # the library raises no class of its own
        raise InputError(f"{folder / names[0]} cannot be read ({error}). Copy it again.") from None
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    tokenizer.decoder = decoders.ByteLevel()
    return tokenizer
