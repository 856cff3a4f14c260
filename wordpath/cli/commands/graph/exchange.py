"""The `graph` command group, and its commands that import, export, describe and draw graphs."""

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
    Path, typer.Argument(help="Read the graph from this folder or OpenFst file.", metavar="GRAPH")
]
_Words = Annotated[
    Path | None,
    typer.Option(
        help="Read an FST file's output symbols from this table, such as words.txt. By "
        "default they come from the file itself or, for an HCLG, from the words.txt beside it.",
        metavar="FILE",
    ),
]
_Topology = Annotated[
    TopologyName | None,
    typer.Option(
        help="Expand a graph that is not static with this CTC topology (T). The default is "
        "standard, or modified for more than 1,000 tokens."
    ),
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
    fst: Annotated[
        Path,
        typer.Argument(help="Import this TLG, HLG or HCLG, in OpenFst's binary or text format."),
    ],
    output: OutputFolder,
    words: _Words = None,
    lexicon: Annotated[
        Path | None,
        typer.Option(
            help="Use this lexicon to find word times in an HCLG. By default they come from "
            "word-position phones or the model's own lexicon.",
            metavar="FILE",
        ),
    ] = None,
    attention: Annotated[
        bool,
        typer.Option(
            "--attention",
            help="Import the FST as a graph for an attention model (SG), which has no CTC "
            "topology.",
        ),
    ] = False,
) -> None:
    """Convert a decoding graph that another toolkit built into a folder that --graph accepts."""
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
    folder: Annotated[Path, typer.Argument(help="Export the graph in this folder.", metavar="DIR")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="Write the FST to this file.", metavar="FST")
    ],
    text: Annotated[
        bool,
        typer.Option(
            "--text",
            help="Write OpenFst's text format. The default is binary, unless the file's name ends "
            "in .txt.",
        ),
    ] = False,
    topology: _Topology = None,
) -> None:
    """Write a graph as one OpenFst file, with its symbol tables beside it.

    A words.txt that is there already gives the word ids. No table is ever replaced.
    """
    from wordpath.graphs.recipes.exchange import export_fst
    from wordpath.graphs.recipes.stages import expanded_fst
    from wordpath.graphs.runtime.storage import load_graph

    with task(f"Writing {output}"):
        fst = expanded_fst(stored := load_graph(folder), topology.value if topology else None)
        tables = export_fst(fst, stored, output, text or output.suffix == ".txt")
    console.wrote(output, f"{fst.num_states:,} states, {fst.num_arcs:,} arcs")
    console.note(f"Beside it are {', '.join(tables[:-1])} and {tables[-1]}.")


@graph.command()
def info(
    path: _GraphOrFst,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the description as one JSON object.")
    ] = False,
) -> None:
    """Show a graph's kind, size and other properties."""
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
            "--output",
            "-o",
            help="Write the picture to this .dot file or, if Graphviz is installed, to this .svg, "
            ".png or .pdf file. By default DOT goes to standard output.",
            metavar="FILE",
        ),
    ] = None,
    stage: Annotated[
        _Stage | None,
        typer.Option(
            help="Draw this stage of a graph that is not static: the CTC topology (T), the "
            "lexicon (L), the language model (G) or a composition of them. By default the "
            "graph is drawn as it is stored, or as TLG with --topology.",
            case_sensitive=False,
        ),
    ] = None,
    topology: _Topology = None,
    max_states: Annotated[
        int,
        typer.Option(
            help="Draw at most this many states, those nearest to the start.", metavar="N"
        ),
    ] = 100,
    words: _Words = None,
    input_symbols: Annotated[
        Path | None,
        typer.Option(
            help="Read an FST file's input symbols from this table. By default they come from the "
            "file itself.",
            metavar="FILE",
        ),
    ] = None,
) -> None:
    """Draw a graph, or one of its stages, as a state diagram."""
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
