"""Reading an nnet3 network's nodes and the fields of its components, in binary or text."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.hmm_system.kaldi_io import KaldiReader

# The binary form does not tell a list of integers from a number, so these are known by name.
_INTEGER_LISTS = ("<TimeOffsets>", "<RequiredTimeOffsets>", "<ColumnMap>", "<Sizes>", "<Context>")
_SETTING = re.compile(r"([\w-]+)=(.*?)(?=\s+[\w-]+=|\s*$)")


class Component:
    """A component's type and fields. A field is parsed only when it is asked for."""

    def __init__(self, kind: str, fields: Mapping[str, KaldiReader]) -> None:
        self.kind, self._fields = kind, fields

    def __contains__(self, name: str) -> bool:
        return f"<{name}>" in self._fields

    def field(self, name: str) -> KaldiReader:
        """Return a reader that stands at the value of a field."""
        if name not in self:
            raise ValueError(f"a {self.kind} lacks <{name}>")
        return self._fields[f"<{name}>"].fork()

    def real(self, name: str, default: float) -> float:
        return self.field(name).real() if name in self else default

    def size(self, *names: str) -> int:
        """Return the first of these dimensions that the component has."""
        size = self.field(next((x for x in names if x in self), names[-1])).integer()
        if not 0 < size < 1 << 20:
            raise ValueError(f"a {self.kind} has the dimension {size}")
        return size

    def flag(self, name: str) -> bool:
        return name in self and self.field(name).flag()


class Network(NamedTuple):
    """An nnet3 network as its file describes it."""

    nodes: dict[str, dict[str, str]]  # the settings of each node; "kind" is such as "input-node"
    components: dict[str, Component]
    priors: Floats  # These are the priors of the pdfs. A chain model has none.


def read_network(reader: KaldiReader) -> Network:
    """Read the network that follows the transition model in a final.mdl."""
    reader.expect("<Nnet3>")
    nodes = {}
    while not reader.skip("<NumComponents>"):
        kind, settings = reader.token(), dict(_SETTING.findall(reader.line()))
        nodes[settings["name"]] = settings | {"kind": kind}
    components = {}
    for _ in range(reader.count()):
        reader.expect("<ComponentName>")
        name, kind = reader.token(), reader.token().strip("<>")
        components[name] = Component(kind, _fields(reader, kind))
    reader.expect("</Nnet3>")
    while reader.skip("<LeftContext>") or reader.skip("<RightContext>"):
        reader.integer()  # Kaldi too works the context out anew
    return Network(nodes, components, reader.vector() if reader.skip("<Priors>") else np.empty(0))


def _fields(reader: KaldiReader, kind: str) -> dict[str, KaldiReader]:
    fields: dict[str, KaldiReader] = {}
    try:
        while reader.peek() not in ("<ComponentName>", "</Nnet3>"):
            fields.setdefault(tag := reader.token(), reader.fork())
            if tag == "<Offsets>" and kind == "TimeHeightConvolutionComponent":
                reader.integer_pairs()
            elif tag in _INTEGER_LISTS and reader.peek() != "FV":
                reader.integers()
            reader.skip_values()
    except ValueError as error:
        raise ValueError(f"in a {kind[:60]}, {error}") from None
    return fields
