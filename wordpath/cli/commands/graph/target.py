"""The options that the `graph` commands share, chiefly the model that a graph is for."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wordpath.base.errors import InputError
from wordpath.cli import console
from wordpath.cli.options import TopologyName, borrowed
from wordpath.text.languages import optional_language

if TYPE_CHECKING:
    from wordpath.model_facts import ModelFacts


def _option(text: str, metavar: str, **limits: Any) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Model", **limits)


@dataclass(frozen=True)
class Target:
    """The acoustic model that a graph is for, given as a model or only as its tokens."""

    model: Annotated[
        str | None,
        _option(
            "Make the graph for this acoustic model: a folder, a name on the Hugging Face "
            "hub, or sphinx:en-us. The default is facebook/wav2vec2-base-960h, or "
            "openai/whisper-base with another --language.",
            "M",
        ),
    ] = None
    language: Annotated[str | None, _option(borrowed("language").help, "CODE")] = None
    tokens: Annotated[
        Path | None,
        _option(
            "Make the graph for the tokens in this file instead of for a model. It is a "
            "vocab.json, or has `symbol id` or one symbol on each line.",
            "FILE",
        ),
    ] = None
    blank: Annotated[
        str | None,
        _option(
            "With --tokens, use this token as the CTC blank, or give `first` or `last` to "
            "add a blank there. By default the blank is recognized by its name.",
            "TOKEN",
        ),
    ] = None
    frame_seconds: Annotated[
        float | None,
        _option(
            "With --tokens, set the duration of one frame of scores, in seconds. The default is "
            "0.02.",
            "S",
            min=0.001,
            max=1,
        ),
    ] = None

    def read(self) -> "ModelFacts":
        """Return the facts about the model that a graph needs, without loading its network."""
        from wordpath.models.registry import facts_of_tokens, in_language, read_model_facts
        from wordpath.text.tokens.files import read_tokens, with_blank

        language = optional_language(self.language)
        if self.model and self.tokens:
            raise InputError("--model and --tokens both give the tokens. Use one of them.")
        if self.tokens:
            table = read_tokens(self.tokens)
            table = with_blank(table, self.blank) if self.blank else table
            return in_language(facts_of_tokens(table, self.frame_seconds or 0.02), language)
        if self.blank:
            raise InputError("A model knows its own blank. Use --blank only with --tokens.")
        if self.frame_seconds:
            console.warn("--frame-seconds has no effect without --tokens. Leave it out.")
        return read_model_facts(self.model, language)


WordsOption = Annotated[
    Path | None,
    typer.Option(
        help="Read an FST file's output symbols from this table, such as words.txt. By "
        "default they come from the file itself or, for an HCLG, from the words.txt beside it.",
        metavar="FILE",
    ),
]
TopologyOption = Annotated[
    TopologyName | None,
    typer.Option(
        help="Expand a graph that is not static with this CTC topology (T). The default is "
        "standard, or modified for more than 1,000 tokens."
    ),
]
