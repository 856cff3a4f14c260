"""Reading an n-gram model back from a G.fst, of OpenFst's usual types or of its type `ngram`."""

import struct
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Bools, Floats, Ints
from wordpath.base.errors import InputError
from wordpath.base.files import open_decompressed, read_to_end
from wordpath.graphs.lm.ngram import (
    COST_PER_LOG10,
    LOG10_ZERO,
    SENTENCE_END,
    SENTENCE_START,
    NgramModel,
    Ngrams,
    Trie,
)
from wordpath.graphs.runtime.arrays import Fst, arcs_leaving, sources
from wordpath.graphs.transducers.binary import FstReader, parse_binary
from wordpath.graphs.transducers.files import MAX_FST_BYTES, checked, named
from wordpath.graphs.transducers.transducer import BACKOFF
from wordpath.text.files import read_symbols

_MOST_HISTORY = 9  # A history has at most this many words.
_START, _END = -1, -2  # the labels of <s> and </s>, which an FST has no arcs for


class NotNgramError(InputError):
    """The FST is whole, but is no back-off n-gram model."""


class FstLm(NamedTuple):
    """An n-gram model from an FST, with the word that each of the FST's input labels stands for."""

    model: NgramModel
    input_words: Mapping[int, str]


class _States(NamedTuple):
    """The states of a back-off acceptor, and the words that leave them, </s> among them."""

    history: Ints  # (states, longest): each state's words, oldest first, after padding with 0
    backoff_cost: Floats
    source: Ints
    word: Ints
    cost: Floats


def read_fst_lm(path: Path) -> FstLm:
    """Read a G.fst. Its words are in the file itself, or in the words.txt beside it."""
    with open_decompressed(path) as file:
        data = read_to_end(file, path, MAX_FST_BYTES)
    try:
        header = (reader := FstReader(data, 0)).header()
        symbols = header.output_symbols or _words_beside(path)
        if header.fst_type == "ngram":
            states, input_words = _louds_states(reader), symbols
        else:
            fst = checked(parse_binary(data)[0], str(path))
            states = _walked_states(fst, symbols, path)
            pairs = zip(fst.arcs["ilabel"].tolist(), fst.arcs["olabel"].tolist(), strict=True)
            input_words = {x: symbols.get(y, "") for x, y in dict(pairs).items()}
        names = named(np.maximum(states.word, 0), symbols, path, None)
        return FstLm(_model(states, (*names, SENTENCE_END, SENTENCE_START)), input_words)
    except InputError:
        raise
    except (ValueError, IndexError, struct.error) as error:
        raise InputError(f"{path} cannot be read as an FST: {error}.") from None


def _words_beside(path: Path) -> Mapping[int, str]:
    if not (table := path.with_name("words.txt")).is_file():
        raise InputError(f"{path} does not hold its words. Put its words.txt beside it.")
    return read_symbols(table)


def _louds_states(reader: FstReader) -> _States:
    """Read an `ngram` FST. Its states form a tree, in which a child adds an older word."""
    num_states, num_futures, num_finals = reader.numbers("<QQQ")

    def bits(count: int) -> Bools:
        octets = reader.array(np.dtype("u1"), -(-count // 64) * 8)
        return np.unpackbits(octets, count=count, bitorder="little").view(bool)

    def owners(count: int) -> Ints:
        """Each owner has a one for each of its items and then a zero, after one leading zero."""
        ones = np.flatnonzero(bits(count))
        return np.asarray(ones - np.arange(len(ones)) - 1)

    parent, source = owners(2 * num_states + 1), owners(num_futures + num_states + 1)
    finals = np.flatnonzero(bits(num_states))
    oldest, word = (reader.array(np.dtype("<i4"), x) for x in (num_states + 1, num_futures))
    backoff_cost, final_cost, cost = (
        reader.array(np.dtype("<f4"), x) for x in (num_states + 1, num_finals, num_futures)
    )
    if (len(parent), len(source), len(finals)) != (num_states, num_futures, num_finals):
        raise ValueError("its bitmaps do not fit its counts")
    history, layer = np.zeros((num_states, _MOST_HISTORY), np.int32), np.zeros(1, int)
    for depth in range(1, _MOST_HISTORY + 1):
        layer = np.flatnonzero(np.isin(parent, layer))
        history[layer] = history[parent[layer]]
        history[layer, -depth] = np.where(oldest[layer], oldest[layer], _START)
    ends = np.full(num_finals, _END)
    columns = zip((source, word, cost), (finals, ends, final_cost), strict=True)
    return _States(history, backoff_cost[:-1], *map(np.concatenate, columns))


def _walked_states(fst: Fst, symbols: Mapping[int, str], path: Path) -> _States:
    """Find each state's history, which is the shortest way to it from the state of the unigrams."""
    refusal = NotNgramError(f"{path} is not a back-off n-gram model. Give an ARPA file.")
    arcs, source = fst.arcs, sources(fst)
    backs_off = np.isin(arcs["olabel"], [0, *(x for x in symbols if symbols[x] == BACKOFF)])
    backoff_cost, shorter = np.zeros(fst.num_states, np.float32), np.full(fst.num_states, -1)
    backoff_cost[source[backs_off]] = arcs["cost"][backs_off]
    shorter[source[backs_off]] = arcs["next_state"][backs_off]
    roots = np.flatnonzero(shorter < 0)
    if len(roots) != 1 or backs_off.sum() != fst.num_states - 1:
        raise refusal
    history, seen = (
        np.zeros((fst.num_states, _MOST_HISTORY), np.int32),
        np.zeros(fst.num_states, bool),
    )
    history[0, -1], layer = _START * (roots[0] != 0), roots
    seen[[0, roots[0]]] = True
    for depth in range(_MOST_HISTORY):
        owner, leaving = arcs_leaving(fst, layer)
        is_new = ~seen[leaving["next_state"]] & (leaving["next_state"] != shorter[layer][owner])
        found, first = np.unique(leaving["next_state"][is_new], return_index=True)
        history[found, :-1] = history[layer[owner[is_new][first]], 1:]
        history[found, -1], seen[found] = leaving["olabel"][is_new][first], True
        layer = np.append(found, 0) if depth == 0 and roots[0] != 0 else found
    # Every arc must lead to a suffix of its history and its word.
    longer, reached = history[source], history[arcs["next_state"]]
    longer[~backs_off] = np.column_stack([longer[~backs_off, 1:], arcs["olabel"][~backs_off]])
    if len(layer) or ((reached != longer) & (reached != 0))[seen[source]].any():
        raise refusal
    finals, kept = np.flatnonzero(seen & (fst.final_cost < np.inf)), ~backs_off & seen[source]
    columns = zip(
        (source[kept], arcs["olabel"][kept], arcs["cost"][kept]),
        (finals, np.full(len(finals), _END), fst.final_cost[finals]),
        strict=True,
    )
    return _States(history, backoff_cost, *map(np.concatenate, columns))


def _model(states: _States, names: tuple[str, ...]) -> NgramModel:
    """Turn the states into n-grams. `names` ends with the names of the two negative labels."""
    labels = np.unique(np.concatenate([[_START, _END], states.word, states.history.ravel()]))
    labels, number = labels[labels != 0], np.zeros(len(names), np.int32)
    number[labels] = np.arange(len(labels))
    depth, orders = (states.history != 0).sum(axis=1), []
    for length in range(depth.max() + 1):
        rows, longer = depth[states.source] == length, np.flatnonzero(depth == length + 1)
        contexts = states.history[states.source[rows], _MOST_HISTORY - length :]
        listed = number[np.column_stack([contexts, states.word[rows]])]
        histories = number[states.history[longer, -length - 1 :]]
        unigrams = [] if length else [number[labels, None]]
        words, index = _unique_rows(np.concatenate([listed, histories, *unigrams]))
        # The trie scores a history that is no n-gram itself by backing off.
        log10_prob = np.full(len(words), np.nan if length else LOG10_ZERO, np.float32)
        log10_backoff = np.zeros(len(words), np.float32)
        log10_prob[index[: len(listed)]] = np.maximum(
            states.cost[rows] / COST_PER_LOG10, LOG10_ZERO
        )
        own = np.maximum(states.backoff_cost[longer] / COST_PER_LOG10, LOG10_ZERO)
        log10_backoff[index[len(listed) :][: len(longer)]] = own
        orders.append(Ngrams(words, log10_prob, log10_backoff))
    return Trie(NgramModel(tuple(names[x] for x in labels.tolist()), tuple(orders))).model()


def _unique_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Return the different rows in order, and the index among them of each row."""
    key = np.zeros(len(rows), np.int64)
    for column in rows.T:
        _, first, key = np.unique(key << 32 | column, return_index=True, return_inverse=True)
    return rows[first], key
