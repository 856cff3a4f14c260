"""The reader of CMU Sphinx's binary trie language models (.lm.bin)."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike, NDArray

from wordpath.base.arrays import Ints
from wordpath.base.errors import InputError
from wordpath.graphs.lm.ngram import LOG10_ZERO, NgramModel, Ngrams

SPHINX_MAGIC = b"Trie Language Model"

_LOG10_PER_UNIT = math.log10(1.0001)
_QUANTIZER_BITS = 16
# One word of CMU's English model of 2015 is in Latin-1.
_STRAY_WORD = b"\0d\xe9j\xe0\0", "\0déjà\0".encode()
_UNIGRAM = np.dtype([("prob", "<f4"), ("backoff", "<f4"), ("next", "<u4")])


class _Reader:
    """Reads consecutive arrays from the bytes of a Sphinx language model."""

    def __init__(self, data: bytes) -> None:
        self._data, self._offset = data, len(SPHINX_MAGIC)

    def take(self, dtype: DTypeLike, count: int) -> NDArray[Any]:
        values = np.frombuffer(self._data, dtype, count, self._offset)
        self._offset += values.nbytes
        return values

    def packed(self, count: int, widths: list[int]) -> list[Ints]:
        """Read count + 1 records of bit fields, packed low bit first, and return their columns."""
        data = self.take(np.uint8, ((count + 1) * sum(widths) + 7) // 8 + 8)
        quads = sliding_window_view(data, 8).view("<i8")[:, 0]  # the 8 bytes at every offset
        bit = np.arange(count + 1) * sum(widths)
        columns = []
        for width in widths:
            columns.append((quads[bit >> 3] >> (bit & 7) & (1 << width) - 1).astype(np.int32))
            bit += width
        return columns


def read_sphinx_lm(data: bytes, name: str) -> NgramModel:
    """Parse the bytes of a Sphinx binary LM. `name` identifies the file in error messages."""
    try:
        return _parse(_Reader(data))
    except (ValueError, IndexError) as error:
        raise InputError(
            f"{name} is a damaged or cut-off Sphinx language model ({error}). Copy it again."
        ) from None


def _parse(reader: _Reader) -> NgramModel:
    counts = reader.take("<u4", int(reader.take(np.uint8, 1)[0])).tolist()
    if len(counts) > 1:
        reader.take("<i4", 1)  # the quantizer's type, of which only one exists
    # Quantization tables alternate between probabilities and back-offs, which the top order lacks.
    tables = [reader.take("<f4", 1 << _QUANTIZER_BITS) for _ in range(2 * len(counts) - 3)]
    unigrams = reader.take(_UNIGRAM, counts[0] + 1)
    words = np.arange(counts[0], dtype=np.int32)[:, None]
    orders = [_in_log10(words, unigrams["prob"], unigrams["backoff"])]
    pointers: Ints = unigrams["next"].astype(np.int64)
    for level in range(1, len(counts)):
        word_bits = counts[0].bit_length()
        if level + 1 < len(counts):
            widths = [word_bits, _QUANTIZER_BITS, _QUANTIZER_BITS, counts[level + 1].bit_length()]
            word, backoff_code, prob_code, following = reader.packed(counts[level], widths)
            backoff = tables[2 * level - 1][backoff_code]
        else:
            word, prob_code = reader.packed(counts[level], [word_bits, _QUANTIZER_BITS])
            backoff, following = np.zeros(len(word), np.float32), word[:0]
        words = _prepend(word, words, pointers, counts[0])
        orders.append(_in_log10(words, tables[2 * level - 2][prob_code], backoff))
        pointers = following
    text = reader.take(np.uint8, int(reader.take("<u4", 1)[0])).tobytes()
    vocabulary = tuple(text.replace(*_STRAY_WORD).decode().split("\0")[:-1])
    if not len(vocabulary) == len(set(vocabulary)) == counts[0]:
        raise ValueError("its word list does not match its unigrams")
    return NgramModel(vocabulary, tuple(orders))


def _prepend(word: Ints, parents: Ints, pointers: Ints, vocabulary_size: int) -> Ints:
    """Return the n-grams of the next order, by putting each child's word before its parent's.

    Sphinx's trie stores the newest word first. The pointers decide how many n-grams there are,
    because the header's counts can be too high.
    """
    pointers = pointers[: len(parents) + 1]
    children = np.diff(pointers)
    if pointers[0] != 0 or (children < 0).any() or pointers[-1] >= len(word):
        raise ValueError("its pointers are out of order")
    oldest = word[: pointers[-1]]
    if oldest.max(initial=0) >= vocabulary_size:
        raise ValueError("a word number is out of range")
    return np.column_stack([oldest, np.repeat(parents, children, axis=0)])


def _in_log10(words: Ints, prob: NDArray[Any], backoff: NDArray[Any]) -> Ngrams:
    columns = [column[: len(words)] for column in (prob, backoff)]
    if not all((column < np.inf).all() for column in columns):
        raise ValueError("a probability is not a number")
    return Ngrams(words, *(np.maximum(x * _LOG10_PER_UNIT, LOG10_ZERO) for x in columns))
