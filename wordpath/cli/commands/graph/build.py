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
    lm: Annotated[
        Path | None,
        _words(
            "Use this language model (LM), an ARPA file, a Sphinx binary or a G.fst. The default "
            "is the acoustic model's own LM if it has one, and otherwise CMU's English trigram."
        ),
    ] = None
    text: Annotated[
        Path | None,
        _words(
            "Train a trigram model on this plain text from your domain, and mix it with the LM."
        ),
    ] = None
    text_weight: Annotated[
        float | None,
        _words(
            "Give the model trained on --text this weight in the mix. 1 uses it alone. The "
            "default is 0.5.",
            metavar="W",
        ),
    ] = None
    lexicon: Annotated[
        Path | None,
        _words(
            "Read pronunciations from this lexicon, with a word and its tokens or phones on "
            "each line. By default words are spelled in the model's tokens, and an HMM model "
            "uses its own lexicon."
        ),
    ] = None
    sentencepiece: Annotated[
        Path | None,
        _words(
            "Split words into pieces with this SentencePiece model. By default a lexicon "
            "graph accepts every split, and a static graph takes the fewest pieces."
        ),
    ] = None
    grammar: Annotated[
        Path | None,
        _words(
            "Build the graph from this grammar instead of an LM. The file holds a phrase on "
            "each line, or a JSGF grammar."
        ),
    ] = None
    allow_dropped: Annotated[
        bool,
        _words(
            "Build the graph even if most of the LM's words have no spelling or "
            "pronunciation, and must be dropped.",
            "--allow-dropped",
            metavar=None,
        ),
    ] = False


@dataclass(frozen=True)
class _Recipe:
    static: Annotated[
        bool,
        _recipe(
            "Build a static graph, which is fully expanded and has a closed vocabulary. By "
            "default the LM is applied on the fly. For a CTC model, every option in this "
            "group implies --static.",
            "--static",
        ),
    ] = False
    topology: Annotated[
        TopologyName | None,
        _recipe(
            "Use this CTC topology (T). The default is standard, or modified for more than "
            "1,000 tokens."
        ),
    ] = None
    attention: Annotated[
        bool,
        _recipe(
            "Build a graph for an attention model (SG), which has no CTC topology.", "--attention"
        ),
    ] = False
    silence: Annotated[
        str | None,
        _recipe(
            "Allow this token or phone as optional silence between words. By default an HMM "
            "model uses its own silence phone, and other models use none.",
            metavar="TOKEN",
        ),
    ] = None
    silence_probability: Annotated[
        float | None,
        _recipe(
            "Give the optional silence this probability. The default is 0.5, or 0.2 for "
            "Sphinx models.",
            metavar="P",
        ),
    ] = None
    textbook: Annotated[
        bool,
        _recipe(
            "Build a static graph by composing, determinizing and minimizing with OpenFst. "
            "By default a CTC model's static graph is expanded directly.",
            "--textbook",
        ),
    ] = False
    max_states: Annotated[
        int | None,
        _recipe(
            "Fail if determinization makes more than this many states. The default is 5,000,000.",
            metavar="N",
        ),
    ] = None
    stages: Annotated[
        Path | None,
        _recipe(
            "Build a static graph, and write each of its stages, such as L, G and LG, to "
            "this folder for `wordpath graph draw`.",
            metavar="DIR",
        ),
    ] = None
    transition_scale: Annotated[
        float | None,
        _recipe(
            "Scale an HMM's transition log probabilities, other than those of self-loops, by "
            "this. The default is 1.",
            metavar="S",
            min=0,
            max=100,
        ),
    ] = None
    self_loop_scale: Annotated[
        float | None,
        _recipe(
            "Scale an HMM's self-loop log probabilities by this. The default is 0.1, or 1 "
            "for chain models.",
            metavar="S",
            min=0,
            max=100,
        ),
    ] = None


@with_options(Target, _Words, _Recipe)
def build(target: Target, words: _Words, recipe: _Recipe, output: OutputFolder) -> None:
    """Build a decoding graph for an acoustic model, from a language model, text or a grammar."""
    from wordpath.graphs.recipes.choice import RecipeOptions, check_options
    from wordpath.graphs.recipes.sources import WordOptions
    from wordpath.graphs.runtime.storage import save_graph
    from wordpath.kinds import KINDS

    sources, options = WordOptions(**vars(words)), RecipeOptions(**vars(recipe))
    check_options(sources, options, output)
    model = target.read()
    built = KINDS[model.kind].recipes().build(model, sources, options)
    save_graph(built, output)
    console.wrote(output, f"{built.num_words:,} words")
