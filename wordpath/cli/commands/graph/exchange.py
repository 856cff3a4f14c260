"""The commands `graph import` and `graph export`."""

from pathlib import Path
from typing import Annotated

import typer

from wordpath.base.atomic import check_output
from wordpath.base.progress import task
from wordpath.cli import console
from wordpath.cli.commands.graph.target import Target, TopologyOption, WordsOption
from wordpath.cli.options import OutputFolder, with_options


@with_options(Target)
def import_(
    target: Target,
    fst: Annotated[
        Path,
        typer.Argument(help="Import this TLG, HLG or HCLG, in OpenFst's binary or text format."),
    ],
    output: OutputFolder,
    words: WordsOption = None,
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
    from wordpath.graphs.runtime.storage import GRAPH_FORMAT, save_graph
    from wordpath.kinds import KINDS

    GRAPH_FORMAT.check_replaceable(output)
    open_input(fst).close()  # a mistyped name should not cost a download
    model = target.read()
    with task(f"Reading {fst}"):
        imported = KINDS[model.kind].recipes().read_foreign(model, fst, words, lexicon, attention)
        save_graph(imported, output)
    console.wrote(output, f"{imported.num_words:,} words")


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
    topology: TopologyOption = None,
) -> None:
    """Write a graph as one OpenFst file, with its symbol tables beside it.

    A words.txt that is there already gives the word ids. No table is ever replaced.
    """
    from wordpath.graphs.recipes.exchange import expanded_fst, export_fst
    from wordpath.graphs.runtime.storage import load_graph

    check_output(output, folder)
    with task(f"Writing {output}"):
        fst = expanded_fst(stored := load_graph(folder), topology.value if topology else None)
        tables = export_fst(fst, stored, output, text or output.suffix == ".txt")
    console.wrote(output, f"{fst.num_states:,} states, {fst.num_arcs:,} arcs")
    console.note(f"Beside it are {', '.join(tables[:-1])} and {tables[-1]}.")
