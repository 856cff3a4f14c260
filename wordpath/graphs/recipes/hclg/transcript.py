"""The HCLG that aligns one transcript with an HMM model."""

from collections.abc import Iterator, Sequence

import numpy as np

from wordpath.graphs.lexicon.phones import PhoneSpeller
from wordpath.graphs.per_call.transcript import WrittenWord
from wordpath.graphs.recipes.hclg.compose import Scales, unambiguous_hclgs
from wordpath.graphs.recipes.hclg.graphs import hmm_graph
from wordpath.graphs.runtime.arrays import EPSILON, arc_list, assemble
from wordpath.graphs.runtime.graph import Graph
from wordpath.graphs.transducers.transducer import Transducer

# Every word that may precede another adds phone contexts, so skips are short and have no epsilons.
_MOST_SKIPPED_WORDS = 3
_MOST_SKIPPED_ASIDES = 8
_SKIPPED_WORD_COST = 24.0
_ASIDE_WORD_COST = 3.0  # Saying an aside's word costs this, as short words fit almost anywhere.


def hmm_transcript_graph(
    words: Sequence[WrittenWord], speller: PhoneSpeller, frame_seconds: float, may_skip: bool
) -> Graph:
    """Build the HCLG of a transcript, in which each word is named by its index.

    An unknown word is read as a guessed pronunciation, or else as noise.
    """
    system = speller.system
    entries = {
        str(i): speller.ways(x.spoken) if x.spoken else speller.guess(x.text) or speller.noise()
        for i, x in enumerate(words)
    }
    rows, final_cost = [], np.full(len(words) + 1, np.inf)
    for state in range(len(words) + 1):
        for place, cost in _next_places(words, state) if may_skip else [(state, 0.0)]:
            if place == len(words):
                final_cost[state] = cost
            else:
                rows.append((state, place + 1, cost + _ASIDE_WORD_COST * bool(words[place].aside)))
    sources, labels, costs = zip(*rows, strict=True)
    arcs, symbols = arc_list(sources, labels, labels, costs, labels), (EPSILON, *entries)
    grammar = Transducer(assemble([arcs], final_cost), symbols, symbols)
    lexicon, scales = speller.lexicon(entries), Scales(1.0, system.self_loop_scale)
    [fst] = unambiguous_hclgs(system, lexicon, [grammar], scales, optimize=False)
    return hmm_graph(fst, system, frame_seconds, lexicon)


def _next_places(words: Sequence[WrittenWord], place: int) -> Iterator[tuple[int, float]]:
    """Yield each word, or the end, that may come next at `place`, with the cost of the skip."""
    skipped_words = skipped_asides = 0
    while skipped_words <= _MOST_SKIPPED_WORDS and skipped_asides <= _MOST_SKIPPED_ASIDES:
        yield place, skipped_words * _SKIPPED_WORD_COST
        if place == len(words):
            return
        aside, place = words[place].aside, place + 1
        while aside and place < len(words) and words[place].aside == aside:
            place += 1
        skipped_words, skipped_asides = skipped_words + (not aside), skipped_asides + bool(aside)
