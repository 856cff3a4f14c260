"""Opening a media file, and decoding the frames of one track with the times at which they play."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any, BinaryIO, NamedTuple

import av
import numpy as np
from av.container import InputContainer
from numpy.typing import NDArray

from wordpath.audio.damage import ByteTally, DropoutWatch
from wordpath.base.errors import InputError

# FFmpeg gets an open file and no protocols, so that a playlist cannot open other files or URLs.
_OPTIONS = {"protocol_whitelist": "none"}
# A pipe is decoded as it arrives. A recorder cannot know the length that its WAV header states.
_PIPE_OPTIONS = {"analyzeduration": "1", "max_probe_packets": "1", "ignore_length": "1"}
_ARGUMENTS: dict[str, Any] = {}

# Timestamps jitter, so the audio is taken as unbroken until they are this far from it. The limits
# are those of FFmpeg's resampler and of its command.
_TOLERANCE_SECONDS = 0.1
_FIRST_TOLERANCE_SECONDS = 0.002  # Matroska counts whole milliseconds
_JUMP_SECONDS = 10.0
_LONGEST_GAP_SECONDS = 1000 * 3600.0  # no recording pauses longer, so the clock was set anew
_INTERLEAVE_SECONDS = 3.0  # how far apart sound and picture of one moment may be stored
_PICTURE_SECONDS = 0.04

_RUN_IN_SECONDS = 1.0  # a lossy codec must decode some audio before the wanted start
_LOOKAHEAD_FRAMES = 64
_RATE_SPREAD = 3.0  # A stretch may have this many times fewer bytes per second than the rest.
_MOST_FAILURES = 2000  # Ogg then gets over 130 MB of damage.
_LONGEST_CODEC_DELAY_SECONDS = 0.15
# The formats that store timestamps. For the others FFmpeg only estimates them from the packets.
_BROADCAST = {"mpegts", "mpeg", "wtv"}
_TIMED = {"asf", "avi", "flac", "flv", "matroska", "mov", "mxf", "nut", "ogg", "rm", *_BROADCAST}
_READ_FROM_START = {"aac", *_BROADCAST}  # their times depend on all that comes before


if int(av.__version__.split(".")[0]) < 19:  # these versions fail on tags that are not UTF-8
    _ARGUMENTS["metadata_errors"] = "ignore"
_LONGEST_TAG = 40  # characters of a track's title or language that a message shows


def open_container(file: BinaryIO, name: str) -> InputContainer:
    """Open a file that has audio. `name` stands for it in messages."""
    options = _OPTIONS if file.seekable() else _OPTIONS | _PIPE_OPTIONS
    try:
        container: InputContainer = av.open(_Unnamed(file), "r", options=options, **_ARGUMENTS)
    except (av.FFmpegError, OSError):
        raise InputError(
            f"{name} is empty, damaged, or not audio or video in a known format. "
            "Give a file such as WAV, FLAC, MP3 or MP4."
        ) from None
    if not container.streams.audio:
        container.close()
        raise InputError(f"{name} has no sound track. Give a file with audio in it.")
    return container


def choose_track(container: InputContainer, name: str, number: int | None) -> av.AudioStream:
    """Return the audio track with this number, counted from 1, or else the file's main one."""
    tracks = container.streams.audio
    if number is None:
        best = container.streams.best("audio")
        return best if isinstance(best, av.AudioStream) else tracks[0]
    if not (isinstance(number, Integral) and 1 <= number <= len(tracks)):
        raise InputError(
            f"{name} has no audio track {number!r}. Choose from: {_listed(container)}."
        )
    return tracks[int(number) - 1]


def tracks_note(container: InputContainer, name: str, chosen: av.AudioStream) -> str | None:
    """Return a note that names the audio tracks, if there are several."""
    indices = [track.index for track in container.streams.audio]
    if len(indices) == 1:
        return None
    return (
        f"{name} has {len(indices)} audio tracks: {_listed(container)}. Only track "
        f"{indices.index(chosen.index) + 1} is read; --track picks another."
    )


def _listed(container: InputContainer) -> str:
    def facts(track: av.AudioStream) -> str:
        tags = (track.metadata.get(key, "")[:_LONGEST_TAG] for key in ("title", "language"))
        known = [tag for tag in tags if tag not in ("", "und") and tag.isprintable()]
        return ", ".join([*known, track.layout.name if track.codec_context else "unknown codec"])

    return ", ".join(f"{n} ({facts(x)})" for n, x in enumerate(container.streams.audio, start=1))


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


class Stamp(NamedTuple):
    """What the container says of one frame of audio."""

    seconds: float | None
    duration_seconds: float


class Clock:
    """Follows the gaps and overlaps of timestamps, and bridges a clock that was set anew.

    A player's time is 0 at the timestamp `origin_seconds`. If the clock `may_jump`, as a
    broadcast's may, then only the picture tells a long gap in the sound from a jump.
    """

    def __init__(self, origin_seconds: float, may_jump: bool) -> None:
        self._may_jump = may_jump
        # Adding a shift turns a timestamp into a player's time.
        self._shift = self._picture_shift = -origin_seconds
        self._first: float | None = None  # the timestamp of the first frame
        # These are the picture's first and last timestamps since its clock last jumped.
        self._pictures = math.inf, -math.inf
        self.now = 0.0  # when the last frame ends

    def see_picture(self, seconds: float) -> None:
        """Take note of a video packet's decoding timestamp."""
        first, last = self._pictures
        if first <= last and not 0 <= seconds - last <= _JUMP_SECONDS:
            self._picture_shift += last + _PICTURE_SECONDS - seconds
            first = seconds
        self._pictures = min(first, seconds), seconds

    def skip(self, seconds: float) -> None:
        """Leave time for audio that is lost, of which the timestamps know nothing."""
        self.now += seconds
        self._shift += seconds
        self._picture_shift += seconds

    def place(self, stamp: Stamp, following: Iterable[Stamp], lost_seconds: float = 0.0) -> float:
        """Return the time of the next frame. Those `following` it expose a stray timestamp.

        Damage before the frame may have taken about `lost_seconds`.
        """
        start = self.now
        if stamp.seconds is not None:
            stated = stamp.seconds + self._shift
            if self._first is None:
                self._first = stamp.seconds
                start = stated if abs(stated - start) > _FIRST_TOLERANCE_SECONDS else start
            elif abs(stated - start) > _TOLERANCE_SECONDS and not self._is_stray(stamp, following):
                start = self._after_break(stamp.seconds, self._first, lost_seconds)
                self._shift = self._picture_shift = start - stamp.seconds
        self.now = start + stamp.duration_seconds
        return start

    def _is_stray(self, stamp: Stamp, following: Iterable[Stamp]) -> bool:
        """Return whether the timestamps soon go on as if there had been no break."""
        expected = self.now + stamp.duration_seconds - self._shift
        for seconds, duration_seconds in following:
            if seconds is not None and abs(seconds - expected) <= _TOLERANCE_SECONDS / 2:
                return True
            expected += duration_seconds
        return False

    def _after_break(self, seconds: float, first_seconds: float, lost_seconds: float) -> float:
        first, last = self._pictures
        stated = seconds + self._shift
        if first - _INTERLEAVE_SECONDS < seconds < last + _INTERLEAVE_SECONDS:
            if self._picture_shift != self._shift:
                return max(seconds + self._picture_shift, self.now)
            return stated if stated > self.now - _JUMP_SECONDS else self.now
        if self._may_jump:
            is_real = 0 < stated - self.now <= _JUMP_SECONDS + _RATE_SPREAD * lost_seconds
        else:
            has_restarted = seconds <= first_seconds + _TOLERANCE_SECONDS
            is_real = -_JUMP_SECONDS < stated - self.now < _LONGEST_GAP_SECONDS
            is_real &= not has_restarted
        return stated if is_real else self.now


class Frame(NamedTuple):
    """Decoded audio, with its time."""

    start_seconds: float
    sample_rate: int
    layout: tuple[str, ...]  # the name of each channel, such as "FC" for the front centre
    samples: NDArray[Any]  # (samples, channels)

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.sample_rate


class Damage(NamedTuple):
    """A place where audio is lost."""

    start_seconds: float
    shifts_times: bool = False  # If so the file has no timestamps, and later times are estimates.


class _Decoded(NamedTuple):
    frame: av.AudioFrame | None  # It is None at the end of a file whose last packet is damaged.
    has_failed: bool  # This tells whether a packet before the frame could not be read.
    lost_seconds: float  # The bytes that were skipped before the frame would last this long.


def played_frames(
    container: InputContainer, track: av.AudioStream, from_seconds: float, is_live: bool
) -> Iterator[Frame | Damage]:
    """Yield a track's frames from `from_seconds` or earlier, and each place that is damaged.

    If the audio `is_live`, no frame is held back to check the timestamps before it.
    """
    kind = container.format.name.split(",")[0]
    origin = _origin_seconds(container, track, kind)
    clock, watch = Clock(origin, may_jump=kind in _BROADCAST), DropoutWatch()
    is_sought = kind not in _READ_FROM_START and _seek(container, track, origin, from_seconds)
    picture = next(iter(container.streams.video), None) if kind in _BROADCAST else None
    lookahead = _LOOKAHEAD_FRAMES if kind in _TIMED and not is_live else 0
    is_pcm = bool(track.codec_context) and track.codec_context.name.startswith("pcm_")
    held, stamps = deque[_Decoded](), deque[Stamp]()
    # The timestamps may show a loss a few frames before or after the positions do.
    losses = deque[float](maxlen=2 * lookahead + 1)

    def oldest() -> Iterator[Frame | Damage]:
        (frame, has_failed, lost_seconds), due_seconds = held.popleft(), clock.now
        if frame is None:
            yield Damage(due_seconds)
            return
        # AVI's timestamps only count its packets, so they do not show that some are missing.
        is_skipped = bool(lost_seconds) if kind == "avi" else has_failed and kind not in _TIMED
        clock.skip(lost_seconds * is_skipped)
        seconds = clock.place(stamps.popleft(), stamps, nearby_seconds := max(losses))
        # Skipped bytes may be padding, unless they would fill a gap or the format has none.
        most_seconds = math.inf if kind == "flac" and due_seconds else _RATE_SPREAD * nearby_seconds
        is_missed = _TOLERANCE_SECONDS < seconds - due_seconds < most_seconds
        is_missed |= bool(lost_seconds) and (is_skipped or (kind == "ogg" and not is_live))
        if has_failed or is_missed:
            yield Damage(due_seconds, is_skipped)
        layout = tuple(channel.name for channel in frame.layout.channels)
        samples = _samples(frame, len(layout))
        if is_pcm and not is_live and (since := watch.hear(samples, seconds, frame.sample_rate)):
            yield Damage(since)
        yield Frame(seconds, frame.sample_rate, layout, samples)

    for decoded in _decoded(container, track, picture, clock):
        held.append(decoded)
        losses.append(decoded.lost_seconds)
        if (frame := decoded.frame) is not None:
            seconds = _seconds(frame.pts, track) if kind in _TIMED or is_sought else None
            stamps.append(Stamp(seconds, frame.samples / frame.sample_rate))
            is_sought = False
        if len(held) > lookahead:
            yield from oldest()
    while held:
        yield from oldest()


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
    container: InputContainer, track: av.AudioStream, picture: av.VideoStream | None, clock: Clock
) -> Iterator[_Decoded]:
    """Yield the frames of a track, and show the clock the packets of any `picture`."""
    tally, has_failed, played_seconds, lost_seconds = ByteTally(), False, 0.0, 0.0
    for packet in _packets(container):
        try:
            is_own = packet is not None and packet.stream.index == track.index
            frames = packet.decode() if packet is not None and is_own else []
        except av.FFmpegError:
            packet = None
        if packet is None:
            has_failed = True
            continue
        lost_bytes = tally.lost_before(packet.pos, packet.size)
        lost_seconds = max(lost_seconds, tally.seconds_of(lost_bytes, played_seconds))
        is_picture = picture is not None and packet.stream.index == picture.index
        if is_picture and (seconds := _seconds(packet.dts, packet.stream)) is not None:
            clock.see_picture(seconds)
        for frame in (x for x in frames if isinstance(x, av.AudioFrame)):
            yield _Decoded(frame, has_failed, lost_seconds)
            has_failed, lost_seconds = False, 0.0
            played_seconds += frame.samples / frame.sample_rate
    if has_failed:
        yield _Decoded(None, True, 0.0)


def _packets(container: InputContainer) -> Iterator["av.Packet[Any] | None"]:
    """Yield the packets of all streams, and None where the container cannot be read.

    A demuxer looks only so far for the next packet, so it is asked again several times.
    """
    failures = 0
    while failures < _MOST_FAILURES:
        try:
            for packet in container.demux():
                failures = 0
                yield packet
            return
        except av.FFmpegError:
            failures += 1
            yield None


def _samples(frame: av.AudioFrame, channels: int) -> NDArray[Any]:
    """Return a frame's (samples, channels). PyAV's own conversion lacks 64-bit integers."""
    if frame.format.name == "s64":
        whole = np.frombuffer(bytes(frame.planes[0]), np.int64, frame.samples * channels)
        return (whole >> 32).astype(np.int32).reshape(frame.samples, -1)
    samples = frame.to_ndarray()
    return samples.T if frame.format.is_planar else samples.reshape(frame.samples, -1)
