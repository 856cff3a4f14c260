"""The kernels that collapse the links between a search's tokens into one arc for each word."""

import math
from typing import Any, NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.decoder.viterbi.kernels.links import TOLERANCE, frame_end
from wordpath.graphs.runtime.arrays import Records
from wordpath.lattice.jit import allocating_kernel, kernel

# An entry is the best path from an anchor to some other node. An anchor is the start node, or a
# node at which a word was just output.
ENTRY = np.dtype(
    [
        ("cost", "f8"),  # counted from the start, along the best path to the anchor
        ("spelling", "i8"),  # a hash of the tokens read, which tells spelled words apart
        ("anchor", "i4"),
        ("word", "i4"),  # unless 0, the entry ends in this word and is an arc of the lattice
        ("link", "i4"),  # the last link of the path, or -1
        ("previous", "i4"),  # the entry at that link's source
        ("node", "i4"),
        ("sibling", "i4"),  # the next entry to go on from the same node, or -1
        ("collision", "i4"),  # the next entry with the same hash, or -1
    ]
)

_Key = tuple[Any, Any, Any, Any]  # an entry's node, anchor, word and spelling, each of 64 bits


class _Table(NamedTuple):
    """A hash table of entries, which also lists the entries that can continue from each node."""

    entries: Records
    heads: Ints  # by node: the first entry of its `sibling` chain
    buckets: Ints  # by hash: the first entry of its `collision` chain
    size: Ints  # the number of entries, in an array so that kernels can change it


@allocating_kernel
def find_words(
    links: Records,
    alpha: Floats,
    beta: Floats,
    beam: float,
    num_words: int,
    spelled: int,
    entries: Records,
) -> int:
    """Fill `entries` with the best paths from each anchor, and return how many there are.

    Return -1 if they do not fit. Output labels below `num_words` are words, and negative ones end
    the utterance. The label `spelled`, unless it is 0, counts as a different word for each sequence
    of tokens.
    """
    heads, buckets = np.full(len(alpha), -1, np.int32), np.full(2 * len(links) + 1, -1, np.int32)
    table, zero = _Table(entries, heads, buckets, np.zeros(1, np.int64)), np.int64(0)
    _add(table, (zero, zero, zero, zero), 0.0)
    for link in links:
        node = np.int64(link["target"])
        if 0 < link["olabel"] < num_words and heads[node] < 0:
            _add(table, (node, node, zero, zero), alpha[node])
    first = 0
    while first < len(links):
        last, has_epsilons = frame_end(links, first, 1)
        changed = True
        while changed:
            changed = False
            for index in range(first, last):
                limit = beam + TOLERANCE - beta[links[index]["target"]]
                changed |= _follow(table, links, index, limit, num_words, spelled) and has_epsilons
                if table.size[0] == len(entries):
                    return -1
        first = last
    return int(table.size[0])


@kernel
def _follow(
    table: _Table, links: Records, index: int, limit: float, num_words: int, spelled: int
) -> bool:
    """Extend each entry at the link's source along the link, and return whether any improved."""
    link, improved = links[index], False
    word = np.int64(link["olabel"] if link["olabel"] < num_words else 0)
    own = table.heads[link["source"]]
    while own >= 0 and table.size[0] < len(table.entries):
        entry = table.entries[own]
        cost, spelling = entry["cost"] + link["cost"], entry["spelling"]
        if cost <= limit:
            if word != 0 and word != spelled:
                spelling = 0
            elif spelled and link["is_step"] and link["is_letter"]:
                spelling = spelling * 1_000_003 + link["ilabel"]
            key = np.int64(link["target"]), np.int64(entry["anchor"]), word, spelling
            better = table.entries[_found_or_added(table, key)]
            if cost < better["cost"] - TOLERANCE:
                better["cost"], better["link"], better["previous"] = cost, index, own
                improved = True
        own = entry["sibling"]
    return improved


@kernel
def _bucket(table: _Table, key: _Key) -> int:
    mixed = (key[0] * 0x9E3779B1 + key[1] * 0x85EBCA6B + key[2] * 0x27D4EB2F + key[3]) * 0x2545F491
    return int(((mixed >> 16) & 0xFFFFFFFF) * len(table.buckets) >> 32)


@kernel
def _found_or_added(table: _Table, key: _Key) -> int:
    index: int = table.buckets[_bucket(table, key)]
    while index >= 0:
        entry = table.entries[index]
        if (entry["node"], entry["anchor"], entry["word"], entry["spelling"]) == key:
            return index
        index = entry["collision"]
    return _add(table, key, math.inf)


@kernel
def _add(table: _Table, key: _Key, cost: float) -> int:
    index: int = table.size[0]
    entry, bucket = table.entries[index], _bucket(table, key)
    entry["node"], entry["anchor"], entry["word"], entry["spelling"] = key
    entry["cost"], entry["link"] = cost, -1
    entry["collision"], table.buckets[bucket] = table.buckets[bucket], index
    if key[2] == 0:
        entry["sibling"], table.heads[key[0]] = table.heads[key[0]], index
    table.size[0] += 1
    return index


@allocating_kernel
def spell_arcs(links: Records, offsets: Ints, taken: Ints, arcs: Ints) -> Ints:
    """Return the token labels that spell these arcs' words, with a 0 after each word."""
    letters, count = np.empty((offsets[arcs + 1] - offsets[arcs] + 1).sum(), np.int32), 0
    for arc in arcs:
        for index in taken[offsets[arc] : offsets[arc + 1]]:
            letters[count] = links[index]["ilabel"]
            count += links[index]["is_step"] and links[index]["is_letter"]
        letters[count] = 0
        count += 1
    return letters[:count]


@allocating_kernel
def pooled_posteriors(
    word: Ints, start: Floats, end: Floats, posterior: Floats, rows: Ints
) -> Floats:
    """Sum, for each arc in `rows`, the posteriors of the arcs with its word at its midpoint."""
    heads, siblings = np.full(word.max() + 1, -1), np.empty(len(word), np.int64)
    for arc in range(len(word)):
        siblings[arc], heads[word[arc]] = heads[word[arc]], arc
    pooled = np.zeros(len(rows))
    for index, row in enumerate(rows):
        arc, middle = heads[word[row]], (start[row] + end[row]) / 2
        while arc >= 0:
            pooled[index] += posterior[arc] * (start[arc] <= middle <= end[arc])
            arc = siblings[arc]
    return pooled


@allocating_kernel
def trace_arcs(links: Records, entries: Records, arcs: Ints) -> tuple[Ints, Ints, Floats, Ints]:
    """Trace the entries `arcs` back to their anchors, and return (offsets, taken, costs, frames).

    Arc i took the links taken[offsets[i]:offsets[i + 1]]. The rows of `costs` are the total,
    acoustic and graph costs. The rows of `frames` are the frame of each arc's first letter, and the
    frame after its last.
    """
    offsets = np.zeros(len(arcs) + 1, np.int64)
    for row, own in enumerate(arcs):
        offsets[row + 1] = offsets[row]
        while entries[own]["link"] >= 0:
            offsets[row + 1] += 1
            own = entries[own]["previous"]
    taken = np.empty(offsets[-1], np.int32)
    costs, frames = np.zeros((3, len(arcs))), np.zeros((2, len(arcs)), np.int32)
    for row, own in enumerate(arcs):
        for place in range(offsets[row + 1] - 1, offsets[row] - 1, -1):
            taken[place], own = entries[own]["link"], entries[own]["previous"]
            link = links[taken[place]]
            costs[0, row] += link["cost"]
            costs[1, row] += link["acoustic_cost"]
            costs[2, row] += link["graph_cost"]
            if link["is_letter"]:
                frames[0, row] = link["frame"]
                frames[1, row] = max(frames[1, row], link["frame"] + 1)
    return offsets, taken, costs, frames
