"""Compiling a list of phrases or a JSGF grammar into a Graph."""

import os
from collections.abc import Iterable

import numpy as np

from wordpath._errors import InputError
from wordpath._files import PathLike
from wordpath._tokens import TokenTable
from wordpath.graphs._entries import entries, read_entry_file
from wordpath.graphs._fst import arc_list, assemble
from wordpath.graphs._graph import RESERVED_WORDS, Graph
from wordpath.graphs._jsgf import looks_like_jsgf, parse_jsgf
from wordpath.graphs._prefix_tree import WordArc, spell_out
from wordpath.graphs._spoken import Speller
from wordpath.graphs._word_graph import Tag, WordGraph, from_phrases, from_rules

GrammarSource = Iterable[str] | PathLike  # phrases, the text of a JSGF grammar, or a file of either

MAX_TOKEN_ARCS = 20_000_000


def compile_grammar(source: GrammarSource, tokens: TokenTable, frame_seconds: float) -> Graph:
    speller = Speller(tokens)
    word_graph = _read(source, speller)
    labels = dict.fromkeys(edge.label for edge in word_graph.edges)
    # Mere punctuation has no frames to stand on, so it writes no word.
    words = [label for label in labels if isinstance(label, str) and all(speller.word(label))]
    tags = [label.name for label in labels if isinstance(label, Tag) and label.name is not None]
    outputs = [*words, Tag(None), *map(Tag, tags)]
    olabels = {label: number for number, label in enumerate(outputs, start=len(RESERVED_WORDS))}

    spellings = {word: _spellings(word, speller, tokens) for word in words}
    silent: list[tuple[tuple[int, ...], float]] = [((), 0.0)]
    ways = {label: (olabels.get(label, 0), spellings.get(label, silent)) for label in labels}  # type: ignore[arg-type]
    sizes = {label: sum(len(way) for way, _ in ways[label][1]) for label in labels}
    if sum(sizes[edge.label] for edge in word_graph.edges) > MAX_TOKEN_ARCS:
        raise InputError(
            f"The grammar is over the limit of {MAX_TOKEN_ARCS:,} letters. Shorten it."
        )
    arcs = [
        WordArc(source_state, next_state, spelling, ways[label][0], cost + spelling_cost)
        for source_state, next_state, label, cost in word_graph.edges
        for spelling, spelling_cost in ways[label][1]
    ]
    parts, num_states = spell_out(arcs, word_graph.num_states, tokens.word_end_label)
    between = np.arange(word_graph.num_states)
    parts.append(arc_list(between, tokens.word_end_label, 0, 0.0, between))  # extra spaces
    final_cost = np.full(num_states, np.inf)
    final_cost[list(word_graph.finals)] = 0
    fst = assemble(parts, final_cost)
    return Graph("grammar", tokens, frame_seconds, (*RESERVED_WORDS, *words), fst, tags=tuple(tags))


def _spellings(
    word: str, speller: Speller, tokens: TokenTable
) -> list[tuple[tuple[int, ...], float]]:
    """Each reading as one run of labels, so that "21" stays one word though it is said as two."""
    space = (tokens.word_end_label,)
    return [
        (sum((space + labels for labels in reading[1:]), reading[0]), 0.0)
        for reading in speller.word(word)
    ]


def _read(source: GrammarSource, speller: Speller) -> WordGraph:
    if isinstance(source, str) and looks_like_jsgf(source):
        return _read_jsgf(source, "The grammar", speller)
    if isinstance(source, str | os.PathLike):
        text = read_entry_file(source, "grammar")
        if looks_like_jsgf(text):
            return _read_jsgf(text, str(source), speller)
        return _read_phrases(text.split("\n"), str(source), speller)
    return _read_phrases(source, "The grammar", speller)


def _read_jsgf(text: str, name: str, speller: Speller) -> WordGraph:
    rules = parse_jsgf(text, name)
    for terminal in rules.terminals:
        if not speller.word(terminal.word):
            raise terminal.place.error(_unspellable(terminal.word))
    word_graph = from_rules(rules)
    if not word_graph.accepts_anything():
        raise InputError(f"{name} matches no sentence. Give each recursive rule a way to end.")
    return word_graph


def _read_phrases(lines: Iterable[str], name: str, speller: Speller) -> WordGraph:
    phrases = []
    for number, line in entries(lines, "grammar"):
        phrases.append(words := line.split())
        for word in words:
            if not speller.word(word):
                raise InputError(f"{name}, line {number}: {_unspellable(word)}")
    if not phrases:
        raise InputError(f"{name} has no phrases. Give one phrase for each command.")
    return from_phrases(phrases)


def _unspellable(word: str) -> str:
    return f"the model's tokens cannot spell {word!r}. Write it as it is said."
