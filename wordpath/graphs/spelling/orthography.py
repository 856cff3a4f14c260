"""How words are written in a CTC model's tokens: letter by letter, or in word pieces.

Lexicon graphs, hotwords, grammars and transcripts are all spelled through `Letters` or `Pieces`.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from wordpath.base.arrays import Floats, Ints
from wordpath.graphs.runtime.arrays import ArcList, arc_list, expand
from wordpath.graphs.runtime.graph import UNKNOWN
from wordpath.graphs.spelling.prefix_tree import WordArcs, spell_out
from wordpath.text.scripts import is_unspaced
from wordpath.text.tokens.table import TokenTable, opens_word, plainer

Units = tuple[int, ...]

# The cost of a lone word-start mark that starts no word. At no cost it would make deletions cheap.
_STRAY_MARK_COST = 10.0

_ORDER = 5
_MAX_ARCS = 2_000_000  # each state has an arc for each token, so large alphabets get a lower order


class Letters:
    """Spells words for a model whose tokens are characters. Each unit is a token's label."""

    def __init__(self, tokens: TokenTable) -> None:
        self._tokens = tokens
        self._gap_labels = [tokens.word_end_label] if tokens.word_end_label else []
        self._gap_cost = 0.0

    def spell(self, word: str) -> Units | None:
        """Return the units of a word, or None if the tokens cannot spell it."""
        return self._tokens.spell(word)

    def text(self, units: Units) -> str:
        return self._tokens.text(units)

    def joined(self, words: Iterable[Units]) -> Units:
        """Join the spellings of several spoken words into one sequence of units."""
        space = (self._tokens.closing_label,) if self._tokens.closing_label else ()
        return tuple(chain.from_iterable(space + word for word in words))[len(space) :]

    def arcs(
        self, words: WordArcs, spellings: Sequence[Units], states: int, look_ahead: ArrayLike = 0.0
    ) -> tuple[list[ArcList], int]:
        """Expand word arcs into token arcs. See `spell_out` for the arguments and the result."""
        return spell_out(words, spellings, states, self._tokens.closing_label, look_ahead)

    def edges(self, units: Units, is_whole: bool) -> tuple[tuple[int, int, int], ...]:
        """Return the ways to say a word, as (source, target, label) in order of their targets.

        Unless it `is_whole`, the units may be only the start of the word.
        """
        closing = (self._tokens.closing_label,) * bool(is_whole and self._tokens.closing_label)
        return tuple((place, place + 1, label) for place, label in enumerate(units + closing))

    def gaps(self, states: ArrayLike) -> list[ArcList]:
        """Return self-loops that read extra spaces at these states between words."""
        return [arc_list(states, label, 0, self._gap_cost, states) for label in self._gap_labels]

    def unknown_words(
        self, spellings: Sequence[Units], num_states: int, entry_cost: float
    ) -> tuple[list[ArcList], int]:
        """Return arcs from state 0 back to it that spell any word, and the new state count."""
        tokens = self._tokens
        alone = [x for x in tokens.alphabet if is_unspaced(tokens.symbols[x - 1])]
        parts = [arc_list(0, alone, UNKNOWN, entry_cost + math.log(len(alone) or 1), 0)]
        letters = sorted({*tokens.alphabet} - {*alone})
        if not (letters and tokens.word_end_label):
            return parts, num_states
        branch, num_states = letter_branch(
            spellings, letters, tokens.word_end_label, num_states, entry_cost
        )
        return parts + branch, num_states


class Pieces(Letters):
    """Spells words for a model whose tokens are word pieces.

    A word is spelled as the UTF-8 bytes of its lower-case form, after its opening space. The units
    of bytes are numbered after the token labels. Every segmentation of the bytes into pieces is
    accepted, so no SentencePiece model is needed.
    """

    def __init__(self, tokens: TokenTable) -> None:
        super().__init__(tokens)
        self._zero = len(tokens) + 1  # the unit of the byte 0
        self._pieces = {label: _lower(x) for label, x in enumerate(tokens.label_bytes) if x}
        self._known: dict[bytes, list[int]] = {}  # the labels of each piece, in any case
        for label, piece in self._pieces.items():
            self._known.setdefault(piece, []).append(label)
        self._longest = max(map(len, self._known))
        self._single_bytes = b"".join(piece for piece in self._known if len(piece) == 1)
        self._gap_labels = [label for label, piece in self._pieces.items() if piece == b" "]
        self._gap_cost = 0.0 if tokens.are_unspaced else _STRAY_MARK_COST
        by_bytes = [(label, self._units(piece)) for label, piece in self._pieces.items()]
        self._index = PieceIndex([*by_bytes, *((x, (x,)) for x in range(1, self._zero))])

    def spell(self, word: str) -> Units | None:
        data = (b"" if is_unspaced(word) else b" ") + word.lower().encode(errors="replace")
        if word and self._cuts(data):
            return self._units(data)
        plain = plainer(word, {x for x in word if self._cuts(x.lower().encode(errors="replace"))})
        return None if plain == word else self.spell(plain)

    def text(self, units: Units) -> str:
        return self._bytes(units).decode(errors="ignore").strip()

    def joined(self, words: Iterable[Units]) -> Units:
        return tuple(chain.from_iterable(words))

    def arcs(
        self, words: WordArcs, spellings: Sequence[Units], states: int, look_ahead: ArrayLike = 0.0
    ) -> tuple[list[ArcList], int]:
        (*edges, endings), states = spell_out(words, spellings, states, 0, look_ahead)
        return [*self._index.arcs(edges, states), endings], states

    def unknown_words(
        self, spellings: Sequence[Units], num_states: int, entry_cost: float
    ) -> tuple[list[ArcList], int]:
        usable = {label: piece for label, piece in self._pieces.items() if _is_in_words(piece)}
        openers = {label: piece for label, piece in usable.items() if opens_word(piece)}
        others = {label: piece for label, piece in usable.items() if label not in openers}
        return piece_branch(map(self._bytes, spellings), openers, others, num_states, entry_cost)

    def edges(self, units: Units, is_whole: bool) -> tuple[tuple[int, int, int], ...]:
        data = self._bytes(units) * is_whole  # a piece may reach past the start of a word
        reached, edges = {0}, list[tuple[int, int, int]]()
        for end in range(1, len(data) + 1):
            for start in reached.intersection(range(end - self._longest, end)):
                edges += ((start, end, label) for label in self._known.get(data[start:end], ()))
            reached.update(target for _, target, _ in edges[-1:])
        return tuple(edges)

    def _units(self, data: bytes) -> Units:
        return tuple([self._zero + byte for byte in data])

    def _bytes(self, units: Units) -> bytes:
        if min(units) >= self._zero:
            return bytes([unit - self._zero for unit in units])
        return b"".join(self._pieces.get(label, b"") for label in units)

    def _cuts(self, data: bytes) -> bool:
        """Return whether the bytes can be segmented into the model's pieces."""
        if not data.translate(None, self._single_bytes):
            return True
        reached = [True]
        for end in range(1, len(data) + 1):
            starts = range(max(end - self._longest, 0), end)
            reached.append(any(reached[x] and data[x:end] in self._known for x in starts))
        return reached[-1]


@lru_cache(maxsize=4)
def orthography(tokens: TokenTable) -> Letters:
    """Return the `Letters` or `Pieces` that spells words in these tokens."""
    return Pieces(tokens) if tokens.are_pieces else Letters(tokens)


def _lower(piece: bytes) -> bytes:
    return piece.decode(errors="surrogateescape").lower().encode(errors="surrogateescape")


def _is_in_words(piece: bytes) -> bool:
    """Return whether a piece has no control character, and no ASCII punctuation but apostrophes."""
    return all(x > 127 or x == ord("'") or chr(x).isalnum() for x in piece.removeprefix(b" "))


class PieceIndex:
    """A trie of the reversed word pieces. Several labels may have the same sequence of units."""

    def __init__(self, pieces: Iterable[tuple[int, tuple[int, ...]]]) -> None:
        children: dict[int, int] = {}  # The key is node << 32 | unit.
        endings = []
        for label, units in pieces:
            node = 0
            for unit in reversed(units):
                node = children.setdefault(node << 32 | unit, len(children) + 1)
            endings.append((node, label))
        self._keys, self._children = np.array(sorted(children.items())).T
        nodes, self._labels = np.array(sorted(endings)).T
        self._first_label = np.searchsorted(nodes, np.arange(len(children) + 2))

    def arcs(self, edges: list[ArcList], num_states: int) -> list[ArcList]:
        """Return an arc for each path in the prefix trees that spells a piece, at its cost."""
        parent, unit = np.zeros((2, num_states), np.int64)  # a root has the unit 0
        edge_cost = np.zeros(num_states)
        for source, arcs in edges:
            children = arcs["next_state"]
            parent[children], unit[children] = source, arcs["ilabel"]
            edge_cost[children] = arcs["cost"]
        first = last = np.flatnonzero(unit)  # the states at the two ends of each path
        node: Ints = np.zeros(len(last), np.int64)
        cost, parts = np.zeros(len(last)), []
        while len(last):
            keys = node << 32 | unit[first]
            place = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
            goes_on = self._keys[place] == keys
            node, first, last = self._children[place[goes_on]], first[goes_on], last[goes_on]
            cost, first = cost[goes_on] + edge_cost[first], parent[first]
            start = self._first_label[node]
            run, row = expand(start, self._first_label[node + 1] - start)
            parts.append(arc_list(first[run], self._labels[row], 0, cost[run], last[run]))
        return parts


def letter_branch(
    spellings: Sequence[Sequence[int]],
    alphabet: Sequence[int],
    word_end: int,
    first_state: int,
    entry_cost: float,
) -> tuple[list[ArcList], int]:
    """Build arcs that leave state 0, spell one or more letters, and return to it with UNKNOWN.

    The costs come from an interpolated Witten-Bell model of `spellings`, with a state for each
    history that was seen. Its back-off is multiplied out, so it has no epsilons.

    Return the arcs and the new number of states. The branch's states start at `first_state`.
    """
    ilabels = np.array([word_end, *alphabet])  # symbol 0 is the word boundary
    symbol_of = np.zeros(ilabels.max() + 1, np.int64)
    symbol_of[ilabels] = np.arange(len(ilabels))
    letters = set(alphabet)
    words = ((*word, word_end) for word in spellings if letters.issuperset(word))
    text = symbol_of[np.fromiter(chain([word_end], *words), np.int64)]
    probability, following = _witten_bell(text, len(ilabels), len(ilabels))

    cost, start = -np.log(probability, dtype=np.float32), following[0, 0]
    states, targets = first_state + np.arange(len(cost)), first_state + following[:, 1:]
    return [
        arc_list(0, ilabels[1:], 0, entry_cost + cost[start, 1:], targets[start]),
        arc_list(states[:, None], ilabels[1:], 0, cost[:, 1:], targets),
        arc_list(states, word_end, UNKNOWN, cost[:, 0], 0),
    ], first_state + len(states)


def piece_branch(
    words: Iterable[bytes],
    openers: Mapping[int, bytes],
    others: Mapping[int, bytes],
    first_state: int,
    entry_cost: float,
) -> tuple[list[ArcList], int]:
    """Build the branch of `letter_branch` for a model whose tokens are word pieces.

    `openers` and `others` map labels to the pieces that do and do not start a word. The n-gram
    model is over bytes, and a piece costs the sum of its bytes' costs.
    """
    alphabet = sorted(set(b"".join([*openers.values(), *others.values()])) - set(b" "))
    symbol_of = np.zeros(256, np.int64)  # any other byte is a boundary
    symbol_of[alphabet] = 1 + np.arange(len(alphabet))
    text = b" " + b"".join(word.strip() + b" " for word in words)
    size = len(alphabet) + 1
    probability, following = _witten_bell(
        symbol_of[np.frombuffer(text, np.uint8)], size, max(len(others), size)
    )
    cost, start = -np.log(probability, dtype=np.float32), following[0, 0]

    def read(source: Ints, state: Ints, label: int, piece: bytes, total: float) -> ArcList:
        for symbol in symbol_of[list(piece.removeprefix(b" "))]:
            total, state = total + cost[state, symbol], following[state, symbol]
        return arc_list(source, label, 0, total, first_state + state)

    states = np.arange(len(cost))
    begun = states[(states != start) | (len(states) == 1)]  # a word has a letter or more
    return [
        *(read(np.array(0), start, *opener, entry_cost) for opener in openers.items()),
        *(read(first_state + states, states, *other, 0.0) for other in others.items()),
        arc_list(first_state + begun, 0, UNKNOWN, cost[begun, 0], 0),
    ], first_state + len(states)


def _witten_bell(text: Ints, size: int, arcs_per_state: int) -> tuple[Floats, Ints]:
    """Estimate an interpolated Witten-Bell model of a text in which 0 is the word boundary.

    Return P(symbol | history) and the next history, both with the shape (histories, symbols).
    Histories are numbered by length, from the empty one, and never reach past a word boundary.
    """
    probability = np.empty((0, size))
    following: Ints = np.empty((0, size), np.int32)
    # For each history of the present length, the rows of the one that it backs off to.
    lower: Floats = np.full((1, size), 1 / size)
    lower_following: Ints = np.zeros((1, size), np.int32)
    positions: Ints = np.arange(1, len(text))  # where symbols have a history of this length
    history: Ints = np.zeros(len(positions), np.int64)  # Histories are numbered within each length.
    for order in range(1, _ORDER + 1):
        grams: Ints = history * size + text[positions]
        counts = np.bincount(grams, minlength=lower.size).reshape(lower.shape)
        kinds = np.maximum(np.count_nonzero(counts, axis=1), 1)[:, None]
        rows = (counts + kinds * lower) / (counts.sum(axis=1, keepdims=True) + kinds)
        first, probability = len(probability), np.concatenate([probability, rows])
        following = np.concatenate([following, lower_following])

        # An n-gram that was seen is a history of the next length, unless it ends a word.
        if order == 1:
            positions, grams = positions - 1, text[positions - 1]  # the boundary is a history too
        else:
            positions, grams = positions[grams % size != 0], grams[grams % size != 0]
        longer, history = np.unique(grams, return_inverse=True)
        if order == _ORDER or (len(probability) + len(longer)) * arcs_per_state > _MAX_ARCS:
            break
        suffixes = lower_following.ravel()[longer]
        following[first:].ravel()[longer] = len(probability) + np.arange(len(longer))
        lower, lower_following = probability[suffixes], following[suffixes]
        positions = positions + 1
    return probability, following
