"""The commands `graph training` and `graph align`."""

from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from wordpath.base.atomic import check_output, write_blocks
from wordpath.base.errors import InputError
from wordpath.batch.jobs import kaldi_alignment
from wordpath.batch.pools import Scaling
from wordpath.batch.sources.inputs import archive_keys, listed, read_transcripts
from wordpath.cli import console
from wordpath.cli.batch_report import reported_batch
from wordpath.cli.options import borrowed

_HmmModel = Annotated[
    str, typer.Option(help="Use this HMM model: a folder, or sphinx:en-us.", metavar="M")
]
_Archive = Annotated[
    Path,
    typer.Option("--output", "-o", help="Write the Kaldi archive to this file.", metavar="ARK"),
]


def training(
    transcripts: Annotated[
        Path,
        typer.Argument(
            help="Read the transcripts from this manifest, Kaldi data directory, or Kaldi `text` "
            "file with a key and its words on each line."
        ),
    ],
    model: _HmmModel,
    output: _Archive,
    lexicon: Annotated[Path | None, borrowed("lexicon")] = None,
) -> None:
    """Compile a Kaldi training graph for each transcript, without transition probabilities."""
    from wordpath.align.kaldi import write_training_graphs

    check_output(output, transcripts, model, lexicon)
    texts = read_transcripts(transcripts)
    words = write_training_graphs(texts, model, lexicon, output)
    console.wrote(output, f"{len(texts):,} graphs")
    console.note(f"Beside it is {words.name}.")


def align(
    graphs: Annotated[
        Path,
        typer.Argument(
            help="Read the training graphs from this archive, written by `wordpath graph "
            "training` or by Kaldi.",
            metavar="ARK",
        ),
    ],
    manifest: Annotated[
        Path,
        typer.Argument(
            help="Align the recordings in this manifest, folder or Kaldi data directory.",
            metavar="TSV",
        ),
    ],
    model: _HmmModel,
    output: _Archive,
    text: Annotated[
        bool,
        typer.Option(
            "--text", help="Write the archive in Kaldi's text format. The default is binary."
        ),
    ] = False,
    beam: Annotated[
        float,
        typer.Option(
            help="Prune the search with this beam, which applies after the acoustic scale, as in "
            "Kaldi."
        ),
    ] = 8.0,
    retry_beam: Annotated[
        float,
        typer.Option(
            help="Try again with this wider beam if no path reaches the end of the transcript."
        ),
    ] = 40.0,
    acoustic_scale: Annotated[
        float | None,
        typer.Option(
            help="Scale the acoustic log-likelihoods by this. The default is 0.1, or 1 for chain "
            "models.",
            min=1e-3,
            max=100,
        ),
    ] = None,
    transition_scale: Annotated[
        float,
        typer.Option(
            help="Scale the transition log probabilities, other than those of self-loops, by this.",
            min=0,
            max=100,
        ),
    ] = 1.0,
    self_loop_scale: Annotated[
        float | None,
        typer.Option(
            help="Scale the self-loop log probabilities by this. The default is 0.1, or 1 for "
            "chain models.",
            min=0,
            max=100,
        ),
    ] = None,
    threads: Annotated[int | None, borrowed("threads")] = None,
) -> None:
    """Align recordings to their training graphs, and write a transition-id for each frame."""
    from wordpath.align.kaldi import KaldiAlignOptions, TransitionAligner

    recordings = listed(manifest)
    check_output(output, graphs, manifest, model, *(recording.path for recording in recordings))
    keys = archive_keys(recordings, manifest)
    options = KaldiAlignOptions(
        beam, retry_beam, acoustic_scale, transition_scale, self_loop_scale, text
    )
    job = kaldi_alignment(TransitionAligner(model, graphs, threads, options), keys)
    with reported_batch(recordings, job, Scaling()) as batch:
        entries = (outcome.value for _, outcome in batch.successes())
        if (first := next(entries, None)) is None:
            raise InputError(f"No recording was aligned, so {output} is not written.")
        write_blocks(output, chain([first], entries))
        console.wrote(output)
