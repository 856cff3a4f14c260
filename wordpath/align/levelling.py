"""Evening out the levels of a whole recording, as `transcribe` does for each utterance."""

from collections.abc import Iterable, Iterator

import numpy as np

from wordpath.audio.levels import STEP, levelled, matching_gain, speech_level
from wordpath.base.arrays import Floats
from wordpath.models.vad.detector import VoiceDetector

_PIECE_SAMPLES = 1000 * STEP  # 32 s
# An HMM's front end takes the soft sounds of a recording much quieter than this for silence.
_LEAST_LEVEL = 0.02


def levelled_blocks(blocks: Iterable[Floats], keeps_level: bool) -> Iterator[Floats]:
    """Yield the audio with its quiet speakers raised. Most recordings come out unchanged.

    A recording that is quiet throughout is raised too, unless it `keeps_level`.
    """
    detector, earlier_level = VoiceDetector(), 0.0
    for piece in _pieces(blocks):
        voice = detector.probabilities(piece)
        level = speech_level(piece := levelled(piece, voice), voice)
        gain = matching_gain(level, earlier_level)
        if level and not keeps_level:
            gain = max(gain, _LEAST_LEVEL / level)
        earlier_level = gain * level or earlier_level
        yield piece * np.float32(gain)


def _pieces(blocks: Iterable[Floats]) -> Iterator[Floats]:
    held: Floats = np.empty(0, np.float32)
    for block in blocks:
        held = np.concatenate([held, block])
        while len(held) >= _PIECE_SAMPLES:
            yield held[:_PIECE_SAMPLES]
            held = held[_PIECE_SAMPLES:]
    yield held
