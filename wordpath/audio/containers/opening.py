"""Opening a media file, and choosing one of its audio tracks."""

from numbers import Integral
from typing import Any, BinaryIO

import av
from av.container import InputContainer

from wordpath.base.errors import InputError

# FFmpeg gets an open file and no protocols, so that a playlist cannot open other files or URLs.
_OPTIONS = {"protocol_whitelist": "none"}
# A pipe is decoded as it arrives. A recorder cannot know the length that its WAV header states.
_PIPE_OPTIONS = {"analyzeduration": "1", "max_probe_packets": "1", "ignore_length": "1"}
_ARGUMENTS: dict[str, Any] = {}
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
