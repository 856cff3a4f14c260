"""Filling in the columns of a word lattice's arcs, and reading steps and posteriors off them."""

from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.jit import inlined, kernel
from wordpath.decoder.viterbi.records import Record
from wordpath.graphs.runtime.arrays import Records

SPELLED = -1  # the label of a word in a `Vocabulary` whose text is that of its letters


class Clock(NamedTuple):
    """The frames of an utterance. The search may have read one more, to end the last word."""

    start_seconds: float
    frame_seconds: float
    num_frames: int


class ArcColumns(NamedTuple):
    """The columns of `Arcs` and the arrays of `Traces`, as those classes describe them."""

    source: Ints
    target: Ints
    word: Ints  # an index into a `Vocabulary`
    cost: Floats
    acoustic_cost: Floats
    graph_cost: Floats
    start: Floats
    end: Floats
    first_frame: Ints
    last_frame: Ints
    offsets: Ints
    taken: Ints
    frame_at: Ints  # Each state is reached after this many frames.

    @classmethod
    def empty(cls, num_states: int, num_arcs: int, num_taken: int) -> "ArcColumns":
        """Return arrays for `trace_arcs` to fill."""
        ints = [np.empty(num_arcs, np.int32) for _ in range(5)]
        floats = [np.empty(num_arcs) for _ in range(5)]
        paths = np.zeros(num_arcs + 1, np.int64), np.empty(num_taken, np.int32)
        return cls._make([*ints[:3], *floats, *ints[3:], *paths, np.zeros(num_states, np.int32)])


class Vocabulary(NamedTuple):
    """The different words of a lattice, in the order in which they first occur."""

    labels: Ints  # an output label, 0 for no word, or SPELLED
    keys: Ints  # the label or, for a spelled word, the hash of its spelling with bit 62 set
    letters: Ints  # the token labels of the spelled words, with a 0 after each word
    slots: Ints  # an open-addressed hash of `keys`, with 1 added to each index; 0 is a free slot

    @classmethod
    def empty(cls, num_arcs: int, num_taken: int) -> "Vocabulary":
        """Return arrays for `trace_arcs` to fill."""
        labels, keys = np.empty(num_arcs, np.int32), np.empty(num_arcs, np.int64)
        slots = np.zeros(2 << num_arcs.bit_length(), np.int32)
        return cls(labels, keys, np.empty(num_taken + num_arcs, np.int32), slots)


@kernel
def trace_arcs(
    links: Records,
    entries: Records,
    rows: Ints,
    state: Ints,
    clock: Clock,
    arcs: ArcColumns,
    vocabulary: Vocabulary,
) -> tuple[int, int]:
    """Fill `arcs` and `vocabulary` by tracing the entries `rows` back to their anchors.

    Return the numbers of words and of letters in the vocabulary.
    """
    # The inlined function sees the arrays as vectors.
    return _trace_arcs(links, entries, rows, state, clock, arcs, vocabulary)


@inlined
def _trace_arcs(
    links: Records,
    entries: Records,
    rows: Ints,
    state: Ints,
    clock: Clock,
    arcs: ArcColumns,
    vocabulary: Vocabulary,
) -> tuple[int, int]:
    num_words = num_letters = 0
    for arc in range(len(arcs.source)):
        entry = entries[rows[arc]]
        arcs.source[arc], arcs.target[arc] = state[entry["anchor"]], state[entry["node"]]
        _trace_links(links, entries, rows[arc], clock, arcs, arc)
        arcs.word[arc] = _word_number(vocabulary, entry, num_words)
        if arcs.word[arc] == num_words:
            num_words += 1
            if entry["spelling"]:
                num_letters = _spell(links, arcs, arc, vocabulary.letters, num_letters)
    return num_words, num_letters


@inlined
def _trace_links(
    links: Records, entries: Records, row: int, clock: Clock, arcs: ArcColumns, arc: int
) -> None:
    """Fill in an arc's links, costs, frames and times. With no letters, its word is at its end."""
    place = arcs.offsets[arc + 1] = arcs.offsets[arc] + entries[row]["num_links"]
    total = acoustic = graph = 0.0
    start, end, stop = 0, 0, links[entries[row]["link"]]["frame"] + 1
    while place > arcs.offsets[arc]:
        place, link = place - 1, links[entries[row]["link"]]
        arcs.taken[place], row = entries[row]["link"], entries[row]["previous"]
        total, acoustic = total + link["cost"], acoustic + link["acoustic_cost"]
        graph += link["graph_cost"]
        if link["is_letter"]:
            start, end = link["frame"], end or link["frame"] + 1
    if not end:
        start = end = stop
    arcs.cost[arc], arcs.acoustic_cost[arc], arcs.graph_cost[arc] = total, acoustic, graph
    arcs.start[arc], arcs.end[arc] = _seconds(clock, start), _seconds(clock, end)
    arcs.first_frame[arc] = arcs.frame_at[arcs.source[arc]]
    arcs.last_frame[arc] = arcs.frame_at[arcs.target[arc]] = min(stop, clock.num_frames)


@inlined
def _seconds(clock: Clock, frame: int) -> float:
    """Return the time at which a frame starts, to seven decimals."""
    seconds = clock.start_seconds + min(frame, clock.num_frames) * clock.frame_seconds
    return round(seconds * 1e7) / 1e7


@inlined
def _word_number(vocabulary: Vocabulary, entry: Record, num_words: int) -> int:
    """Return the number of an entry's word. One that is new is added, as number `num_words`."""
    key = label = entry["word"] if entry["word"] > 0 else 0
    if entry["spelling"]:
        key, label = entry["spelling"] | 1 << 62, SPELLED
    slots, mask = vocabulary.slots, len(vocabulary.slots) - 1
    slot = (key * 0x9E3779B1 >> 16) & mask
    while slots[slot] and vocabulary.keys[slots[slot] - 1] != key:
        slot = (slot + 1) & mask
    if not slots[slot]:
        vocabulary.keys[num_words], vocabulary.labels[num_words] = key, label
        slots[slot] = num_words + 1
    number: int = slots[slot] - 1
    return number


@inlined
def _spell(links: Records, arcs: ArcColumns, arc: int, letters: Ints, count: int) -> int:
    """Append an arc's letters and a 0 to letters[:count], and return the new count."""
    for place in range(arcs.offsets[arc], arcs.offsets[arc + 1]):
        link = links[arcs.taken[place]]
        letters[count] = link["ilabel"]
        count += link["is_step"] & link["is_letter"]
    letters[count] = 0
    return count + 1


@kernel
def copy_steps(links: Records, offsets: Ints, taken: Ints, arcs: Ints, steps: Records) -> int:
    """Fill `steps` with those of a sequence of arcs, and return how many there are."""
    count = 0
    for index in range(len(arcs)):
        for place in range(offsets[arcs[index]], offsets[arcs[index] + 1]):
            link, step = links[taken[place]], steps[count]
            step["previous"], step["frame"] = 0, max(link["frame"], 0)
            step["ilabel"], step["olabel"] = link["ilabel"], link["olabel"]
            count += link["is_step"]
    return count


@kernel
def pool_posteriors(
    word: Ints,
    start: Floats,
    end: Floats,
    posterior: Floats,
    rows: Ints,
    chains: Ints,
    pooled: Floats,
) -> None:
    """Add up, for each arc in `rows`, the posteriors of the arcs with its word at its midpoint.

    `chains` is scratch. It holds the next arc with the same word for each arc, and then the first
    arc for each word.
    """
    heads = len(word)
    for index in range(heads, len(chains)):
        chains[index] = -1
    for arc in range(len(word)):
        chains[arc], chains[heads + word[arc]] = chains[heads + word[arc]], arc
    for index in range(len(rows)):
        row = rows[index]
        arc, middle = chains[heads + word[row]], (start[row] + end[row]) / 2
        while arc >= 0:
            pooled[index] += posterior[arc] * (start[arc] <= middle <= end[arc])
            arc = chains[arc]
