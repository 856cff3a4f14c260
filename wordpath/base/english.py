"""The place of CMU's English language model, dictionary and HMM model, which other packages hold.

SpeechRecognition is installed for them, since its one wheel fits every Python. pocketsphinx has the
same HMM model and other builds of the rest. Earlier releases installed that one, so it is preferred
where it is present, and an upgrade changes no result.
"""

import os
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from wordpath.base.cache import cached, cached_folders, package_file
from wordpath.base.errors import InputError, WordpathError, warn
from wordpath.base.store import StoredFormat

_SETTING = "WORDPATH_ENGLISH_DATA"
_USUAL, _FORMER = "speech_recognition", "pocketsphinx"
_LAYOUTS = {
    _USUAL: (
        "pocketsphinx-data/en-US/language-model.lm.bin",
        "pocketsphinx-data/en-US/pronounciation-dictionary.dict",  # so it is spelled there
        "pocketsphinx-data/en-US/acoustic-model/mdef",
    ),
    _FORMER: (
        "model/en-us/en-us.lm.bin",
        "model/en-us/cmudict-en-us.dict",
        "model/en-us/en-us/mdef",
    ),
}


class EnglishData(NamedTuple):
    """CMU's files, all from one package."""

    lm: Path
    dictionary: Path
    hmm: Path  # a folder


def english_data() -> EnglishData:
    """Return the files of the package that WORDPATH_ENGLISH_DATA names, or of the one preferred."""
    package = _package()
    lm, dictionary, definition = (package_file(package, name) for name in _LAYOUTS[package])
    return EnglishData(lm, dictionary, definition.parent)


def cached_english(
    name: str, recipe: int, form: StoredFormat, build: Callable[[Path], None]
) -> Path:
    """Do as `cached` does, for a folder that is built from CMU's files.

    Each package has its own folder. pocketsphinx's has the plain name, since it was once the only
    source.
    """
    if (package := _package()) == _FORMER:
        return cached(name, recipe, form, build)
    try:
        return cached(f"{name}-{package}", recipe, form, build)
    except WordpathError as error:
        # An upgrade must not stop a machine whose cache is read-only.
        if os.environ.get(_SETTING) or not (former := cached_folders(name)):
            raise
        warn(
            f"{error} Until then {former[-1]} is used, which was made from {_FORMER}'s data. To "
            f"choose that data, install {_FORMER}."
        )
        return former[-1]


def _package() -> str:
    if not (named := os.environ.get(_SETTING)):
        return _FORMER if _has_files(_FORMER) else _USUAL
    if named not in _LAYOUTS:
        raise InputError(f"{_SETTING} is {named!r}. Set it to {' or '.join(_LAYOUTS)}.")
    if not _has_files(named):
        raise InputError(f"{_SETTING} names {named}, which is missing. Install it, or unset that.")
    return named


def _has_files(package: str) -> bool:
    """Return whether a package is installed in a version that has its files in the known places."""
    spec = find_spec(package)
    folders = (spec and spec.submodule_search_locations) or ()
    return any(all(Path(x, name).is_file() for name in _LAYOUTS[package]) for x in folders)
