"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from wordpath.batch.jobs import Transcription
from wordpath.batch.outputs.journal import Provenance
from wordpath.batch.pools import MAX_JOBS, Scaling

Command = Callable[..., None]

OutputFolder = Annotated[
    Path, typer.Option("--output", "-o", help="The folder to write.", metavar="DIR")
]


class TopologyName(StrEnum):
    STANDARD = "standard"
    PHI = "phi"
    EESEN = "eesen"
    MODIFIED = "modified"


def _model(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Model and vocabulary")


def _lattice(text: str, metavar: str | None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Lattices")


def _search(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Search")


ModelOption = Annotated[
    str | None,
    _model("A model folder, a hub name, or sphinx:en-us. By default, wav2vec2-base.", metavar="M"),
]
ThreadsOption = Annotated[int | None, _model("Threads for the network.", metavar="N")]
ProviderOption = Annotated[
    str | None, _model("An execution provider of onnxruntime, such as cuda.", metavar="NAME")
]
LexiconOption = Annotated[
    Path | None, _model("Words and their phones, in place of an HMM model's own.", metavar="FILE")
]
OutputDirOption = Annotated[
    Path | None, typer.Option(help="Write a file for each recording here.", metavar="DIR")
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Also do what --output-dir holds already.")
]


def _scaling(text: str, metavar: str, **limits: Any) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Many recordings", **limits)


@dataclass(frozen=True)
class ScalingOptions(Scaling):
    jobs: Annotated[int | None, _scaling("Recordings at a time.", "N", min=1, max=MAX_JOBS)] = None
    scheduler: Annotated[str | None, _scaling("Run on this Dask cluster.", "ADDRESS")] = None


@dataclass(frozen=True)
class Aligning:
    least_heard: Annotated[
        float | None,
        typer.Option(help="Refuse a text of which less is heard; 0.35.", metavar="SHARE"),
    ] = None
    model: ModelOption = None
    lexicon: LexiconOption = None
    threads: ThreadsOption = None
    provider: ProviderOption = None


@dataclass(frozen=True)
class Decoding:
    model: ModelOption = None
    graph: Annotated[Path | None, _model("A graph from `graph build`.", metavar="DIR")] = None
    greedy: Annotated[bool, _model("Use no graph: the best token of each frame.", "--greedy")] = (
        False
    )
    hotwords: Annotated[Path | None, _model("Words to favour, one a line.", metavar="FILE")] = None
    grammar: Annotated[
        Path | None, _model("Accept only these phrases, or this JSGF grammar.", metavar="FILE")
    ] = None
    threads: ThreadsOption = None
    provider: ProviderOption = None
    lm_weight: Annotated[float | None, _search("The weight of the graph's costs.")] = None
    word_cost: Annotated[float | None, _search("Added for each word; raise it for fewer.")] = None
    blank_penalty: Annotated[float | None, _search("Added for each blank frame.")] = None
    beam: Annotated[float | None, _search("Wider is slower and misses less.")] = None
    max_active: Annotated[int | None, _search("The most hypotheses kept in a frame.")] = None
    reject_threshold: Annotated[
        float | None, _search("With a grammar: raise it to accept more; inf accepts all.")
    ] = None
    nbest: Annotated[int | None, _lattice("Also give the N best sentences.", "N")] = None
    rescore: Annotated[
        Path | None, _lattice("A larger LM, or a graph that has one, to rescore with.", "LM")
    ] = None
    lattices: Annotated[Path | None, _lattice("Write Kaldi and OpenFst lattices here.", "DIR")] = (
        None
    )
    lattice_beam: Annotated[float | None, _lattice("Wider holds more sentences.", None)] = None

    def transcription(self) -> Transcription:
        from wordpath.decoder.options import SearchArguments

        options: Any = {
            name: value
            for name, value in vars(self).items()
            if name in SearchArguments.__annotations__ and value is not None
        }
        options["lattice"] = self.lattices is not None
        return Transcription(
            self.model,
            self.graph,
            self.threads,
            self.greedy,
            self.provider,
            self.hotwords,
            self.grammar,
            options,
        )


def provenance(options: Decoding | Aligning, *others: object) -> Provenance:
    """Return what results depend on. Journals hold the settings' digest, so keep their order."""
    given = vars(options) | {"threads": None}
    # The folder of --lattices is written to, so it counts only by its name.
    settings = [str(value) if name == "lattices" else value for name, value in given.items()]
    return Provenance([*settings, *others], [given.get(x) for x in ("model", "graph", "rescore")])


def with_options(*groups: type[Any]) -> Callable[[Command], Command]:
    """Give a command the fields of dataclasses as options, gathered into its first arguments."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> None:
            values = [
                group(**{x.name: arguments.pop(x.name) for x in fields(group)}) for group in groups
            ]
            command(*values, **arguments)

        parameters = list(inspect.signature(command).parameters.values())[len(groups) :]
        for group in groups:
            parameters += inspect.signature(group).parameters.values()
        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathered

    return decorate
