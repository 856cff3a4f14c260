"""Listing the recordings in the user's files, folders and manifests, and giving them keys."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path, PurePath

from wordpath.base.errors import InputError, WordpathError
from wordpath.base.files import open_input
from wordpath.batch.sources.identity import with_aliases
from wordpath.batch.sources.kaldi import read_data_directory, read_table
from wordpath.batch.sources.manifest import is_manifest, read_manifest
from wordpath.batch.sources.recording import Recording
from wordpath.text.files import read_text

_MEDIA = (
    ".3g2 .3ga .3gp .3gpp .aac .ac3 .adts .aif .aifc .aiff .amr .ape .asf .au .avi .awb .bwf .caf "
    ".divx .dss .dts .dv .eac3 .ec3 .f4a .f4v .flac .flv .m2t .m2ts .m4a .m4b .m4r .m4v .mka .mkv "
    ".mov .mp2 .mp3 .mp4 .mpa .mpeg .mpg .mpga .mts .mxf .oga .ogg .ogv .opus .qt .qta .ra .rf64 "
    ".rm .rmvb .snd .sph .spx .tod .ts .tta .vob .w64 .wav .wave .weba .webm .wma .wmv .wtv .wv"
)
_ALSO_TYPESCRIPT = (".ts", ".mts")
_MANIFESTS = (".tsv", ".csv", ".json", ".jsonl")
_TRANSCRIPTS = (".lab", ".txt", ".srt", ".vtt")


def named(name: str, needs_text: bool = False) -> list[Recording]:
    """Return the recordings of a command's argument, in which "-" is standard input."""
    return [Recording(name, None)] if name == "-" else at_path(name, needs_text)


def at_path(name: str, needs_text: bool = False) -> list[Recording]:
    """Return the one recording of a media file, or all that a folder or a manifest lists."""
    if os.path.isdir(name) or name.lower().endswith(_MANIFESTS):
        return listed(Path(name), needs_text)
    return [Recording(name, Path(name))]


def listed(path: Path, needs_text: bool = False) -> list[Recording]:
    """Return the recordings of a manifest, a Kaldi data directory, or a folder at any depth."""
    if not path.is_dir():
        return with_aliases(read_manifest(path, needs_text))
    if (path / "wav.scp").exists():
        return with_aliases(read_data_directory(path, needs_text))
    recordings = with_aliases([Recording(str(file), file) for file in _media(path)])
    if not recordings:
        raise InputError(f"The folder {path} holds no audio or video files. Name the files.")
    return list(map(_with_text, recordings)) if needs_text else recordings


def with_track(recordings: list[Recording], track: int | None) -> list[Recording]:
    return [recording._replace(track=track) for recording in recordings]


def with_channel(recordings: list[Recording], channel: str | None) -> list[Recording]:
    """Apply --channel to the recordings. "each" makes one recording for every channel."""
    if channel is None:
        return recordings
    if channel.lower() == "each":
        return [each for recording in recordings for each in _channels(recording)]
    if not (channel.isdecimal() and int(channel)):
        raise InputError(f"The channel must be a number from 1, or `each`, and not {channel!r}.")
    return [recording._replace(channel=int(channel)) for recording in recordings]


def _media(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be listed: {error.strerror}.")

    suffixes = tuple(_MEDIA.split())
    root, seen = folder.resolve(), set[Path]()

    def is_new(path: Path) -> bool:
        """A link is followed, unless it leads to a folder that is listed anyway, or back up."""
        target = path.resolve()
        is_known = target in seen or target.is_relative_to(root) or root.is_relative_to(target)
        seen.add(target)
        return not (is_known and path.is_symlink())

    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        folders[:] = (x for x in sorted(folders) if x[0] != "." and is_new(Path(parent, x)))
        for name in sorted(files):
            is_media = name.lower().endswith(suffixes) and not name.startswith(".")
            is_code = name.lower().endswith(_ALSO_TYPESCRIPT) and _is_text(Path(parent, name))
            if is_media and not is_code:
                yield Path(parent, name)


def _is_text(path: Path) -> bool:
    try:
        with open(path, "rb") as file:
            return b"\0" not in file.read(4096)
    except OSError:  # the error is reported when the file is decoded
        return False


def _with_text(recording: Recording) -> Recording:
    """Return the recording with the transcript from the text file of the same name beside it."""
    beside = [Path(recording.name).with_suffix(suffix) for suffix in _TRANSCRIPTS]
    text_file = next(filter(os.path.exists, beside), beside[1])
    try:
        return recording._replace(text=read_text(text_file), text_file=text_file)
    except WordpathError as error:
        return recording._replace(fault=str(error))


def _channels(recording: Recording) -> list[Recording]:
    from wordpath.audio.file import count_channels

    if recording.path is None:
        raise InputError("Standard input can be read only once. Name a file, or one channel.")
    if recording.channel or recording.fault:
        return [recording]
    try:
        with open_input(recording.path) as file:
            count = count_channels(file, recording.name, recording.track)
    except WordpathError as error:
        return [recording._replace(fault=str(error))]
    return [recording._replace(channel=x + 1, is_one_of_channels=True) for x in range(count or 1)]


def read_transcripts(path: Path) -> dict[str, str]:
    """Return the transcripts of a manifest, a folder or a Kaldi `text` file, by archive key."""
    if path.is_dir() or is_manifest(path):
        recordings = listed(path, needs_text=True)
        if fault := next((each.fault for each in recordings if each.text is None), None):
            raise InputError(fault)
        return {key: each.text or "" for each, key in archive_keys(recordings, path).items()}
    texts = {key: " ".join(words.split()) for key, (_, words) in read_table(path).items()}
    if not texts:
        raise InputError(f"{path} has no transcripts. Write a key and its words on each line.")
    return texts


def archive_keys(recordings: list[Recording], manifest: Path) -> dict[Recording, str]:
    """Return each recording's archive key, with whitespace replaced by underscores.

    A recording that has no key of its own uses its file's stem or, if another file has the same
    stem, its whole path.
    """
    stems = Counter(PurePath(each.name).stem for each in recordings)
    names = (
        x.key or (x.name if stems[stem := PurePath(x.name).stem] > 1 else stem) for x in recordings
    )
    keys = [re.sub(r"\s", "_", name) for name in names]
    if twice := [key for key, count in Counter(keys).items() if count > 1]:
        raise InputError(f"{manifest} lists {twice[0]} twice. List each recording once.")
    return dict(zip(recordings, keys, strict=True))
