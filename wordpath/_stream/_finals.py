"""The second pass: the network and the search over one whole utterance."""

from dataclasses import replace

import numpy as np

from wordpath._arrays import SAMPLE_RATE, Floats
from wordpath._result import Result, Word
from wordpath.decoder._space import Hypothesis, SearchSpace
from wordpath.models._wav2vec2 import Wav2Vec2

CONTEXT_SECONDS = 1.5
ROOM_SECONDS = 0.26  # the model garbles speech that touches the edges of its input
ALONE_SECONDS = 1.5  # a lone word or two is heard better after itself than after nothing

_HISTORY_WORDS = 8  # more than any usual n-gram order
_LEAST_WORD_SECONDS = 0.001


class SecondPass:
    """Decodes utterances in turn. The end of each is context for the model and LM of the next."""

    def __init__(self, model: Wav2Vec2) -> None:
        self._model = model
        self._hop = model._hop
        self._context: Floats = np.empty(0, np.float32)
        self.history: list[str] = []

    def decode(
        self, space: SearchSpace, samples: Floats, start: int, quiet: tuple[int, int]
    ) -> Hypothesis:
        """`start` is where the samples are, and `quiet` how many at each end hold no voice."""
        room = round(ROOM_SECONDS * SAMPLE_RATE)
        before, after = (max(room - count, 0) // self._hop * self._hop for count in quiet)
        context = self._context
        if len(context):
            before = 0
        padded = np.pad(samples, (before, after), constant_values=samples.mean())
        if not len(context) and len(padded) <= ALONE_SECONDS * SAMPLE_RATE:
            context = padded[: len(padded) // self._hop * self._hop]
        log_probs = self._model.log_probs(np.concatenate([context, padded]))
        hypothesis = space.decode(
            log_probs[len(context) // self._hop :], (start - before) / SAMPLE_RATE, self.history
        )
        words = _within(
            hypothesis.result.words, start / SAMPLE_RATE, (start + len(samples)) / SAMPLE_RATE
        )
        return hypothesis._replace(result=replace(hypothesis.result, words=words))

    def commit(self, samples: Floats, result: Result) -> None:
        """Take these as the last utterance's audio and words."""
        kept = min(round(CONTEXT_SECONDS * SAMPLE_RATE), len(samples)) // self._hop * self._hop
        self._context = samples[len(samples) - kept :].copy()
        self.history = (self.history + [word.word for word in result.words])[-_HISTORY_WORDS:]

    def forget(self) -> None:
        self._context, self.history = self._context[:0], []


def _within(words: list[Word], start: float, end: float) -> list[Word]:
    """The words in order and inside the audio, even those that the model put in the padding."""
    fitted = []
    for index, word in enumerate(words):
        latest_end = end - (len(words) - 1 - index) * _LEAST_WORD_SECONDS
        word_start = max(start, min(word.start, latest_end - _LEAST_WORD_SECONDS))
        start = min(max(word.end, word_start + _LEAST_WORD_SECONDS), latest_end)
        fitted.append(replace(word, start=word_start, end=start))
    return fitted
