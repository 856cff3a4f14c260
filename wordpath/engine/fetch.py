"""Filling the cache with all that some settings need, so that later runs write nothing to it."""

from contextlib import suppress
from typing import Any

import numpy as np

from wordpath.audio.demo import DEMO
from wordpath.audio.source import audio_blocks
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.atomic import check_writable
from wordpath.base.cache import cache_root
from wordpath.base.errors import InputError, collecting_warnings
from wordpath.base.kernel_cache import copy_kernels
from wordpath.base.progress import task
from wordpath.engine.engine import Engine
from wordpath.models.registry import locate_model
from wordpath.models.whisper.family import LIVE_WHISPER, RECORDING_WHISPER
from wordpath.settings import Settings


def fetch(settings: Settings) -> None:
    """Download and import the models, build the graphs, and compile the search."""
    check_writable(cache_root())
    engine = Engine(settings)
    is_refined = engine.model.is_default and settings.refine == "auto"
    is_whisper = engine.kind.chooses_language and settings.model is None
    # Decoding would make do without these, where here their lack must be an error.
    for name in (LIVE_WHISPER, RECORDING_WHISPER) if is_refined or is_whisper else ():
        locate_model(name, None, engine.runtime.int8)
    samples = np.concatenate(list(audio_blocks(DEMO, None)))
    with task("Compiling the search"), collecting_warnings():  # These would be about the clip.
        _exercise(engine, samples)
        if is_refined and engine.chooses_language:
            _exercise(engine.detecting(), samples)
    copy_kernels()


def _exercise(engine: Engine, samples: Floats) -> None:
    """Decode a clip in each way that has kernels of its own, since those compile when they run."""

    def decode(**arguments: Any) -> str:
        stream = engine.stream(engine.prepare(**arguments), SAMPLE_RATE)
        stream.accept(samples, partials=True)
        return " ".join(final.text for final in stream.finish())

    engine.transcribe([samples], engine.prepare(options={"written": True}, live=False))
    heard = [decode()]
    for arguments in ({"hotwords": heard}, {"grammar": heard}, {"options": {"nbest": 2}}):
        with suppress(InputError):  # Not every graph takes these.
            decode(**arguments)
