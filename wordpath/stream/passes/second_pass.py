"""The second pass, which makes the finals for a model that was trained on whole utterances."""

from contextlib import nullcontext

import numpy as np

from wordpath.audio.levels import levelled, loudness, matching_gain
from wordpath.audio.speech import Speech
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.decoder.setup import Hypothesis, SearchSetup
from wordpath.models.interfaces import FinalScorer
from wordpath.result import Result
from wordpath.stream.passes.interfaces import LIVE_TURNS, Finals, fitted

CONTEXT_SECONDS = 1.5  # audio from the previous utterance that the model gets as left context
ROOM_SECONDS = 0.26  # the least quiet at each end, as the model garbles speech at its edges
# An utterance this short that has no context is recognized better after a copy of itself.
ALONE_SECONDS = 1.5


class SecondPass(Finals):
    """Scores and searches a whole utterance, with the end of the previous one as context."""

    def __init__(self, scorer: FinalScorer, live: bool = False) -> None:
        super().__init__()
        self._scorer, self._hop = scorer, scorer.hop
        self._turn = LIVE_TURNS if live else nullcontext()
        self._context: Floats = np.empty(0, np.float32)
        self._loudness = 0.0  # of the utterance that the context is from

    def heard(self, samples: Floats, voice: Floats) -> Floats:
        return levelled(samples, voice)

    def decode(self, setup: SearchSetup, speech: Speech) -> Hypothesis:
        samples, start, quiet, _ = speech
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
            log_probs = self._scorer.log_probs(window, slice(first, first + len(samples)))
        hypothesis = setup.decode(
            log_probs[len(context) // self._hop :], (start - before) / SAMPLE_RATE, self.history
        )
        return fitted(hypothesis, start, start + len(samples))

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
