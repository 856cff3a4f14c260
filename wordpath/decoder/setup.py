"""The search setup, which starts searches and turns them into results."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.decoder.options import SearchArguments, SearchOptions
from wordpath.decoder.viterbi.search import Path, Search, Trellis
from wordpath.decoder.word_lattice.generate import (
    Traces,
    until,
    with_true_times,
    word_lattice,
    word_posteriors,
)
from wordpath.decoder.word_lattice.nbest import Rescorers, best_sentences, joined_lists, rescored
from wordpath.decoder.word_lattice.word_align import with_pauses, word_aligned
from wordpath.decoder.words.boundaries import path_pdfs
from wordpath.decoder.words.hotword_forms import as_written
from wordpath.decoder.words.reader import LATTICE_TEMPERATURE, NO_POSTERIORS, PathReader
from wordpath.decoder.words.rejection import measure_hmm_mismatch, measure_mismatch
from wordpath.graphs.runtime.arrays import NO_FST
from wordpath.graphs.runtime.graph import UNKNOWN, Graph, Hotwords
from wordpath.lattice.alternatives import Alternative
from wordpath.lattice.arrays import LatticeArrays
from wordpath.lattice.lattice import Lattice, concatenate
from wordpath.result import Result, Word

_NEARLY_FINAL = 12.0  # with more, an HCLG's words show sooner, and are taken back more often
_NO_HOTWORDS = Hotwords(NO_FST, {}, 0)


class Hypothesis(NamedTuple):
    """The result of one utterance, with what a stream needs to endpoint, cut or refine it."""

    result: Result
    relative_final_cost: float  # that of the best `Path`, divided by the temperature
    spoken: list[Word]  # the words before hotwords get their written forms
    log_probs: Floats  # the scores that were searched
    start_seconds: float  # of their first frame
    lattice: LatticeArrays | None = None  # set if one was made, even if the result omits it
    rows: Ints | None = None  # the arcs of the result's path through the lattice


@dataclass(frozen=True)
class SearchSetup:
    """A graph together with the options, hotwords and rescorers to search it with."""

    graph: Graph
    options: SearchOptions
    hotwords: Hotwords | None = None
    rescorers: Rescorers = Rescorers()  # noqa: RUF009 (a tuple)
    # Whether word confidences also draw on a lattice's posteriors. This never changes the words.
    lattice_confidence: bool = False

    @property
    def temperature(self) -> float:
        """The number that costs are divided by before posteriors are taken.

        It is the LM weight, but at least 1, for an HMM, whose likelihoods are overconfident. For
        other models it is 1.
        """
        return max(self.options.lm_weight, 1.0) if self.graph.scores_are_likelihoods else 1.0

    @property
    def _makes_lattices(self) -> bool:
        return self.options.needs_lattice or self.lattice_confidence

    def with_options(self, changes: SearchArguments) -> "SearchSetup":
        """Return a copy with other search options. The rescorers stay as they are."""
        return replace(self, options=replace(self.options, **changes))

    def start(self, history: Sequence[str] = (), for_final: bool = False) -> Search:
        """Start a search for speech that may continue the words `history`.

        Only a search that is `for_final`, and not for partial results, records a lattice.
        """
        graph, options = self.graph, self.options
        labels = list(map(graph.scan_for, history)) if graph.has_lm else []
        lattice_beam = options.lattice_beam if for_final and self._makes_lattices else 0.0
        hot = self.hotwords or _NO_HOTWORDS
        return Search(graph, options, hot.fst, labels, lattice_beam, hot.entries)

    def best_pdfs(self, blocks: Iterable[Floats]) -> Ints:
        """Return the pdf of each frame on the best path through an HMM model's scores."""
        search = self.start()
        for block in blocks:
            search.advance(block)
        return path_pdfs(search.best_path(), self.graph)

    def decode(
        self, log_probs: Floats, start_seconds: float = 0.0, history: Sequence[str] = ()
    ) -> Hypothesis:
        """Decode a whole utterance, whose first frame is at `start_seconds`."""
        search = self.start(history, for_final=True)
        search.advance(log_probs)
        return self.finish(search, log_probs, start_seconds, history)

    def finish(
        self, search: Search, log_probs: Floats, start_seconds: float, history: Sequence[str]
    ) -> Hypothesis:
        """End the utterance and return its result.

        `search` must have consumed `log_probs`, and cannot be used afterwards.
        """
        search.end_word()
        path = search.best_path()
        relative_final_cost = path.relative_final_cost / self.temperature
        reader = PathReader(self.graph, log_probs, start_seconds, self.hotwords)
        lattice, rows, alternatives, posteriors = None, None, list[Alternative](), NO_POSTERIORS
        if self._makes_lattices:
            lattice, traces = self._lattice(search.trellis(path.is_whole), reader, history)
            alternatives, rows = self._best_sentences(lattice)
            path = path._replace(steps=traces.steps(lattice.arcs.origin[rows]))
            posteriors = word_posteriors(
                lattice, rows[lattice.arcs.word[rows] > 0], LATTICE_TEMPERATURE
            )
        words, slots, _, log_prob = reader.read(path, posteriors)
        result = self._with_lattice(
            self._result(words, slots), lattice, alternatives, start_seconds
        )
        if self.graph.is_closed_grammar:
            if self.graph.scores_are_likelihoods:
                mismatch = measure_hmm_mismatch(path, self.graph, self.options, log_probs)
            else:
                mismatch = measure_mismatch(path, log_prob, log_probs, self.graph.tokens)
            if mismatch > self.options.reject_threshold or math.isinf(mismatch):
                result = Result("", [], rejected=True)
            result = replace(result, mismatch=mismatch)
        return Hypothesis(
            result, relative_final_cost, words, log_probs, start_seconds, lattice, rows
        )

    def cut(self, found: Hypothesis, count: int, seconds: float) -> Result:
        """Return the result of `found`, cut to its first `count` words, which end by `seconds`."""
        words = found.result.words[:count]
        result = replace(
            found.result, text=self.graph.joined(word.word for word in words), words=words
        )
        if found.lattice is None or found.rows is None or not self.options.needs_lattice:
            # With no lattice to cut, only the best sentence is known to end here.
            best = [replace(x, text=result.text, probability=1.0) for x in result.alternatives[:1]]
            return replace(result, alternatives=best)
        lattice = until(found.lattice, found.rows, seconds)
        alternatives = self._best_sentences(lattice)[0] if self.options.nbest else []
        return self._with_lattice(result, lattice, alternatives, found.start_seconds)

    def joined(self, finals: list[Result]) -> Result:
        """Join a file's utterances into one result, which is rejected only if all of them were."""
        accepted = [final for final in finals if not final.rejected]
        mismatches = [final.mismatch for final in accepted or finals if final.mismatch is not None]
        result = Result(
            self.graph.joined(final.text for final in accepted),
            [word for final in accepted for word in final.words],
            rejected=bool(finals) and not accepted,
            mismatch=(max if accepted else min)(mismatches, default=None),
            slots={name: value for final in accepted for name, value in final.slots.items()},
            language=_main_language(accepted),
        )
        if result.rejected or not self.options.needs_lattice:
            return result
        lists = [final.alternatives for final in accepted]
        lattices = [final.lattice for final in accepted if final.lattice]
        fill = partial(with_pauses, self.graph) if self.graph.reads_transition_ids else list
        lattice = concatenate(lattices, fill) if self.options.lattice else None
        alternatives = joined_lists(lists, self.options.nbest, self.temperature, self.graph.joined)
        return replace(result, alternatives=alternatives, lattice=lattice)

    def warm_up(self) -> None:
        """Run an empty search, so that numba compiles the kernels or loads them from its cache."""
        no_frames = np.empty((0, len(self.graph.tokens)), np.float32)
        search = Search(self.graph, self.options, history=[UNKNOWN])
        self.partial(search, no_frames, 0.0, 0)
        search.settled_words()
        if self._makes_lattices:
            self.decode(no_frames)

    def partial(
        self, search: Search, log_probs: Floats, start_seconds: float, settled: int
    ) -> Result:
        """Return the partial result of `search`, which has consumed `log_probs`.

        The words of the first `settled` labels are marked as stable, and the rest as unstable.
        """
        reader = PathReader(self.graph, log_probs, start_seconds, self.hotwords, settled)
        words = reader.read(self._shown_path(search)).words
        return replace(self._result(words, {}), is_final=False)

    def _shown_path(self, search: Search) -> Path:
        """Return the path for a partial. Where words are written late, it may end early."""
        graph = self.graph
        if graph.is_word_loop:  # unless a token closes words, the latest would not show at all
            return search.best_path(use_final_costs=not graph.tokens.closing_label)
        path = search.best_path(use_final_costs=False)
        may_end = graph.has_lm and path.relative_final_cost < _NEARLY_FINAL * self.temperature
        return search.best_path() if may_end else path

    def _lattice(
        self, trellis: Trellis, reader: PathReader, history: Sequence[str]
    ) -> tuple[LatticeArrays, Traces]:
        frames, start_seconds = len(reader.log_probs), reader.start_seconds
        lattice, traces = word_lattice(trellis, self.graph, frames, start_seconds, self.temperature)
        if not self.graph.labels_mark_word_ends:
            lattice = with_true_times(lattice, traces, reader.times)
        if second := self.rescorers.lm:
            lattice = rescored(lattice, traces, second, self.options.lm_weight, history)
        return lattice, traces

    def _best_sentences(self, lattice: LatticeArrays) -> tuple[list[Alternative], Ints]:
        def written(text: str) -> str:
            if not self.hotwords:
                return text
            return self._result([Word(word, 0, 0, 0) for word in text.split()], {}).text

        options, scorer = self.options, self.rescorers.scorer
        return best_sentences(lattice, options.nbest, scorer, options.rescore_weight, written)

    def _with_lattice(
        self,
        result: Result,
        lattice: LatticeArrays | None,
        alternatives: list[Alternative],
        start_seconds: float,
    ) -> Result:
        """Add the n-best list to `result`, and the lattice too if the options ask for it."""
        if lattice and self.options.lattice and self.graph.reads_transition_ids:
            lattice = word_aligned(lattice, self.graph, self.options.lattice_beam, start_seconds)
        shown = Lattice(lattice) if lattice and self.options.lattice else None
        return (
            replace(result, alternatives=alternatives, lattice=shown)
            if shown or alternatives
            else result
        )

    def _result(self, words: list[Word], slots: dict[str, str]) -> Result:
        if self.hotwords:
            words = as_written(words, self.hotwords)
        return Result(self.graph.joined([word.word for word in words]), words, slots=slots)


def _main_language(finals: list[Result]) -> str | None:
    """Return the language in which the most time is spoken."""
    frames = Counter[str | None]()
    for final in finals:
        frames[final.language] += round(100 * sum(x.end - x.start for x in final.words))
    return max(frames, key=frames.__getitem__, default=None)
