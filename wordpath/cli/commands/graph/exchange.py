"""The `graph` commands that move, describe and draw graphs."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wordpath.base.errors import InputError
from wordpath.base.progress import task
from wordpath.cli import console
from wordpath.cli.commands.graph import kaldi
from wordpath.cli.commands.graph.build import build
from wordpath.cli.commands.graph.target import Target
from wordpath.cli.options import OutputFolder, TopologyName, with_options

graph = typer.Typer(help="Build, exchange and inspect decoding graphs.", no_args_is_help=True)
graph.command()(build)
graph.command()(kaldi.training)
graph.command()(kaldi.align)

_GraphOrFst = Annotated[
    Path, typer.Argument(help="A graph's folder, or an OpenFst file.", metavar="GRAPH")
]
_Words = Annotated[Path | None, typer.Option(help="The FST's output symbols.", metavar="FILE")]
_Topology = Annotated[
    TopologyName | None, typer.Option(help="The form of T, if the graph is not static.")
]


class _Stage(StrEnum):
    T = "T"
    L = "L"
    G = "G"
    LG = "LG"
    TLG = "TLG"


@graph.command("import")
@with_options(Target)
def import_(
    target: Target,
    fst: Annotated[Path, typer.Argument(help="A TLG, HLG or HCLG, as OpenFst binary or text.")],
    output: OutputFolder,
    words: _Words = None,
    lexicon: Annotated[
        Path | None, typer.Option(help="For an HCLG: by which to find word times.", metavar="FILE")
    ] = None,
    attention: Annotated[
        bool, typer.Option("--attention", help="It is an SG, for an attention model.")
    ] = False,
) -> None:
    """Store a graph that another toolkit built."""
    from wordpath.base.files import open_input
    from wordpath.graphs.recipes.choice import import_foreign_graph
    from wordpath.graphs.runtime.storage import GRAPH_FORMAT, save_graph

    GRAPH_FORMAT.check_replaceable(output)
    open_input(fst).close()  # a mistyped name should not cost a download
    model = target.read()
    with task(f"Reading {fst}"):
        imported = import_foreign_graph(model, fst, words, lexicon, attention)
        save_graph(imported, output)
    console.wrote(output, f"{imported.num_words:,} words")


@graph.command()
def export(
    folder: Annotated[Path, typer.Argument(help="A graph's folder.", metavar="DIR")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file to write.", metavar="FST")
    ],
    text: Annotated[
        bool, typer.Option("--text", help="Write OpenFst's text form, as for a name in .txt.")
    ] = False,
    topology: _Topology = None,
) -> None:
    """Write a graph as one OpenFst file, with words.txt and its input symbols beside it."""
    from wordpath.graphs.recipes.exchange import export_fst
    from wordpath.graphs.recipes.stages import expanded_fst
    from wordpath.graphs.runtime.storage import load_graph

    with task(f"Writing {output}"):
        fst = expanded_fst(stored := load_graph(folder), topology.value if topology else None)
        tables = export_fst(
            fst, output, text or output.suffix == ".txt", stored.reads_transition_ids
        )
    console.wrote(output, f"{fst.num_states:,} states, {fst.num_arcs:,} arcs")
    console.note(f"Beside it are {' and '.join(tables)}.")


@graph.command()
def info(
    path: _GraphOrFst,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Describe a graph."""
    from wordpath.graphs.description import describe_graph

    facts = describe_graph(path)
    facts["megabytes"] = round(console.megabytes(path), 1)
    if as_json:
        console.output(json.dumps(facts, ensure_ascii=False) + "\n")
        return
    for name, value in facts.items():
        if value is not None:
            shown = f"{value:,}" if isinstance(value, int) else value
            console.output(f"{name.replace('_', ' '):16}{shown}\n")


@graph.command()
def draw(
    path: _GraphOrFst,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help=".dot, or with Graphviz .svg, .png or .pdf.", metavar="FILE"
        ),
    ] = None,
    stage: Annotated[
        _Stage | None, typer.Option(help="Of a graph that is not static.", case_sensitive=False)
    ] = None,
    topology: _Topology = None,
    max_states: Annotated[int, typer.Option(help="Draw at most so many.", metavar="N")] = 100,
    words: _Words = None,
    input_symbols: Annotated[
        Path | None, typer.Option(help="The FST's input symbols.", metavar="FILE")
    ] = None,
) -> None:
    """Draw a graph or one of its stages. Without -o, DOT goes to standard output."""
    from wordpath import graphs
    from wordpath.graphs.recipes.stages import stage_fst, stored_fst
    from wordpath.graphs.runtime.storage import load_graph

    if not path.is_dir():
        if stage or topology:
            raise InputError(
                f"{path} is one FST, with no stages. Leave out --stage and --topology."
            )
        fst = graphs.read_fst(path, input_symbols, words)
    elif stage or topology:
        fst = stage_fst(
            load_graph(path), (stage or _Stage.TLG).value, topology.value if topology else None
        )
    else:
        fst = stored_fst(load_graph(path))
    picture = graphs.draw(fst, output, max_states=max_states)
    if output is None:
        console.output(picture)
