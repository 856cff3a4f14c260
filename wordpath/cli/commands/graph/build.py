"""The command `graph build`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wordpath.base.errors import InputError
from wordpath.base.progress import task
from wordpath.cli import console
from wordpath.cli.commands.graph.target import Target
from wordpath.cli.options import OutputFolder, TopologyName, with_options

if TYPE_CHECKING:
    from wordpath.graphs.recipes.sources import Sources
    from wordpath.graphs.runtime.graph import Graph
    from wordpath.graphs.transducers.transducer import Transducer
    from wordpath.hmm_system.system import HmmSystem
    from wordpath.model_facts import ModelFacts
    from wordpath.text.tokens.table import TokenTable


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

    def sources(self, model: "ModelFacts") -> "Sources":
        from wordpath.graphs.recipes.sources import Sources

        lm, text_weight = str(self.lm or model.lm or "default"), self.text_weight
        if lm == "default" and not (self.lm or model.is_english):
            if self.text:  # English is not mixed into another language
                text_weight = 1.0
            elif model.tokens.spell_words and not self.lexicon:
                raise InputError(
                    "The default LM is English, and this model seems not to be. Give --text or "
                    "--lm in its language, or insist with `--lm default`."
                )
        # No lexicon of the user's is expected to cover the default LM.
        allow_dropped = self.allow_dropped or (self.lexicon is not None and lm == "default")
        return Sources(
            lm,
            self.lexicon,
            self.sentencepiece,
            self.text,
            text_weight,
            allow_dropped,
        )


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

    @property
    def budget(self) -> int:
        from wordpath.graphs.transducers.operations import MAX_DETERMINIZED_STATES

        return MAX_DETERMINIZED_STATES if self.max_states is None else self.max_states

    def keep(self, name: str, stage: "Transducer | str") -> None:
        from wordpath.base.files import write_text
        from wordpath.graphs import write_fst

        if self.stages and isinstance(stage, str):
            write_text(self.stages / f"{name}.txt", stage)
        elif self.stages and not isinstance(stage, str):
            write_fst(stage, self.stages / f"{name}.fst")


@with_options(Target, _Words, _Recipe)
def build(target: Target, words: _Words, recipe: _Recipe, output: OutputFolder) -> None:
    """Build a graph for a model, from a language model, text or a grammar."""
    from wordpath.graphs.runtime.storage import GRAPH_FORMAT, save_graph

    if words.grammar and (words.lm or words.text):
        raise InputError("A grammar takes the place of --lm and --text. Leave those out.")
    if recipe.stages and recipe.stages.resolve().is_relative_to(output.resolve()):
        raise InputError(f"The graph will replace {output}. Keep the stages somewhere else.")
    GRAPH_FORMAT.check_replaceable(output)
    model = target.read()
    built = (
        _hmm_graph(model, model.hmm, words, recipe)
        if model.hmm
        else _token_graph(model, words, recipe)
    )
    save_graph(built, output)
    console.wrote(output, f"{built.num_words:,} words")


def _hmm_graph(model: "ModelFacts", system: "HmmSystem", words: _Words, recipe: _Recipe) -> "Graph":
    from wordpath.graphs.recipes.hclg.graphs import HclgRecipe

    if recipe.topology or recipe.attention or words.sentencepiece:
        raise InputError("An HMM model takes no --topology, --attention or --sentencepiece.")
    hclg = HclgRecipe(
        system,
        model.frame_seconds,
        recipe.silence,
        recipe.silence_probability,
        recipe.transition_scale,
        recipe.self_loop_scale,
        recipe.budget,
        recipe.keep if recipe.stages else None,
    )
    with task("Building the graph"):
        if words.grammar:
            return hclg.from_grammar(words.grammar, words.lexicon)
        return hclg.from_lm(
            words.sources(model), recipe.static or recipe.textbook or bool(recipe.stages)
        )


def _token_graph(model: "ModelFacts", words: _Words, recipe: _Recipe) -> "Graph":
    """Any option of the recipe makes the graph static."""
    from wordpath.graphs.per_call.grammar import compile_grammar
    from wordpath.graphs.recipes.lexicon_graph import build_lexicon_graph

    tokens, frame_seconds = model.tokens, model.frame_seconds
    if recipe.transition_scale is not None or recipe.self_loop_scale is not None:
        raise InputError("--transition-scale and --self-loop-scale are for HMM models.")
    if recipe.attention and recipe.topology:
        raise InputError("An attention model has no CTC topology. Leave --topology out.")
    if words.grammar:
        if words.lexicon or recipe != _Recipe():
            raise InputError(
                "A grammar takes the place of --lexicon, and needs no --static. Leave those out."
            )
        return compile_grammar(words.grammar, tokens, frame_seconds)
    if recipe == _Recipe():
        return build_lexicon_graph(tokens, frame_seconds, words.sources(model))
    with task("Building the graph"):
        return _static_graph(tokens, frame_seconds, words.sources(model), recipe)


def _static_graph(
    tokens: "TokenTable", frame_seconds: float, sources: "Sources", recipe: _Recipe
) -> "Graph":
    from wordpath.graphs.lexicon.make import with_silence
    from wordpath.graphs.recipes.exchange import as_graph, with_lexicon
    from wordpath.graphs.recipes.static.tlg import (
        direct_graph,
        read_lexicon_and_grammar,
        textbook_graph,
    )
    from wordpath.graphs.recipes.static.topology import Topology, default_topology

    form: Topology | None = None
    if not recipe.attention:
        tokens.require_blank()
        form = recipe.topology.value if recipe.topology else default_topology(tokens)
    lexicon, grammar = read_lexicon_and_grammar(sources, tokens)
    probability = 0.5 if recipe.silence_probability is None else recipe.silence_probability
    lexicon = with_silence(lexicon, recipe.silence, probability)
    if recipe.textbook or recipe.stages or recipe.max_states is not None:
        fst = textbook_graph(lexicon, grammar, form, recipe.budget, recipe.keep)
    else:
        fst = direct_graph(lexicon, grammar, form)
    del grammar
    return with_lexicon(
        as_graph(fst, "expanded" if form else "attention", tokens, frame_seconds), lexicon
    )
