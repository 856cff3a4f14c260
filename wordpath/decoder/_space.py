"""A graph with its settings and hotwords: starts searches, and turns their paths into words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wordpath._arrays import Floats
from wordpath._result import Result, Word
from wordpath.decoder._boundaries import with_words_last
from wordpath.decoder._options import SearchOptions
from wordpath.decoder._path_kernel import SPAN, align
from wordpath.decoder._phones import read_phones, shortfalls, timed_words
from wordpath.decoder._rejection import measure_mismatch
from wordpath.decoder._rewriting import as_written
from wordpath.decoder._search import Path, Search
from wordpath.graphs._fst import NO_FST
from wordpath.graphs._graph import UNKNOWN, Graph
from wordpath.graphs._hotwords import Hotwords


class Hypothesis(NamedTuple):
    result: Result
    relative_final_cost: float


@dataclass(frozen=True)
class SearchSpace:
    graph: Graph
    options: SearchOptions
    hotwords: Hotwords | None = None

    def start(self, history: Sequence[str] = ()) -> Search:
        """A search for speech that may go on from the words `history`."""
        graph = self.graph
        labels = [graph.word_labels.get(word.casefold(), UNKNOWN) for word in history]
        return Search(graph, self.options, self.hotwords.fst if self.hotwords else NO_FST, labels)

    def decode(
        self, log_probs: Floats, start_seconds: float = 0.0, history: Sequence[str] = ()
    ) -> Hypothesis:
        """Decode a whole utterance, whose first frame is at `start_seconds`."""
        search = self.start(history)
        search.advance(log_probs)
        return self.finish(search, log_probs, start_seconds)

    def finish(self, search: Search, log_probs: Floats, start_seconds: float) -> Hypothesis:
        """End the utterance. `search` has seen `log_probs`, and is of no use afterwards."""
        search.end_word()
        path = search.best_path()
        words, slots, log_prob = self.read(path, log_probs, start_seconds)
        result = self._result(words, slots)
        if self.graph.kind == "grammar":
            mismatch = measure_mismatch(path, log_prob, log_probs)
            if mismatch > self.options.reject_threshold or math.isinf(mismatch):
                result = Result("", [], rejected=True)
            result = replace(result, mismatch=mismatch)
        # Endpoint rules are in the units of an LM's costs, which an HMM's scores dwarf.
        scale = max(self.options.lm_weight, 1) if self.graph.hmm else 1
        return Hypothesis(result, path.relative_final_cost / scale)

    def warm_up(self) -> None:
        """Have every kernel compiled, or loaded from numba's cache."""
        no_frames = np.empty((0, len(self.graph.tokens)), np.float32)
        search = self.start(["a"])
        self.partial(search, no_frames, 0.0, 0)
        search.settled_words()

    def partial(
        self, search: Search, log_probs: Floats, start_seconds: float, settled: int
    ) -> Result:
        """The words of `search`, which has seen `log_probs`. The first `settled` are stable."""
        words, _, _ = self.read(search.best_path(use_final_costs=False), log_probs, start_seconds)
        words[settled:] = [replace(word, stable=False) for word in words[settled:]]
        return replace(self._result(words, {}), is_final=False)

    def read(
        self, path: Path, log_probs: Floats, start_seconds: float
    ) -> tuple[list[Word], dict[str, str], float]:
        """The path's words, its slots, and its acoustic log-probability."""
        graph, tokens, seconds = self.graph, self.graph.tokens, self.graph.frame_seconds
        if graph.hmm:
            phones = read_phones(path, graph)
            shortfall = shortfalls([log_probs], graph.columns[phones.transition_ids])
            return timed_words(phones, graph, shortfall, start_seconds, with_phones=False), {}, 0.0
        steps = path.steps
        if graph.kind == "expanded":
            steps = with_words_last(steps, graph, path.is_whole)
        spans = np.empty(len(steps), SPAN)
        frames = np.require(log_probs, np.float32, ["C", "W"])
        gap = graph.silences[0] if graph.silences else tokens.word_end_label
        count, log_prob = align(steps, frames, tokens.blank_label, gap, spans)
        words: list[Word] = []
        slots: dict[str, str] = {}
        opened: list[int] = []
        for olabel, first, last, start, end, peaks in spans[:count].tolist():
            if (tag := olabel - len(graph.words)) == 0:
                opened.append(len(words))
            elif tag > 0:
                name, equals, value = graph.tags[tag - 1].partition("=")
                covered = " ".join(word.word for word in words[opened.pop() if opened else 0 :])
                if equals or covered:
                    slots[name.strip()] = value.strip() if equals else covered
            else:
                text = graph.words[olabel]
                if olabel == UNKNOWN and graph.kind != "expanded":
                    labels = steps["ilabel"][first : last + 1].tolist()
                    text = (
                        tokens.text(x for x in labels if x and x != tokens.word_end_label) or text
                    )
                start, end = start_seconds + start * seconds, start_seconds + end * seconds
                words.append(Word(text, round(start, 7), round(end, 7), min(math.exp(peaks), 1.0)))
        return words, slots, log_prob

    def _result(self, words: list[Word], slots: dict[str, str]) -> Result:
        if self.hotwords:
            words = as_written(words, self.hotwords)
        return Result(" ".join([word.word for word in words]), words, slots=slots)
