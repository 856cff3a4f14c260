"""From the narrow peaks of a CTC model's tokens to the times at which words are said."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wordpath.result import Word

# The model emits a word's first letter after the word has begun, and its last before it is over.
_LEAD_SECONDS, _TRAIL_SECONDS = 0.02, 0.09  # beside a pause
_LEAST_PAUSE_SECONDS = 0.25
_EARLIER_SHARE = 1 / 3  # of a shorter gap, which belongs to the word before it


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
