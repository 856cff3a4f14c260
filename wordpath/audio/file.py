"""Decoding audio and video files, a block at a time, with each sample at a player's time."""

import math
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import BinaryIO, NamedTuple

import av
import numpy as np

from wordpath.audio.containers import is_cut_short, links
from wordpath.audio.gaps import gap
from wordpath.audio.samples import Converter, Splitter, to_float, weighted
from wordpath.audio.tracks import (
    Damage,
    Frame,
    choose_track,
    open_container,
    played_frames,
    tracks_note,
)
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError, warn

_BLOCK_SAMPLES = 1 << 15  # packets are joined, because each conversion has a fixed overhead
_LEAST_GAP_SECONDS = 0.001
_AUDIBLE_OVERLAP_SECONDS = 0.25
_SAME_FAULT_SECONDS, _MOST_NAMED_FAULTS = 10.0, 5
_ESTIMATES = " It has no timestamps, so later times are estimates, and may be too early."


class Part(NamedTuple):
    """The time span, the channel and the audio track of a file that are to be decoded."""

    start_seconds: float = 0.0
    end_seconds: float = math.inf
    channel: int | None = None  # counted from 1; None mixes them all
    track: int | None = None  # counted from 1; None is the file's main one
    splits: bool = False  # If so no channels are mixed, and blocks are (frames, channels).

    def converter(self, sample_rate: float) -> Converter:
        return (Splitter if self.splits else Converter)(sample_rate, self.channel)


WHOLE = Part()


def decode_audio(
    file: BinaryIO,
    name: str,
    part: Part = WHOLE,
    report: Callable[[float, float | None], None] | None = None,
) -> Iterator[Floats]:
    """Yield the audio of a file as blocks of mono 16 kHz samples. Some blocks may be gaps.

    `name` stands for the file in messages. `report` is called with the seconds decoded so far and
    the file's duration, or None if that is unknown.
    """
    reader, done = _Reader(name, part), 0
    frames = _gathered(reader.frames(file), _BLOCK_SAMPLES if file.seekable() else 1)
    for block in _resampled(frames, name, part):
        yield block
        done += len(block)
        if report:
            report(done / SAMPLE_RATE, reader.duration_seconds)
    if part.start_seconds and not done:
        raise InputError(f"{name} ends before {part.start_seconds:g} s. Correct the segment.")


def count_channels(file: BinaryIO, name: str, track: int | None) -> int:
    with open_container(file, name) as container:
        return choose_track(container, name, track).layout.nb_channels


class _Reader:
    """Reads the frames of one part of a file, and warns of what is lost."""

    def __init__(self, name: str, part: Part) -> None:
        self._name, self._part = name, part
        self.duration_seconds: float | None = None
        self._seconds = 0.0  # when the audio so far ends
        self._faults, self._has_estimates = list[float](), False
        self._overlap_seconds, self._first_overlap = 0.0, 0.0

    def frames(self, file: BinaryIO) -> Iterator[Frame]:
        """Yield frames in order of time, none of which overlaps another."""
        is_empty, start, end = True, self._part.start_seconds, self._part.end_seconds
        for frame in self._chained(links(file)):
            is_empty, covered = False, self._seconds - frame.start_seconds
            if covered > _LEAST_GAP_SECONDS and self._seconds > start:
                self._first_overlap = self._first_overlap or self._seconds
                self._overlap_seconds += min(covered, frame.seconds)
            if len((kept := _between(frame, max(self._seconds, start), end)).samples):
                yield kept
            self._seconds = max(self._seconds, frame.start_seconds + frame.seconds)
            if self._seconds >= end:
                if frame.start_seconds > end:  # the part ends in a gap
                    yield kept._replace(start_seconds=end)
                break
        self._report_losses(is_empty)

    def _chained(self, files: list[BinaryIO]) -> Iterator[Frame]:
        for index, file in enumerate(files):
            offset, lacks_end = self._seconds, is_cut_short(file)
            try:
                container = open_container(file, self._name)
            except InputError:
                if len(files) == 1:
                    raise
                self._fault(self._seconds)
                continue
            with container:
                track = choose_track(container, self._name, self._part.track)
                note = tracks_note(container, self._name, track)
                if note and self._part.track is None and not index:
                    warn(note)
                from_seconds = self._part.start_seconds if len(files) == 1 else 0.0
                if container.duration and len(files) == 1:
                    self.duration_seconds = container.duration / av.time_base
                for frame in played_frames(container, track, from_seconds, not file.seekable()):
                    if isinstance(frame, Damage):
                        self._fault(offset + frame.start_seconds)
                        self._has_estimates |= frame.shifts_times
                    else:
                        yield frame._replace(start_seconds=offset + frame.start_seconds)
            if lacks_end:
                self._fault(self._seconds)

    def _fault(self, seconds: float) -> None:
        """Note a damaged place, unless it is all but the last one."""
        if not self._faults or seconds - self._faults[-1] > _SAME_FAULT_SECONDS:
            self._faults.append(seconds)

    def _report_losses(self, is_empty: bool) -> None:
        name, faults = self._name, self._faults
        if faults and is_empty:
            raise InputError(f"The audio in {name} cannot be decoded. Convert it to WAV or FLAC.")
        if faults:
            times = ", ".join(f"{x:.1f} s" for x in faults[:_MOST_NAMED_FAULTS])
            warn(
                f"{name} is damaged or cut short at {times}"
                + " and later" * (len(faults) > _MOST_NAMED_FAULTS)
                + "; words may be missing."
                + _ESTIMATES * self._has_estimates
            )
        if self._overlap_seconds > _AUDIBLE_OVERLAP_SECONDS:
            warn(
                f"The timestamps of {name} overlap, first at {self._first_overlap:.1f} s. The "
                f"{self._overlap_seconds:.1f} s of audio that they leave no time for are skipped."
            )


def _between(frame: Frame, start_seconds: float, end_seconds: float) -> Frame:
    first, last = (
        round(min(max((x - frame.start_seconds) * frame.sample_rate, 0), len(frame.samples)))
        for x in (start_seconds, end_seconds)
    )
    seconds = frame.start_seconds + first / frame.sample_rate
    return frame._replace(start_seconds=seconds, samples=frame.samples[first:last])


def _gathered(frames: Iterator[Frame], least_samples: int) -> Iterator[Frame]:
    """Join unbroken frames of one format into larger ones. A file can change its format midway."""

    def joined(held: list[Frame]) -> Frame:
        return held[0]._replace(samples=np.concatenate([each.samples for each in held]))

    for _, alike in groupby(frames, lambda x: (x.sample_rate, x.layout, x.samples.dtype)):
        held, count, end = list[Frame](), 0, 0.0
        for frame in alike:
            if held and frame.start_seconds - end > _LEAST_GAP_SECONDS:
                yield joined(held)
                held, count = [], 0
            held.append(frame)
            end = frame.start_seconds + frame.seconds
            if (count := count + len(frame.samples)) >= least_samples:
                yield joined(held)
                held, count = [], 0
        if held:
            yield joined(held)


def _resampled(frames: Iterator[Frame], name: str, part: Part) -> Iterator[Floats]:
    converter, end = part.converter(SAMPLE_RATE), part.start_seconds
    for frame in frames:
        try:
            has_gap = frame.start_seconds - end > _LEAST_GAP_SECONDS
            if has_gap or frame.sample_rate != converter.sample_rate:
                yield converter.flush()
                converter = part.converter(frame.sample_rate)
            if has_gap:
                count = round((frame.start_seconds - end) * SAMPLE_RATE)
                yield gap((count, frame.samples.shape[1]) if part.splits else count)
            samples, end = to_float(frame.samples), frame.start_seconds + frame.seconds
            is_mixed = not (part.channel or part.splits)
            yield converter.convert_frames(weighted(samples, frame.layout) if is_mixed else samples)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    yield converter.flush()
