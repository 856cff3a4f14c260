"""The recipe for a lexicon graph: a tree of the words, a branch for all others, and the LM."""

from itertools import chain

import numpy as np

from wordpath._progress import task
from wordpath._tokens import TokenTable
from wordpath.graphs._backoff_lm import BackoffLm
from wordpath.graphs._fst import Fst, arc_list, assemble
from wordpath.graphs._graph import MARKS, Graph
from wordpath.graphs._lexicon import Entries, read_lexicon
from wordpath.graphs._prefix_tree import WordArcs, spell_out
from wordpath.graphs._sources import Sources
from wordpath.graphs._spellers import speller
from wordpath.graphs._spelling import spelling_branch
from wordpath.graphs._vocabulary import pronounce, report_dropped, restricted_lm

UNKNOWN_WORD_COST = 6.7  # on top of its spelling; the LM weight scales both


def build_graph(tokens: TokenTable, frame_seconds: float, sources: Sources) -> Graph:
    tokens.require_blank()
    with task("Building the graph") as report:
        spell = speller(tokens, sources.sentencepiece)
        given = {} if sources.lexicon is None else read_lexicon(sources.lexicon, tokens, spell)
        model = sources.language_model()
        report(1, 4)
        # Beside a lexicon, and with no word end, one-letter tokens are phones or pieces.
        can_spell = tokens.word_end is not None or not given or sources.sentencepiece
        entries, dropped, added = pronounce(model.vocabulary, given, spell if can_spell else None)
        entries |= added
        report_dropped(dropped, len(entries), sources.lm_name, bool(given) or sources.allow_dropped)
        words = (*MARKS, *entries)
        lm = restricted_lm(model, words)
        report(3, 4)
        return Graph("lexicon", tokens, frame_seconds, words, _word_loop(entries, lm, tokens), lm)


def _word_loop(lexicon: Entries, lm: BackoffLm, tokens: TokenTable) -> Fst:
    word_end = tokens.word_end_label
    words = [word for word, ways in enumerate(lexicon.values(), len(MARKS)) for _ in ways]
    spellings, costs = zip(*chain.from_iterable(lexicon.values()), strict=True)
    loops = WordArcs(0, 0, np.arange(len(words)), words, costs)
    parts, num_states = spell_out(loops, spellings, 1, tokens.closing_label, lm.arcs["cost"][words])
    if word_end:
        parts.append(arc_list(0, word_end, 0, 0.0, 0))  # extra spaces write nothing
    if word_end and tokens.letters:
        branch, num_states = spelling_branch(
            spellings,
            tokens.alphabet,
            word_end,
            num_states,
            UNKNOWN_WORD_COST,
        )
        parts += branch
    final_cost = np.full(num_states, np.inf)
    final_cost[0] = 0
    return assemble(parts, final_cost)
