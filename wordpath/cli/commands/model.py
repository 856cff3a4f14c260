"""The `model` commands."""

from typing import Annotated

import typer

from wordpath.cli import console
from wordpath.cli.options import OutputFolder

model = typer.Typer(help="Prepare acoustic models.", no_args_is_help=True)


@model.command("import")
def import_(
    source: Annotated[
        str,
        typer.Argument(
            help="A hub name, sphinx:en-us, or a Hugging Face, sherpa-onnx, Kaldi or Sphinx folder."
        ),
    ],
    output: OutputFolder,
    fp32: Annotated[bool, typer.Option("--fp32", help="Keep full precision, not int8.")] = False,
) -> None:
    """Write a checkpoint as ONNX, into a folder that needs no network."""
    from wordpath.models.registry import import_model

    import_model(source, output, int8=not fp32)
    console.wrote(output)


@model.command()
def info(
    source: Annotated[
        str | None, typer.Argument(help="Anything that --model takes. By default, wav2vec2-base.")
    ] = None,
) -> None:
    """Say what a model is, what its tokens are, and which graph it gets."""
    from wordpath.models.description import describe

    console.output("".join(f"{name:14}{value}\n" for name, value in describe(source).items()))
