"""Reading a whole recording, which a caller gives as a path, an open file, bytes or samples."""

import io
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import IO, BinaryIO, cast

import numpy as np

from wordpath.audio.containers import is_media
from wordpath.audio.file import WHOLE, Part, decode_audio
from wordpath.audio.samples import Audio, Converter, as_channels, to_float
from wordpath.base.arrays import LOUDEST_FLOAT, Floats
from wordpath.base.errors import InputError, warn
from wordpath.base.files import PathLike, open_input, seekable_copy

AudioSource = PathLike | IO[bytes] | Audio

_ARRAY_BLOCK = 1 << 20  # samples
_SCALES = ((2**24, 31), (2**16, 23), (LOUDEST_FLOAT, 15))  # (peak exceeded, log2 of full scale)


def audio_blocks(
    audio: AudioSource, sample_rate: int | None, part: Part = WHOLE
) -> Iterator[Floats]:
    """Yield a recording as blocks of 16 kHz samples. Only raw samples need `sample_rate`."""
    if _is_file(audio):
        name, context = _opened(audio)
        with context as file:
            yield from decode_audio(file, name, part)
    elif sample_rate is None:
        raise InputError("Samples need their rate, as in sample_rate=16000.")
    elif part.track not in (None, 1):
        raise InputError(f"Samples have no audio track {part.track!r}. Leave `track` out.")
    else:
        yield from _sample_blocks(cast(Audio, audio), part.converter(sample_rate))


def warn_of_rate(audio: AudioSource, sample_rate: int | None) -> None:
    """Warn if a sample rate is given with a file, which has its own."""
    if sample_rate is not None and _is_file(audio):
        warn("sample_rate has no effect, because a file gives its own rate. Leave it out.")


def _is_file(audio: AudioSource) -> bool:
    if isinstance(audio, bytes | bytearray) or (
        isinstance(audio, memoryview) and audio.format == "B"
    ):
        return is_media(audio)
    return isinstance(audio, str | os.PathLike) or hasattr(audio, "read")


def _opened(audio: AudioSource) -> tuple[str, AbstractContextManager[BinaryIO]]:
    """Return a name for messages, and a context that opens the file."""
    if isinstance(audio, str | os.PathLike):
        return str(audio), open_input(audio)
    if isinstance(audio, bytes | bytearray | memoryview):
        return "The audio", io.BytesIO(audio)
    file, name = cast(BinaryIO, audio), getattr(audio, "name", None)
    name = name if isinstance(name, str) else "The file"
    try:
        is_binary = isinstance(file.read(0), bytes)
    except (OSError, ValueError):
        is_binary = False
    if not is_binary:
        raise InputError(f'{name} is not open for reading bytes. Open it with the mode "rb".')
    can_seek = hasattr(file, "seekable") and file.seekable()
    return name, nullcontext(file) if can_seek else seekable_copy(file, name)


def _sample_blocks(audio: Audio, converter: Converter) -> Iterator[Floats]:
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
