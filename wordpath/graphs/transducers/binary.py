"""OpenFst's binary format. It is parsed here, so that a damaged file gets a clear error."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.graphs.runtime.arrays import ARC, MAX_ARCS, ArcList, Fst, Records

FST_MAGIC = struct.pack("<i", 2125659606)

_SYMBOLS_MAGIC = 2125658996
_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _IS_ALIGNED = 1, 2, 4
_EXPANDED_AND_MUTABLE = 3  # property bits; OpenFst computes the others itself
_CONST_STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("count", "<u4"), ("", "<u4", 2)])
_BYTE = np.dtype("u1")
_BLOCK_STATES = 1 << 18


class FstFile(NamedTuple):
    """The contents of an FST file, which have not been checked yet."""

    arcs: ArcList
    final_cost: Floats
    start: int
    input_symbols: Mapping[int, str] | None
    output_symbols: Mapping[int, str] | None


class FstHeader(NamedTuple):
    """The fields with which every type of FST file begins."""

    fst_type: str
    alignment: int  # A const FST's arrays are aligned to this many bytes.
    start: int
    num_states: int
    num_arcs: int
    input_symbols: Mapping[int, str] | None
    output_symbols: Mapping[int, str] | None


class FstReader:
    """Reads consecutive fields from the bytes of an OpenFst file."""

    def __init__(self, data: bytes, offset: int) -> None:
        self.data, self.offset = data, offset + len(FST_MAGIC)

    def numbers(self, layout: str) -> tuple[int, ...]:
        values = struct.unpack_from(layout, self.data, self.offset)
        self.offset += struct.calcsize(layout)
        return values

    def array(self, dtype: np.dtype[np.generic], count: int) -> Records:
        if not 0 <= count <= len(self.data):
            raise ValueError("a count is out of range")
        values = np.frombuffer(self.data, dtype, count, self.offset)
        self.offset += values.nbytes
        return values

    def text(self) -> str:
        return self.array(_BYTE, self.numbers("<i")[0]).tobytes().decode()

    def header(self) -> FstHeader:
        fst_type, arc_type = self.text(), self.text()
        if arc_type not in ("standard", "log"):
            raise ValueError(f"it has {arc_type} arcs, and only standard and log arcs are read")
        version, flags, _, start, num_states, num_arcs = self.numbers("<iiQqqq")
        inputs = self.symbols() if flags & _HAS_INPUT_SYMBOLS else None
        outputs = self.symbols() if flags & _HAS_OUTPUT_SYMBOLS else None
        alignment = 16 if flags & _IS_ALIGNED or version == 1 else 1
        return FstHeader(fst_type, alignment, start, num_states, num_arcs, inputs, outputs)

    def symbols(self) -> dict[int, str]:
        if self.numbers("<i")[0] != _SYMBOLS_MAGIC:
            raise ValueError("a symbol table is damaged")
        self.text()  # Skip the table's name.
        pairs = ((self.text(), self.numbers("<q")[0]) for _ in range(self.numbers("<qq")[1]))
        return {label: symbol for symbol, label in pairs}


def parse_binary(data: bytes, offset: int = 0) -> tuple[FstFile, int]:
    """Parse the FST that starts at `offset`, and return it with the offset of its end.

    Damaged or unsupported data raises ValueError, IndexError or struct.error.
    """
    reader = FstReader(data, offset)
    fst_type, alignment, start, num_states, num_arcs, input_symbols, output_symbols = (
        reader.header()
    )
    if fst_type.endswith("_lookahead"):  # a number, a const FST, and tables that are not needed
        return parse_binary(data, reader.offset + 4)
    if fst_type not in ("vector", "const"):
        raise ValueError(
            f"it is a {fst_type} FST, and only vector and const FSTs are read; `fstconvert "
            "--fst_type=vector` may help"
        )
    if fst_type == "vector":
        final_cost, counts, arcs = _vector_body(reader, num_states)
    else:
        reader.offset += -reader.offset % alignment
        states = reader.array(_CONST_STATE, num_states)
        reader.offset += -reader.offset % alignment
        final_cost, counts, arcs = states["final"], states["count"], reader.array(ARC, num_arcs)
        if counts.sum() != num_arcs or (np.cumsum(counts) - counts != states["first"]).any():
            raise ValueError("its arcs are out of order")
    if len(arcs) > MAX_ARCS:
        raise ValueError(f"it is over the limit of {MAX_ARCS:,} arcs")
    source = np.repeat(np.arange(len(counts)), counts)
    return FstFile(
        ArcList(source, arcs), final_cost, start, input_symbols, output_symbols
    ), reader.offset


def _vector_body(reader: FstReader, num_states: int) -> tuple[Floats, Ints, Records]:
    """Read the states of a vector FST, and return the final costs, arc counts and arcs.

    A state takes three 32-bit words (its final cost and a 64-bit arc count), and four for each arc.
    """
    heads = np.fromiter(_state_offsets(reader, num_states), np.int64)
    heads, end = heads[:-1], int(heads[-1])
    if len(heads) < num_states:
        raise ValueError("it is cut short")
    words = reader.array(np.dtype("<u4"), end)
    is_arc = np.ones(end, bool)
    is_arc[heads] = is_arc[heads + 1] = is_arc[heads + 2] = False
    return words[heads].view("<f4"), words[heads + 1], words[is_arc].view(ARC)


def _state_offsets(reader: FstReader, num_states: int) -> Iterator[int]:
    """Yield the offset of each state in 32-bit words, and then the offset of the end.

    A file that was written to a pipe gives -1 as its number of states, and is read to its end.
    """
    offset, size = 0, (len(reader.data) - reader.offset) // 4
    words = memoryview(reader.data)[reader.offset : reader.offset + 4 * size].cast("I")
    while offset < size and num_states != 0:
        yield offset
        offset, num_states = offset + 3 + 4 * words[offset + 1], num_states - 1
    yield offset


def binary_blocks(fst: Fst, tables: Sequence[Mapping[int, str]] = ()) -> Iterator[bytes]:
    """Yield the bytes of an OpenFst file that holds a vector FST of standard arcs.

    `tables` is either empty, or the input and output symbols to embed.
    """
    flags = (_HAS_INPUT_SYMBOLS | _HAS_OUTPUT_SYMBOLS) * bool(tables)
    start = 0 if fst.num_states else -1
    yield FST_MAGIC + _text("vector") + _text("standard")
    yield struct.pack(
        "<iiQqqq", 2, flags, _EXPANDED_AND_MUTABLE, start, fst.num_states, len(fst.arcs)
    )
    for name, symbols in zip(("input", "output"), tables, strict=False):
        yield (
            struct.pack("<i", _SYMBOLS_MAGIC)
            + _text(name)
            + struct.pack("<qq", max(symbols, default=-1) + 1, len(symbols))
        )
        yield b"".join(_text(name) + struct.pack("<q", label) for label, name in symbols.items())
    for first in range(0, fst.num_states, _BLOCK_STATES):
        offsets = fst.first_arc[first : first + _BLOCK_STATES + 1].astype(np.int64)
        heads = np.zeros((len(offsets) - 1, 3), "<u4")
        heads[:, 0] = fst.final_cost[first : first + _BLOCK_STATES].view("<u4")
        heads[:, 1] = np.diff(offsets)
        arcs = fst.arcs[offsets[0] : offsets[-1]].view("<u4")
        words = np.empty(heads.size + arcs.size, "<u4")
        places = (3 * np.arange(len(heads)) + 4 * (offsets[:-1] - offsets[0]))[:, None] + range(3)
        is_arc = np.ones(len(words), bool)
        is_arc[places] = False
        words[places], words[is_arc] = heads, arcs
        yield words.tobytes()


def _text(text: str) -> bytes:
    return struct.pack("<i", len(data := text.encode())) + data
