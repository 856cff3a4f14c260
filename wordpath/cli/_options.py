"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from wordpath.recognizer import Recognizer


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

    def recognizer(self) -> "Recognizer":
        from wordpath._files import open_input
        from wordpath.decoder._options import SearchArguments
        from wordpath.recognizer import Recognizer

        for path in filter(None, (self.hotwords, self.grammar)):
            open_input(path).close()  # a mistyped name should not cost a download
        options: dict[str, Any] = {
            name: value
            for name, value in vars(self).items()
            if name in SearchArguments.__annotations__ and value is not None
        }
        options["lattice"] = self.lattices is not None
        return Recognizer(
            self.model,
            self.graph,
            self.threads,
            greedy=self.greedy,
            provider=self.provider,
            **options,
        )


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
