"""Running the Viterbi search over an utterance's scores, and reading its partials and its final."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.decoder.results import Hypothesis, public_lattice, result_of, sentences_of
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.viterbi.search import Path, Search, Trellis
from wordpath.decoder.word_lattice.generate import (
    Traces,
    with_true_times,
    word_lattice,
    word_posteriors,
)
from wordpath.decoder.word_lattice.nbest import rescored
from wordpath.decoder.words.boundaries import path_pdfs
from wordpath.decoder.words.confidence import LATTICE_TEMPERATURE, NO_POSTERIORS
from wordpath.decoder.words.reader import PathReader
from wordpath.graphs.runtime.arrays import NO_FST
from wordpath.graphs.runtime.graph import UNKNOWN, Graph, Hotwords
from wordpath.lattice.alternatives import Alternative
from wordpath.lattice.arrays import LatticeArrays
from wordpath.result import Result
from wordpath.settings import SearchOptions
from wordpath.text.tokens.table import TokenTable

_NEARLY_FINAL = 12.0  # A higher cost shows an HCLG's words sooner, but retracts more of them.
_NO_HOTWORDS = Hotwords(NO_FST, {}, 0)

_LEAST_DOUBT = 1.0
_MOST_DOUBT_PER_LETTER = 0.6
_LOOP_BEAM, _WINDOW_SECONDS, _SHORTEST_SECONDS = 10.0, 1.0, 0.3
_GAP_PER_SECOND = 14.0  # This gap is a mismatch of 1, so one threshold serves CTC and HMM models.


class ViterbiSearcher:
    """Starts searches with one setup, and turns them into results. It holds no state of theirs."""

    def __init__(
        self,
        setup: SearchSetup,
        search: Callable[..., Search] = Search,
        reader: Callable[..., PathReader] = PathReader,
    ) -> None:
        """Another kind of model may bring its own `search`, and its own `reader` of paths."""
        self.setup, self.graph, self.options = setup, setup.graph, setup.options
        self._search, self._reader = search, reader
        self._makes_lattices = setup.options.needs_lattice or setup.lattice_confidence

    def start(self, history: Sequence[str] = (), for_final: bool = False) -> Search:
        """Start a search for speech that may continue the words `history`.

        Only a search that is `for_final`, and not for partial results, records a lattice.
        """
        graph, options = self.graph, self.options
        labels = list(map(graph.scan_for, history)) if graph.has_lm else []
        lattice_beam = options.lattice_beam if for_final and self._makes_lattices else 0.0
        hot = self.setup.hotwords or _NO_HOTWORDS
        return self._search(graph, options, hot.fst, labels, lattice_beam, hot.entries)

    def best_pdfs(self, blocks: Iterable[Floats]) -> Ints:
        """Return the pdf of each frame on the best path through an HMM model's scores."""
        search = self.start()
        for block in blocks:
            search.advance(block)
        return path_pdfs(search.best_path(), self.graph)

    def decode(
        self, frames: Floats, start_seconds: float = 0.0, history: Sequence[str] = ()
    ) -> Hypothesis:
        """Decode a whole utterance, whose first frame is at `start_seconds`."""
        search = self.start(history, for_final=True)
        search.advance(frames)
        return self.finish(search, frames, start_seconds, history)

    def finish(
        self, search: Search, frames: Floats, start_seconds: float, history: Sequence[str]
    ) -> Hypothesis:
        """End the utterance and return its result.

        `search` must have consumed `frames`, and cannot be used afterwards.
        """
        search.end_word()
        setup, path, log_probs = self.setup, search.best_path(), search.log_probs(frames)
        relative_final_cost = path.relative_final_cost / setup.temperature
        reader = self._reader(self.graph, log_probs, start_seconds, setup.hotwords)
        lattice, rows, alternatives, posteriors = None, None, list[Alternative](), NO_POSTERIORS
        if self._makes_lattices:
            lattice, traces = self._lattice(search.trellis(path.is_whole), reader, history)
            alternatives, rows = sentences_of(lattice, setup)
            path = path._replace(steps=traces.steps(lattice.arcs.origin[rows]))
            posteriors = word_posteriors(
                lattice, rows[lattice.arcs.word[rows] > 0], LATTICE_TEMPERATURE
            )
        words, slots, _, log_prob, written = reader.read(path, posteriors)
        shown = public_lattice(lattice, setup, start_seconds)
        result = replace(
            result_of(words, setup), slots=slots, alternatives=alternatives, lattice=shown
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
            result, relative_final_cost, words, log_probs, start_seconds, lattice, rows, written
        )

    def partial(
        self, search: Search, frames: Floats, start_seconds: float, settled: int
    ) -> Hypothesis:
        """Return the partial result of `search`, which has consumed `frames`.

        The words of the first `settled` labels are marked as stable, and the rest as unstable.
        """
        log_probs = search.log_probs(frames)
        reader = self._reader(self.graph, log_probs, start_seconds, self.setup.hotwords, settled)
        words, *_, written = reader.read(self._shown_path(search))
        result = replace(result_of(words, self.setup), is_final=False)
        return Hypothesis(result, math.inf, words, log_probs, start_seconds, written=written)

    def warm_up(self) -> None:
        """Run an empty search, so that numba compiles the kernels or loads them from its cache."""
        no_frames = np.empty((0, len(self.graph.tokens)), np.float32)
        search = self._search(self.graph, self.options, history=[UNKNOWN])
        self.partial(search, no_frames, 0.0, 0)
        search.settled_words()
        if self._makes_lattices:
            self.decode(no_frames)

    def _shown_path(self, search: Search) -> Path:
        """Return the path for a partial. Where words are written late, it may end early."""
        graph = self.graph
        if graph.is_word_loop:  # Unless a token closes words, the latest would not show at all.
            return search.best_path(use_final_costs=not graph.tokens.closing_label)
        path = search.best_path(use_final_costs=False)
        may_end = graph.has_lm and path.relative_final_cost < _NEARLY_FINAL * self.setup.temperature
        return search.best_path() if may_end else path

    def _lattice(
        self, trellis: Trellis, reader: PathReader, history: Sequence[str]
    ) -> tuple[LatticeArrays, Traces]:
        frames, start, setup = len(reader.log_probs), reader.start_seconds, self.setup
        lattice, traces = word_lattice(trellis, self.graph, frames, start, setup.temperature)
        if not self.graph.labels_mark_word_ends:
            lattice = with_true_times(lattice, traces, reader.times)
        lattice = reader.with_plain_words(lattice)
        if second := setup.rescorers.lm:
            lattice = rescored(lattice, traces, second, self.options.lm_weight, history)
        return lattice, traces


def measure_mismatch(
    path: Path, path_log_prob: float, log_probs: Floats, tokens: TokenTable
) -> float:
    """Return how much worse the path fits the scores than the greedy path, which has no graph.

    The gap is divided by the model's own doubt, which is the cost of the greedy path. Clear speech
    then has to match in every word, however long the sentence, and an unfamiliar accent is given
    more room, up to a limit for each letter. The mismatch is infinite if no path completes a
    sentence.
    """
    if math.isinf(path.relative_final_cost):
        return math.inf
    doubt = -float(log_probs.max(axis=1).sum(dtype=np.float64))
    labels = path.steps["ilabel"][path.steps["ilabel"] > 0].tolist()
    letters = sum(len(tokens.label_bytes[x]) for x in labels) if tokens.are_pieces else len(labels)
    room = min(doubt + _LEAST_DOUBT, max(letters, 1) * _MOST_DOUBT_PER_LETTER)
    return max(-path_log_prob - doubt, 0.0) / room


def measure_hmm_mismatch(path: Path, graph: Graph, options: SearchOptions, scores: Floats) -> float:
    """Return how much worse an HMM's path fits than the best phones do, where it fits worst.

    The gap is taken over a second of speech, so that a long sentence has to match in every word.
    """
    if math.isinf(path.relative_final_cost) or not len(scores):
        return math.inf
    assert graph.phone_loop is not None and graph.hmm is not None
    loop = replace(graph, fst=graph.phone_loop)
    weight = max(graph.search_defaults.get("lm_weight", options.lm_weight), 1)
    rival = Search(loop, SearchOptions(weight, beam=_LOOP_BEAM * weight, token_beam=math.inf))
    rival.advance(scores)
    pdfs = [path_pdfs(each, graph) for each in (path, rival.best_path())]
    own, best = (scores[np.arange(len(scores)), each] for each in pdfs)
    window = np.ones(min(round(_WINDOW_SECONDS / graph.frame_seconds), len(scores)))
    gap = max(float(np.convolve(best - own, window, "valid").max()), 0) / weight
    silent = graph.columns[graph.hmm.transitions["phone"] == graph.silence_phone]
    seconds = (~np.isin(pdfs, silent)).any(axis=0).sum() * graph.frame_seconds
    return float(gap / min(max(seconds, _SHORTEST_SECONDS), _WINDOW_SECONDS) / _GAP_PER_SECOND)
