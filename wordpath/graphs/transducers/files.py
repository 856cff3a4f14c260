"""Reading and writing transducers and symbol tables in OpenFst's formats."""

import struct
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.base.atomic import write_blocks
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike, open_decompressed, read_to_end
from wordpath.graphs.runtime.arrays import (
    EPSILON,
    MAX_ARCS,
    ArcList,
    Fst,
    arc_list,
    assemble,
    check_arcs,
    sources,
    starting_at,
)
from wordpath.graphs.transducers.binary import FST_MAGIC, FstFile, binary_blocks, parse_binary
from wordpath.graphs.transducers.transducer import Transducer, arrays_of
from wordpath.text.files import MAX_LABEL, line_blocks, read_symbols
from wordpath.text.scripts import folded, regularized

MAX_FST_BYTES = 8 << 30

_BLOCK_LINES = 1 << 16

_ELSEWHERE = "It may belong to other graphs, so it is left as it is. Write to another folder."


def read_fst(
    path: PathLike, input_symbols: PathLike | None = None, output_symbols: PathLike | None = None
) -> Transducer:
    """Read a transducer in OpenFst's binary or text format.

    A label with no symbol table, either given or embedded, is named by its number.

    Args:
        path: The FST file, which may be compressed with gzip, bzip2 or xz.
        input_symbols: The path of a symbol table for the input labels. It replaces an embedded one.
        output_symbols: The path of a symbol table for the output labels, likewise.

    Returns:
        The transducer, renumbered to start at state 0 and without any arcs of infinite cost.

    Raises:
        InputError: A file is missing, damaged, too large or in an unsupported format, the FST has
            no start state, or a symbol table lacks a label that the FST uses.
    """
    given = [
        None if table is None else read_symbols(table) for table in (input_symbols, output_symbols)
    ]
    file = parse_fst(path, *given)
    fst = checked(file, str(path))
    return Transducer(
        fst,
        named(fst.arcs["ilabel"], file.input_symbols, path, input_symbols),
        named(fst.arcs["olabel"], file.output_symbols, path, output_symbols),
    )


def write_fst(fst: Transducer, path: PathLike, *, text: bool = False) -> None:
    """Write a transducer in OpenFst's binary or text format.

    Args:
        fst: The transducer.
        path: The file to write.
        text: Whether to write the text format, with numbers for labels. By default the binary
            format is written, with the symbol tables embedded.

    Raises:
        InputError: The path is a folder.
        WordpathError: The file cannot be written.
    """
    tables = [dict(enumerate(x)) for x in (fst.input_symbols, fst.output_symbols)]
    write_blocks(
        Path(path), text_lines(arrays_of(fst)) if text else binary_blocks(arrays_of(fst), tables)
    )


def parse_fst(
    path: PathLike, inputs: Mapping[int, str] | None, outputs: Mapping[int, str] | None
) -> FstFile:
    """Parse a binary or text FST file. Symbol tables that are given replace embedded ones."""
    with open_decompressed(path) as file:
        if not (head := file.peek(4)).startswith(FST_MAGIC):
            if head.startswith((b"PK\x03", b"\x80")):
                raise InputError(
                    f"{path} is a pickle, which is never read. Write the graph in OpenFst's "
                    "format, as icefall's prepare_lang_fst.py does."
                )
            lines = (line for block in line_blocks(file, path) for line in block.split("\n")[:-1])
            return _parse_text(lines, path, inputs, outputs)
        data = read_to_end(file, path, MAX_FST_BYTES)
    try:
        found, _ = parse_binary(data)
    except (ValueError, IndexError, struct.error) as error:
        raise InputError(f"{path} cannot be read as an FST: {error}.") from None
    return found._replace(
        input_symbols=inputs or found.input_symbols, output_symbols=outputs or found.output_symbols
    )


def checked(file: FstFile, name: str) -> Fst:
    """Check a parsed file, and return its FST with start state 0 and no arcs of infinite cost."""
    arcs, num_states = file.arcs, len(file.final_cost)
    if not 0 <= file.start < num_states:
        raise InputError(f"{name} is empty: it has no start state. Build it again.")
    if (useless := arcs.arcs["cost"] == np.inf).any():
        arcs = ArcList(arcs.source[~useless], arcs.arcs[~useless])
    try:
        check_arcs(arcs.arcs, file.final_cost, MAX_LABEL, MAX_LABEL)
    except ValueError as error:
        raise InputError(f"{name} is damaged: {error}. Build it again.") from None
    return starting_at(assemble([arcs], file.final_cost), file.start)


def named(
    labels: Ints, table: Mapping[int, str] | None, path: PathLike, table_path: PathLike | None
) -> tuple[str, ...]:
    """Return a name for every label up to the highest, using its number if it has no symbol.

    Raise InputError if there is a table and it lacks a label that is in use.
    """
    used = np.flatnonzero(np.bincount(labels)).tolist()
    if table and (missing := [label for label in used if label and label not in table]):
        raise InputError(
            f"{path} uses the label {missing[0]}, which {table_path or 'its symbol table'} lacks. "
            "Give the table that the FST was built with."
        )
    names = table or {}
    if max(names, default=0) >= MAX_LABEL:
        raise InputError(f"{path} is damaged, or has a label over the limit of {MAX_LABEL:,}.")
    return (EPSILON, *(names.get(x, str(x)) for x in range(1, max([0, *used, *names]) + 1)))


def write_symbols(symbols: Sequence[str], path: Path) -> None:
    """Write an OpenFst symbol table."""
    write_blocks(path, (f"{symbol_name(x)} {label}\n".encode() for label, x in enumerate(symbols)))


def symbol_name(symbol: str) -> str:
    """Return a symbol without white space, which a symbol table cannot hold."""
    return "_".join(symbol.split()) or "<space>"


def text_lines(fst: Fst) -> Iterator[bytes]:
    """Yield an FST in OpenFst's text format, in blocks of lines.

    The first line must name the start state. If that state has no arcs, only its final cost is
    written.
    """
    finals = np.flatnonzero(fst.final_cost < np.inf)
    if fst.num_states and fst.first_arc[1] == 0:
        yield f"0\t{fst.final_cost[0]:.9g}\n".encode()
        return
    source = sources(fst)
    for first in range(0, len(source), _BLOCK_LINES):
        rows = (column[first : first + _BLOCK_LINES].tolist() for column in (source, fst.arcs))
        yield "".join(
            f"{state}\t{next_state}\t{ilabel}\t{olabel}\t{cost:.9g}\n"
            for state, (ilabel, olabel, cost, next_state) in zip(*rows, strict=True)
        ).encode()
    for state, cost in zip(finals.tolist(), fst.final_cost[finals].tolist(), strict=True):
        yield f"{state}\t{cost:.9g}\n".encode()


def _parse_text(
    lines: Iterable[str],
    path: PathLike,
    inputs: Mapping[int, str] | None,
    outputs: Mapping[int, str] | None,
) -> FstFile:
    states: dict[int, int] = {}  # States are numbered as they appear, so the start is 0.
    source, next_state, costs = array("i"), array("i"), array("f")
    ilabels, olabels = _LabelColumn(inputs), _LabelColumn(outputs)
    finals: dict[int, float] = {}
    for number, line in enumerate(lines, start=1):
        try:
            match line.split():
                case [state, *cost] if len(cost) <= 1:
                    finals[states.setdefault(int(state), len(states))] = float(*cost)
                case [state, following, ilabel, olabel, *cost] if len(cost) <= 1:
                    source.append(states.setdefault(int(state), len(states)))
                    next_state.append(states.setdefault(int(following), len(states)))
                    ilabels.append(ilabel)
                    olabels.append(olabel)
                    costs.append(float(*cost))
                case [_, *_]:
                    raise ValueError
        except ValueError:
            raise InputError(
                f"{path}, line {number}: expected `from to input output [cost]` or "
                f"`state [cost]`, not {line.strip()[:80]!r}. Is it an OpenFst file?"
            ) from None
        if number > MAX_ARCS:
            raise InputError(f"{path} is over the limit of {MAX_ARCS:,} arcs.")
    final_cost = np.full(len(states), np.inf, np.float32)
    final_cost[list(finals)] = list(finals.values())
    arcs = arc_list(source, ilabels.labels(path), olabels.labels(path), costs, next_state)
    return FstFile(arcs, final_cost, 0, inputs, outputs)


class _LabelColumn:
    """Collects the input or output labels of a text FST.

    A field such as "7" can be a symbol or a number. The fields are read as symbols if every one is
    in the table, and otherwise as numbers.
    """

    def __init__(self, table: Mapping[int, str] | None) -> None:
        self._table = {symbol: label for label, symbol in (table or {0: EPSILON}).items()}
        self._fields: dict[str, int] = {}
        self._column = array("i")

    def append(self, field: str) -> None:
        self._column.append(self._fields.setdefault(field, len(self._fields)))

    def labels(self, path: PathLike) -> Ints:
        strangers = [field for field in self._fields if field not in self._table]
        are_numbers = all(field.isdecimal() and len(field) < 9 for field in self._fields)
        if strangers and not are_numbers:
            raise InputError(
                f"{path} uses the symbol {strangers[0]!r}, which is not in its table. "
                "Give the table that the FST was printed with."
            )
        labels = [int(field) if strangers else self._table[field] for field in self._fields]
        return np.array(labels, np.int32).take(self._column)


class Table(NamedTuple):
    """A symbol table that is to be written, unless its file exists."""

    path: Path
    symbols: Sequence[str]

    def write(self) -> None:
        if not self.path.exists():
            write_symbols(self.symbols, self.path)

    def check_labels(self) -> None:
        """Raise InputError if the file exists, and gives any of the symbols another label."""
        theirs = read_symbols(self.path) if self.path.exists() else None
        for label, symbol in enumerate(self.symbols):
            name = regularized(symbol_name(symbol))
            if (
                theirs
                and label
                and not symbol.startswith("#")
                and regularized(theirs.get(label, "")) != name
            ):
                raise InputError(
                    f"{self.path} does not give {symbol!r} the id {label}. {_ELSEWHERE}"
                )

    def labels_of(self, words: Sequence[str], used: Iterable[int]) -> Ints:
        """Return the label that each of `words` has in the file or, without one, in this table.

        Letter case matters only where the table has both forms.
        """
        exists = self.path.exists()
        table = (
            read_symbols(self.path) if exists else dict(enumerate(map(symbol_name, self.symbols)))
        )
        known = {folded(x): label for label, x in table.items()} | {
            x: label for label, x in table.items()
        }
        labels = np.zeros(len(words), np.int32)
        for index in filter(None, used):
            name = symbol_name(words[index])
            labels[index] = known.get(name) or known.get(folded(name), 0)
            if not labels[index]:
                raise InputError(f"{self.path} lacks the word {words[index]!r}. {_ELSEWHERE}")
        return labels
