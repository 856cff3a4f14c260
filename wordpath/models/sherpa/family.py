"""The family of CTC models that are exported for sherpa-onnx: zipformer2, NeMo and WeNet."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from onnxruntime import InferenceSession

from wordpath.base.errors import InputError
from wordpath.models.family import Description, Family, Importer, Loader
from wordpath.models.runtime import ForeignNetwork
from wordpath.models.sherpa.fbank import HOP
from wordpath.models.sherpa.networks import OfflineModel, StreamingModel, run_whole
from wordpath.models.sherpa.signatures import Metadata, signature
from wordpath.models.sources.ctc import import_exported
from wordpath.models.sources.files import Header, ModelFiles
from wordpath.text.tokens.files import read_tokens
from wordpath.text.tokens.table import TokenTable

TOKEN_FILES = ("tokens.txt", "units.txt", "data/lang_bpe_500/tokens.txt")

_TOOLKITS = {
    "zipformer2": "zipformer2",
    "zipformer2_ctc": "zipformer2",
    "wenet_ctc": "wenet",
    "EncDecCTCModel": "nemo",
    "EncDecCTCModelBPE": "nemo",
    "EncDecHybridRNNTCTCBPEModel": "nemo",
}
_PROBE_FRAMES = 240  # a multiple of every common subsampling factor
_USUAL_BINS = 80

_SHOWN_NAMES = {"nemo": "NeMo", "wenet": "WeNet"}


def sherpa_header(session: InferenceSession, folder: Path, name: str) -> dict[str, Any]:
    """Return the header fields of the stored model for the network `name` in `folder`."""
    metadata, path = dict(session.get_modelmeta().custom_metadata_map), folder / name
    toolkit, network = _toolkit(session, metadata, path), ForeignNetwork(session)
    tokens, per_feature = _tokens(folder), is_per_feature(metadata, path)
    bins = session.get_inputs()[0].shape[1 if toolkit == "nemo" else 2]
    bins = bins if isinstance(bins, int) else int(metadata.get("feat_dim", _USUAL_BINS))
    is_streaming = len(network) > 2
    try:
        subsampling, width = (_probe_window if is_streaming else _probe_whole)(
            network, toolkit, metadata, bins
        )
    except KeyError as error:
        raise InputError(f"{path} lacks the metadata {error}. Export it again.") from None
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{path} is not laid out as a {toolkit} CTC model: {error}") from None
    if toolkit == "nemo" and tokens.blank is None and len(tokens) == width - 1:
        tokens = TokenTable.from_symbols([*tokens.symbols, "<blk>"])
    if len(tokens) != width:
        raise InputError(
            f"{path} gives {width} scores for each frame, but there are {len(tokens)} tokens. Use "
            "the model's own tokens.txt. A transducer's encoder needs its decoder and joiner too."
        )
    style = "whisper" if metadata.get("feature") == "whisper" else toolkit
    return {
        "family": "streaming" if is_streaming else "fbank",
        "architecture": toolkit,
        "tokens": tokens.symbols,
        "blank": (width - 1) * (toolkit == "nemo") if tokens.blank is None else tokens.blank,
        "hop": subsampling * HOP,
        "fbank": {"style": style, "bins": bins, "per_feature": per_feature},
        "metadata": metadata,
    }


def _toolkit(session: InferenceSession, metadata: Metadata, path: Path) -> str:
    kind, first = metadata.get("model_type"), session.get_inputs()[:1]
    toolkit = "nemo" if "cache_last_channel_dim1" in metadata else _TOOLKITS.get(kind or "")
    if toolkit and first and len(first[0].shape) == 3:
        return toolkit
    if kind is None:
        inputs = ", ".join(tensor.name for tensor in session.get_inputs())
        raise InputError(
            f"{path} is not a speech model that is known here: it takes {inputs}, and has no "
            "model_type in its metadata and no config.json beside it. Use a CTC model exported by "
            "optimum or for sherpa-onnx, or wrap this one as a wordpath.AcousticModel."
        )
    raise InputError(
        f"{path} has the model_type {kind!r}, which is not supported. Use a CTC model of "
        "zipformer2, NeMo or WeNet, or the encoder, decoder and joiner of a transducer."
    )


def _tokens(folder: Path) -> TokenTable:
    for name in TOKEN_FILES:
        if (folder / name).is_file():
            return read_tokens(folder / name)
    raise InputError(f"{folder} has no tokens.txt. Copy the model's own there.")


def is_per_feature(metadata: Metadata, path: Path) -> bool:
    """Return whether features are normalized for each bin. Refuse those that are not known."""
    if metadata.get("is_giga_am") == "1":
        raise InputError(f"{path} is a GigaAM model, whose features are not supported.")
    if (kind := metadata.get("normalize_type", "")) not in ("", "NA", "None", "per_feature"):
        raise InputError(f"{path} has the normalize_type {kind!r}. Only per_feature is supported.")
    return kind == "per_feature"


def _probe_window(
    network: ForeignNetwork, toolkit: str, metadata: Metadata, bins: int
) -> tuple[int, int]:
    """Run a streaming network, and return its subsampling factor and its number of tokens."""
    form = signature(toolkit, metadata, bins)
    window = np.zeros((form.window, bins), np.float32)
    _, state = form.step(network, window, form.first_state())
    _, frames, width = form.step(network, window, state)[0].shape
    if form.shift % frames:
        raise ValueError(f"a shift of {form.shift} features gives {frames} frames")
    return form.shift // frames, width


def _probe_whole(
    network: ForeignNetwork, toolkit: str, metadata: Metadata, bins: int
) -> tuple[int, int]:
    """Run an offline network, and return its subsampling factor and its number of tokens."""
    (_, short, width), (_, long, _) = (
        run_whole(network, toolkit, np.zeros((times * _PROBE_FRAMES, bins))).shape
        for times in (1, 2)
    )
    return round(_PROBE_FRAMES / (long - short)), width


def _import(files: ModelFiles, destination: Path) -> None:
    import_exported(files, list(filter(files.has, TOKEN_FILES)), destination, sherpa_header)


def _describe(header: Header, streams: bool) -> Description:
    toolkit, fbank = (
        _SHOWN_NAMES.get(header["architecture"], header["architecture"]),
        header["fbank"],
    )
    manner = "streaming" if streams else "offline"
    normalized = ", normalised per feature" * fbank["per_feature"]
    return Description(
        f"{manner} {toolkit} CTC, as exported in {header['source_file']}",
        f"{fbank['bins']} filterbank bins in {fbank['style']}'s style{normalized}",
        streams,
    )


SHERPA = Family(
    importers=[Importer(lambda files: files.network is not None, _import)],
    loaders={
        "fbank": Loader(OfflineModel, partial(_describe, streams=False)),
        "streaming": Loader(StreamingModel, partial(_describe, streams=True)),
    },
)
