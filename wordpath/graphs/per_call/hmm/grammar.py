"""Compiling a list of phrases or a JSGF grammar for an HMM model."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain

from wordpath.graphs.per_call.grammar import GrammarSource, output_labels, read_word_graph
from wordpath.graphs.per_call.hmm.speller import PhoneTree, speller_of
from wordpath.graphs.runtime.backoff_lm import NO_LM
from wordpath.graphs.runtime.graph import Graph, Pronunciations
from wordpath.hmm_system.system import base_phone
from wordpath.text.filler import FILLER

SILENCE_COST = math.log(2)
_WORD_COST = 4.0  # This offsets what a word gains by its free choice of contexts.
# For each phone that the filler reads. `benchmarks/keywords.py --hmm --tune` tries others.
FILLER_PHONE_COST = 3.5


def compile_hmm_grammar(source: GrammarSource, graph: Graph) -> Graph:
    """Compile a grammar from the words of `graph`, and of its model's lexicon."""
    word_graph = read_word_graph(source, speller := speller_of(graph))
    words, tags, olabels = output_labels(word_graph, speller)
    readings = {x: speller.word(x) for x in olabels if isinstance(x, str) and x != FILLER}
    slots = speller.slots({word for each in readings.values() for x in each for word in x})
    tree = PhoneTree(speller.labels, word_graph.num_states)
    columns = word_graph.sources, word_graph.next_states, word_graph.labels, word_graph.costs
    for state, target, label, cost in zip(*columns, strict=True):
        if label == FILLER:
            continue
        for reading in readings.get(label, [()]) if isinstance(label, str) else [()]:
            own = [slot for _, phones in reading for slot in slots[phones]]
            tree.add_word(
                state,
                target,
                own,
                olabels.get(label, 0),
                [*[0.0] * len(own), cost + _WORD_COST * len(reading)],
            )
    for state in range(word_graph.num_states):
        tree.add_phone(state, state, speller.silence, SILENCE_COST)
    pairs = {(olabels[x], sum((y for _, y in way), ())) for x in readings for way in readings[x]}
    if word_graph.fillers:
        phones = _add_fillers(tree, word_graph.fillers.values(), olabels[FILLER], graph)
        pairs |= {(olabels[FILLER], (phone,)) for phone in phones}
    return replace(
        graph,
        words=words,
        tags=tags,
        fst=tree.fst(list(word_graph.finals)),
        lm=NO_LM,
        pronunciations=Pronunciations.of(pairs) if pairs else None,
        silences=(graph.silence_phone,),
        source_words=(),
        # The best sentence is wanted even if none fits well.
        search_defaults={**graph.search_defaults, "beam": math.inf},
        phone_loop=speller.phone_loop,
    )


def _add_fillers(tree: PhoneTree, states: Iterable[int], olabel: int, graph: Graph) -> set[int]:
    """Add a loop at each state that reads any one phone of speech, and return those phones.

    Each phone is a word of its own, so that the filler has pronunciations as any word has.
    """
    speller = speller_of(graph)
    silence = base_phone(speller.labels.phones[graph.silence_phone])
    slots = [slot for name, slot in speller.sounds.items() if name != silence]
    for state in states:
        after = tree.new_state()
        for slot in slots:
            tree.add_phone(state, after, slot, 0.0)
        tree.add_word(after, state, [], olabel, [filler_phone_cost(graph.search_defaults)])
    return set(speller.labels.transitions["phone"][list(chain(*slots))].tolist())


def filler_phone_cost(search_defaults: Mapping[str, float]) -> float:
    """Return the graph cost of one phone of the filler, less the word cost that the search adds."""
    weight = max(search_defaults.get("lm_weight", 1), 1)
    return FILLER_PHONE_COST - search_defaults.get("word_cost", 0) / weight
