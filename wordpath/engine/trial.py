"""Trying an imported model on the demo clip. Wrong features or tokens give fluent nonsense."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from wordpath.audio.demo import DEMO, DEMO_TEXT
from wordpath.audio.file import decode_audio
from wordpath.audio.speech import STEP, Speech
from wordpath.base.cache import cache_root
from wordpath.base.errors import warn
from wordpath.base.progress import task
from wordpath.model_facts import ModelFacts
from wordpath.models.sources.language import parse_language
from wordpath.text.languages import ENGLISH
from wordpath.text.wer import ErrorCounts

_MOST_WRONG_PERCENT = 60  # The clip is so clear that even a weak model gets most of it right.
_ENGLISH_PIECES = {b" the", b" and", b" you", b" with"}


def needs_trial(model: ModelFacts) -> bool:
    """Return whether a stored model knows English, and has yet to get the clip right."""
    return bool(model.identity) and _knows_english(model) and not _record(model).exists()


def run_trial(model: ModelFacts, name: object, transcribe: Callable[[Speech], str]) -> None:
    """Warn if the model gets the clip wrong. One that gets it right is never tried again."""
    with open(DEMO, "rb") as file, task("Trying the model"):
        samples = np.concatenate(list(decode_audio(file, DEMO.name)))
        text = transcribe(Speech(samples, 0, (0, 0), np.ones(len(samples) // STEP)))
    (counts := ErrorCounts()).add(DEMO_TEXT, text)
    if counts.percent > _MOST_WRONG_PERCENT:
        warn(
            f"The model {name} is not working as it should. For a test clip that says "
            f"{DEMO_TEXT!r}, it wrote {text[:100]!r}. Check that its networks and its tokens "
            "belong together. If it is not for English, name its language with --language."
        )
        return
    with suppress(OSError):  # A cache that is read-only costs one more trial.
        _record(model).parent.mkdir(parents=True, exist_ok=True)
        _record(model).touch()


def _knows_english(model: ModelFacts) -> bool:
    """A multilingual model may declare no languages, but then has pieces for English words."""
    if model.own_languages:
        return ENGLISH.code in model.own_languages
    if model.is_english or model.languages:
        return model.is_english or ENGLISH in map(parse_language, model.languages)
    return _ENGLISH_PIECES.issubset(model.tokens.label_bytes)


def _record(model: ModelFacts) -> Path:
    return cache_root() / "tried" / hashlib.sha256(model.identity).hexdigest()[:16]
