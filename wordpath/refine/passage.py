"""The passages into which utterances are joined for Whisper to read."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from wordpath.audio.speech import STEP, STEP_SECONDS, Speech, loudness, matching_gain
from wordpath.decoder.utterance import Utterance
from wordpath.result import Word, within

MOST_PADDING_SECONDS = 0.6  # This much is kept free for frames that outlast the samples.


class Passage:
    """Utterances joined without the pauses between them. Its times count the joined frames."""

    def __init__(self, utterances: Sequence[Utterance]) -> None:
        self.utterances, self.frame_seconds = utterances, utterances[0].frame_seconds
        levels = [loudness(each.samples) for each in utterances]
        gains = (np.float32(matching_gain(level, max(levels))) for level in levels)
        samples = np.concatenate([x.scored_samples * next(gains) for x in utterances])
        self.log_probs = np.concatenate([each.log_probs for each in utterances])
        self.voice = np.concatenate([each.voice for each in utterances])
        windows = (np.arange(len(samples) // STEP) + 0.5) * STEP_SECONDS / self.frame_seconds
        self.speech = Speech(samples, 0, (0, 0), self.voice[windows.astype(int)])
        self._edges = self.frame_seconds * np.cumsum([0, *(len(x.log_probs) for x in utterances)])
        self.words = [
            _moved(word, -self._offset(index))
            for index, each in enumerate(utterances)
            for word in each.words
        ]

    def frames(self, start_seconds: float, end_seconds: float) -> slice:
        first, last = (max(round(x / self.frame_seconds), 0) for x in (start_seconds, end_seconds))
        return slice(first, last)

    def owner(self, word: Word) -> int:
        """Return the index of the utterance in which the middle of a word lies."""
        return int(np.searchsorted(self._edges[1:-1], (word.start + word.end) / 2, "right"))

    def input_seconds(self, seconds: float) -> float:
        return seconds + self._offset(int(np.searchsorted(self._edges[1:-1], seconds, "right")))

    def in_input(self, words: Sequence[Word]) -> list[Word]:
        """Return the words with the input's times, in order and each inside its utterance."""
        owners = np.maximum.accumulate([0, *map(self.owner, words)])[1:]
        placed = []
        for index, each in enumerate(self.utterances):
            own = [_moved(x, self._offset(index)) for x in compress(words, owners == index)]
            placed += within(own, each.start_seconds, each.end_seconds)
        return placed

    def _offset(self, index: int) -> float:
        return self.utterances[index].frames_start_seconds - float(self._edges[index])


def _moved(word: Word, seconds: float) -> Word:
    return replace(word, start=round(word.start + seconds, 7), end=round(word.end + seconds, 7))
