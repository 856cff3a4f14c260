"""The offline commands: `graph build` and `model import`."""

from pathlib import Path
from typing import Annotated

import typer

from wordpath._errors import InputError
from wordpath.cli import _console
from wordpath.cli._options import ModelOption

graph = typer.Typer(help="Build decoding graphs.", no_args_is_help=True)
model = typer.Typer(help="Prepare acoustic models.", no_args_is_help=True)

_Output = Annotated[
    Path, typer.Option("--output", "-o", help="The folder to write.", metavar="DIR")
]
_USUAL_FRAME_SECONDS = 0.02


def _file(text: str) -> typer.models.OptionInfo:
    return typer.Option(help=text, metavar="FILE")  # type: ignore[no-any-return]


@graph.command()
def build(
    output: _Output,
    model: ModelOption = None,
    tokens: Annotated[Path | None, _file("A token table, in place of a model.")] = None,
    lm: Annotated[Path | None, _file("ARPA or Sphinx binary, in place of CMU's en-us.")] = None,
    lexicon: Annotated[Path | None, _file("Words and their tokens. Others are spelled.")] = None,
    grammar: Annotated[Path | None, _file("Phrases or JSGF, in place of an LM.")] = None,
    frame_seconds: Annotated[
        float, typer.Option(help="With --tokens: the length of a frame.", min=0.001, max=1)
    ] = _USUAL_FRAME_SECONDS,
) -> None:
    """Build a graph from a model's tokens and a language model or a grammar."""
    from wordpath._tokens import read_tokens
    from wordpath.graphs._build import build_graph
    from wordpath.graphs._grammar import compile_grammar
    from wordpath.graphs._graph import GRAPH_FORMAT, save_graph

    if model and tokens:
        raise InputError("--model and --tokens both give the tokens. Use one of them.")
    if grammar and (lm or lexicon):
        raise InputError("A grammar takes the place of --lm and --lexicon. Leave those out.")
    GRAPH_FORMAT.check_replaceable(output)
    if tokens:
        table = read_tokens(tokens)
    else:
        from wordpath.models._import import locate_model
        from wordpath.models._wav2vec2 import read_model_tokens

        table, frame_seconds = read_model_tokens(locate_model(model))
    if grammar:
        built = compile_grammar(grammar, table, frame_seconds)
    else:
        built = build_graph(table, frame_seconds, None if str(lm) == "default" else lm, lexicon)
    save_graph(built, output)
    words = sum(not word.startswith("<") for word in built.words)
    _console.note(f"Wrote {output}: {words:,} words, {_megabytes(output):.1f} MB.")


@model.command("import")
def import_(
    source: Annotated[str, typer.Argument(help="A hub name, or a Hugging Face wav2vec2 folder.")],
    output: _Output,
    fp32: Annotated[bool, typer.Option("--fp32", help="Keep full precision, not int8.")] = False,
) -> None:
    """Write a checkpoint as ONNX, into a folder that needs no network."""
    from wordpath.models._import import import_model

    import_model(source, output, int8=not fp32)
    _console.note(f"Wrote {output}: {_megabytes(output):.1f} MB.")


def _megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.iterdir()) / 1e6
