"""Forced alignment with a CTC model."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby, pairwise
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel

from wordpath.align.timeline import Placed
from wordpath.base.arrays import SAMPLE_RATE, Floats, Ints
from wordpath.base.errors import InputError, warn
from wordpath.decoder.viterbi.forced import check_length, forced_path
from wordpath.decoder.words.reader import PathReader, widened
from wordpath.graphs.per_call.transcript import FILLER, WrittenWord, ctc_transcript_graph
from wordpath.graphs.runtime.graph import Graph
from wordpath.graphs.spelling.readings import Speller
from wordpath.kinds.frames.passes import ROOM_SECONDS
from wordpath.models.interfaces import FrameModel
from wordpath.settings import SearchOptions
from wordpath.text.tokens.table import TokenTable
from wordpath.text.verbalize.words import said

MAX_SCORE_BYTES = 4 << 30

_USUAL = SearchOptions(beam=400, max_active=4000, token_beam=math.inf)
_WIDE = SearchOptions(beam=5000, max_active=60_000, token_beam=math.inf)
_FORCED = SearchOptions(beam=math.inf, max_active=8000, token_beam=math.inf, blank_skip=1)
_LONG_SKIP_WORDS = 100  # a longer skip may mean that the text went on beyond the usual beam
# What a frame costs more than its best token: in a gap between words, and in a filler.
_GAP_COST, _FILLER_COST = 3.0, 1.5
# Skipped words were misheard if there is this much speech in their place, counted in letters.
_LEAST_SPEECH, _MOST_SPEECH = 0.4, 2.5
_LEAST_LIKENESS = 0.3  # Such words count as found if the letters heard are this similar.
# A word counts as heard if the geometric mean of its tokens' peak posteriors is at least this.
_HEARD_PROBABILITY = 0.3


class _Span(NamedTuple):
    placed: Placed
    frames: range


class CtcAlignment:
    """Aligns a text with a recording by a CTC model's scores."""

    def __init__(self, model: FrameModel) -> None:
        self._model, tokens = model, model.token_table
        self.speller = Speller(tokens)
        # The gaps between words need a token. A model with no word end is given a column for one.
        added = ("<gap>", FILLER) if tokens.word_end is None else (FILLER,)
        word_end = len(tokens) if tokens.word_end is None else tokens.word_end
        self._tokens = TokenTable((*tokens.symbols, *added), tokens.blank, word_end)

    def place(self, blocks: Iterable[Floats], written: list[WrittenWord]) -> dict[int, Placed]:
        """Find the words that are said. Then force in those that seem only to be misheard."""
        room = np.zeros(round(ROOM_SECONDS * SAMPLE_RATE), np.float32)
        scores = self._scores(chain([room], blocks, [room]))
        if not (indices := [index for index, word in enumerate(written) if word.spoken]):
            return {}
        words, whole = [written[index] for index in indices], range(len(scores))
        if needed := [word for word in words if not word.aside]:
            heard_frames = max(len(scores) - 2 * (len(room) // self._model.hop) + 1, 0)
            check_length(self._graph(needed, may_skip=False), heard_frames, len(needed))
        graph = self._graph(words, may_skip=True)
        spans = self._search(graph, scores, whole, _USUAL)
        if any(len(run) > _LONG_SKIP_WORDS for run, _ in _skipped(spans, len(words), whole)):
            spans = self._search(graph, scores, whole, _WIDE)
        for run, frames in list(_skipped(spans, len(words), whole)):
            spans |= self._misheard({place: words[place] for place in run}, scores, frames)
        _warn_of_unspellable(written)
        order = sorted(spans)
        timed = widened([spans[place].placed.word for place in order])
        return {
            indices[place]: spans[place].placed._replace(word=word)
            for place, word in zip(order, timed, strict=True)
        }

    def _graph(self, words: Sequence[WrittenWord], may_skip: bool) -> Graph:
        seconds = self._model.frame_seconds
        return ctc_transcript_graph(words, self.speller, self._tokens, seconds, may_skip)

    def _search(
        self, graph: Graph, scores: Floats, frames: range, options: SearchOptions
    ) -> dict[int, _Span]:
        """Return the words on the best path through these frames, by their places in the graph."""
        own, first = scores[frames.start : frames.stop], frames.start
        if (path := forced_path(graph, lambda: [own], [options])) is None:
            return {}
        reading = PathReader(graph, own, first * graph.frame_seconds - ROOM_SECONDS).read(path)
        found = {}
        for word, span in zip(reading.words, reading.spans, strict=True):
            if word.word != FILLER:
                peak = math.exp(min(span["log_prob"], 0))
                size = self._count_tokens(
                    path.steps["ilabel"][span["first_step"] : span["last_step"] + 1]
                )
                placed = Placed(replace(word, confidence=peak), peak >= _HEARD_PROBABILITY**size)
                heard = range(first + span["start_frame"], first + span["end_frame"])
                found[int(word.word)] = _Span(placed, heard)
        return found

    def _misheard(
        self, skipped: dict[int, WrittenWord], scores: Floats, frames: range
    ) -> dict[int, _Span]:
        """Force skipped words into the frames where they belong, if those have speech for them."""
        places = [place for place, word in skipped.items() if not word.aside]
        letters = "".join(x for place in places for x in said(skipped[place].spoken or "")[0])
        heard = self._letters(scores[frames.start : frames.stop])
        is_all = len(frames) == len(scores)  # With no word found, only forcing can give times.
        if not places or not (is_all or _LEAST_SPEECH <= len(heard) / len(letters) <= _MOST_SPEECH):
            return {}
        found = Indel.normalized_similarity(letters.lower(), heard.lower()) >= _LEAST_LIKENESS
        graph = self._graph([skipped[place] for place in places], may_skip=False)
        return {
            places[index]: _Span(Placed(replace(word, found=found or is_heard), is_heard), own)
            for index, ((word, is_heard), own) in self._search(
                graph, scores, frames, _FORCED
            ).items()
        }

    def _letters(self, scores: Floats) -> str:
        """Return the letters of the best token of each frame, with no spaces."""
        tokens = self._model.token_table
        best = (token for token, _ in groupby(scores[:, : len(tokens)].argmax(axis=1).tolist()))
        labels = (x + 1 for x in best if x not in (tokens.blank, tokens.word_end))
        return "".join(tokens.text(labels).split())

    def _count_tokens(self, labels: Ints) -> int:
        return int(np.count_nonzero((labels > 0) & (labels != self._tokens.word_end_label)))

    def _scores(self, blocks: Iterable[Floats]) -> Floats:
        extra, pieces, size = len(self._tokens) - len(self._model.tokens), [], 0
        for scores in self._model.score_blocks(blocks):
            best = scores.max(axis=1)
            pieces.append(wide := np.pad(scores, ((0, 0), (0, extra)), constant_values=-np.inf))
            gaps = wide[:, self._tokens.word_end]
            np.maximum(gaps, best - _GAP_COST, out=gaps)
            wide[:, -1] = best - _FILLER_COST
            if (size := size + scores.nbytes) > MAX_SCORE_BYTES:
                raise InputError(
                    f"The scores of this audio are over the limit of {MAX_SCORE_BYTES >> 30} GB. "
                    "Align it in chapters."
                )
        return np.concatenate(pieces)


def _skipped(spans: dict[int, _Span], count: int, whole: range) -> Iterator[tuple[range, range]]:
    """Yield each run of words that a path skipped, with the frames between its neighbours."""
    for before, after in pairwise([-1, *spans, count]):
        if after - before > 1:
            start = spans[before].frames.stop if before in spans else whole.start
            stop = spans[after].frames.start if after in spans else whole.stop
            yield range(before + 1, after), range(start, stop)


def _warn_of_unspellable(written: list[WrittenWord]) -> None:
    if unknown := [word.text for word in written if not (word.spoken or word.aside)]:
        warn(
            f"The model's tokens cannot spell {len(unknown):,} words, such as "
            f"{', '.join(map(repr, unknown[:5]))}. Their times are guessed from their neighbours'."
        )
