"""Stored graphs for HMM models: from an LM, from a grammar, or from Kaldi's own HCLG.fst."""

from dataclasses import dataclass, replace

import numpy as np

from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.graphs.lexicon.entries import Entries, LexiconTable
from wordpath.graphs.lexicon.match_lm import closed_vocabulary
from wordpath.graphs.per_call.grammar import GrammarSource, read_word_graph
from wordpath.graphs.recipes.exchange import as_graph, read_decoding_fst, with_lexicon
from wordpath.graphs.recipes.hclg.compose import Scales, build_hclg, unambiguous_hclgs
from wordpath.graphs.recipes.hclg.phones import PhoneSpeller
from wordpath.graphs.recipes.sources import Sources
from wordpath.graphs.recipes.static.grammar_fst import expand_lm
from wordpath.graphs.recipes.static.tlg import OnStage
from wordpath.graphs.runtime.arrays import EPSILON, arc_list, assemble, frozen
from wordpath.graphs.runtime.backoff_lm import BackoffLm
from wordpath.graphs.runtime.graph import MARKS, Graph
from wordpath.graphs.transducers.operations import MAX_DETERMINIZED_STATES
from wordpath.graphs.transducers.transducer import Transducer, arrays_of
from wordpath.hmm_system.system import HmmSystem


@dataclass(frozen=True)
class HclgRecipe:
    """The settings for building an HMM model's graphs. None means the model's own default."""

    system: HmmSystem
    frame_seconds: float
    silence: str | None = None
    silence_probability: float | None = None
    transition_scale: float | None = None
    self_loop_scale: float | None = None
    max_states: int = MAX_DETERMINIZED_STATES
    on_stage: OnStage | None = None

    def from_lm(self, sources: Sources, static: bool) -> Graph:
        """Build an HCLG for an n-gram model.

        If `static` is true, G holds the whole LM. Otherwise G holds only the unigrams, which guide
        pruning, and the search applies the LM on the fly.
        """
        speller = PhoneSpeller(self.system, sources.lexicon)
        lexicon, words, lm = closed_vocabulary(
            speller.lexicon(speller.entries, self.silence, self.silence_probability),
            sources.language_model(),
            sources.lm_name,
            sources.allow_dropped or sources.lm_name is None,
            report_unused=sources.lexicon is not None,
        )
        del speller
        grammar = expand_lm(lm, words) if static else _unigram_loop(lm, words)
        fst = build_hclg(
            self.system, lexicon, grammar, self._scales, self.max_states, self.on_stage
        )
        graph = self._graph(fst, lexicon)
        return graph if static else self._with_lm(graph, lexicon, lm, words)

    def from_grammar(self, source: GrammarSource, lexicon_path: PathLike | None) -> Graph:
        """Build an HCLG for a list of phrases or a JSGF grammar. Tags become epsilon."""
        speller = PhoneSpeller(self.system, lexicon_path)
        word_graph = read_word_graph(source, speller)
        written = (label for label in dict.fromkeys(word_graph.labels) if isinstance(label, str))
        entries: Entries = {}
        for word in written:  # a word's readings in all its contexts share one symbol
            if (ways := speller.ways(word))[0].labels:
                entries[str(word)] = list(dict.fromkeys(entries.get(str(word), []) + ways))
        numbers: dict[object, int] = {word: number for number, word in enumerate(entries, start=1)}
        labels = [
            numbers.get(str(label), 0) if isinstance(label, str) else 0
            for label in word_graph.labels
        ]
        arcs = arc_list(
            word_graph.sources, labels, labels, word_graph.costs, word_graph.next_states
        )
        final_cost = np.full(word_graph.num_states, np.inf)
        final_cost[list(word_graph.finals)] = 0
        if not entries:
            raise InputError("The grammar has no words. Give one phrase for each command.")
        grammar = Transducer(assemble([arcs], final_cost), *[(EPSILON, *entries)] * 2)
        lexicon = speller.lexicon(entries, self.silence, self.silence_probability)
        [fst] = unambiguous_hclgs(self.system, lexicon, [grammar], self._scales, optimize=False)
        return self._graph(fst, lexicon)

    def from_kaldi(self, path: PathLike, words: PathLike | None, lexicon: PathLike | None) -> Graph:
        """Import an HCLG that Kaldi built. The lexicon is used only to find word times."""
        fst = read_decoding_fst(path, words, self.system.labels.names())
        loops = self.system.model.transitions["self_loop"]
        if loops.any() and not np.isin(arrays_of(fst).arcs["ilabel"], loops[loops > 0]).any():
            raise InputError(f"{path} has no self-loops. Give the finished HCLG.fst.")
        if lexicon is None and (self.system.has_positions or self.system.lexicon is None):
            return self._graph(fst, None)
        speller = PhoneSpeller(self.system, lexicon)
        return self._graph(fst, speller.lexicon(speller.entries))

    @property
    def _scales(self) -> Scales:
        return Scales(
            1.0 if self.transition_scale is None else self.transition_scale,
            self.system.self_loop_scale if self.self_loop_scale is None else self.self_loop_scale,
        )

    def _graph(self, fst: Transducer, lexicon: LexiconTable | None) -> Graph:
        return hmm_graph(fst, self.system, self.frame_seconds, lexicon)

    def _with_lm(
        self, graph: Graph, lexicon: LexiconTable, lm: BackoffLm, words: tuple[str, ...]
    ) -> Graph:
        """Attach the LM to a graph that was built from its unigrams.

        The search adds the full LM cost on each arc that writes a word, so the word's unigram cost
        is subtracted there.
        """
        arcs = graph.fst.arcs.copy()
        writing = arcs["olabel"] > 0
        arcs["olabel"][writing] += len(words) - len(graph.words)
        arcs["cost"][writing] -= lm.arcs["cost"][arcs["olabel"][writing]]
        fst = graph.fst._replace(arcs=frozen(arcs))
        return with_lexicon(replace(graph, words=words, fst=fst, lm=lm), lexicon)


def hmm_graph(
    fst: Transducer, system: HmmSystem, frame_seconds: float, lexicon: LexiconTable | None
) -> Graph:
    """Return an HCLG transducer as a Graph, with the model's labels and search defaults."""
    graph = as_graph(fst, "hmm", system.tokens, frame_seconds)
    graph = replace(graph, hmm=system.labels, search_defaults=system.search_defaults)
    return with_lexicon(graph, lexicon) if lexicon else graph


def _unigram_loop(lm: BackoffLm, words: tuple[str, ...]) -> Transducer:
    symbols = (EPSILON, *words[len(MARKS) :])
    labels = np.arange(1, len(symbols))
    arcs = arc_list(0, labels, labels, lm.arcs["cost"][len(MARKS) : len(words)], 0)
    return Transducer(assemble([arcs], [0]), symbols, symbols)
