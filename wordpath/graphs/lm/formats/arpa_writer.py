"""The writer of ARPA files. It joins lines from tables of strings, to format no number twice."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wordpath.base.arrays import Floats
from wordpath.base.files import PathLike, write_blocks
from wordpath.graphs.lm.ngram import LOG10_ZERO, NgramModel, Ngrams
from wordpath.graphs.lm.trie import Trie

_BLOCK_LINES = 1 << 15
_THOUSANDTHS = np.array([f"{digits:03}" for digits in range(1000)], object)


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
