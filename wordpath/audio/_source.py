"""A recording as callers give it: a file, or samples."""

import os
from collections.abc import Iterator

import numpy as np

from wordpath._arrays import Floats
from wordpath._errors import InputError
from wordpath._files import PathLike, open_input
from wordpath.audio._file import decode_audio
from wordpath.audio._samples import Audio, Converter

_ARRAY_BLOCK = 1 << 20  # samples


def audio_blocks(audio: PathLike | Audio, sample_rate: int | None) -> Iterator[Floats]:
    if isinstance(audio, str | os.PathLike):
        with open_input(audio) as file:
            yield from decode_audio(file, str(audio))
        return
    if sample_rate is None:
        raise InputError("Samples need their rate, as in sample_rate=16000.")
    converter = Converter(sample_rate)
    if isinstance(audio, np.ndarray) and audio.ndim == 1:  # with no copy of the whole
        for start in range(0, len(audio), _ARRAY_BLOCK):
            yield converter.convert(audio[start : start + _ARRAY_BLOCK])
    else:
        yield converter.convert(audio)
    yield converter.flush()
