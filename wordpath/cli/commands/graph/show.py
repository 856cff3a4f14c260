"""The commands `graph info` and `graph draw`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wordpath.base.atomic import check_output
from wordpath.base.errors import InputError
from wordpath.cli import console
from wordpath.cli.commands.graph.target import TopologyOption, WordsOption

_GraphOrFst = Annotated[
    Path, typer.Argument(help="Read the graph from this folder or OpenFst file.", metavar="GRAPH")
]


class _Stage(StrEnum):
    T = "T"
    L = "L"
    G = "G"
    LG = "LG"
    TLG = "TLG"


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
    topology: TopologyOption = None,
    max_states: Annotated[
        int,
        typer.Option(
            help="Draw at most this many states, those nearest to the start.", metavar="N"
        ),
    ] = 100,
    words: WordsOption = None,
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
    from wordpath.graphs.recipes.exchange import stage_fst, stored_fst
    from wordpath.graphs.runtime.storage import load_graph

    if output:
        check_output(output, path, words, input_symbols)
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
