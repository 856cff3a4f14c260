"""The command `eval`."""

import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wordpath.base.errors import InputError
from wordpath.batch.runner import Batch
from wordpath.batch.sources.inputs import listed
from wordpath.batch.sources.recording import Recording
from wordpath.batch.work import Worker
from wordpath.cli import console
from wordpath.cli.commands.transcribe import Transcription
from wordpath.cli.options import Decoding, Scaling, with_options

if TYPE_CHECKING:
    from wordpath.graphs.runtime.graph import Graph
    from wordpath.text.wer import ErrorCounts


@with_options(Decoding, Scaling)
def evaluate(
    decoding: Decoding,
    scaling: Scaling,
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
    from wordpath.text.wer import scored_words

    if output and not tune:
        raise InputError("--output is where --tune saves a graph. Add --tune, or leave it out.")
    recordings = listed(manifest, needs_text=True)
    if not any(scored_words(recording.text or "") for recording in recordings):
        raise InputError(f"{manifest} has no words in its `text` column. Fill in what is said.")
    if tune and scaling.scheduler:
        raise InputError("--tune keeps its scores on this machine. Use --jobs, and not a cluster.")
    if tune:
        _tune(recordings, scaling.portable(decoding), scaling, output or decoding.graph)
        return
    with Transcription(recordings, decoding, scaling) as batch:
        _measure(batch)


def _measure(batch: Batch) -> None:
    from wordpath.text.wer import ErrorCounts

    counts, results, audio_seconds = ErrorCounts(), batch.results(), 0.0
    started = time.perf_counter()
    for recording, outcome in results:
        counts.add(recording.text or "", outcome.value.text)
        audio_seconds += outcome.seconds
    seconds = time.perf_counter() - started
    if counts.words:
        console.output(
            f"{_in_words(counts)}\n"
            f"Real-time factor {seconds / max(audio_seconds, 1e-3):.3f} "
            f"({audio_seconds:.1f} s of audio in {seconds:.1f} s)\n"
        )


def _tune(
    recordings: list[Recording], decoding: Decoding, scaling: Scaling, destination: Path | None
) -> None:
    from wordpath.batch.tuning import ScoreCache, score, tune
    from wordpath.graphs.runtime.storage import GRAPH_FORMAT

    if decoding.greedy or decoding.grammar:
        raise InputError("--tune is for a stored graph. Leave --greedy and --grammar out.")
    if destination:
        GRAPH_FORMAT.check_replaceable(destination)
    recognizer = decoding.recognizer()
    setup = recognizer.decoder._setup(decoding.hotwords, None, {})
    if not setup.graph.num_words:
        raise InputError("A token loop has no weights. Build a graph, and give it as --graph.")
    worker = Worker(recognizer.model, lambda _, blocks, model: score(blocks, model))
    with Batch(recordings, "Scoring", lambda: worker, scaling) as batch, ScoreCache() as cache:
        for recording, outcome in batch.results():
            cache.add(recording.text or "", outcome.value)
        if len(cache):
            before, after, settings = tune(setup, cache)
            console.output(f"Before: {_in_words(before)}\nTuned:  {_in_words(after)}\n")
            _save(setup.graph, settings, destination)


def _save(graph: "Graph", settings: dict[str, float], destination: Path | None) -> None:
    from wordpath.graphs.runtime.storage import save_graph

    flags = (f"--{name.replace('_', '-')} {value:g}" for name, value in settings.items())
    console.output(" ".join(flags) + "\n")
    if destination is None:
        console.note("The cached graph is not changed. Add `-o DIR` to save a tuned copy.")
        return
    defaults = {**graph.search_defaults, **settings}
    save_graph(replace(graph, search_defaults=defaults), destination)
    console.note(f"Saved them with the graph in {destination}.")


def _in_words(counts: "ErrorCounts") -> str:
    return (
        f"WER {counts.percent:.2f}% ({counts.errors} errors in {counts.words} words: "
        f"{counts.substitutions} substitutions, {counts.deletions} deletions, "
        f"{counts.insertions} insertions)"
    )
