"""Vosk's class `Model`, and the parts of its library that wordpath lacks and refuses clearly."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from wordpath.base.errors import InputError, WordpathError
from wordpath.base.files import PathLike
from wordpath.engine.engine import Engine
from wordpath.settings import Settings
from wordpath.text.languages import find_language

_COUNTRY_CODES = {"cn": "zh", "kz": "kk", "ua": "uk", "vn": "vi"}  # Vosk names languages by these
_USUAL_FOLDERS = ("/usr/share/vosk", "~/AppData/Local/vosk", "~/.cache/vosk")

SPEAKERS = "Speaker models are not offered by wordpath. Use Vosk itself to identify speakers."

_BATCHES = "Vosk's batches on a GPU are not offered by wordpath. Use wordpath.transcribe_batch."
_CATALOGUE = "Vosk's catalogue is not offered by wordpath. See https://alphacephei.com/vosk/models."


class Model:
    """A model and its graph, which any number of recognizers and threads can share.

    Args:
        model_path: Any model that `wordpath.Recognizer` takes, such as a Vosk model's folder.
        model_name: The name of a model that Vosk has already downloaded to this machine.
        lang: A language code. A model that Vosk has downloaded for it is used, though an English
            one only from $VOSK_MODEL_PATH. Otherwise English gets wordpath's default model, and
            any other language Whisper. Both are downloaded on first use.

    Raises:
        InputError: The model is not there or cannot be used, or the language has none.
        WordpathError: The model cannot be downloaded, or the cache cannot be written.
    """

    def __init__(
        self,
        model_path: PathLike | None = None,
        model_name: str | None = None,
        lang: str | None = None,
    ) -> None:
        if model_path is None and model_name is None and lang:
            model_path = _downloaded_for(lang)
        if model_path is not None:
            self._engine = Engine(Settings(model=model_path))
        elif model_name is not None:
            self._engine = Engine(Settings(model=_downloaded(model_name)))
        else:
            self._engine = Engine(Settings(language=_language(lang)))
        self._engine.prepare()  # loads Whisper, so that no recognizer waits for it

    def vosk_model_find_word(self, word: str) -> int:
        """Look a word up in the graph's vocabulary.

        Args:
            word: The word, in the letter case that the graph has.

        Returns:
            A number for the word, or -1 if the vocabulary lacks it.
        """
        return self._engine.graph.label_of.get(word, -1)


def engine_of(model: Model) -> Engine:
    """Return the engine that a model wraps. It is not part of the public interface."""
    return model._engine  # noqa: SLF001


def _language(lang: str | None) -> str | None:
    """Return the code for one of Vosk's languages, or None for every variety of English."""
    if lang is None or find_language(code := _COUNTRY_CODES.get(lang, lang)).is_english:
        return None
    return code


def _folders(usual: Sequence[str] = _USUAL_FOLDERS) -> list[Path]:
    names = filter(None, (os.environ.get("VOSK_MODEL_PATH"), *usual))
    return [Path(os.path.expanduser(name)) for name in names]


def _downloaded_for(lang: str) -> Path | None:
    """Return Vosk's model for a language. For English, ours beats a mere download."""
    pattern = re.compile(rf"vosk-model(-small)?-{re.escape(lang)}(-.*)?")
    for folder in _folders(()) if lang.partition("-")[0] == "en" else _folders():
        for path in sorted(folder.glob("vosk-model-*")):
            if pattern.fullmatch(path.name) and path.is_dir():
                return path
    return None


def _downloaded(name: str) -> Path:
    """Return the folder in which Vosk would find the model with this name."""
    for folder in _folders():
        if (path := folder / name).is_dir():
            return path
    raise InputError(
        f"The model {name!r} is not in $VOSK_MODEL_PATH or in {', '.join(_USUAL_FOLDERS)}, and "
        "wordpath does not download Vosk's models. Get it from "
        "https://alphacephei.com/vosk/models, and give its zip file or folder, as in Model(path)."
    )


class NotOfferedError(WordpathError, NotImplementedError):
    """The program uses a part of Vosk's library that wordpath lacks."""


class _NotOffered:
    _message: str

    def __init__(self, *arguments: object, **keywords: object) -> None:
        raise NotOfferedError(self._message)


class SpkModel(_NotOffered):
    """Speaker models are not offered, so making one raises a `WordpathError`."""

    _message = SPEAKERS


class BatchModel(_NotOffered):
    """Batches on a GPU are not offered, so making this model raises a `WordpathError`."""

    _message = _BATCHES


class BatchRecognizer(_NotOffered):
    """Batches on a GPU are not offered, so making this recognizer raises a `WordpathError`."""

    _message = _BATCHES


class Processor(_NotOffered):
    """Vosk's text processors are not offered, so making one raises a `WordpathError`."""

    _message = (
        "Vosk's text processors are not offered by wordpath. For numerals and punctuation, use "
        "wordpath.Recognizer with written=True."
    )


def list_models() -> NoReturn:
    """Raise a `WordpathError`, because Vosk's catalogue of models is not offered."""
    raise NotOfferedError(_CATALOGUE)


def list_languages() -> NoReturn:
    """Raise a `WordpathError`, because Vosk's catalogue of languages is not offered."""
    raise NotOfferedError(_CATALOGUE)
