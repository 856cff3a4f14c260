"""Decoding audio and video files, a block at a time."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import av
import numpy as np

from wordpath._arrays import SAMPLE_RATE, Floats
from wordpath._errors import InputError, WordpathWarning
from wordpath.audio._samples import Converter, to_float

# We open the file ourselves, and no protocol is allowed: a playlist can reach nothing further.
_OPEN_ARGUMENTS: dict[str, Any] = {"options": {"protocol_whitelist": "none"}}
if int(av.__version__.split(".")[0]) < 19:  # these fail on tags that are not UTF-8
    _OPEN_ARGUMENTS["metadata_errors"] = "ignore"


def decode_audio(
    file: BinaryIO, name: str, report: Callable[[float, float | None], None] | None = None
) -> Iterator[Floats]:
    """Blocks of mono 16 kHz samples. `report` gets the seconds so far, and in all if known."""
    try:
        container = av.open(_Unnamed(file), "r", **_OPEN_ARGUMENTS)
    except (av.FFmpegError, OSError):
        raise InputError(
            f"{name} is empty, damaged, or not audio or video in a known format. "
            "Give a file such as WAV, FLAC, MP3 or MP4."
        ) from None
    with container:
        if not container.streams.audio:
            raise InputError(f"{name} has no sound track. Give a file with audio in it.")
        duration = container.duration / av.time_base if container.duration else None
        done = 0
        for block in _resampled(_frames(container, name), name):
            yield block
            done += len(block)
            if report:
                report(done / SAMPLE_RATE, duration)


class _Unnamed:
    """Hides a file's name, so that its content alone decides its format."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self._file = file.read, file
        self.seekable, self.tell = file.seekable, file.tell

    def seek(self, offset: int, whence: int) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError):  # FFmpeg probes beyond the ends of short files
            return -1


def _frames(container: av.container.InputContainer, name: str) -> Iterator[av.AudioFrame]:
    """The frames that can be decoded. Damage costs only the packets that it hits."""
    seconds, first_fault = 0.0, None
    stream = container.streams.best("audio") or container.streams.audio[0]
    try:
        for packet in container.demux(stream):
            try:
                for frame in packet.decode():
                    assert isinstance(frame, av.AudioFrame)
                    seconds += frame.samples / frame.sample_rate
                    yield frame
            except av.FFmpegError:
                first_fault = seconds if first_fault is None else first_fault
    except av.FFmpegError:
        first_fault = seconds if first_fault is None else first_fault
    if first_fault is not None and not seconds:
        raise InputError(f"The audio in {name} cannot be decoded. Convert it to WAV or FLAC.")
    if first_fault is not None:
        message = f"{name} is damaged or cut short at {first_fault:.1f} s; words may be missing."
        warnings.warn(message, WordpathWarning, stacklevel=2)


def _resampled(frames: Iterator[av.AudioFrame], name: str) -> Iterator[Floats]:
    converter = Converter(SAMPLE_RATE)
    for frame in frames:
        try:
            if frame.sample_rate != converter.sample_rate:  # joined files can change it midway
                yield converter.flush()
                converter = Converter(frame.sample_rate)
            yield converter.convert(_mono(frame))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    yield converter.flush()


def _mono(frame: av.AudioFrame) -> Floats:
    samples = to_float(frame.to_ndarray())
    channels = samples if frame.format.is_planar else samples.reshape(frame.samples, -1).T
    return np.asarray(channels.mean(axis=0))
