"""The command `graph build`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from wordpath.cli import console
from wordpath.cli.commands.graph.target import Target
from wordpath.cli.options import OutputFolder, TopologyName, with_options


def _words(text: str, *names: str, metavar: str | None = "FILE") -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Words")


def _recipe(text: str, *names: str, metavar: str | None = None, **limits: Any) -> Any:
    panel = "Static graphs and HCLG"
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, **limits)


@dataclass(frozen=True)
class _Words:
    lm: Annotated[Path | None, _words("ARPA or Sphinx binary, in place of CMU's en-us.")] = None
    text: Annotated[Path | None, _words("Plain text of your domain, to mix with the LM.")] = None
    text_weight: Annotated[float, _words("The text's share; 1 uses it alone.", metavar="W")] = 0.5
    lexicon: Annotated[Path | None, _words("Words and their tokens.")] = None
    sentencepiece: Annotated[Path | None, _words("The model that cuts words into pieces.")] = None
    grammar: Annotated[Path | None, _words("Phrases or JSGF, in place of an LM.")] = None
    allow_dropped: Annotated[
        bool, _words("Go on even if most words have no spelling.", "--allow-dropped", metavar=None)
    ] = False


@dataclass(frozen=True)
class _Recipe:
    static: Annotated[bool, _recipe("Expand it fully, with a closed vocabulary.", "--static")] = (
        False
    )
    topology: Annotated[
        TopologyName | None, _recipe("The form of T: standard, or modified past 1,000 tokens.")
    ] = None
    attention: Annotated[bool, _recipe("Build SG, for an attention model.", "--attention")] = False
    silence: Annotated[str | None, _recipe("May stand between words.", metavar="TOKEN")] = None
    silence_probability: Annotated[float | None, _recipe("How often it does.", metavar="P")] = None
    textbook: Annotated[
        bool, _recipe("Compose, determinize and minimize with OpenFst.", "--textbook")
    ] = False
    max_states: Annotated[int | None, _recipe("The budget of determinization.", metavar="N")] = None
    stages: Annotated[Path | None, _recipe("Keep each stage here, to draw.", metavar="DIR")] = None
    transition_scale: Annotated[
        float | None, _recipe("For HMMs; 1.", metavar="S", min=0, max=100)
    ] = None
    self_loop_scale: Annotated[
        float | None, _recipe("For HMMs; 0.1, or 1 for chain models.", metavar="S", min=0, max=100)
    ] = None


@with_options(Target, _Words, _Recipe)
def build(target: Target, words: _Words, recipe: _Recipe, output: OutputFolder) -> None:
    """Build a graph for a model, from a language model, text or a grammar."""
    from wordpath.graphs.recipes.choice import RecipeOptions, build_graph, check_options
    from wordpath.graphs.recipes.sources import WordOptions
    from wordpath.graphs.runtime.storage import save_graph

    sources, options = WordOptions(**vars(words)), RecipeOptions(**vars(recipe))
    check_options(sources, options, output)
    built = build_graph(target.read(), sources, options)
    save_graph(built, output)
    console.wrote(output, f"{built.num_words:,} words")
