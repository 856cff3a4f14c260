"""Reading a whole recording, which a caller gives as a path or as samples."""

import os
from collections.abc import Iterator

import numpy as np

from wordpath.audio.channels import as_channels
from wordpath.audio.file import Part, decode_audio
from wordpath.audio.samples import Audio, Converter, to_float
from wordpath.base.arrays import LOUDEST_FLOAT, Floats
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike, open_input

_ARRAY_BLOCK = 1 << 20  # samples
_SCALES = ((2**24, 31), (2**16, 23), (LOUDEST_FLOAT, 15))  # (peak exceeded, log2 of full scale)


def audio_blocks(
    audio: PathLike | Audio, sample_rate: int | None, channel: int | None = None
) -> Iterator[Floats]:
    """Yield a recording as blocks of mono 16 kHz samples. Only a path needs no `sample_rate`."""
    if isinstance(audio, str | os.PathLike):
        with open_input(audio) as file:
            yield from decode_audio(file, str(audio), Part(channel=channel))
        return
    if sample_rate is None:
        raise InputError("Samples need their rate, as in sample_rate=16000.")
    converter = Converter(sample_rate, channel)
    if isinstance(audio, np.ndarray) and audio.ndim in (1, 2):  # avoid copying it whole
        frames, scale = as_channels(audio), _scale(audio)
        for start in range(0, len(frames), _ARRAY_BLOCK):
            yield converter.convert_frames(to_float(frames[start : start + _ARRAY_BLOCK]) * scale)
    else:
        yield converter.convert(audio)
    yield converter.flush()


def _scale(samples: Floats) -> np.float32:
    """Return the factor that brings floats at the scale of integer PCM into [-1, 1]."""
    is_float = samples.dtype.kind == "f"
    peak = max(float(samples.max(initial=0)), -float(samples.min(initial=0))) if is_float else 0
    return np.float32(next((2.0**-bits for above, bits in _SCALES if peak > above), 1))
