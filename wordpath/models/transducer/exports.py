"""Importing a transducer that is exported for sherpa-onnx or for onnx-asr."""

import re
from pathlib import Path
from typing import Any

from onnxruntime import InferenceSession

from wordpath.base.errors import InputError
from wordpath.models.onnx.exports import precision_rank, read_network, store_network, whole_networks
from wordpath.models.runtime import ForeignNetwork, Runtime
from wordpath.models.sherpa.family import TOKEN_FILES, is_per_feature
from wordpath.models.sherpa.signatures import Metadata, prompts
from wordpath.models.sources.ctc import writing_ctc
from wordpath.models.sources.files import CONFIG_FILE, ModelFiles, read_json
from wordpath.models.sources.language import check_language
from wordpath.models.transducer.encoders import ENCODERS
from wordpath.models.transducer.joiners import JOINERS, FusedJoiner, Joiner
from wordpath.text.tokens.files import read_tokens
from wordpath.text.tokens.table import TokenTable

# The groups are what comes before a network's role, and what comes between that and its precision.
_NAME = re.compile(
    r"((?:onnx/|am-onnx/)?[^/]*?)(?:encoder|decoder_joint|decoder|joiner)([^/]*?)(?:\.int8|\.fp16)?"
    r"\.onnx"
)
_PRECISIONS = ("", ".int8", ".fp16")
_TOKEN_FILES = (*TOKEN_FILES, "lang/tokens.txt", "vocab.txt")
_USUAL_BINS, _MOST_DURATIONS, _MOST_CONTEXT_TOKENS = 80, 9, 16
# sherpa-onnx lets a frame emit this many tokens, and onnx-asr the first for both kinds.
MOST_RNNT_SYMBOLS, _MOST_TDT_SYMBOLS = 10, 5


def choose_networks(files: ModelFiles) -> dict[str, str]:
    """Return the file of each of a transducer's networks by its role, or nothing if there is none.

    All are of one export, and each has the wanted precision if it comes in that. A CTC network
    beside them is preferred, unless the user has named one of the transducer's files.
    """
    if whole_networks([files.chosen] if files.chosen else files.names):
        return {}
    int8 = ".int8" in files.chosen if files.chosen else files.int8
    named = [files.chosen] if files.chosen else sorted(files.names)
    exports = []
    for before, after in dict.fromkeys(x.groups() for x in map(_NAME.fullmatch, named) if x):
        found = {}
        for role in ("encoder", *Joiner.files, *FusedJoiner.files):
            twins = filter(files.has, (f"{before}{role}{after}{x}.onnx" for x in _PRECISIONS))
            if name := min(twins, key=lambda x: precision_rank(x, int8), default=None):
                found[role] = name
        exports += [found] * bool(found.keys() & {"joiner", "decoder_joint"})
    return min(exports, key=lambda found: _rank(found, int8), default={})


def _rank(networks: dict[str, str], int8: bool) -> tuple[bool, ...]:
    encoder = networks.get("encoder", "")
    return bool(_missing(networks)), "chunk" not in encoder, *precision_rank(encoder, int8)


def _roles(networks: dict[str, str]) -> tuple[str, ...]:
    return "encoder", *(Joiner if "joiner" in networks else FusedJoiner).files


def _missing(networks: dict[str, str]) -> list[str]:
    return [role for role in _roles(networks) if role not in networks]


def import_export(files: ModelFiles, destination: Path) -> None:
    """Store the networks unchanged, with a header that says how to run them."""
    networks = choose_networks(files)
    if missing := _missing(networks):
        raise InputError(
            f"{files.label} has no {missing[0]} to go with {max(networks.values())}. Copy the "
            "transducer's own there. The names must be the same but for that word."
        )
    if (token_file := next(filter(files.has, _TOKEN_FILES), None)) is None:
        raise InputError(f"{files.label} has no tokens.txt. Copy the model's own there.")
    settings = [token_file, *filter(files.has, [CONFIG_FILE])]
    with writing_ctc(files, settings, destination) as (source, folder, header):
        for role in _roles(networks):
            store_network(read_network(networks[role], files.fetch), folder / f"{role}.onnx")
        path, config = source / networks["encoder"], read_json(source / CONFIG_FILE, needed=False)
        try:
            fields = _header(folder, _roles(networks), path, source / token_file, config)
        except KeyError as error:
            raise InputError(f"{path} lacks the metadata {error}. Export it again.") from None
        except InputError as error:
            raise InputError(f"{files.label}: {error}") from None
        except (ValueError, TypeError, IndexError, ArithmeticError) as error:
            raise InputError(
                f"{path} is not laid out as a transducer of icefall's or NeMo's: {error}"
            ) from None
        header.update(fields, source_file=networks["encoder"])
        if spoken := list(prompts(fields["metadata"])):
            check_language(spoken, files.language, files.label)
            header["languages"] = sorted(spoken)


def _header(
    folder: Path, roles: tuple[str, ...], path: Path, token_file: Path, config: dict[str, Any]
) -> dict[str, Any]:
    """Return the header's fields. The networks are run, to measure them and to check the tokens."""
    encoder, *sessions = (Runtime().open(folder / f"{role}.onnx") for role in roles)
    tokens, is_nemo = read_tokens(token_file), len(sessions[0].get_inputs()) > 1
    if is_nemo and tokens.blank != len(tokens) - 1:  # NeMo's blank is always the last column.
        tokens = TokenTable.from_symbols([*tokens.symbols, "<blk>"], len(tokens))
    header: dict[str, Any] = {"family": "transducer", "tokens": tokens.symbols}
    header["blank"] = tokens.blank or 0
    header |= _encoder_fields(encoder, is_nemo, path, config) | {"width": 0, "durations": []}
    header |= _nemo_fields(sessions, encoder, config) if is_nemo else _icefall_fields(sessions[0])
    header["hop"], frame = ENCODERS[header["encoder"]](ForeignNetwork(encoder), header).probe()
    header["width"] = len(frame)
    # The networks are first run with a stand-in for the tokens, which may not be theirs.
    stand_in = header | {"tokens": ["<blk>", "a"], "blank": 0}
    joiner = JOINERS[header["joiner"]](sessions, stand_in)
    columns = joiner.join(frame, [joiner.start()]).shape[1]
    extra, declared = columns - len(tokens), _metadata(encoder).get("vocab_size")
    is_rnnt = not is_nemo or str(config.get("model_type")).endswith("rnnt")
    fits = not is_nemo or declared is None or int(declared) == len(tokens) - 1
    if not (fits and 0 <= extra <= _MOST_DURATIONS * (not is_rnnt)):
        raise InputError(
            f"The joiner's scores do not fit the {len(tokens)} tokens of {token_file.name}. Use "
            "the model's own."
        )
    if extra and header["joiner"] == "lstm":
        header["most_symbols"] = _MOST_TDT_SYMBOLS
    return header | {"durations": list(range(extra))}


def _metadata(session: InferenceSession) -> Metadata:
    return dict(session.get_modelmeta().custom_metadata_map)


def _encoder_fields(
    encoder: InferenceSession, is_nemo: bool, path: Path, config: dict[str, Any]
) -> dict[str, Any]:
    """Each export gets the features that its own runtime would give it."""
    metadata, inputs = _metadata(encoder), encoder.get_inputs()
    kind, per_feature = metadata.get("model_type", "zipformer"), is_per_feature(metadata, path)
    if not isinstance(bins := inputs[0].shape[1 if is_nemo else 2], int):
        bins = int(metadata.get("feat_dim", config.get("features_size", _USUAL_BINS)))
    style = "whisper" if metadata.get("feature") == "whisper" else "zipformer2"
    features = {"style": "nemo" if is_nemo else style, "bins": bins, "per_feature": False}
    fields = {
        "architecture": "NeMo" if is_nemo else kind,
        "features": features,
        "metadata": metadata,
    }
    if len(inputs) <= 2:
        if is_nemo and "normalize_type" not in metadata:  # Only sherpa-onnx's exports have it.
            return fields | {"encoder": "log-mel"}
        imitated = {"style": "nemo povey", "per_feature": per_feature} if is_nemo else {}
        return fields | {"encoder": "whole", "features": features | imitated}
    if not (is_nemo or kind in ("zipformer", "zipformer2")):
        raise InputError(
            f"{path.name} is a streaming {kind}, which is not supported. Use a Zipformer, a "
            "FastConformer or a Nemotron."
        )
    return fields | {"encoder": "streaming", "signature": "nemo encoder" if is_nemo else kind}


def _icefall_fields(predictor: InferenceSession) -> dict[str, Any]:
    if not 0 < (size := int(_metadata(predictor)["context_size"])) <= _MOST_CONTEXT_TOKENS:
        raise ValueError(f"its context_size is {size}")
    return {"joiner": "stateless", "context_size": size, "most_symbols": 1}


def _nemo_fields(
    sessions: list[InferenceSession], encoder: InferenceSession, config: dict[str, Any]
) -> dict[str, Any]:
    layers, _, width = sessions[0].get_inputs()[-1].shape
    if not (isinstance(layers, int) and isinstance(width, int)):
        layers, width = (int(_metadata(encoder)[x]) for x in ("pred_rnn_layers", "pred_hidden"))
    most = min(max(int(config.get("max_tokens_per_step", MOST_RNNT_SYMBOLS)), 1), 100)
    joiner = "lstm" if len(sessions) == 2 else "fused"
    return {"joiner": joiner, "state_shape": [layers, width], "most_symbols": most}
