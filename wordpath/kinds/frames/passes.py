"""The passes for a model that is searched frame by frame.

A model that was trained on whole utterances gets a first pass for partials and a second pass for
finals. One that scores audio incrementally needs only one pass.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from wordpath.audio.speech import STEP, Speech, levelled, loudness, matching_gain, pauses
from wordpath.base.arrays import SAMPLE_RATE, Floats, Ints
from wordpath.base.errors import warn
from wordpath.base.progress import task
from wordpath.decoder.results import Hypothesis, with_words
from wordpath.decoder.searcher import ViterbiSearcher
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.viterbi.search import Search
from wordpath.decoder.words.boundaries import path_pdfs
from wordpath.models.interfaces import (
    Adaptation,
    FinalScorer,
    FrameModel,
    PartialScorer,
    RunningScorer,
)
from wordpath.models.windowed import WindowScorer
from wordpath.result import Result, within, words_after
from wordpath.stream.finishing import Finisher, Loaded
from wordpath.stream.passes import CurrentUtterance, Finals, Partials, Passes, fitted

# Each chunk scores the look-ahead again, so short ones are made only with CPU time to spare.
_CHUNK_SECONDS, _SHORT_CHUNK_SECONDS = 1.2, 0.18

CONTEXT_SECONDS = 1.5  # audio from the previous utterance that the model gets as left context
ROOM_SECONDS = 0.26  # the least quiet at each end, as the model garbles speech at its edges
# An utterance this short that has no context is recognized better after a copy of itself.
ALONE_SECONDS = 1.5
# An utterance of this length is its own context, and needs only the edges of its pauses.
_LONG_SECONDS, _EDGE_SECONDS = 10.0, 0.1


Searcher = Callable[[SearchSetup], ViterbiSearcher]


class TokenPassing(Passes):
    """What the passes of all models share that are searched frame by frame."""

    _model_writes = False  # This is true if the model's own text has capitals and punctuation.

    def __init__(
        self, loaded: Loaded, finishers: Sequence[type[Finisher]], searcher: Searcher
    ) -> None:
        self._loaded, self._policy, self._searcher = loaded, loaded.policy, searcher
        self.finishers, self._is_warm = finishers, False

    def load(self, setup: SearchSetup, live: bool) -> None:
        self._policy.refiner_for(setup, live)

    def ready(self, setup: SearchSetup) -> SearchSetup:
        # A lexicon graph's lattice costs little beside the network, and it sharpens confidences.
        setup = replace(setup, lattice_confidence=setup.graph.is_word_loop and setup.graph.has_lm)
        if not self._is_warm:
            with task("Preparing the search"):
                if self._loaded.kernels:
                    self._loaded.kernels.join()
                self._searcher(setup).warm_up()
            self._is_warm = True
        return setup

    def check_written(self, setup: SearchSetup, live: bool) -> None:
        is_written = setup.graph.is_closed_grammar or self._model_writes
        if not (is_written or self._policy.refiner_for(setup, live)):
            remedy = " For real punctuation, add `--refine openai/whisper-small`."
            warn(
                "Whisper is not refining this text, so its written form only makes a sentence of "
                f"each utterance.{remedy * self._policy.could_refine}"
            )
        if setup.options.nbest:
            warn("The written form has no effect on an n-best list, which keeps the spoken one.")


class FramePasses(TokenPassing):
    """The passes of a CTC or HMM model."""

    def __init__(self, loaded: Loaded, finishers: Sequence[type[Finisher]]) -> None:
        super().__init__(loaded, finishers, ViterbiSearcher)
        assert isinstance(loaded.model, FrameModel)
        self._model = loaded.model

    def for_file(self, adaptation: Adaptation | None) -> Finals:
        model = self._model.for_speaker(adaptation)
        if scorer := model.running_scorer(live=False):
            return OnePass(scorer, model.no_frames())
        return AbridgedPass(FinalScorer(model), self._loaded.runtime.turn(live=False))

    def for_live(self) -> tuple[Finals, Partials]:
        model = self._model
        if scorer := model.running_scorer(live=True):
            return (both := OnePass(scorer, model.no_frames())), both
        general = WindowScorer(model.log_probs, model.hop), FinalScorer(model)
        first, second = model.live_scorers() or general
        partials = FirstPass(first, model.no_frames(), model.hop)
        return SecondPass(second, self._loaded.runtime.turn(live=True)), partials


class FirstPass:
    """Makes partials by scoring and searching the current utterance chunk by chunk."""

    are_free = False

    def __init__(
        self,
        scorer: PartialScorer,
        no_frames: Floats,
        hop: int,
        searcher: Searcher = ViterbiSearcher,
    ) -> None:
        self._scorer, self._hop, self._searcher = scorer, hop, searcher
        self._settled = no_frames  # this utterance's scores that will not change
        self._start = self._scored = 0  # positions in the stream
        self._closed: int | None = None  # where the voice ended, if a partial has shown that
        self._search: Search | None = None
        self._setup: SearchSetup | None = None
        self._latest: Hypothesis | None = None  # the search's latest partial of this utterance
        self._decoded: Hypothesis | None = None  # the second pass's latest words that were shown

    def update(self, current: CurrentUtterance, start: int, is_rested: bool) -> Hypothesis | None:
        """Return a partial of the utterance that began at `start`, or None if none is due.

        One is due when a chunk is full. If the stream `is_rested`, a short chunk is enough, and so
        is the end of the voice. In a pause, the second pass's words make one at no cost.
        All pending audio is scored as one chunk, so catching up costs less than keeping up.
        """
        audio, setup, has_stopped = current.audio, current.setup, current.end > current.voice_end
        if start != self._start:
            self._scorer.rewind(len(self._settled) - (start - self._start) // self._hop)
            self._start = self._scored = start
            self._settled, self._search, self._closed = self._settled[:0], None, None
            self._latest = None
        if self._latest and (decoded := current.decoded) and decoded is not self._decoded:
            self._decoded, self._closed = decoded, current.voice_end
            return _with_newer_words(self._latest, decoded, setup)
        chunk_seconds = _SHORT_CHUNK_SECONDS if is_rested else _CHUNK_SECONDS
        is_full = audio.end - self._scored >= chunk_seconds * SAMPLE_RATE
        if self._closed == current.voice_end or not (is_full or (is_rested and has_stopped)):
            return None
        settled, tentative = self._scorer.advance(audio.between(start, audio.end))
        self._scored, self._closed = audio.end, current.voice_end if has_stopped else None
        if self._search is None or setup is not self._setup:
            self._search, self._setup = self._searcher(setup).start(current.history), setup
            self._search.advance(self._settled)
        self._search.advance(settled)
        self._settled = np.concatenate([self._settled, settled])
        ahead = self._search.fork()
        ahead.advance(tentative)
        if has_stopped:
            ahead.end_word()
        log_probs = np.concatenate([self._settled, tentative])
        self._latest = self._searcher(setup).partial(
            ahead, log_probs, start / SAMPLE_RATE, self._search.settled_words()
        )
        return self._latest


def _with_newer_words(partial: Hypothesis, decoded: Hypothesis, setup: SearchSetup) -> Hypothesis:
    """Return a partial in which the `decoded` words take the place of those that are not stable."""
    stable = [word for word in partial.result.words if word.stable]
    since = stable[-1].end if stable else 0.0
    newer = [replace(word, stable=False) for word in words_after(decoded.result.words, since)]
    shown = stable + within(newer, since, newer[-1].end if newer else since)
    written = [x for x in partial.written if x.stable] + words_after(decoded.written, since)
    return partial._replace(result=with_words(partial.result, shown, setup), written=written)


class SecondPass(Finals):
    """Scores and searches a whole utterance, with the end of the previous one as context."""

    def __init__(self, scorer: FinalScorer, turn: AbstractContextManager[object]) -> None:
        super().__init__()
        self._scorer, self._hop = scorer, scorer.hop
        self._turn = turn
        self._context: Floats = np.empty(0, np.float32)
        self._loudness = 0.0  # This is the loudness of the utterance that the context is from.

    def heard(self, samples: Floats, voice: Floats) -> Floats:
        return levelled(samples, voice)

    def decode(self, setup: SearchSetup, speech: Speech) -> Hypothesis:
        samples, start, quiet, voice = speech
        room = round(ROOM_SECONDS * SAMPLE_RATE)
        before, after = (max(room - count, 0) // self._hop * self._hop for count in quiet)
        context = self._context * np.float32(matching_gain(self._loudness, loudness(samples)))
        if len(context):
            before = 0
        padded = np.pad(samples, (before, after), constant_values=samples.mean())
        if not len(context) and len(padded) <= ALONE_SECONDS * SAMPLE_RATE:
            context = padded[: len(padded) // self._hop * self._hop]
        window, first = np.concatenate([context, padded]), len(context) + before
        with self._turn:
            log_probs = self._log_probs(window, slice(first, first + len(samples)), voice)
        hypothesis = ViterbiSearcher(setup).decode(
            log_probs[len(context) // self._hop :], (start - before) / SAMPLE_RATE, self.history
        )
        return fitted(hypothesis, start, start + len(samples))

    def _log_probs(self, window: Floats, utterance: slice, voice: Floats) -> Floats:
        return self._scorer.log_probs(window, utterance)

    def work_ahead(self, samples: Floats) -> None:
        self._scorer.work_ahead(samples)

    def commit(self, samples: Floats, result: Result) -> None:
        super().commit(samples, result)
        kept = min(round(CONTEXT_SECONDS * SAMPLE_RATE), len(samples)) // self._hop * self._hop
        self._context = samples[len(samples) - kept :].copy()
        self._loudness = loudness(samples)
        self._scorer.begin_after(self._context)

    def forget(self) -> None:
        super().forget()
        self._context = self._context[:0]
        self._scorer.begin_after(self._context)


class AbridgedPass(SecondPass):
    """The pass of a recording, which spares the network a long utterance's context and pauses.

    A frame that is left out gets the scores of the one before it, so no time changes.
    """

    def _log_probs(self, window: Floats, utterance: slice, voice: Floats) -> Floats:
        hop, edge = self._hop, round(_EDGE_SECONDS * SAMPLE_RATE)
        if utterance.stop - utterance.start < _LONG_SECONDS * SAMPLE_RATE:
            return super()._log_probs(window, utterance, voice)
        is_kept = np.ones(len(window) // hop + 1, bool)
        is_kept[: max(utterance.start - 2 * edge, 0) // hop] = False
        for steps in pauses(window[utterance], voice):
            first, end = (utterance.start + step * STEP for step in steps)
            is_kept[-(-(first + edge) // hop) : max(end - edge, 0) // hop] = False
        abridged = window[is_kept.repeat(hop)[: len(window)]]
        scores = self._scorer.log_probs(abridged, slice(0, len(abridged)))
        earlier = (is_kept.cumsum()[~is_kept] - 1).clip(0, len(scores) - 1)
        return scores.repeat(1 + np.bincount(earlier, minlength=len(scores)), axis=0)


class OnePass(Finals):
    """Makes both partials and finals from one running search.

    The model emits a token `delay_seconds` after it is said, which the times make up for.
    """

    are_free = True
    can_resume = False  # Its scorer has a state, which only scoring the audio again would restore.

    def __init__(
        self,
        scorer: RunningScorer,
        no_frames: Floats,
        searcher: Searcher = ViterbiSearcher,
        delay_seconds: float = 0.0,
    ) -> None:
        super().__init__()
        self._scorer, self._searcher, self._delay_seconds = scorer, searcher, delay_seconds
        self._scores = no_frames  # this utterance's scores, with spare rows to grow into
        self._heard = self._shown = 0  # samples of this utterance: scored, and shown in a partial
        self._settled = self._scored = 0  # frames: settled, and settled plus tentative
        self._search: Search | None = None
        self._setup: SearchSetup | None = None
        # This returns the pdfs on the best path of the latest final search.
        self._best_pdfs: Callable[[], Ints] = _no_pdfs

    def decode(self, setup: SearchSetup, speech: Speech) -> Hypothesis:
        samples, start = speech.samples, speech.start
        ahead, _ = self._searches(setup, samples, at_end=True, for_final=True)
        self._best_pdfs = lambda: path_pdfs(ahead.best_path(), setup.graph)
        found = self._searcher(setup).finish(ahead, *self._frames_from(start), self.history)
        return fitted(found, start, start + len(samples))

    def update(self, current: CurrentUtterance, start: int, is_rested: bool) -> Hypothesis | None:
        """Return a new partial, or None if none is due.

        It reads no more audio than the final would, and so changes no final.
        """
        setup, end = current.setup, current.end
        least = 1 if current.paused else self._scorer.partial_seconds * SAMPLE_RATE
        if end - start - self._shown < least:
            return None
        self._shown = end - start
        ahead, behind = self._searches(
            setup, current.audio.between(start, end), current.paused, for_final=False
        )
        settled = behind.settled_words()
        found = self._searcher(setup).partial(ahead, *self._frames_from(start), settled)
        return fitted(found, start, end)

    def commit(self, samples: Floats, result: Result) -> None:
        super().commit(samples, result)
        self._scorer.next_utterance(self._best_pdfs)
        self._scores = self._scores[:0].copy()
        self._heard = self._shown = self._settled = self._scored = 0
        self._search, self._best_pdfs = None, _no_pdfs

    def forget(self) -> None:
        super().forget()
        self._scorer.forget()

    def _frames_from(self, start: int) -> tuple[Floats, float]:
        """Return the utterance's frames, and the time of the first in seconds."""
        return self._scores[: self._scored], start / SAMPLE_RATE - self._delay_seconds

    def _searches(
        self, setup: SearchSetup, samples: Floats, at_end: bool, for_final: bool
    ) -> tuple[Search, Search]:
        """Return a search through all of `samples`, and one through only the settled frames."""
        if self._search is None or setup is not self._setup:
            self._search, self._setup = (
                self._searcher(setup).start(self.history, for_final=True),
                setup,
            )
            self._search.advance(self._scores[: self._settled])
        settled, tentative = self._scorer.advance(samples[self._heard :], at_end)
        self._heard = len(samples)
        self._write(settled)
        self._settled = self._scored
        self._write(tentative)
        self._search.advance(settled)
        if not (for_final or len(tentative)):
            return self._search, self._search
        ahead = self._search.fork(with_lattice=for_final)
        ahead.advance(tentative)
        return ahead, self._search

    def _write(self, scores: Floats) -> None:
        """Store scores after the settled frames, replacing any tentative ones."""
        self._scored = self._settled + len(scores)
        if self._scored > len(self._scores):
            larger = np.empty((2 * self._scored, scores.shape[1]), np.float32)
            larger[: self._settled] = self._scores[: self._settled]
            self._scores = larger
        self._scores[self._settled : self._scored] = scores


def _no_pdfs() -> Ints:
    return np.empty(0, np.int32)
