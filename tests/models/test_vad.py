"""The voice detector, against Silero's published graph."""

import numpy as np
import pytest
from onnxruntime import InferenceSession

from wordpath.base.cache import package_file
from wordpath.models.vad.detector import (
    CONTEXT,
    PUBLISHED,
    STATE_SHAPE,
    WINDOW,
    VoiceDetector,
    session,
)


def test_the_network_gives_the_published_graphs_probabilities(speech):
    windows = np.lib.stride_tricks.sliding_window_view(speech, CONTEXT + WINDOW)[::WINDOW].copy()
    published, expected = InferenceSession(package_file(*PUBLISHED)), []
    inputs = {"state": np.zeros((2, 1, 128), np.float32), "sr": np.array(16000)}
    for window in windows:
        [[probability]], inputs["state"] = published.run(None, inputs | {"input": window[None]})
        expected.append(probability)
    state = dict.fromkeys(["hidden", "cell"], np.zeros(STATE_SHAPE, np.float32))
    assert min(expected) < 0.1 < 0.9 < max(expected)
    np.testing.assert_allclose(
        session().run(None, state | {"windows": windows})[0], expected, atol=1e-4
    )


@pytest.mark.parametrize("seed", range(5))
def test_slicing_changes_no_bit_of_a_probability(speech, seed):
    audio = np.concatenate([speech, speech / 100, speech[:20000]])
    whole = VoiceDetector().probabilities(audio)
    assert whole[len(speech) // WINDOW :][20:100].mean() > 0.8  # the quiet voice is heard
    cuts = WINDOW * np.cumsum(np.random.default_rng(seed).integers(0, 2 + seed**2, len(whole)))
    detector = VoiceDetector()
    sliced = np.concatenate([detector.probabilities(piece) for piece in np.split(audio, cuts)])
    np.testing.assert_array_equal(sliced, whole)


def test_the_detector_needs_no_writable_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("WORDPATH_CACHE", str(tmp_path / "file" / "cache"))
    assert session.__wrapped__().get_inputs()[0].name == "windows"
