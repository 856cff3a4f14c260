"""Reading Sphinx's model definition, and converting it to a Kaldi tree and transition model."""

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wordpath.base.arrays import Floats, Ints
from wordpath.hmm_system.transitions import HmmState, TransitionModel, transition_model
from wordpath.hmm_system.tree import PDF_CLASS, Tree, TreeBuilder, leaf

_POSITIONS = ("_I", "_B", "_E", "_S")  # Sphinx numbers the positions in this order.
# A triphone's attributes are (position, base, left, right). A base phone's first marks a filler.
_PHONE = np.dtype([("sequence", "<i4"), ("matrix", "<i4"), ("attributes", "u1", 4)])


class Definition(NamedTuple):
    """The content of a Sphinx model definition (mdef): phones and their senone sequences."""

    names: list[str]  # Only the base phones have names.
    silence: int
    phones: NDArray[Any]  # _PHONE: the base phones, then the triphones
    sequences: Ints  # (sequence, state) -> senone

    def codebooks(self, senones: int) -> Ints:
        """Return the codebook of each senone, which is the index of its base phone."""
        base = self.phones["attributes"][:, 1].astype(np.int32)
        base[: len(self.names)] = np.arange(len(self.names))
        codebook = np.zeros(senones, np.int32)
        codebook[self.sequences[self.phones["sequence"]]] = base[:, None]
        return codebook


def read_definition(data: bytes) -> Definition:
    """Parse a binary mdef file."""
    if not data.startswith(b"BMDF"):
        raise ValueError("its mdef is not binary; `pocketsphinx_mdef_convert -bin` converts it")
    offset = 12 + struct.unpack_from("<I", data, 8)[0]
    bases, phones, states, _, _, _, sequences, _, nodes, silence = struct.unpack_from(
        "<10I", data, offset
    )
    offset += 40
    names = data[offset:].split(b"\0", min(bases, 255))[:-1]
    offset += -(-sum(len(name) + 1 for name in names) // 4) * 4 + 8 * nodes
    table = np.frombuffer(data, _PHONE, phones, offset)
    senones = np.frombuffer(data, "<u2", sequences * states, offset + table.nbytes + 4)
    return Definition(
        [name.decode() for name in names], silence, table, senones.reshape(-1, states)
    )


def as_kaldi(
    definition: Definition, counts: Floats
) -> tuple[tuple[str, ...], Tree, TransitionModel]:
    """Convert a definition to word-position-dependent phones, a tree and a transition model.

    The tree has a context width of 3. Each phone gets its own topology from `counts`, which are
    Sphinx's unnormalized transition matrices.
    """
    names, table = definition.names, definition.phones
    is_filler = table["attributes"][: len(names), 0] > 0
    phones = [
        (base, position)
        for base in range(len(names))
        for position in range(1 if is_filler[base] else len(_POSITIONS))
    ]
    # As context, a filler or the edge of the utterance counts as silence.
    context = [definition.silence, *(definition.silence if is_filler[x] else x for x, _ in phones)]
    sequence = _sequences(definition)
    builder = TreeBuilder(3, 1)
    hmms = [builder.table(PDF_CLASS, list(map(leaf, row))) for row in definition.sequences.tolist()]
    by_centre, topology, tuples = [-1], {}, []
    for number, (base, position) in enumerate(phones, start=1):
        own = sequence[position, base]
        by_left = [builder.table(2, [hmms[x] for x in row]) for row in own[:, context].tolist()]
        by_centre.append(builder.table(0, [by_left[left] for left in context]))
        topology[number] = _topology(counts[table["matrix"][base]])
        for state, pdfs in enumerate(definition.sequences[np.unique(own)].T):
            tuples += [(number, state, pdf, pdf) for pdf in np.unique(pdfs).tolist()]
    symbols = (names[x] + ("" if is_filler[x] else _POSITIONS[position]) for x, position in phones)
    tree = builder.tree(builder.table(1, by_centre))
    return ("<eps>", *symbols), tree, transition_model(topology, tuples)


def _sequences(definition: Definition) -> Ints:
    """Return the senone sequence of every triphone, indexed by (position, base, left, right).

    An unseen triphone backs off to the same triphone at another word position, then to one with
    silence as its context across the word boundary, and finally to the base phone.
    """
    size, silence = len(definition.names), definition.silence
    seen, triphones = np.full((len(_POSITIONS), size, size, size), -1), definition.phones[size:]
    seen[tuple(triphones["attributes"].T)] = triphones["sequence"]
    anywhere = seen.copy()
    for other in seen:
        anywhere = np.where(anywhere < 0, other, anywhere)
    at_edges = anywhere.copy()
    for position, name in enumerate(_POSITIONS):
        if name in ("_B", "_S"):
            at_edges[position] = at_edges[position][:, [silence]]
        if name in ("_E", "_S"):
            at_edges[position] = at_edges[position][:, :, [silence]]
    alone = definition.phones["sequence"][:size, None, None]
    return np.where(anywhere >= 0, anywhere, np.where(at_edges >= 0, at_edges, alone))


def _topology(counts: Floats) -> list[HmmState]:
    rows = (counts / counts.sum(axis=1, keepdims=True)).tolist()
    states = [
        HmmState(state, state, [(to, p) for to, p in enumerate(row) if p > 0])
        for state, row in enumerate(rows)
    ]
    return [*states, HmmState(-1, -1, [])]
