"""The options that say which model a graph is for."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wordpath.base.errors import InputError

if TYPE_CHECKING:
    from wordpath.model_facts import ModelFacts


def _option(text: str, metavar: str, **limits: Any) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Model", **limits)


@dataclass(frozen=True)
class Target:
    model: Annotated[str | None, _option("A model folder, a hub name, or sphinx:en-us.", "M")] = (
        None
    )
    tokens: Annotated[Path | None, _option("A token table, in place of a model.", "FILE")] = None
    blank: Annotated[
        str | None, _option("With --tokens: its name, or `first` or `last` to add one.", "TOKEN")
    ] = None
    frame_seconds: Annotated[
        float, _option("With --tokens: the length of a frame.", "S", min=0.001, max=1)
    ] = 0.02

    def read(self) -> "ModelFacts":
        from wordpath.models.registry import facts_of_tokens, read_model_facts
        from wordpath.text.tokens.files import read_tokens, with_blank

        if self.model and self.tokens:
            raise InputError("--model and --tokens both give the tokens. Use one of them.")
        if self.tokens:
            table = read_tokens(self.tokens)
            table = with_blank(table, self.blank) if self.blank else table
            return facts_of_tokens(table, self.frame_seconds)
        if self.blank:
            raise InputError("A model knows its own blank. Use --blank only with --tokens.")
        return read_model_facts(self.model)
