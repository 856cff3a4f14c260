"""The keys that identify recordings and their transcripts in Kaldi's archives."""

import re
from collections import Counter
from pathlib import Path, PurePath

from wordpath.base.errors import InputError
from wordpath.batch.sources.inputs import listed
from wordpath.batch.sources.kaldi import read_table
from wordpath.batch.sources.manifest import is_manifest
from wordpath.batch.sources.recording import Recording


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
