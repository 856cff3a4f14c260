"""Turning a path into words, with their times, confidences and slots."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.decoder.viterbi.kernels.path import SPAN, align
from wordpath.decoder.viterbi.search import Path, as_kernel_scores
from wordpath.decoder.words.boundaries import (
    read_phones,
    shortfalls,
    with_tags,
    with_words_last,
    word_spans,
)
from wordpath.decoder.words.confidence import (
    IS_SPELLED,
    NO_POSTERIORS,
    WEIGHTS,
    Case,
    calibrated,
    gather_evidence,
)
from wordpath.graphs.runtime.arrays import Records
from wordpath.graphs.runtime.graph import UNKNOWN, Graph, Hotwords
from wordpath.lattice.arrays import LatticeArrays
from wordpath.result import Word
from wordpath.text.filler import FILLER, with_fillers_merged

# The model emits a word's first letter after the word has begun, and its last before it is over.
_LEAD_SECONDS, _TRAIL_SECONDS = 0.02, 0.09  # A word is widened by these into a pause.
_LEAST_PAUSE_SECONDS = 0.25
_EARLIER_SHARE = 1 / 3  # The earlier word gets this share of a gap that is too short for a pause.


class PathWords(NamedTuple):
    """The words of a path, and the slots that a grammar's tags filled."""

    words: list[Word]
    slots: dict[str, str]
    spans: Records  # a SPAN for each word and tag
    log_prob: float  # the acoustic log-probability of the whole path; 0 for an HMM
    written: Sequence[Word] = ()  # These are the words with punctuation, if the model wrote any.


@dataclass(frozen=True)
class PathReader:
    """Reads words off paths through one utterance, whose first frame is at `start_seconds`."""

    graph: Graph
    log_probs: Floats
    start_seconds: float
    hotwords: Hotwords | None = None
    settled: int | None = None  # In a partial, this many of the path's word labels are stable.

    def read(self, path: Path, posteriors: Floats = NO_POSTERIORS) -> PathWords:
        """Return the path's words and slots. A run of fillers becomes one word.

        `posteriors` holds each word's lattice posterior, and is empty if there is no lattice.
        """
        graph, seconds = self.graph, self.graph.frame_seconds
        steps, spans, log_prob = self._spans(path)
        evidence = np.zeros((len(spans), len(WEIGHTS["ctc"])))
        unigrams = graph.lm.arcs[: graph.lm.first_arc[1 if graph.has_lm else 0]]
        gather_evidence(spans, unigrams, posteriors, seconds, evidence)
        labels = spans["olabel"].tolist()
        texts = self._texts(labels, steps, spans, evidence)
        confidences = calibrated(evidence, self._case(bool(len(posteriors)))).tolist()
        starts, ends = (self._seconds(spans[x].tolist()) for x in ("start_frame", "end_frame"))
        words: list[Word] = []
        stable, before = len(spans) if self.settled is None else self.settled, ""
        num_words = len(graph.words)
        for label, text, start, end, confidence in zip(
            labels, texts, starts, ends, confidences, strict=True
        ):
            if label < num_words:
                if before == text == FILLER:
                    words[-1] = replace(words[-1], end=end)
                else:
                    words.append(Word(text, start, end, confidence, stable > 0))
                stable -= 1
            before = text
        slots = read_slots(labels, graph) if graph.tags else {}
        return PathWords(words, slots, spans, log_prob)

    def times(self, path: Path) -> list[tuple[float, float]]:
        """Return the start and end of each word of the path, in seconds."""
        if self.graph.reads_transition_ids:
            phones = read_phones(path, self.graph)
            frames = [
                (phones.edges[first], phones.edges[last + 1]) for _, first, last in phones.words
            ]
        else:
            frames = self._spans(path)[1][["start_frame", "end_frame"]].tolist()
        starts, ends = self._seconds(x for x, _ in frames), self._seconds(x for _, x in frames)
        return list(zip(starts, ends, strict=True))

    def with_plain_words(self, lattice: LatticeArrays) -> LatticeArrays:
        """Return a lattice whose spelled words are in the form that `read` gives them."""
        return lattice

    def _seconds(self, frames: Iterable[int]) -> list[float]:
        """Return the time at which each frame starts, to seven decimals. `round` is far slower."""
        zero, seconds = self.start_seconds, self.graph.frame_seconds
        return [((zero + frame * seconds) * 1e7 + 0.5) // 1 / 1e7 for frame in frames]

    def _spans(self, path: Path) -> tuple[Records, Records, float]:
        """Return the steps that the spans index, the spans, and the acoustic log-probability."""
        graph, steps = self.graph, path.steps
        if graph.reads_transition_ids:
            phones = read_phones(path, graph, self.settled is not None)
            shortfall = shortfalls([self.log_probs], graph.columns[phones.transition_ids])
            return steps, with_tags(word_spans(phones, shortfall), steps, graph), 0.0
        if not graph.labels_mark_word_ends:
            steps = with_words_last(steps, graph, path.is_whole)
        spans, frames = np.empty(len(steps), SPAN), as_kernel_scores(self.log_probs)
        gap = graph.silences[0] if graph.silences else graph.tokens.word_end_label
        count, log_prob = align(steps, frames, graph.tokens.blank_label, gap, spans)
        return steps, spans[:count], log_prob

    def _texts(
        self, labels: list[int], steps: Records, spans: Records, evidence: Floats
    ) -> list[str]:
        """Return the text of each span, spelling unknown words out from their tokens.

        A hotword is no less likely for being spelled, so its IS_SPELLED in `evidence` is cleared.
        """
        graph, tokens, words = self.graph, self.graph.tokens, self.graph.words
        texts = [words[x] if x < len(words) else "" for x in labels]
        if not graph.spells_unknown_words or UNKNOWN not in labels:
            return texts
        for index in (index for index, label in enumerate(labels) if label == UNKNOWN):
            _, first, last, *_ = spans[index].item()
            read = steps["ilabel"][first : last + 1].tolist()
            texts[index] = (
                tokens.text(x for x in read if x and x != tokens.word_end_label) or texts[index]
            )
            if self.hotwords and texts[index].casefold() in self.hotwords.spoken_words:
                evidence[index, IS_SPELLED] = 0
        return texts

    def _case(self, has_lattice: bool) -> Case:
        if self.graph.is_for_chain_model:
            return "chain with lattice" if has_lattice else "chain"
        if self.graph.scores_are_likelihoods:
            return "hmm with lattice" if has_lattice and self.graph.has_lm else "hmm"
        if not self.graph.has_lm:
            return "ctc"
        return "ctc with lattice" if has_lattice else "ctc with LM"


def read_slots(labels: Iterable[int], graph: Graph) -> dict[str, str]:
    """Return each tag's words or value, from a path's output labels.

    The label after the graph's last word opens a tag, and each later one closes a tag of its name.
    """
    words: list[str] = []
    opened: list[int] = []
    slots: dict[str, str] = {}
    for label in labels:
        if (tag := label - len(graph.words)) < 0:
            words.append(graph.words[label])
        elif tag == 0:
            opened.append(len(words))
        else:
            name, equals, value = graph.tags[tag - 1].partition("=")
            covered = graph.joined(with_fillers_merged(words[opened.pop() if opened else 0 :]))
            if equals or covered:
                slots[name.strip()] = value.strip() if equals else covered
    return slots


def widened(words: Sequence[Word]) -> list[Word]:
    """Extend each word into the pauses beside it, and divide the gaps that are no pauses."""
    if not words:
        return []
    starts, ends = np.array([(word.start, word.end) for word in words]).T
    gaps = starts[1:] - ends[:-1]
    is_pause, border = gaps >= _LEAST_PAUSE_SECONDS, ends[:-1] + _EARLIER_SHARE * gaps
    starts, ends = starts - _LEAD_SECONDS, ends + _TRAIL_SECONDS
    starts[1:], ends[:-1] = (np.where(is_pause, x, border) for x in (starts[1:], ends[:-1]))
    times = zip(words, starts.round(4).tolist(), ends.round(4).tolist(), strict=True)
    return [replace(word, start=start, end=end) for word, start, end in times]
