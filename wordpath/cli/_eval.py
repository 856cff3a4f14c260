"""The command `eval`."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wordpath._errors import InputError
from wordpath.cli import _console
from wordpath.cli._batch import Batch
from wordpath.cli._manifest import Recording, read_manifest
from wordpath.cli._options import Decoding, with_options
from wordpath.cli._transcribe import transcribed

if TYPE_CHECKING:
    from wordpath._arrays import Floats
    from wordpath._wer import ErrorCounts
    from wordpath.models._base import Model


@with_options(Decoding)
def evaluate(
    decoding: Decoding,
    manifest: Annotated[
        Path, typer.Argument(help="A table with the columns `path` and `text`.", metavar="TSV")
    ],
    tune: Annotated[
        bool,
        typer.Option(
            "--tune", help="Find the LM weight, word cost and blank penalty; save them in --graph."
        ),
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="With --tune: save a copy of the graph here instead.",
            metavar="DIR",
        ),
    ] = None,
) -> None:
    """Measure the word error rate and the speed on recordings with known text."""
    from wordpath._wer import scored_words

    if output and not tune:
        raise InputError("--output is where --tune saves a graph. Add --tune, or leave it out.")
    recordings = read_manifest(manifest, needs_text=True)
    if not any(scored_words(recording.text or "") for recording in recordings):
        raise InputError(f"{manifest} has no words in its `text` column. Fill in what is said.")
    if tune:
        _tune(batch := Batch(recordings, "Scoring"), decoding, output or decoding.graph)
    else:
        _measure(batch := Batch(recordings, "Transcribing"), decoding)
    batch.exit_if_any_failed()


def _measure(batch: Batch, decoding: Decoding) -> None:
    from wordpath._wer import ErrorCounts

    counts, results = ErrorCounts(), transcribed(batch, decoding)
    started = time.perf_counter()
    for recording, result in results:
        counts.add(recording.text or "", result.text)
    seconds = time.perf_counter() - started
    if counts.words:
        _console.output(
            f"{_in_words(counts)}\n"
            f"Real-time factor {seconds / max(batch.audio_seconds, 1e-3):.3f} "
            f"({batch.audio_seconds:.1f} s of audio in {seconds:.1f} s)\n"
        )


def _tune(batch: Batch, decoding: Decoding, destination: Path | None) -> None:
    from dataclasses import replace

    from wordpath._tuning import ScoreCache, tune
    from wordpath.graphs._graph import GRAPH_FORMAT, save_graph

    if decoding.greedy or decoding.grammar:
        raise InputError("--tune is for a stored graph. Leave --greedy and --grammar out.")
    if destination:
        GRAPH_FORMAT.check_replaceable(destination)
    recognizer = decoding.recognizer()
    space = recognizer.decoder._space(decoding.hotwords, None, {})
    if not space.graph.num_words:
        raise InputError("A token loop has no weights. Build a graph, and give it as --graph.")
    with ScoreCache() as cache:

        def keep(recording: Recording, blocks: Iterable["Floats"], model: "Model") -> None:
            cache.add(recording.text or "", blocks, model)

        if not list(batch.results(recognizer.model, keep)):
            return
        before, after, settings = tune(space, cache)
    flags = " ".join(f"--{name.replace('_', '-')} {value:g}" for name, value in settings.items())
    _console.output(f"Before: {_in_words(before)}\nTuned:  {_in_words(after)}\n{flags}\n")
    if destination is None:
        _console.note("The cached graph is not changed. Add `-o DIR` to save a tuned copy.")
        return
    defaults = {**space.graph.search_defaults, **settings}
    save_graph(replace(space.graph, search_defaults=defaults), destination)
    _console.note(f"Saved them with the graph in {destination}.")


def _in_words(counts: "ErrorCounts") -> str:
    return (
        f"WER {counts.percent:.2f}% ({counts.errors} errors in {counts.words} words: "
        f"{counts.substitutions} substitutions, {counts.deletions} deletions, "
        f"{counts.insertions} insertions)"
    )
