"""The recipe for a lexicon graph: a prefix tree of words, with the LM applied on the fly."""

from dataclasses import replace
from itertools import chain

import numpy as np

from wordpath.base.progress import task
from wordpath.graphs.lexicon.entries import Entries, Pronunciation, Spell, read_lexicon
from wordpath.graphs.lexicon.make import choose_spelling
from wordpath.graphs.lexicon.match_lm import pronounce, report_dropped, restricted_lm
from wordpath.graphs.lm.ngram import NgramModel
from wordpath.graphs.recipes.sources import Sources
from wordpath.graphs.runtime.arrays import Fst, assemble
from wordpath.graphs.runtime.backoff_lm import BackoffLm
from wordpath.graphs.runtime.graph import MARKS, Graph
from wordpath.graphs.spelling.orthography import Letters, orthography
from wordpath.graphs.spelling.prefix_tree import WordArcs
from wordpath.text.tokens.table import TokenTable

UNKNOWN_WORD_COST = 6.7  # This is added to the spelling's cost. The LM weight scales both.
# With word pieces, one frame can hold a whole word or suffix, which the LM too easily deletes.
_FOR_PIECES = {"lm_weight": 0.5, "blank_penalty": 1.0}


def build_lexicon_graph(tokens: TokenTable, frame_seconds: float, sources: Sources) -> Graph:
    """Build a lexicon graph for a CTC model's tokens."""
    tokens.require_blank()
    with task("Building the graph") as report:
        spell = (
            choose_spelling(tokens, sources.sentencepiece)
            if sources.sentencepiece
            else spelling_by(orthography(tokens))
        )
        given = {} if sources.lexicon is None else read_lexicon(sources.lexicon, tokens, spell)
        model = sources.language_model()
        report(1, 4)
        graph = lexicon_graph(tokens, frame_seconds, model, given, spell, sources)
        return replace(graph, search_defaults=_FOR_PIECES if tokens.are_pieces else {})


def lexicon_graph(
    tokens: TokenTable,
    frame_seconds: float,
    model: NgramModel,
    given: Entries,
    spell: Spell,
    sources: Sources,
) -> Graph:
    """Return the graph of the LM's words and the `given` ones, which were read from `sources`."""
    # If there is a lexicon and no word-end token, one-letter tokens are phones, not letters.
    can_spell = tokens.spell_words or not given
    entries, dropped, added = pronounce(model.vocabulary, given, spell if can_spell else None)
    entries |= added
    report_dropped(dropped, len(entries), sources.lm_name, bool(given) or sources.allow_dropped)
    words = (*MARKS, *entries)
    lm = restricted_lm(model, words)
    fst = _word_loop(entries, lm, orthography(tokens), sources.unknown_weight)
    return Graph("lexicon", tokens, frame_seconds, words, fst, lm)


def spelling_by(writing: Letters) -> Spell:
    """Return a function that spells a word in the units of an orthography."""
    return lambda word: [Pronunciation(units)] if (units := writing.spell(word)) else []


def _word_loop(lexicon: Entries, lm: BackoffLm, writing: Letters, unknown_weight: float) -> Fst:
    """Return the prefix tree of the words, with a branch that spells unknown words."""
    words = [word for word, ways in enumerate(lexicon.values(), len(MARKS)) for _ in ways]
    spellings, costs = zip(*chain.from_iterable(lexicon.values()), strict=True)
    loops = WordArcs(0, 0, np.arange(len(words)), words, costs)
    tree, num_states = writing.arcs(loops, spellings, 1, lm.arcs["cost"][words])
    branch, num_states = writing.unknown_words(spellings, num_states, UNKNOWN_WORD_COST)
    for part in branch:
        part.arcs["cost"] *= unknown_weight
    final_cost = np.full(num_states, np.inf)
    final_cost[0] = 0
    return assemble([*tree, *writing.gaps(0), *branch], final_cost)
