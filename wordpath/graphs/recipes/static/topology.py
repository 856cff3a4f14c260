"""T, the CTC topology, which maps sequences of frames to sequences of tokens."""

from collections.abc import Iterator
from typing import Literal, get_args

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.base.errors import InputError
from wordpath.graphs.runtime.arrays import (
    EPSILON,
    MAX_ARCS,
    ArcList,
    Fst,
    arc_list,
    arcs_leaving,
    assemble,
    frozen,
    sources,
)
from wordpath.graphs.transducers.transducer import PHI, Transducer
from wordpath.text.tokens.files import TokenSource, token_table
from wordpath.text.tokens.table import TokenTable

Topology = Literal["standard", "phi", "eesen", "modified"]

MOST_TOKENS_FOR_STANDARD = 1000

_BLOCK_STATES = 1 << 18


def ctc_topology(tokens: TokenSource, form: Topology = "standard") -> Transducer:
    """Build T, the transducer that removes CTC's blanks and repeated tokens.

    Args:
        tokens: The path of a token file, or the token symbols in the order of the score columns.
        form: The topology. "standard" is deterministic, and its size is quadratic in the number of
            tokens. "phi" is the same relation in linear size, for `phi_compose`. "eesen" and
            "modified" are linear too, but let a token follow itself with no blank in between.

    Returns:
        A transducer that reads one symbol for each frame, and writes tokens.

    Raises:
        InputError: The tokens cannot be read or have no blank, the form is unknown, or the standard
            form would have too many arcs.
    """
    table = token_table(tokens)
    check_topology(form)
    table.require_blank()
    blank, symbols = table.blank_label, (EPSILON, *table.symbols)
    labels = np.delete(np.arange(1, len(symbols)), blank - 1)
    own = np.arange(1, len(labels) + 1)  # the state in which each token may repeat
    final_cost = np.zeros(len(own) + 1)
    if form == "eesen":
        before, after = len(own) + 1, len(own) + 2
        final_cost = np.append(0, np.full(after, np.inf))
        parts = [
            arc_list([0, after], 0, 0, 0.0, [before, 0]),
            arc_list([before, after], blank, 0, 0.0, [before, after]),
            arc_list(before, labels, labels, 0.0, own),
            arc_list(own, 0, 0, 0.0, after),
        ]
        final_cost[before] = 0  # A path of blanks alone is accepted too.
    else:
        parts = [arc_list(0, blank, 0, 0.0, 0), arc_list(0, labels, labels, 0.0, own)]
    parts.append(arc_list(own, labels, 0, 0.0, own))
    if form == "standard":
        _check_size(len(own) ** 2)
        source, other = np.nonzero(~np.eye(len(own), dtype=bool))
        parts.append(arc_list(own[source], labels[other], labels[other], 0.0, own[other]))
        parts.append(arc_list(own, blank, 0, 0.0, 0))
    elif form == "phi":
        parts.append(arc_list(own, len(symbols), 0, 0.0, 0))
    elif form == "modified":
        parts += [arc_list(0, labels, labels, 0.0, 0), arc_list(own, labels, 0, 0.0, 0)]
        final_cost[own] = np.inf
    return Transducer(
        assemble(parts, final_cost), (*symbols, PHI) if form == "phi" else symbols, symbols
    )


def default_topology(tokens: TokenTable) -> Topology:
    """Return "standard", or "modified" if there are too many tokens for a quadratic T."""
    return "standard" if len(tokens) <= MOST_TOKENS_FOR_STANDARD else "modified"


def check_topology(form: str) -> None:
    if form not in get_args(Topology):
        raise InputError(f"{form!r} is no topology. Use one of {', '.join(get_args(Topology))}.")


def apply_topology(fst: Fst, blank: int, form: Topology) -> Fst:
    """Return T o `fst` without building T.

    Each new state is a pair of an old state and the token that may repeat there, or 0 for none.
    States are processed in blocks, so that peak memory stays near the size of the result.
    """
    exact = form in ("standard", "phi")
    pairs = _pairs(fst, through_epsilons=exact)
    _check_size(int(np.diff(fst.first_arc)[pairs >> 32].sum()) if exact else len(fst.arcs))
    blocks = []
    for first in range(0, len(pairs), _BLOCK_STATES):
        state, token = np.divmod(pairs[first : first + _BLOCK_STATES], 1 << 32)
        parts = list(_arcs(fst, pairs, state, token, blank, form))
        blocks.append(
            assemble(parts, np.where(exact | (token == 0), fst.final_cost[state], np.inf))
        )
    counts = np.concatenate([[0], *(np.diff(block.first_arc) for block in blocks)])
    final_cost = np.concatenate([block.final_cost for block in blocks])
    first_arc = np.cumsum(counts).astype(np.int32)
    arcs, end = np.empty(first_arc[-1], fst.arcs.dtype), int(first_arc[-1])
    while blocks:  # each is freed as soon as it is copied
        block_arcs = blocks.pop().arcs
        arcs[end - len(block_arcs) : end], end = block_arcs, end - len(block_arcs)
    return Fst(frozen(first_arc), frozen(arcs), frozen(final_cost))


def _pairs(fst: Fst, through_epsilons: bool) -> Ints:
    """Return the new states as sorted keys, state << 32 | token. A key's index is its state id."""
    is_epsilon = fst.arcs["ilabel"] == 0
    epsilons = assemble([ArcList(sources(fst)[is_epsilon], fst.arcs[is_epsilon])], fst.final_cost)
    entered = fst.arcs["next_state"].astype(np.int64) << 32 | fst.arcs["ilabel"]
    pairs = fresh = _distinct(np.concatenate([np.arange(fst.num_states) << 32, entered]))
    while through_epsilons and len(fresh):
        owner, arcs = arcs_leaving(epsilons, fresh >> 32)
        found = _distinct(arcs["next_state"].astype(np.int64) << 32 | fresh[owner] & 0xFFFFFFFF)
        places = np.searchsorted(pairs, found)
        is_new = pairs.take(places, mode="clip") != found
        pairs, fresh = np.insert(pairs, places[is_new], found[is_new]), found[is_new]
    return pairs


def _distinct(keys: Ints) -> Ints:
    """Return the distinct keys, sorting `keys` in place. It is faster than np.unique's hashing."""
    keys.sort()
    return keys.compress(np.diff(keys, prepend=-1) != 0)


def _arcs(
    fst: Fst, pairs: Ints, state: Ints, token: Ints, blank: int, form: Topology
) -> Iterator[ArcList]:
    """Yield the arcs that leave one block of new states, with sources counted within the block."""

    def number(old_state: Ints, repeatable: Ints | int) -> Ints:
        return np.searchsorted(pairs, old_state.astype(np.int64) << 32 | repeatable)

    exact, every, held = form in ("standard", "phi"), np.arange(len(state)), np.flatnonzero(token)
    yield arc_list(every, np.where(token, token, blank), 0, 0.0, number(state, token))
    release = blank if exact else 0 if form == "eesen" else token[held]
    yield arc_list(held, release, 0, 0.0, number(state[held], 0))

    moving = every if exact else np.flatnonzero(token == 0)
    owner, arcs = arcs_leaving(fst, state[moving])
    allowed = (arcs["ilabel"] == 0) | (arcs["ilabel"] != token[moving[owner]])
    source, arcs = moving[owner[allowed]], arcs[allowed]
    if form == "modified":  # a token may last only one frame
        single = arcs[arcs["ilabel"] > 0]
        single["next_state"] = number(single["next_state"], 0)
        yield ArcList(source[arcs["ilabel"] > 0], single)
    repeatable = np.where(arcs["ilabel"], arcs["ilabel"], token[source])
    arcs["next_state"] = number(arcs["next_state"], repeatable)
    yield ArcList(source, arcs)


def _check_size(num_arcs: int) -> None:
    if num_arcs > MAX_ARCS:
        raise InputError(
            f"The graph would have {num_arcs:,} arcs, over the limit of {MAX_ARCS:,}. Use the "
            "modified topology, or prune the LM with `wordpath lm prune`."
        )
