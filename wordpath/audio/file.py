"""Decoding audio and video files, a block at a time."""

import math
from collections.abc import Callable, Iterator
from itertools import chain, groupby
from typing import Any, BinaryIO, NamedTuple

import av
import numpy as np
from numpy.typing import NDArray

from wordpath.audio.headers import is_cut_short
from wordpath.audio.samples import Converter, to_float
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError, warn

_RUN_IN_SECONDS = 1.0  # a lossy codec must decode some audio before the wanted start
_BLOCK_FRAMES = 1 << 15  # packets are joined, because each conversion has a fixed overhead

# FFmpeg gets an open file and no protocols, so that a playlist cannot open other files or URLs.
_OPEN_ARGUMENTS: dict[str, Any] = {"options": {"protocol_whitelist": "none"}}
if int(av.__version__.split(".")[0]) < 19:  # these versions fail on tags that are not UTF-8
    _OPEN_ARGUMENTS["metadata_errors"] = "ignore"


class Part(NamedTuple):
    """The time span and the channel of a file that are to be decoded."""

    start_seconds: float = 0.0
    end_seconds: float = math.inf
    channel: int | None = None  # counted from 1; None mixes them all


WHOLE = Part()


def decode_audio(
    file: BinaryIO,
    name: str,
    part: Part = WHOLE,
    report: Callable[[float, float | None], None] | None = None,
) -> Iterator[Floats]:
    """Yield the audio of a file as blocks of mono 16 kHz samples.

    `name` stands for the file in messages. `report` is called with the seconds decoded so far and
    the file's duration, or None if that is unknown.
    """
    lacks_end = is_cut_short(file)
    with _open(file, name) as container:
        duration = container.duration / av.time_base if container.duration else None
        done = 0
        for block in _resampled(_gathered(_pieces(container, name, part, lacks_end)), name, part):
            yield block
            done += len(block)
            if report:
                report(done / SAMPLE_RATE, duration)
    if part.start_seconds and not done:
        raise InputError(f"{name} ends before {part.start_seconds:g} s. Correct the segment.")


def count_channels(file: BinaryIO, name: str) -> int:
    with _open(file, name) as container:
        return _track(container).layout.nb_channels


def _open(file: BinaryIO, name: str) -> av.container.InputContainer:
    try:
        container: av.container.InputContainer = av.open(_Unnamed(file), "r", **_OPEN_ARGUMENTS)
    except (av.FFmpegError, OSError):
        raise InputError(
            f"{name} is empty, damaged, or not audio or video in a known format. "
            "Give a file such as WAV, FLAC, MP3 or MP4."
        ) from None
    if not container.streams.audio:
        container.close()
        raise InputError(f"{name} has no sound track. Give a file with audio in it.")
    return container


def _track(container: av.container.InputContainer) -> av.AudioStream:
    best = container.streams.best("audio")
    return best if isinstance(best, av.AudioStream) else container.streams.audio[0]


class _Unnamed:
    """A wrapper that hides a file's name, so that FFmpeg detects the format by content alone."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self._file = file.read, file
        self.seekable, self.tell = file.seekable, file.tell

    def seek(self, offset: int, whence: int) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError):  # FFmpeg probes beyond the ends of short files
            return -1


class _Piece(NamedTuple):
    """Consecutive decoded samples at their original rate."""

    sample_rate: int
    frames: NDArray[Any]  # (frames, channels)


def _pieces(
    container: av.container.InputContainer, name: str, part: Part, lacks_end: bool
) -> Iterator[_Piece]:
    seconds, frames = _from_before(container, part.start_seconds)
    first_fault, is_empty = None, True
    for frame in frames:
        if frame is None:
            first_fault = seconds if first_fault is None else first_fault
            continue
        rate, is_empty = frame.sample_rate, False
        first, last = (round(min(max((x - seconds) * rate, 0), frame.samples)) for x in part[:2])
        if first < last:
            samples = frame.to_ndarray()
            samples = samples.T if frame.format.is_planar else samples.reshape(frame.samples, -1)
            yield _Piece(rate, samples[first:last])
        if (seconds := seconds + frame.samples / rate) >= part.end_seconds:
            break
    else:
        first_fault = seconds if first_fault is None and lacks_end else first_fault
    if first_fault is not None and is_empty:
        raise InputError(f"The audio in {name} cannot be decoded. Convert it to WAV or FLAC.")
    if first_fault is not None:
        warn(f"{name} is damaged or cut short at {first_fault:.1f} s; words may be missing.")


def _from_before(
    container: av.container.InputContainer, seconds: float
) -> tuple[float, Iterator[av.AudioFrame | None]]:
    """Seek to `seconds` or earlier, and return the time reached and the frames from there on."""
    track = _track(container)
    if seconds > _RUN_IN_SECONDS and track.time_base:
        origin = track.start_time or 0
        try:
            container.seek(
                origin + int((seconds - _RUN_IN_SECONDS) / track.time_base), stream=track
            )
        except (av.FFmpegError, OverflowError):
            return 0.0, _frames(container, track)
        frames = _frames(container, track)
        first = next(filter(None, frames), None)
        reached = first and first.pts is not None and float((first.pts - origin) * track.time_base)
        if isinstance(reached, float) and reached <= seconds:
            return reached, chain([first], frames)
        container.seek(0)
    return 0.0, _frames(container, track)


def _frames(
    container: av.container.InputContainer, track: av.AudioStream
) -> Iterator[av.AudioFrame | None]:
    """Yield the decoded frames of a track, and None in place of each damaged packet.

    Decoding continues after a damaged packet, but ends if the container cannot be read further.
    """
    try:
        for packet in container.demux(track):
            try:
                yield from packet.decode()
            except av.FFmpegError:
                yield None
    except av.FFmpegError:
        yield None


def _gathered(pieces: Iterator[_Piece]) -> Iterator[_Piece]:
    """Join consecutive pieces of the same format into larger blocks.

    A file that was made by concatenation can change its sample rate and channels midway.
    """
    kinds = groupby(pieces, lambda x: (x.sample_rate, x.frames.shape[1], x.frames.dtype))
    for (rate, *_), alike in kinds:
        held, count = [], 0
        for piece in alike:
            held.append(piece.frames)
            if (count := count + len(piece.frames)) >= _BLOCK_FRAMES:
                yield _Piece(rate, np.concatenate(held))
                held, count = [], 0
        if held:
            yield _Piece(rate, np.concatenate(held))


def _resampled(pieces: Iterator[_Piece], name: str, part: Part) -> Iterator[Floats]:
    converter = Converter(SAMPLE_RATE, part.channel)
    for rate, frames in pieces:
        try:
            if rate != converter.sample_rate:
                yield converter.flush()
                converter = Converter(rate, part.channel)
            yield converter.convert_frames(to_float(frames))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    yield converter.flush()
