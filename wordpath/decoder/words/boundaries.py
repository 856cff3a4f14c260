"""Finding the words and phones on a path through a TLG or an HCLG, whose labels have moved.

In this module a unit is a token or a phone of the path.
"""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.decoder.viterbi.kernels.path import SPAN
from wordpath.decoder.viterbi.search import Path
from wordpath.graphs.runtime.arrays import Records
from wordpath.graphs.runtime.graph import Graph
from wordpath.text.tokens.table import WORD_STARTS

Spellings = Sequence[Sequence[int]]
Span = tuple[int, int]  # a word's first and last unit

_MOST_WORDS_AHEAD = 3  # how many words an unfinished path may have output but not yet read


def with_words_last(steps: Records, graph: Graph, is_whole: bool) -> Records:
    """Return the steps of a static CTC graph, with each output label on its word's last token.

    Unless the path `is_whole` it may stop inside a word, which is then left out. If the boundaries
    cannot be found, the steps are returned unchanged.
    """
    tokens, ilabels = graph.tokens, steps["ilabel"]
    words = steps["olabel"][steps["olabel"] > 0].tolist()
    places = np.flatnonzero((ilabels > 0) & (ilabels != tokens.blank_label))
    units, gaps = ilabels[places].tolist(), {tokens.word_end_label, *graph.silences}
    spans: list[Span] | None
    if graph.pronunciations:
        spans = by_lexicon(units, [graph.pronunciations.find(x) for x in words], gaps, is_whole)
    else:
        spans = _by_marks(units, places.tolist(), graph)
        if len(spans) != len(words) and (is_whole or abs(len(spans) - len(words)) > 1):
            spelled = [[x] if (x := tokens.spell(graph.words[word])) else [] for word in words]
            spans = by_lexicon(units, spelled, gaps, is_whole)
    if spans is None:
        return steps
    moved = steps.copy()
    moved["olabel"] = 0
    for word, (_, last) in zip(words, spans, strict=False):
        moved["olabel"][places[last]] = word
    return moved


def by_lexicon(
    units: Sequence[int],
    words: Sequence[Spellings],
    gaps: Collection[int],
    is_whole: bool,
    repeats: bool = True,
) -> list[Span] | None:
    """Match the words' spellings to the units, and return each word's span, or None on failure.

    Any units in `gaps` may stand between words. Unless the path `is_whole`, its last few words may
    be unmatched, and get no span. With `repeats`, one token may match a run of equal units, as in
    some CTC topologies.
    """
    # Each word's layer maps a place where it may stop to (its start, the previous word's stop).
    layers: list[dict[int, tuple[int, int]]] = [{0: (0, 0)}]
    for spellings in words:
        layer = {
            stop: (start, position)
            for position in layers[-1]
            for start in _past_gaps(units, position, gaps)
            for spelling in spellings
            if not spelling or (start < len(units) and spelling[0] == units[start])
            for stop in _stops(units, start, spelling, repeats)
        }
        if not layer:
            break
        layers.append(layer)
    if len(words) - (len(layers) - 1) > (0 if is_whole else _MOST_WORDS_AHEAD):
        return None
    stop, spans = max(layers[-1]), []
    for layer in layers[:0:-1]:
        spans.append((layer[stop][0], stop - 1))
        stop = layer[stop][1]
    return spans[::-1]


def _past_gaps(units: Sequence[int], position: int, gaps: Collection[int]) -> range:
    last = position
    while last < len(units) and units[last] in gaps:
        last += 1
    return range(position, last + 1)


def _stops(units: Sequence[int], start: int, spelling: Sequence[int], repeats: bool) -> set[int]:
    positions = {start}
    for label in spelling:
        following = set()
        for position in positions:
            while position < len(units) and units[position] == label:
                following.add(position := position + 1)
                if not repeats:
                    break
        positions = following
    return positions


def _by_marks(units: list[int], places: list[int], graph: Graph) -> list[Span]:
    """Split the units into words at word-end tokens, and before pieces that start a word."""
    symbols, word_end = graph.tokens.symbols, graph.tokens.word_end_label
    ends = []
    for index, unit in enumerate(units[:-1]):
        following = units[index + 1]
        goes_on = following == unit and places[index + 1] == places[index] + 1
        opens = following == word_end or symbols[following - 1].startswith(WORD_STARTS)
        if unit != word_end and opens and not goes_on:
            ends.append(index)
    ends += [len(units) - 1] * (bool(units) and units[-1] != word_end)
    return [(before + 1, last) for before, last in pairwise([-1, *ends])]


class WordSpan(NamedTuple):
    """A word of a path, with the indices of its first and last phones."""

    olabel: int
    first_phone: int
    last_phone: int


class PhonePath(NamedTuple):
    """A path through an HCLG, as phones and words with their frames."""

    phones: list[int]
    edges: list[int]  # phone i has the frames from edges[i] up to edges[i + 1]
    words: list[WordSpan]
    transition_ids: Ints  # one for each frame


def read_phones(path: Path, graph: Graph, with_unfinished: bool = False) -> PhonePath:
    """Split a path into phones, and find which of them belong to each word.

    A word that is written but still being said is left out, unless `with_unfinished` is true.
    """
    assert graph.hmm is not None
    table, steps = graph.hmm.transitions, path.steps[path.steps["ilabel"] > 0]
    ends = np.flatnonzero(table["ends_phone"][steps["ilabel"]])
    phones = table["phone"][steps["ilabel"][ends]].tolist()
    # A state's self-loops follow the transition that leaves it, so a phone lasts to the next step.
    edges = [0, *np.append(steps["frame"], path.num_frames)[ends + 1].tolist()]
    written = path.steps[(path.steps["olabel"] > 0) & (path.steps["olabel"] < len(graph.words))]
    words = written["olabel"].tolist()
    spans = None
    if graph.pronunciations:
        known = {word: graph.pronunciations.find(word) for word in set(words)}
        ways = [known[word] for word in words]
        spans = by_lexicon(phones, ways, graph.silences, path.is_whole, repeats=False)
    if spans is None:
        spans = _by_position([graph.hmm.phones[phone] for phone in phones])
        if len(spans) != len(words) and (path.is_whole or not 0 < len(words) - len(spans) <= 2):
            spans = _by_labels(np.searchsorted(edges[1:], written["frame"], "right"), len(phones))
    if with_unfinished and len(spans) < len(words):
        rest = range(spans[-1][1] + 1 if spans else 0, len(phones))
        begun = [x for x in rest if graph.hmm.phones[phones[x]].endswith(("_B", "_I"))]
        spans += [(begun[0], begun[-1])] if begun else []
    found = [WordSpan(word, *span) for word, span in zip(words, spans, strict=False)]
    return PhonePath(phones, edges, found, transition_ids(steps, table, path.num_frames))


def shortfalls(blocks: Iterable[Floats], pdfs: Ints) -> Floats:
    """Return each frame's shortfall: how far the path's pdf scores below the frame's best pdf."""
    pieces, done = [np.empty(0, np.float32)], 0
    for block in blocks:
        own = block[np.arange(len(block)), pdfs[done : (done := done + len(block))]]
        pieces.append(block.max(axis=1) - own)
    return np.concatenate(pieces)


def word_spans(path: PhonePath, shortfall: Floats) -> Records:
    """Return a SPAN record for each word of the path.

    An HMM's scores have no peaks as CTC's do. So `log_prob` is minus the word's largest shortfall,
    and `frames_log_prob` is minus its mean shortfall.
    """
    rows = []
    for olabel, first, last in path.words:
        own = shortfall[(start := path.edges[first]) : (end := path.edges[last + 1])]
        rows.append((olabel, 0, 0, start, end, -own.max(), -own.mean()))
    return np.array(rows, SPAN)


def with_tags(spans: Records, steps: Records, graph: Graph) -> Records:
    """Return the spans of a path's words, with an empty span for each of its tags among them."""
    if not graph.tags:
        return spans
    labels = steps["olabel"][steps["olabel"] > 0]
    merged, places = np.zeros(len(labels), SPAN), np.flatnonzero(labels < len(graph.words))
    merged["olabel"], merged[places[: len(spans)]] = labels, spans
    return np.delete(merged, places[len(spans) :])


def path_pdfs(path: Path, graph: Graph) -> Ints:
    """Return the pdf of each frame of a path through an HCLG."""
    assert graph.hmm is not None
    steps = path.steps[path.steps["ilabel"] > 0]
    return graph.columns[transition_ids(steps, graph.hmm.transitions, path.num_frames)]


def transition_ids(steps: Records, table: Records, num_frames: int) -> Ints:
    """Return each frame's transition-id, filling in the self-loops between emitting `steps`."""
    frames = np.diff(steps["frame"], append=num_frames)
    ids = np.zeros(num_frames, np.int32)
    ids[num_frames - frames.sum() :] = np.repeat(table["self_loop"][steps["ilabel"]], frames)
    ids[steps["frame"]] = steps["ilabel"]
    return ids


def _by_position(names: list[str]) -> list[tuple[int, int]]:
    """Split phones into words by the _B, _E and _S suffixes of position-dependent phones."""
    spans, first = [], 0
    for index, name in enumerate(names):
        first = index if name.endswith(("_B", "_S")) else first
        if name.endswith(("_E", "_S")):
            spans.append((first, index))
            first = index + 1
    return spans


def _by_labels(phone_at_label: Ints, num_phones: int) -> list[tuple[int, int]]:
    """Split phones into words at the output labels, as a last resort.

    Each word runs from its own label to the next, and has at least one phone.
    """
    order = np.arange(len(phone_at_label))
    latest = np.minimum(phone_at_label - order, num_phones - len(order))
    firsts = (np.maximum.accumulate(np.maximum(latest, 0)) + order)[:num_phones].tolist()
    return [(first, following - 1) for first, following in pairwise([*firsts, num_phones])]
