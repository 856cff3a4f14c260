"""Decoding the frames of one audio track, each with the time at which a player plays it."""

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import av
import numpy as np
from av.container import InputContainer
from numpy.typing import NDArray

from wordpath.audio.containers.clock import Clock, Stamp

_RUN_IN_SECONDS = 1.0  # a lossy codec must decode some audio before the wanted start
_LOOKAHEAD_FRAMES = 64
_LONGEST_CODEC_DELAY_SECONDS = 0.15
# The formats that store timestamps. For the others FFmpeg only estimates them from the packets.
_BROADCAST = {"mpegts", "mpeg", "wtv"}
_TIMED = {"asf", "avi", "flac", "flv", "matroska", "mov", "mxf", "nut", "ogg", "rm", *_BROADCAST}
_READ_FROM_START = {"aac", *_BROADCAST}  # their times depend on all that comes before


class Frame(NamedTuple):
    """Decoded audio, with its time."""

    start_seconds: float
    sample_rate: int
    layout: tuple[str, ...]  # the name of each channel, such as "FC" for the front centre
    samples: NDArray[Any]  # (samples, channels)

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.sample_rate


def played_frames(
    container: InputContainer, track: av.AudioStream, from_seconds: float, is_live: bool
) -> Iterator[Frame | None]:
    """Yield a track's frames from `from_seconds` or earlier, and None for each damaged packet.

    If the audio `is_live`, no frame is held back to check the timestamps before it.
    """
    kind = container.format.name.split(",")[0]
    origin = _origin_seconds(container, track, kind)
    clock = Clock(origin, may_jump=kind in _BROADCAST)
    is_sought = kind not in _READ_FROM_START and _seek(container, track, origin, from_seconds)
    pictures = container.streams.video[:1] if kind in _BROADCAST else ()
    lookahead = _LOOKAHEAD_FRAMES if kind in _TIMED and not is_live else 0
    held: deque[av.AudioFrame | None] = deque()
    stamps: deque[Stamp] = deque()

    def oldest() -> Frame | None:
        if (frame := held.popleft()) is None:
            return None
        layout = tuple(channel.name for channel in frame.layout.channels)
        seconds = clock.place(stamps.popleft(), stamps)
        return Frame(seconds, frame.sample_rate, layout, _samples(frame, len(layout)))

    for frame in _decoded(container, [track, *pictures], clock):
        held.append(frame)
        if frame is not None:
            seconds = _seconds(frame.pts, track) if kind in _TIMED or is_sought else None
            stamps.append(Stamp(seconds, frame.samples / frame.sample_rate))
            is_sought = False
        if len(held) > lookahead:
            yield oldest()
    while held:
        yield oldest()


def _origin_seconds(container: InputContainer, track: av.AudioStream, kind: str) -> float:
    """Return the timestamp at which a player starts, which is that of the earliest stream."""
    if kind not in _TIMED or container.start_time is None:
        return _seconds(track.start_time, track) or 0.0
    seconds = container.start_time / av.time_base
    # What an encoder puts before the sound has negative timestamps, and is not played.
    return 0.0 if -_LONGEST_CODEC_DELAY_SECONDS < seconds < 0 else seconds


def _seconds(timestamp: int | None, stream: av.stream.Stream) -> float | None:
    return (
        None if timestamp is None or not stream.time_base else float(timestamp * stream.time_base)
    )


def _seek(container: InputContainer, track: av.AudioStream, origin: float, seconds: float) -> bool:
    """Move to a point before `seconds`, and return whether that is past the start."""
    if seconds <= _RUN_IN_SECONDS or not track.time_base:
        return False
    try:
        target = int((origin + seconds - _RUN_IN_SECONDS) / track.time_base)
        container.seek(target, stream=track)
        reached = _seconds(next(container.demux(track)).pts, track)
        is_in_time = reached is not None and reached - origin <= seconds - _RUN_IN_SECONDS / 2
        container.seek(target if is_in_time else 0, stream=track)
    except (av.FFmpegError, OverflowError):
        return False
    return is_in_time


def _decoded(
    container: InputContainer, streams: list[av.stream.Stream], clock: Clock
) -> Iterator[av.AudioFrame | None]:
    """Yield the frames of the first stream, and show the clock the packets of any other.

    Decoding continues after a damaged packet, but ends if the container cannot be read further.
    """
    try:
        for packet in container.demux(streams):
            if packet.stream.index != streams[0].index:
                if (seconds := _seconds(packet.dts, packet.stream)) is not None:
                    clock.see_picture(seconds)
                continue
            try:
                yield from (x for x in packet.decode() if isinstance(x, av.AudioFrame))
            except av.FFmpegError:
                yield None
    except av.FFmpegError:
        yield None


def _samples(frame: av.AudioFrame, channels: int) -> NDArray[Any]:
    """Return a frame's (samples, channels). PyAV's own conversion lacks 64-bit integers."""
    if frame.format.name == "s64":
        whole = np.frombuffer(bytes(frame.planes[0]), np.int64, frame.samples * channels)
        return (whole >> 32).astype(np.int32).reshape(frame.samples, -1)
    samples = frame.to_ndarray()
    return samples.T if frame.format.is_planar else samples.reshape(frame.samples, -1)
