"""The model and search options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from wordpath.recognizer import Recognizer


def _model(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Model and vocabulary")


def _search(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Search")


ModelOption = Annotated[
    str | None,
    _model("A model folder or hub name, in place of facebook/wav2vec2-base-960h.", metavar="M"),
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
    threads: Annotated[int | None, _model("Threads for the network.", metavar="N")] = None
    lm_weight: Annotated[float | None, _search("The weight of the graph's costs.")] = None
    word_cost: Annotated[float | None, _search("Added for each word; raise it for fewer.")] = None
    blank_penalty: Annotated[float | None, _search("Added for each blank frame.")] = None
    beam: Annotated[float | None, _search("Wider is slower and misses less.")] = None
    max_active: Annotated[int | None, _search("The most hypotheses kept in a frame.")] = None
    reject_threshold: Annotated[
        float | None, _search("With a grammar: raise it to accept more; inf accepts all.")
    ] = None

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
        return Recognizer(self.model, self.graph, self.threads, greedy=self.greedy, **options)


def with_decoding_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of Decoding as options, gathered into its first argument."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> None:
        decoding = Decoding(**{field.name: arguments.pop(field.name) for field in fields(Decoding)})
        command(decoding, **arguments)

    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [*own, *inspect.signature(Decoding).parameters.values()]
    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered
