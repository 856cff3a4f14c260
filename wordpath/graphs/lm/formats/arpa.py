"""Reading and writing ARPA files.

The reader keeps lines as bytes, so that only ASCII white space separates fields. The writer joins
lines from tables of strings, so that it formats no number twice.
"""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wordpath.base.arrays import Floats
from wordpath.base.atomic import write_blocks
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.graphs.lm.ngram import LOG10_ZERO, MAX_NGRAMS, NgramModel, Ngrams, Trie

_COUNT = re.compile(rb"ngram\s+(\d{1,4})\s*=\s*(\d{1,18})")
_SECTION = re.compile(rb"\\(\d{1,4})-grams:")

_BLOCK_LINES = 1 << 15
_THOUSANDTHS = np.array([f"{digits:03}" for digits in range(1000)], object)


@dataclass
class _Cursor:
    """A position in an ARPA file, which steps over blank lines and locates errors."""

    name: str
    lines: Iterator[tuple[int, bytes]]
    number: int = 0
    line: bytes = b""  # empty at the end of the file

    def step(self) -> bytes:
        self.line = b""
        for self.number, line in self.lines:  # noqa: B020
            if stripped := line.strip():
                self.line = stripped
                break
        return self.line

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.number}: {problem}")


def read_arpa(lines: Iterator[bytes], name: str) -> NgramModel:
    """Parse the lines of an ARPA file. `name` identifies the file in error messages."""
    cursor = _Cursor(name, enumerate(lines, start=1))
    counts = _read_counts(cursor)
    index: dict[bytes, int] = {}
    orders = []
    for order, count in enumerate(counts, start=1):
        section = _SECTION.fullmatch(cursor.line)
        if section and int(section[1]) == order:
            orders.append(_read_section(cursor, order, count, index))
        elif count or order == 1:
            raise cursor.error(f"expected \\{order}-grams: here. Is the file whole?")
        else:
            orders.append(_table(array("i"), array("f"), array("f"), order))
    if cursor.line != b"\\end\\":
        raise cursor.error("expected \\end\\ here. The file is cut short, or its header is wrong.")
    return NgramModel(tuple(word.decode() for word in index), tuple(orders))


def _read_counts(cursor: _Cursor) -> list[int]:
    """Read the header, and return the number of n-grams of each order.

    Free text may come first and may quote the header's opening line, so the real header is
    recognized by the counts that follow it.
    """
    counts: list[int] = []
    cursor.step()
    while cursor.line and not counts:
        if cursor.line != b"\\data\\":
            cursor.step()
            continue
        while match := _COUNT.fullmatch(cursor.step()):
            if int(match[1]) != len(counts) + 1:
                raise cursor.error(f"expected the count of order {len(counts) + 1}.")
            counts.append(int(match[2]))
    if not counts:
        raise InputError(
            f"{cursor.name} is not a language model: it has no \\data\\ line followed by n-gram "
            "counts. Give an ARPA file or a Sphinx .lm.bin. If it is plain text, make a model of "
            "it with `wordpath lm train`, or give it to `wordpath graph build --text`."
        )
    if sum(counts) > MAX_NGRAMS:
        raise cursor.error(
            f"{sum(counts):,} n-grams are over the limit of {MAX_NGRAMS:,}. Prune it."
        )
    return counts


def _read_section(cursor: _Cursor, order: int, count: int, index: dict[bytes, int]) -> Ngrams:
    words, log10_probs, log10_backoffs = array("i"), array("f"), array("f")
    while (line := cursor.step()) and line[:1] != b"\\" and len(log10_probs) <= count:
        fields = line.split()
        try:
            if not order < len(fields) <= order + 2:
                raise ValueError
            log10_prob = float(fields[0])
            log10_backoff = float(fields[-1]) if len(fields) == order + 2 else 0.0
            if not (log10_prob < 1 and log10_backoff < 1e3):  # also refuses NaN
                raise ValueError
            if order == 1:
                _add_word(cursor, fields[1], index)
            words.extend([index[word] for word in fields[1 : order + 1]])
        except InputError:
            raise
        except ValueError:
            raise cursor.error(
                f"expected a log10 probability, {order} word(s) and an optional back-off, "
                f"not {line[:80].decode(errors='replace')!r}."
            ) from None
        except KeyError as error:
            word = error.args[0].decode(errors="replace")
            raise cursor.error(f"{word!r} is not among the 1-grams. Add it there.") from None
        log10_probs.append(log10_prob)
        log10_backoffs.append(log10_backoff)
    if len(log10_probs) != count:
        found = "more" if len(log10_probs) > count else len(log10_probs)
        raise cursor.error(
            f"the header promises {count} {order}-grams, but there are {found}. "
            "The file is cut short, or its header needs correcting."
        )
    return _table(words, log10_probs, log10_backoffs, order)


def _add_word(cursor: _Cursor, word: bytes, index: dict[bytes, int]) -> None:
    if word in index:
        raise cursor.error(f"{word.decode()!r} is listed twice among the 1-grams. Remove one.")
    index[word] = len(index)


def _table(
    words: "array[int]", log10_probs: "array[float]", log10_backoffs: "array[float]", order: int
) -> Ngrams:
    return Ngrams(
        np.array(words, np.int32).reshape(-1, order),
        np.nan_to_num(np.array(log10_probs, np.float32), neginf=LOG10_ZERO),
        np.nan_to_num(np.array(log10_backoffs, np.float32), neginf=LOG10_ZERO),
    )


def write_arpa(model: NgramModel, path: PathLike) -> None:
    """Write a language model as an ARPA file, with six decimals.

    Args:
        model: The language model.
        path: The file to write. It is compressed if its name ends in .gz, .bz2 or .xz.

    Raises:
        InputError: The path is a folder.
        WordpathError: The file cannot be written.
    """
    write_blocks(Path(path), (text.encode() for text in _sections(model)), compress=True)


def _sections(model: NgramModel) -> Iterator[str]:
    orders = Trie(model).orders  # KenLM needs every context to be listed
    if len(orders) == 1:  # KenLM also needs two orders, of which the second may be empty
        orders.append(Ngrams(np.empty((0, 2), np.int32), *np.empty((2, 0), np.float32)))
    yield "\\data\\\n"
    yield "".join(f"ngram {n}={len(ngrams.words)}\n" for n, ngrams in enumerate(orders, start=1))
    first_words = np.array([f"\t{word}" for word in model.vocabulary], object)
    later_words = np.array([f" {word}" for word in model.vocabulary], object)
    for order, ngrams in enumerate(orders, start=1):
        yield f"\n\\{order}-grams:"
        for start in range(0, len(ngrams.words), _BLOCK_LINES):
            words, log10_prob, log10_backoff = ngrams.select(slice(start, start + _BLOCK_LINES))
            columns = [*_decimal(np.minimum(log10_prob, 0), "\n"), first_words[words[:, 0]]]
            columns += [later_words[column] for column in words.T[1:]]
            if order < len(orders):
                for piece in _decimal(log10_backoff, "\t"):
                    columns.append(np.where(log10_backoff == 0, "", piece))
            yield "".join(np.column_stack(columns).ravel().tolist())
        yield "\n"
    yield "\n\\end\\\n"


def _decimal(values: Floats, prefix: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """Format each value as two strings: the part up to its third decimal, and three more digits."""
    millionths = np.rint(np.maximum(values, LOG10_ZERO).astype(np.float64) * 1e6).astype(np.int64)
    high, low = np.divmod(np.abs(millionths), 1000)
    codes, index = np.unique(high * 2 + (millionths < 0), return_inverse=True)
    heads = [f"{prefix}{'-' * (code & 1)}{code // 2 / 1000:.3f}" for code in codes.tolist()]
    return np.array(heads, object)[index], _THOUSANDTHS[low]
