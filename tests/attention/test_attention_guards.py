"""The guards, the times and the language choice of an attention model, on made-up scores."""

import itertools

import numpy as np
import pytest

from wordpath import InputError
from wordpath.attention.guards import ProgressGuard, is_speech
from wordpath.attention.words import token_starts
from wordpath.audio.speech import STEP
from wordpath.kinds.attention.passes import model_language
from wordpath.text.languages import find_language


def voice(seconds, of=None):
    return (np.arange(round((of or seconds) * 16000 / STEP)) < seconds * 16000 / STEP) * 0.9


class Attending:
    """A decoder that attends to a given time for each token."""

    def __init__(self, peaks):
        self.peaks = peaks

    def log_probs(self, prefixes):
        return np.zeros((len(prefixes), 3), np.float32)

    def attention(self, prefix):
        return np.eye(500)[round(self.peaks[len(prefix)] / 0.02)]


def follow(peaks, voice_seconds):
    """Return the cost of ending after all the tokens, and whether the text may go on."""
    guard = ProgressGuard(Attending(peaks), voice(voice_seconds, of=10), 0.02)
    for length in range(len(peaks) + 1):
        row = guard.log_probs([(0,) * length])
    return guard.ending_cost((0,) * len(peaks)), bool(np.isfinite(row).any())


def test_a_loop_pays_and_is_ended_but_words_that_are_said_again_pass():
    once = [0.3, 0.6, 0.9, 1.2]
    assert follow(once, 1.5) == (0, True)
    assert follow(once * 3, 1.5)[0] > 2
    assert not follow(once * 9, 1.5)[1]
    assert follow([x + 1.2 * turn for turn in range(8) for x in once], 9.8) == (0, True)


def test_one_stray_peak_does_not_make_the_rest_a_loop():
    assert follow([0.3, 9.0, *np.arange(0.4, 9.5, 0.2)], 9.5) == (0, True)


def test_ending_before_the_voice_does_costs_more_the_earlier_it_is():
    costs = [follow([0.3, 0.6, 0.9, 1.2, 1.5][:count], 2.0)[0] for count in (0, 2, 5)]
    assert costs[0] > costs[1] > costs[2] == 0


def test_speech_needs_a_voice_or_a_model_that_is_sure():
    assert is_speech(voice(3), 0.2, [-1.5] * 9)  # a language that the model hardly knows
    assert is_speech(voice(0, of=1), 0.1, [-0.3] * 4)  # a whisper
    assert not is_speech(voice(0, of=3), 0.7, [-0.8] * 3)  # "Thank you." for a noise
    assert not is_speech(voice(2), 0.8, [-1.6] * 3)


@pytest.mark.parametrize("seed", range(20))
def test_the_times_are_the_best_of_all_ways_to_share_out_the_frames(seed):
    rng = np.random.default_rng(seed)
    attention = rng.random((tokens := rng.integers(1, 5), frames := rng.integers(1, 8)))
    gain = attention / np.linalg.norm(attention, axis=0)

    def total(starts):
        return sum(
            gain[i, a:b].sum() for i, (a, b) in enumerate(itertools.pairwise([*starts, frames]))
        )

    ways = itertools.combinations_with_replacement(range(frames + 1), tokens - 1)
    assert total(token_starts(attention)) == pytest.approx(max(total((0, *x)) for x in ways))


def test_a_language_is_found_under_the_code_that_the_model_has():
    codes = ("en", "zh", "no", "tl")
    named = ("Mandarin", "zh-TW", "nb", "fil")
    assert [model_language(find_language(x), codes).code for x in named] == ["zh", "zh", "no", "tl"]
    with pytest.raises(InputError, match="does not know German"):
        model_language(find_language("de"), codes)
