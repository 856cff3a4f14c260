"""The commands `graph training` and `graph align`."""

from pathlib import Path
from typing import Annotated

import typer

from wordpath.base.files import write_blocks
from wordpath.batch.jobs import kaldi_alignment
from wordpath.batch.pools import Scaling
from wordpath.batch.sources.inputs import listed
from wordpath.batch.sources.keys import archive_keys, read_transcripts
from wordpath.cli import console
from wordpath.cli.batch_report import reported_batch
from wordpath.cli.options import LexiconOption, ThreadsOption

_HmmModel = Annotated[
    str, typer.Option(help="An HMM model's folder, or sphinx:en-us.", metavar="M")
]
_Archive = Annotated[
    Path, typer.Option("--output", "-o", help="The archive to write.", metavar="ARK")
]


def training(
    transcripts: Annotated[
        Path,
        typer.Argument(help="A manifest, or Kaldi's `text`: a key and its words on each line."),
    ],
    model: _HmmModel,
    output: _Archive,
    lexicon: LexiconOption = None,
) -> None:
    """Compile a graph for each transcript, without transition probabilities."""
    from wordpath.align.kaldi import write_training_graphs

    texts = read_transcripts(transcripts)
    words = write_training_graphs(texts, model, lexicon, output)
    console.wrote(output, f"{len(texts):,} graphs")
    console.note(f"Beside it is {words.name}.")


def align(
    graphs: Annotated[
        Path, typer.Argument(help="From `graph training`, or from Kaldi.", metavar="ARK")
    ],
    manifest: Annotated[Path, typer.Argument(help="The recordings.", metavar="TSV")],
    model: _HmmModel,
    output: _Archive,
    text: Annotated[bool, typer.Option("--text", help="Write Kaldi's text form.")] = False,
    beam: Annotated[float, typer.Option(help="In Kaldi's units.")] = 8.0,
    retry_beam: Annotated[float, typer.Option(help="For a second attempt.")] = 40.0,
    acoustic_scale: Annotated[
        float | None, typer.Option(help="0.1, or 1 for chain models.", min=1e-3, max=100)
    ] = None,
    transition_scale: Annotated[float, typer.Option(min=0, max=100)] = 1.0,
    self_loop_scale: Annotated[
        float | None, typer.Option(help="0.1, or 1 for chain models.", min=0, max=100)
    ] = None,
    threads: ThreadsOption = None,
) -> None:
    """Align recordings to their training graphs, and write a transition-id for each frame."""
    from wordpath.align.kaldi import KaldiAlignOptions, TransitionAligner

    recordings = listed(manifest)
    keys = archive_keys(recordings, manifest)
    options = KaldiAlignOptions(
        beam, retry_beam, acoustic_scale, transition_scale, self_loop_scale, text
    )
    job = kaldi_alignment(TransitionAligner(model, graphs, threads, options), keys)
    with reported_batch(recordings, job, Scaling()) as batch:
        write_blocks(output, (outcome.value for _, outcome in batch.successes()))
        console.wrote(output)
