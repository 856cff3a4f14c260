"""Hotwords: extra branches beside a lexicon graph's own, at a cost that the LM cannot raise."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from wordpath.base.errors import InputError, warn
from wordpath.base.files import PathLike
from wordpath.graphs.per_call import lists
from wordpath.graphs.runtime.arrays import Fst, assemble
from wordpath.graphs.runtime.graph import UNKNOWN, Graph, Hotwords
from wordpath.graphs.spelling.orthography import Letters, orthography
from wordpath.graphs.spelling.prefix_tree import WordArcs
from wordpath.graphs.spelling.readings import Reading, Speller

HotwordSource = Iterable[str] | Mapping[str, float] | PathLike

MAX_HOTWORDS = 200_000
MAX_WEIGHT = 10.0
MAX_PHRASE_LENGTH = 500  # characters

# These are graph costs, which the LM weight scales. A phrase costs about as much as a common word,
# which is nothing if there is no LM. In a list longer than _SHORT_LIST, the entries share a fixed
# total probability. Each letter earns a bonus, because a longer match is stronger evidence.
_PHRASE_COST = 6.0
_SHORT_LIST = 100
_BONUS_PER_LETTER = 1.0
_MOST_BONUS_LETTERS = 12
BONUS_PER_WEIGHT = 4.0
_BONUS_PER_PIECE = 4.0

# Matches the end of a line that is meant as a weight, valid or not, but not a time such as 7:30.
_WEIGHT = re.compile(
    r"(?:(?<!\d):|\t)\s*([-+]?(?:[\d.]+(?:e[-+]?\d+)?|\d+,\d\d?|inf|infinity|nan|\u221e))$"
    r"|\s:([-+]?\w\S*)$",
    re.IGNORECASE,
)


class HotwordEntry(NamedTuple):
    """One hotword: the words to write, the words to listen for, and its weight."""

    written: tuple[str, ...]
    spoken: tuple[str, ...]
    weight: float


def compile_hotwords(source: HotwordSource, graph: Graph) -> Hotwords | None:
    """Compile hotwords for a lexicon graph. Return None if none is given or can be spelled."""
    if not (entries := read_hotwords(source, graph)):
        return None
    speller = Speller(graph.tokens)
    list_cost = crowding_cost(len(entries))
    chains, written, boosts, unspellable = _Chains(graph), {}, {}, []
    for entry in entries:
        readings = [reading for reading in speller.phrase(entry.spoken) if reading]
        if not readings:
            unspellable.append(" ".join(entry.written))
        for reading in readings:
            words = tuple([speller.writing.text(units).casefold() for units in reading])
            written[words] = entry.written
            boosts[words] = BONUS_PER_WEIGHT * (entry.weight - 1) - list_cost
            pieces = math.inf if graph.reads_frames else _fewest_pieces(reading, speller.writing)
            bonus = boosts[words] + spelling_bonus(words, pieces)
            chains.add(words, reading, _PHRASE_COST * graph.has_lm - bonus)
    if unspellable:
        warn(
            f"The model's tokens cannot spell these hotwords, which are left out: "
            f"{', '.join(map(repr, unspellable))}. Give each a spoken form, as in `C# = c sharp`."
        )
    if not written:
        return None
    return Hotwords(chains.fst(), written, max(map(len, written)), boosts=boosts)


def spelling_bonus(words: Sequence[str], pieces: float) -> float:
    """Return the graph cost that a phrase saves, if an attention model writes it in so many pieces.

    Such a model needs help only with rare spellings. It has one piece for each common word, and a
    phrase of those must not win over a like phrase that the model has clearly heard.
    """
    letters = min(sum(map(len, words)), _MOST_BONUS_LETTERS)
    return min(_BONUS_PER_LETTER * letters, _BONUS_PER_PIECE * (1 + pieces - len(words)))


def _fewest_pieces(reading: Reading, writing: Letters) -> int:
    fewest = {0: 0}  # Each place in the spelling maps to the fewest pieces that reach it.
    for source, target, _ in writing.edges(units := writing.joined(reading), True):
        fewest[target] = min(fewest.get(target, target), fewest.get(source, source) + 1)
    return fewest.get(len(units), len(units))


def read_hotwords(source: HotwordSource, graph: Graph) -> list[HotwordEntry]:
    """Read the entries, and raise InputError if there are any and the graph takes none."""
    if (entries := _read(source)) and not graph.takes_hotwords:
        raise InputError(
            "Hotwords cannot go with a grammar, or with a CTC model's static graph. Leave one out, "
            "or put the words in the grammar or the graph."
        )
    return entries


def crowding_cost(count: int) -> float:
    """Return what each entry of a list of this length pays for sharing its probability."""
    return math.log(max(count / _SHORT_LIST, 1))


class _Chains:
    """Builds the hotwords' FST, in which each phrase is a chain of words.

    A path can leave a chain only at its end, so a partly matched phrase keeps no bonus.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._num_states = 1
        self._states = [0]  # word i leads from _states[i] to _states[i + 1]
        self._words: list[str] = []
        self._spellings: list[tuple[int, ...]] = []
        self._costs: list[float] = []

    def add(self, words: tuple[str, ...], reading: Reading, cost: float) -> None:
        self._words += words
        self._spellings += reading
        self._costs.append(cost)
        for _ in words[1:]:
            self._costs.append(0.0)
            self._states.append(self._num_states)
            self._num_states += 1
        self._states.append(0)

    def fst(self) -> Fst:
        graph, states = self._graph, self._states
        writing = orthography(graph.tokens)
        labels = [graph.word_labels.get(word, UNKNOWN) for word in self._words]
        arcs = WordArcs(states[:-1], states[1:], np.arange(len(labels)), labels, self._costs)
        parts, num_states = writing.arcs(arcs, self._spellings, self._num_states)
        parts += writing.gaps(np.arange(1, self._num_states))
        for part in parts:
            targets = part.arcs["next_state"]
            targets[targets > 0] += graph.fst.num_states
        return assemble(parts, np.full(num_states, np.inf))


def _read(source: HotwordSource) -> list[HotwordEntry]:
    place = "Hotword"
    if isinstance(source, Mapping):
        source = [_line(text, weight) for text, weight in source.items()]
    elif isinstance(source, str | os.PathLike):
        place, source = (
            f"{source}, line",
            lists.read_entry_file(source, "hotwords").split("\n"),
        )
    lines = lists.entries(source, "hotwords")
    if len(lines) > MAX_HOTWORDS:
        raise InputError(
            f"{len(lines):,} hotwords are over the limit of {MAX_HOTWORDS:,}. "
            "Put so many words in a lexicon, with `wordpath graph build`."
        )
    entries = []
    for number, line in lines:
        try:
            entries.append(_parse(line))
        except ValueError as error:
            raise InputError(f"{place} {number}: {line[:80]!r}: {error}") from None
    return entries


def _parse(line: str) -> HotwordEntry:
    """Parse a line of the form `written [= spoken] [:weight]`."""
    if len(line) > MAX_PHRASE_LENGTH:
        raise ValueError(f"over {MAX_PHRASE_LENGTH} characters. Write one hotword on each line.")
    weight = 1.0
    if (":" in line or "\t" in line) and (match := _WEIGHT.search(line)):
        line, weight = line[: match.start()], _weight(match[1] or match[2])
    written, equals, spoken = line.partition("=")
    if equals and not (written.strip() and spoken.strip()):
        raise ValueError("write `written form = spoken form`.")
    return HotwordEntry(tuple(written.split()), tuple((spoken or written).split()), weight)


def _line(text: str, weight: object) -> str:
    """Write an entry of a mapping as a line of a file."""
    try:
        return f"{text} :{_weight(str(weight))}"
    except ValueError as error:
        raise InputError(f"The hotword {text!r} has the weight {weight!r}: {error}") from None


def _weight(text: str) -> float:
    """Read a weight, which may have a decimal comma."""
    with suppress(ValueError):
        if 0 < (weight := float(text.replace(",", "."))) <= MAX_WEIGHT:
            return weight
    raise ValueError(
        f"the weight must be a number above 0 and at most {MAX_WEIGHT:g}; 1 is the default."
    )
