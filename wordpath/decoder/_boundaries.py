"""Finding which tokens of a path are which word's, where determinization has moved the labels.

A unit is a token or a phone of the path. Each method gives the index of each word's last unit.
"""

from collections.abc import Collection, Sequence

import numpy as np

from wordpath._tokens import WORD_STARTS
from wordpath.graphs._fst import Records
from wordpath.graphs._graph import Graph

Spellings = Sequence[Sequence[int]]


def with_words_last(steps: Records, graph: Graph, is_whole: bool) -> Records:
    """The steps of an expanded CTC graph, with each output label on its word's last token.

    Unless the path `is_whole` it may stop inside a word, which is then left out.
    """
    tokens, ilabels = graph.tokens, steps["ilabel"]
    words = steps["olabel"][steps["olabel"] > 0].tolist()
    places = np.flatnonzero((ilabels > 0) & (ilabels != tokens.blank_label))
    units, gaps = ilabels[places].tolist(), {tokens.word_end_label, *graph.silences}
    ends: list[int] | None
    if graph.pronunciations:
        ends = by_lexicon(units, [graph.pronunciations.find(x) for x in words], gaps, is_whole)
    else:
        ends = _by_marks(units, places.tolist(), graph)
        if len(ends) != len(words) and (is_whole or abs(len(ends) - len(words)) > 1):
            spelled = [[x] if (x := tokens.spell(graph.words[word])) else [] for word in words]
            ends = by_lexicon(units, spelled, gaps, is_whole)
    if ends is None:
        return steps
    moved, count = steps.copy(), min(len(ends), len(words))
    moved["olabel"] = 0
    moved["olabel"][places[ends[:count]]] = words[:count]
    return moved


def by_lexicon(
    units: Sequence[int], words: Sequence[Spellings], gaps: Collection[int], is_whole: bool
) -> list[int] | None:
    """None if the words' spellings, with any of `gaps` between them, do not make up the units."""
    layers: list[dict[int, int]] = [{0: 0}]  # after each word: where it may stop, and from where
    for spellings in words:
        layer = {
            stop: position
            for position in layers[-1]
            for start in _past_gaps(units, position, gaps)
            for spelling in spellings
            for stop in _stops(units, start, spelling)
        }
        if not layer:
            break
        layers.append(layer)
    if len(words) - (len(layers) - 1) > (0 if is_whole else 2):
        return None
    position, ends = max(layers[-1]), []
    for layer in layers[:0:-1]:
        ends.append(position - 1)
        position = layer[position]
    return ends[::-1]


def _past_gaps(units: Sequence[int], position: int, gaps: Collection[int]) -> range:
    last = position
    while last < len(units) and units[last] in gaps:
        last += 1
    return range(position, last + 1)


def _stops(units: Sequence[int], start: int, spelling: Sequence[int]) -> set[int]:
    """In some topologies a token is two steps, so a repeat may be the same token or the next."""
    positions = {start}
    for label in spelling:
        following = set()
        for position in positions:
            while position < len(units) and units[position] == label:
                following.add(position := position + 1)
        positions = following
    return positions


def _by_marks(units: list[int], places: list[int], graph: Graph) -> list[int]:
    """By word ends, or by the mark of a piece that opens a word."""
    symbols, word_end = graph.tokens.symbols, graph.tokens.word_end_label
    ends = []
    for index, unit in enumerate(units[:-1]):
        following = units[index + 1]
        goes_on = following == unit and places[index + 1] == places[index] + 1
        opens = following == word_end or symbols[following - 1].startswith(WORD_STARTS)
        if unit != word_end and opens and not goes_on:
            ends.append(index)
    return ends + [len(units) - 1] * (bool(units) and units[-1] != word_end)
