"""A sliding window over the samples of a stream."""

import numpy as np

from wordpath.base.arrays import Floats


class SampleBuffer:
    """A buffer whose samples are addressed by their position from the start of the stream."""

    def __init__(self) -> None:
        self._array = np.empty(1 << 15, np.float32)
        self._offset = 0  # the position of _array[0]
        self._start = 0  # the samples before this position have been released
        self.end = 0

    def append(self, samples: Floats) -> None:
        if self.end + len(samples) > self._offset + len(self._array):
            kept = self.between(self._start, self.end)
            self._array = np.empty(max(2 * (len(kept) + len(samples)), 1 << 15), np.float32)
            self._array[: len(kept)], self._offset = kept, self._start
        self._array[self.end - self._offset :][: len(samples)] = samples
        self.end += len(samples)

    def skip(self, count: int) -> None:
        """Move all the samples this much later."""
        self._offset, self._start, self.end = (
            x + count for x in (self._offset, self._start, self.end)
        )

    def between(self, start: int, end: int) -> Floats:
        """Return a view of the samples from `start` up to `end`. None may have been released."""
        assert self._start <= start <= end <= self.end
        return self._array[start - self._offset : end - self._offset]

    def release_before(self, position: int) -> None:
        """Allow the samples before `position` to be discarded."""
        self._start = max(self._start, position)
