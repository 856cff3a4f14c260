"""The commands `graph training` and `graph align`."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Annotated

import typer

from wordpath.base.errors import InputError
from wordpath.base.files import write_blocks
from wordpath.base.progress import task
from wordpath.batch.runner import Batch
from wordpath.batch.sources.inputs import listed
from wordpath.batch.sources.kaldi import read_table
from wordpath.batch.sources.manifest import is_manifest
from wordpath.batch.sources.recording import Recording
from wordpath.batch.work import Worker
from wordpath.cli import console
from wordpath.cli.options import LexiconOption, Scaling, ThreadsOption

if TYPE_CHECKING:
    from wordpath.base.arrays import Floats
    from wordpath.models.interfaces import Model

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
    from wordpath.graphs.recipes.exchange import WORDS_FILE
    from wordpath.graphs.recipes.hclg.phones import PhoneSpeller
    from wordpath.graphs.recipes.hclg.training import TrainingGraphCompiler, graph_archive
    from wordpath.graphs.transducers.files import write_symbols
    from wordpath.models.registry import read_model_facts

    texts = _transcripts(transcripts)
    if (system := read_model_facts(model).hmm) is None:
        raise _not_hmm(model)
    with task("Compiling training graphs"):
        compiler = TrainingGraphCompiler(PhoneSpeller(system, lexicon), texts)
        write_blocks(output, graph_archive(compiler.graphs()))
    write_symbols(compiler.words, output.with_name(WORDS_FILE))
    console.wrote(output, f"{len(texts):,} graphs")
    console.note(f"Beside it is {WORDS_FILE}.")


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
    from wordpath.decoder.viterbi.forced import align_transitions, kaldi_attempts
    from wordpath.graphs.recipes.hclg.training import alignment_entry, read_graph_archive
    from wordpath.models.hmm.model import HmmModel
    from wordpath.models.onnx.runtime import Runtime
    from wordpath.models.registry import load_model

    recordings = listed(manifest)
    keys, fsts = _keys(recordings, manifest), read_graph_archive(graphs)
    if not isinstance(scorer := load_model(model, Runtime.of(threads))[0], HmmModel):
        raise _not_hmm(model)
    system = scorer._system
    usual_scale = system.self_loop_scale  # Kaldi's recipes give the two scales the same value
    costs = system.model.costs(
        transition_scale, usual_scale if self_loop_scale is None else self_loop_scale
    )
    attempts = kaldi_attempts(acoustic_scale or usual_scale, beam, retry_beam)

    def entry(recording: Recording, blocks: Iterable["Floats"], own: "Model") -> bytes:
        assert isinstance(own, HmmModel)
        if (key := keys[recording]) not in fsts:
            raise InputError(
                f"{graphs} has no graph for the key {key}. Compile it from this manifest."
            )
        normalized = own._normalized(own._cepstra(blocks))
        frames = own._count_frames(len(normalized))
        ids = align_transitions(
            fsts[key], system, costs, lambda: own._score_blocks(normalized, 0, frames), attempts
        )
        return alignment_entry(key, ids, text)

    with Batch(recordings, "Aligning", lambda: Worker(scorer, entry), Scaling()) as batch:
        write_blocks(output, (outcome.value for _, outcome in batch.results()))
        console.wrote(output)


def _not_hmm(model: str) -> InputError:
    return InputError(f"{model} is not an HMM model. Name a Kaldi model, or sphinx:en-us.")


def _transcripts(path: Path) -> dict[str, str]:
    if path.is_dir() or is_manifest(path):
        recordings = listed(path, needs_text=True)
        return {key: each.text or "" for each, key in _keys(recordings, path).items()}
    texts = {key: " ".join(words.split()) for key, (_, words) in read_table(path).items()}
    if not texts:
        raise InputError(f"{path} has no transcripts. Write a key and its words on each line.")
    return texts


def _keys(recordings: list[Recording], manifest: Path) -> dict[Recording, str]:
    """A recording's stem or, if another has the same, its whole path."""
    stems = Counter(PurePath(each.name).stem for each in recordings)
    names = (
        x.key or (x.name if stems[stem := PurePath(x.name).stem] > 1 else stem) for x in recordings
    )
    keys = [re.sub(r"\s", "_", name) for name in names]
    if twice := [key for key, count in Counter(keys).items() if count > 1]:
        raise InputError(f"{manifest} lists {twice[0]} twice. List each recording once.")
    return dict(zip(recordings, keys, strict=True))
