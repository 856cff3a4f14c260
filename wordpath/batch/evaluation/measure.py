"""The word error rate and the speed of a batch."""

import time
from pathlib import Path
from typing import NamedTuple

from wordpath.base.errors import InputError
from wordpath.batch.runner import Batch
from wordpath.batch.sources.inputs import listed
from wordpath.batch.sources.recording import Recording
from wordpath.text.wer import ErrorCounts, Split, scored_words


class Measurement(NamedTuple):
    """The word errors of a batch, the duration of its audio, and the time that it took."""

    counts: ErrorCounts
    audio_seconds: float
    seconds: float  # wall-clock time, without the loading of a local model


def references(manifest: Path) -> list[Recording]:
    """Return the recordings of a manifest or a folder, each with its reference transcript."""
    recordings = listed(manifest, needs_text=True)
    if not any(scored_words(recording.text or "") for recording in recordings):
        raise InputError(f"{manifest} has no words in its `text` column. Fill in what is said.")
    return recordings


def measure(batch: Batch, split: Split) -> Measurement:
    """Run a batch of transcriptions, and count the errors of the recordings that do not fail."""
    counts, successes, audio_seconds = ErrorCounts(), batch.successes(), 0.0
    started = time.perf_counter()
    for recording, outcome in successes:
        counts.add(recording.text or "", outcome.value.text, split)
        audio_seconds += outcome.seconds
    return Measurement(counts, audio_seconds, time.perf_counter() - started)
