"""Compiling phrases or a JSGF grammar into a Graph, with filler loops for any other speech."""

import os
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import Protocol

import numpy as np

from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.graphs.lexicon.entries import Pronunciation
from wordpath.graphs.lexicon.homophones import homophones
from wordpath.graphs.per_call.jsgf import looks_like_jsgf, read_rules
from wordpath.graphs.per_call.lists import entries, read_entry_file
from wordpath.graphs.per_call.word_graph import Label, Tag, WordGraph, from_phrases, from_rules
from wordpath.graphs.runtime.arrays import ArcList, arc_list, assemble
from wordpath.graphs.runtime.graph import RESERVED_WORDS, Graph
from wordpath.graphs.spelling.prefix_tree import WordArcs
from wordpath.graphs.spelling.readings import Speller
from wordpath.text.filler import FILLER
from wordpath.text.scripts import without_escapes
from wordpath.text.tokens.table import TokenTable, opens_word
from wordpath.text.verbalize.words import in_context

GrammarSource = Iterable[str] | PathLike  # It is phrases, JSGF text, or a file of either.

MAX_LETTERS = 20_000_000

_HOMOPHONE_COST = 1.0  # This lets a grammar with both "write" and "right" tell them apart.
_MOST_ARCS_WITH_HOMOPHONES = 10_000  # homophones double the time to compile

MAX_FILLER_ARCS = 5_000_000

# A word of the grammar wins if it fits the audio worse than any tokens do by less than these costs.
# They were chosen by `benchmarks/keywords.py --tune`.
WORD_COST, LETTER_COST = 3.5, 0.25

_MOST_TOKENS_UNPRUNED, _TOKEN_BEAM = 100, 10.0


class Readable(Protocol):
    """Anything that finds the pronunciations of written words, in tokens or in phones."""

    def word(self, written: str) -> Sequence[Sequence[object]]:
        """Return a word's pronunciations: none if it is unknown, an empty one for punctuation."""


def compile_grammar(source: GrammarSource, tokens: TokenTable, frame_seconds: float) -> Graph:
    """Compile a grammar into a graph for a CTC model's tokens."""
    speller = Speller(tokens)
    word_graph = read_word_graph(source, speller)
    table, tags, olabels = output_labels(word_graph, speller)
    with_homophones = len(word_graph.labels) <= _MOST_ARCS_WITH_HOMOPHONES
    silent: tuple[Pronunciation, ...] = (Pronunciation(()),)
    ways = dict.fromkeys(word_graph.labels, silent)
    for word in (x for x in olabels if isinstance(x, str)):
        ways[word] = () if word == FILLER else _ways(word, speller, with_homophones)
    arcs, spellings = _word_arcs(word_graph, ways, olabels)
    parts, num_states = speller.writing.arcs(arcs, spellings, word_graph.num_states)
    parts += speller.writing.gaps(np.arange(word_graph.num_states))
    if loops := list(word_graph.fillers.values()):
        filler, num_states = filler_arcs(loops, tokens, olabels[FILLER], num_states)
        parts += filler
    final_cost = np.full(num_states, np.inf)
    final_cost[list(word_graph.finals)] = 0
    fst = assemble(parts, final_cost)
    defaults = filler_search_defaults(tokens) if loops else {}
    return Graph("grammar", tokens, frame_seconds, table, fst, tags=tags, search_defaults=defaults)


def output_labels(
    word_graph: WordGraph, speller: Readable
) -> tuple[tuple[str, ...], tuple[str, ...], dict[Label, int]]:
    """Return a grammar's word table, the names of its tags, and the output label of each."""
    labels = dict.fromkeys(word_graph.labels)
    # Punctuation on its own takes up no frames, so it writes no word.
    words = [x for x in labels if isinstance(x, str) and (x == FILLER or all(speller.word(x)))]
    tags = [label.name for label in labels if isinstance(label, Tag) and label.name is not None]
    outputs: list[Label] = [*words, Tag(None), *map(Tag, tags)]
    olabels = {label: number for number, label in enumerate(outputs, start=len(RESERVED_WORDS))}
    return (*RESERVED_WORDS, *map(str, words)), tuple(tags), olabels


def _word_arcs(
    graph: WordGraph, ways: dict[Label, tuple[Pronunciation, ...]], olabels: dict[Label, int]
) -> tuple[WordArcs, Sequence[tuple[int, ...]]]:
    """Return an arc for each pronunciation of each arc of the word graph, and their spellings."""
    numbers = {label: number for number, label in enumerate(ways)}
    label = np.array([numbers[label] for label in graph.labels])
    letters = np.array([sum(len(way.labels) for way in each) for each in ways.values()])
    if letters[label].sum() > MAX_LETTERS:
        raise InputError(f"The grammar is over the limit of {MAX_LETTERS:,} letters. Shorten it.")
    counts = np.array([len(each) for each in ways.values()])
    arc = np.repeat(np.arange(len(label)), counts[label])
    # Each row's rank is its index among its arc's pronunciations.
    rank = np.arange(len(arc)) - np.searchsorted(arc, arc)
    way = (np.cumsum(counts) - counts)[label[arc]] + rank
    spellings, way_costs = zip(*chain.from_iterable(ways.values()), strict=True)
    return WordArcs(
        np.take(graph.sources, arc),
        np.take(graph.next_states, arc),
        way,
        np.take([olabels.get(each, 0) for each in ways], label[arc]),
        np.take(graph.costs, arc) + np.take(way_costs, way),
    ), spellings


def _ways(word: str, speller: Speller, with_homophones: bool) -> tuple[Pronunciation, ...]:
    """Return the pronunciations of a word, and optionally those of its homophones.

    Each is one sequence of labels, so that "21" stays one word although it is said as two.
    """
    readings, writing = speller.word(word), speller.writing
    ways = [Pronunciation(writing.joined(reading)) for reading in readings]
    if with_homophones and len(readings[0]) == 1:
        spellings = map(writing.spell, homophones(writing.text(readings[0][0])))
        ways += [Pronunciation(labels, _HOMOPHONE_COST) for labels in spellings if labels]
    return tuple(ways)


def read_word_graph(source: GrammarSource, speller: Readable) -> WordGraph:
    """Read a grammar as an acceptor of words, checking that `speller` can pronounce them all."""
    if isinstance(source, str) and looks_like_jsgf(text := without_escapes(source)):
        return _read_jsgf(text, "The grammar", None, speller)
    if isinstance(source, str | os.PathLike):
        text = read_entry_file(source, "grammar")
        if looks_like_jsgf(text):
            return _read_jsgf(text, str(source), Path(source), speller)
        return _read_phrases(text.split("\n"), str(source), speller)
    return _read_phrases(source, "The grammar", speller)


def _read_jsgf(text: str, name: str, path: Path | None, speller: Readable) -> WordGraph:
    rules = read_rules(text, name, path)
    word_graph = from_rules(rules)
    used = set(word_graph.labels)  # an imported grammar may have other rules, for other models
    for terminal in rules.terminals:
        is_needed = terminal.place.source == name or terminal.word in used
        if is_needed and terminal.word != FILLER and not speller.word(terminal.word):
            raise terminal.place.error(_unspellable(terminal.word))
    if not word_graph.accepts_anything():
        raise InputError(f"{name} matches no sentence. Give each recursive rule a way to end.")
    return word_graph


def _read_phrases(lines: Iterable[str], name: str, speller: Readable) -> WordGraph:
    phrases = []
    for number, line in entries(lines, "grammar"):
        words: list[str] = []
        for word in in_context(spaced_words(line)):
            if FILLER in (word, *words[-1:]) and (word == FILLER or speller.word(word)):
                words.append(word)
            elif not (readings := speller.word(word)):
                raise InputError(f"{name}, line {number}: {_unspellable(word)}")
            # Lone punctuation joins a neighbour, so that the result's text is the whole phrase.
            elif words and not (readings[0] and speller.word(words[-1])[0]):
                words[-1] += f" {word}"
            else:
                words.append(word)
        phrases.append(words)
    if not phrases:
        raise InputError(f"{name} has no phrases. Give one phrase for each command.")
    return from_phrases(phrases)


def spaced_words(phrase: str) -> list[str]:
    """Split a phrase into words. FILLER is a word of its own, whatever stands beside it."""
    return phrase.replace(FILLER, f" {FILLER} ").split()


def _unspellable(word: str) -> str:
    return (
        f"the model's tokens cannot spell {word!r}. Write it as it is said. For an HMM model, use "
        "words that its graph has, or add this one to its lexicon."
    )


def filler_arcs(
    states: Sequence[int], tokens: TokenTable, olabel: int, num_states: int
) -> tuple[list[ArcList], int]:
    """Return a loop at each of `states` that reads one word and then writes `olabel`.

    A loop has one arc for each token. Its states are numbered from `num_states`, and the new number
    of states is returned too.
    """
    if len(states) * len(tokens) > MAX_FILLER_ARCS:
        raise InputError(
            f"The grammar has [unk] in {len(states):,} places, and with this model the limit is "
            f"{MAX_FILLER_ARCS // len(tokens):,}. Use it in fewer places."
        )
    pieces = tokens.label_bytes
    labels = np.array([x for x, piece in enumerate(pieces) if piece and x != tokens.word_end_label])
    letters = np.array([len(pieces[x].strip().decode(errors="replace")) for x in labels])
    opens = np.array([tokens.are_pieces and opens_word(pieces[x]) for x in labels])
    cost = LETTER_COST * letters
    between = np.array(states)[:, None]
    before_letter = num_states + 2 * np.arange(len(states))[:, None]
    after_letter = before_letter + 1
    opened = np.where(letters[opens], after_letter, before_letter)  # a lone mark is no word yet
    return [
        arc_list(between, labels[opens], 0, WORD_COST + cost[opens], opened)
        if tokens.are_pieces
        else arc_list(between, 0, 0, WORD_COST, before_letter),
        arc_list(before_letter, labels[~opens], 0, cost[~opens], after_letter),
        arc_list(after_letter, 0, 0, 0.0, before_letter),
        arc_list(after_letter, tokens.closing_label, olabel, 0.0, between),
    ], num_states + 2 * len(states)


def filler_search_defaults(tokens: TokenTable) -> dict[str, float]:
    """Return what a filler changes in a grammar's search options.

    With no token beam, each frame would take a step for every pair of tokens.
    """
    return {"token_beam": _TOKEN_BEAM} if len(tokens) > _MOST_TOKENS_UNPRUNED else {}
