"""Scoring long or live audio in windows, for CTC models that were trained on whole utterances."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.models.interfaces import FrameModel

MOST_WINDOW_SECONDS = 40  # attention is quadratic, and such models are trained on under 35 s
_WINDOW_SECONDS = 20  # the window for audio that is longer than that
_OVERLAP_SECONDS = 2
_SEAM_SECONDS = 0.2
_LIVE_CONTEXT_SECONDS = 2.0
_LIVE_LOOK_AHEAD_SECONDS = 1.0


class WindowedModel(FrameModel):
    """A model that scores one window of audio at a time, and remembers nothing between them."""

    _span: int  # frame i needs the samples [i * hop, i * hop + _span)

    @abstractmethod
    def _score(self, samples: Floats) -> Floats:
        """Return the log-probabilities of one window, which holds at least one frame."""

    def _count_frames(self, samples: int) -> int:
        """Return the number of frames in this many samples.

        A model that pads its input may give a frame or two more.
        """
        return max(0, (samples - self._span) // self.hop + 1)

    def score_blocks(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        source, hop = iter(blocks), self.hop
        most, overlap = _frames_in(hop, MOST_WINDOW_SECONDS), _frames_in(hop, _OVERLAP_SECONDS)
        samples: Floats = np.empty(0, np.float32)
        dropped = done = frames = 0  # `samples` start at the frame `dropped`
        while True:
            while frames <= done + most and (block := next(source, None)) is not None:
                samples = np.concatenate([samples, block]) if len(samples) else block
                frames = dropped + self._count_frames(len(samples))
            if not frames:
                return
            window = _frames_in(hop, _WINDOW_SECONDS) if frames > most else frames
            first = max(0, min(done - overlap, frames - window))
            samples, dropped = samples[(first - dropped) * hop :], first
            scores = self._score(samples[: window * hop + self._span - 1])[done - first :]
            if first + window >= frames:
                yield scores
                return
            yield (scores := scores[: self._seam(scores, overlap)])
            done += len(scores)

    def _seam(self, scores: Floats, overlap: int) -> int:
        """Return the frame at which the next window takes over.

        It is placed where blanks are likeliest, because the two windows will agree there.
        """
        first, width = len(scores) - 3 * overlap, _frames_in(self.hop, _SEAM_SECONDS)
        blank = scores[first:-overlap, self.token_table.blank]
        return first + width // 2 + int(sliding_window_view(blank, width).sum(axis=1).argmax())


class WindowScorer:
    """A partial scorer for any network. It runs all unsettled audio again, with left context."""

    def __init__(self, score: Callable[[Floats], Floats], hop: int) -> None:
        self._score, self._hop = score, hop
        self._samples: Floats = np.empty(0, np.float32)
        self._context = 0  # how many frames at the start of `_samples` are settled
        self._heard = 0  # samples of this utterance

    def advance(self, utterance: Floats) -> tuple[Floats, Floats]:
        self._samples = np.concatenate([self._samples, utterance[self._heard :]])
        self._heard = len(utterance)
        scores = self._score(self._samples)[self._context :]
        count = max(len(scores) - _frames_in(self._hop, _LIVE_LOOK_AHEAD_SECONDS), 0)
        spare = max(self._context + count - _frames_in(self._hop, _LIVE_CONTEXT_SECONDS), 0)
        self._samples = self._samples[spare * self._hop :]
        self._context += count - spare
        return scores[:count], scores[count:]

    def rewind(self, frames: int) -> None:
        self._context, self._heard = max(self._context - max(frames, 0), 0), 0
        self._samples = self._samples[: self._context * self._hop]


def _frames_in(hop: int, seconds: float) -> int:
    return max(round(seconds * SAMPLE_RATE / hop), 1)
