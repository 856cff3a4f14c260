"""A recording's long utterances reach the network without their pauses."""

from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import manifest_rows, read_audio

from wordpath import Recognizer
from wordpath.audio.speech import STEP
from wordpath.kinds.frames import passes
from wordpath.models.interfaces import FinalScorer


@pytest.mark.parametrize(("hop", "extra_frames"), [(320, -1), (640, 0), (1280, 2)])
@pytest.mark.parametrize("seed", range(5))
def test_every_frame_of_sound_keeps_its_place(hop, extra_frames, seed):
    def log_probs(samples):
        heard.append(len(samples))
        frames = len(samples) // hop + extra_frames
        return np.pad(samples, (0, 2 * hop))[: frames * hop : hop, None]

    rng, heard, context = np.random.default_rng(seed), [], 10 * hop
    kinds = rng.choice(["voice", "pause", "missed"], 40).repeat(rng.integers(3, 50, 40))
    is_sound = np.pad((kinds != "pause").repeat(STEP), (context, 0))
    window = rng.normal(size=len(is_sound)) * np.where(is_sound, 1, 0.01)
    model = SimpleNamespace(hop=hop, log_probs=log_probs)
    abridging = passes.AbridgedPass(FinalScorer(model), nullcontext())
    found = abridging._log_probs(window, slice(context, len(window)), 1.0 * (kinds == "voice"))
    expected = log_probs(window)
    assert found.shape == expected.shape
    sounds = np.flatnonzero(is_sound[::hop][: len(found)])
    assert np.array_equal(found[sounds], expected[sounds])
    assert heard[0] < len(window) - 0.4 * (kinds == "pause").sum() * STEP


def test_the_words_and_their_times_are_those_of_the_whole_audio(data, monkeypatch):
    [(path, _), *_], recognizer = manifest_rows(data / "long"), Recognizer(refine=False)
    audio = read_audio(path)[: 60 * 16000]
    abridged = recognizer.transcribe(audio, 16000).words
    monkeypatch.setattr(passes, "AbridgedPass", passes.SecondPass)
    whole = recognizer.transcribe(audio, 16000).words
    kept = [
        any(
            x.word == y.word and abs(x.start - y.start) + abs(x.end - y.end) < 0.07
            for x in abridged
        )
        for y in whole
    ]
    assert abridged != whole and len(whole) > 100
    assert np.mean(kept) > 0.97
