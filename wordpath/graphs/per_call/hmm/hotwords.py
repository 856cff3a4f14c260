"""Hotwords for an HMM model: branches that leave its graph between words and end at its start."""

from itertools import islice, product

import numpy as np

from wordpath.base.errors import InputError, warn
from wordpath.graphs.per_call.hmm.grammar import SILENCE_COST
from wordpath.graphs.per_call.hmm.speller import HmmSpeller, PhoneTree, Reading, speller_of
from wordpath.graphs.per_call.hotwords import (
    BONUS_PER_WEIGHT,
    HotwordEntry,
    HotwordSource,
    crowding_cost,
    read_hotwords,
)
from wordpath.graphs.runtime.arrays import ArcList, Fst, arc_list, assemble, sources
from wordpath.graphs.runtime.graph import Graph, Hotwords
from wordpath.text.verbalize.words import MAX_READINGS, in_context

# These are graph costs. Each phone earns a bonus, because a longer match is stronger evidence.
_PHRASE_COST, _BONUS_PER_PHONE, _MOST_BONUS_PHONES = 6.0, 0.5, 12
_START, _END = 0, 1


def compile_hmm_hotwords(source: HotwordSource, graph: Graph) -> Hotwords | None:
    """Compile hotwords for an HCLG. Return None if none is given or can be pronounced."""
    if not (entries := read_hotwords(source, graph)):
        return None
    if not (speller := speller_of(graph)).labels.has_positions:
        raise InputError(
            "Hotwords need word-position phones, such as AH_B, and this model has none. Put the "
            "words in the graph, with `wordpath graph build --text`."
        )
    readings = {entry: _readings(entry, speller) for entry in entries}
    if unknown := [" ".join(entry.written) for entry in entries if not readings[entry]]:
        warn(
            "Neither the graph nor the model's lexicon can pronounce these hotwords, which are "
            f"left out: {', '.join(map(repr, unknown))}. Give each a spoken form in words that "
            "they have, as in `Kaldi = call dee`."
        )
    slots = speller.slots({word for each in readings.values() for x in each for word in x})
    tree, new_words, written = PhoneTree(speller.labels, 2), dict[str, int](), {}
    for entry, reading in ((x, y) for x in entries for y in readings[x]):
        written[tuple(word.casefold() for word, _ in reading)] = entry.written
        state, done = _START, 0
        for place, (word, phones) in enumerate(reading, start=1):
            label = graph.word_labels.get(word.casefold())
            label = label or new_words.setdefault(word, len(graph.words) + len(new_words))
            costs = [
                -_BONUS_PER_PHONE * (done + i < _MOST_BONUS_PHONES) for i in range(len(phones))
            ]
            costs[0] += 0 if done else _PHRASE_COST + crowding_cost(len(entries))
            is_last, done = place == len(reading), done + len(phones)
            target = _END if is_last else tree.new_state()
            costs.append(-BONUS_PER_WEIGHT * (entry.weight - 1) * is_last)
            tree.add_word(state, state := target, slots[phones], label, costs)
            if not is_last:
                tree.add_phone(state, state, speller.silence, SILENCE_COST)
    if not written:
        return None
    fst = _beside(tree.fst([_END]), graph)
    return Hotwords(fst, written, max(map(len, written)), speller.walks.boundaries, (*new_words,))


def _readings(entry: HotwordEntry, speller: HmmSpeller) -> list[Reading]:
    each = product(*map(speller.word, in_context(entry.spoken)))
    return [x for parts in islice(each, 4 * MAX_READINGS) if (x := sum(parts, ()))]


def _beside(fst: Fst, graph: Graph) -> Fst:
    """Number the states after the graph's own, and lead the final ones to the graph's start."""
    arcs = fst.arcs.copy()
    arcs["next_state"] += graph.fst.num_states
    rejoining = arc_list(np.flatnonzero(fst.final_cost < np.inf), 0, 0, 0.0, 0)
    return assemble([ArcList(sources(fst), arcs), rejoining], np.full(fst.num_states, np.inf))
