"""Choosing, reading and storing an ONNX file that another toolkit exported."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from wordpath.base.errors import InputError, WordpathError

if TYPE_CHECKING:
    import onnx

NETWORK_FILE = "network.onnx"

_NETWORK = re.compile(r"(onnx/)?[^/]+\.onnx")
_PART = re.compile(r"encoder|decoder|joiner|decode\b|encode\b|preprocess|vad|^nemo\d+\.")
_QUANTIZED = re.compile(r"int8|quantized|_q8")
_OTHER_PRECISION = re.compile(r"fp16|q4|bnb4|uint8")


def whole_networks(names: Iterable[str]) -> list[str]:
    """Return the ONNX files among a model's files that are not named as parts of a network."""
    networks = sorted(name for name in names if _NETWORK.fullmatch(name))
    return [name for name in networks if "ctc" in name or not _PART.search(name)]


def choose_network(names: Sequence[str], source: object, int8: bool) -> str | None:
    """Return the name of the CTC network to use among a model's files, or None if there is none.

    A streaming network is preferred. `source` names the model in the error for one in parts.
    """
    whole = whole_networks(names)
    if not whole and any("decoder" in name for name in filter(_NETWORK.fullmatch, names)):
        raise InputError(
            f"{source} holds an encoder-decoder model, which is not supported, or a transducer "
            "without its joiner. Use a CTC model, or copy the joiner there."
        )
    return min(
        whole,
        key=lambda name: (
            "streaming" not in name or "non-streaming" in name,
            *precision_rank(name, int8),
        ),
        default=None,
    )


def precision_rank(name: str, int8: bool) -> tuple[bool, bool]:
    """Return a key that sorts first the files which are quantized, or not, as `int8` asks."""
    return bool(_OTHER_PRECISION.search(name)), bool(_QUANTIZED.search(name)) != int8


def read_network(name: str, fetch: Callable[[Sequence[str]], Path]) -> "onnx.ModelProto":
    """Read one of a model's ONNX files, together with the files of weights that it names."""
    import onnx

    path = fetch([name]) / name
    # The hub's cache holds symbolic links, which onnx refuses as external data.
    try:
        model = onnx.load(path, load_external_data=False)
        external = [x for x in _tensors(model.graph) if x.data_location == x.EXTERNAL]
        for location in set(map(_location, external)):
            fetch([name.removesuffix(path.name) + location])
        for tensor in external:
            _read_external(tensor, path.parent)
    except WordpathError:
        raise
    except Exception as error:  # protobuf's and onnx's errors share no other base
        raise InputError(f"{path} cannot be read as ONNX ({error}). Copy it again.") from None
    return model


def store_network(model: "onnx.ModelProto", path: Path) -> Path:
    """Write a network with all its weights in one file, which onnxruntime can map into memory."""
    from wordpath.models.onnx.builder import save_network

    save_network(model, path)
    return path


def _tensors(graph: "onnx.GraphProto") -> Iterator["onnx.TensorProto"]:
    yield from graph.initializer
    for attribute in (each for node in graph.node for each in node.attribute):
        yield from (attribute.t, *attribute.tensors)
        for subgraph in (attribute.g, *attribute.graphs):
            yield from _tensors(subgraph)


def _location(tensor: "onnx.TensorProto") -> str:
    [name] = (str(entry.value) for entry in tensor.external_data if entry.key == "location")
    if Path(name).name != name:
        raise ValueError(f"its weights must lie beside it, not in {name}")
    return name


def _read_external(tensor: "onnx.TensorProto", folder: Path) -> None:
    entries = {entry.key: entry.value for entry in tensor.external_data}
    with open(folder / _location(tensor), "rb") as file:
        file.seek(int(entries.get("offset", 0)))
        tensor.raw_data = file.read(int(entries.get("length", -1)))
    tensor.ClearField("external_data")
    tensor.ClearField("data_location")
