"""The `graph` command group."""

import typer

from wordpath.cli.commands.graph import build, exchange, kaldi, show

graph = typer.Typer(help="Build, exchange and inspect decoding graphs.", no_args_is_help=True)
graph.command()(build.build)
graph.command()(kaldi.training)
graph.command()(kaldi.align)
graph.command("import")(exchange.import_)
graph.command()(exchange.export)
graph.command()(show.info)
graph.command()(show.draw)
