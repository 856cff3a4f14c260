"""The `wordpath` command, which parses arguments, calls the library and prints the results.

Commands import what they need when they run, so that `--help` is quick.
"""

import sys
from typing import Annotated

import typer

from wordpath import __version__
from wordpath.base.errors import WordpathError
from wordpath.cli import console
from wordpath.cli.commands import align, cache, evaluate, listen, lm, model, serve, transcribe
from wordpath.cli.commands.graph import graph
from wordpath.cli.garbage import collect_rarely

_app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_app.command()(transcribe.transcribe)
_app.command()(listen.listen)
_app.command()(serve.serve)
_app.command()(align.align)
_app.command("eval")(evaluate.evaluate)
_app.add_typer(graph, name="graph")
_app.add_typer(lm.lm, name="lm")
_app.add_typer(model.model, name="model")
_app.add_typer(cache.cache, name="cache")


def _show_version(asked: bool) -> None:
    if asked:
        console.output(f"wordpath {__version__}\n")
        raise typer.Exit


@_app.callback()
def _wordpath(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Turn speech from files or the microphone into text. Try `wordpath transcribe --demo`."""


def main() -> None:
    """Run the command line. An expected error prints a message and exits with status 1."""
    collect_rarely()
    console.install()
    try:
        _app(prog_name="wordpath")
    except (WordpathError, OSError) as error:
        console.error(str(error))
        sys.exit(1)
    except MemoryError:
        console.error("Out of memory. Close other programs, or use a smaller LM or model.")
        sys.exit(1)
