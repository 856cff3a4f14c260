"""The command `eval`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wordpath.base.errors import InputError
from wordpath.batch.jobs import transcription
from wordpath.batch.outputs import Destination, Outputs
from wordpath.batch.pools import Scaling
from wordpath.batch.provenance import provenance
from wordpath.batch.sources.recording import Recording
from wordpath.cli import console
from wordpath.cli.batch_report import reported_batch, reporting
from wordpath.cli.garbage import collect_as_usual
from wordpath.cli.options import Given, ScalingOptions, decoding, decoding_settings, with_options
from wordpath.settings import Settings

if TYPE_CHECKING:
    from wordpath.text.wer import ErrorCounts, Split


@with_options(
    decoding(without=["written", "translate", "speakers", "speaker_model"]), ScalingOptions
)
def evaluate(
    given: Given,
    scaling: Scaling,
    manifest: Annotated[
        Path,
        typer.Argument(
            help="Evaluate on the recordings in this table, which has the columns `path` and "
            "`text`, or in this Kaldi data directory.",
            metavar="TSV",
        ),
    ],
    normalize: Annotated[
        bool,
        typer.Option(
            "--normalize",
            help="Ignore differences of numerals, British or American spelling, contractions and "
            "fillers, by passing both texts through Whisper's English normalizer.",
        ),
    ] = False,
    tune: Annotated[
        bool,
        typer.Option(
            "--tune",
            help="Search for the LM weight, word cost and blank penalty that give the fewest "
            "errors, and save them as the defaults of --graph if it is given.",
        ),
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="With --tune, save a tuned copy of the graph in this folder, and leave the "
            "original unchanged.",
            metavar="DIR",
        ),
    ] = None,
) -> None:
    """Measure the word error rate and the speed on recordings with known text."""
    from wordpath.batch.evaluation import measure, references
    from wordpath.text.wer import normalized_words, scored_words

    if output and not tune:
        raise InputError("--output is where --tune saves a graph. Add --tune, or leave it out.")
    recordings, settings = references(manifest), decoding_settings(given)
    split = normalized_words if normalize else scored_words
    if tune:
        if given["lattices"]:
            console.warn("--lattices has no effect with --tune. Run `eval` again for them.")
        _tune(recordings, settings, scaling, output or given["graph"], split)
        return
    job = transcription(settings, scaling, console.note)
    destination, made_from = Destination(lattices=given["lattices"]), provenance(Settings, given)
    outputs = Outputs(recordings, destination, "eval", made_from, manifest, console.note)
    outputs.missing()  # This checks that the lattices can be written.
    with reported_batch(recordings, job, scaling, [outputs.save]) as batch:
        counts, audio_seconds, seconds = measure(batch, split)
        if counts.words:
            console.output(
                f"{_in_words(counts)}\n"
                f"Real-time factor {seconds / max(audio_seconds, 1e-3):.3f} "
                f"({audio_seconds:.1f} s of audio in {seconds:.1f} s)\n"
            )


def _tune(
    recordings: list[Recording],
    settings: Settings,
    scaling: Scaling,
    destination: Path | None,
    split: "Split",
) -> None:
    from wordpath.batch.evaluation import tune_graph

    collect_as_usual()
    with reporting(recordings, scaling) as report:
        if (tuned := tune_graph(recordings, settings, scaling, destination, report, split)) is None:
            return
        flags = (f"--{name.replace('_', '-')} {value:g}" for name, value in tuned.weights.items())
        console.output(f"Before: {_in_words(tuned.before)}\nTuned:  {_in_words(tuned.after)}\n")
        console.output(" ".join(flags) + "\n")
        console.note(
            f"Saved them with the graph in {destination}."
            if destination
            else "The cached graph is not changed. Add `-o DIR` to save a tuned copy."
        )


def _in_words(counts: "ErrorCounts") -> str:
    return (
        f"WER {counts.percent:.2f}% ({counts.errors} errors in {counts.words} words: "
        f"{counts.substitutions} substitutions, {counts.deletions} deletions, "
        f"{counts.insertions} insertions)"
    )
