"""The choice of a recipe, from the model and the options of `wordpath graph build`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from wordpath.base.atomic import check_writable, write_text
from wordpath.base.errors import InputError, warn
from wordpath.base.progress import task
from wordpath.graphs.lexicon.entries import LexiconTable
from wordpath.graphs.lexicon.make import with_silence
from wordpath.graphs.lm.formats.openfst import NotNgramError
from wordpath.graphs.per_call.grammar import compile_grammar
from wordpath.graphs.recipes.attention import closed_parts, open_graph
from wordpath.graphs.recipes.exchange import as_graph, import_graph, with_lexicon
from wordpath.graphs.recipes.hclg.foreign import read_hclg, read_split_graph
from wordpath.graphs.recipes.hclg.graphs import HclgRecipe
from wordpath.graphs.recipes.lexicon_graph import build_lexicon_graph
from wordpath.graphs.recipes.sources import WordOptions, choose_sources
from wordpath.graphs.recipes.static.tlg import (
    direct_graph,
    read_lexicon_and_grammar,
    textbook_graph,
)
from wordpath.graphs.recipes.static.topology import Topology, default_topology
from wordpath.graphs.runtime.graph import Graph, Kind
from wordpath.graphs.runtime.storage import GRAPH_FORMAT
from wordpath.graphs.transducers.files import write_fst
from wordpath.graphs.transducers.operations import MAX_DETERMINIZED_STATES
from wordpath.graphs.transducers.transducer import Transducer
from wordpath.model_facts import ModelFacts

# A transducer that writes sentences spells well. A small LM must not make it drop other words.
_WRITERS_UNKNOWN_WEIGHT = 0.6
_NO_STATIC_GRAPH = "A transducer applies its LM on the fly, and cannot use a static graph."


@dataclass(frozen=True)
class RecipeOptions:
    """The options that say how a graph is built. None means the model's or recipe's default."""

    static: bool = False
    topology: Topology | None = None
    attention: bool = False
    silence: str | None = None
    silence_probability: float | None = None
    textbook: bool = False
    max_states: int | None = None
    stages: Path | None = None  # a folder in which to keep each stage
    transition_scale: float | None = None
    self_loop_scale: float | None = None

    @property
    def budget(self) -> int:
        """The most states that determinization may create."""
        return MAX_DETERMINIZED_STATES if self.max_states is None else self.max_states

    def keep(self, name: str, stage: Transducer | str) -> None:
        """Write one stage of the build to the `stages` folder, if there is one."""
        if self.stages and isinstance(stage, str):
            write_text(self.stages / f"{name}.txt", stage)
        elif self.stages and not isinstance(stage, str):
            write_fst(stage, self.stages / f"{name}.fst")


class Recipes(NamedTuple):
    """The ways to make a graph for one kind of model."""

    build: Callable[[ModelFacts, WordOptions, RecipeOptions], Graph]
    # It takes another toolkit's FST, its words.txt, a lexicon, and whether the FST is an SG.
    read_foreign: Callable[[ModelFacts, Path, Path | None, Path | None, bool], Graph]


def check_options(words: WordOptions, recipe: RecipeOptions, output: Path) -> None:
    """Reject options that are wrong for any model, before a model has to be downloaded."""
    if words.grammar and (words.lm or words.text):
        raise InputError("A grammar takes the place of --lm and --text. Leave those out.")
    if words.text_weight is not None and not words.text:
        warn("--text-weight has no effect without --text. Leave it out.")
    if recipe.stages and recipe.stages.resolve().is_relative_to(output.resolve()):
        raise InputError(f"The graph will replace {output}. Keep the stages somewhere else.")
    GRAPH_FORMAT.check_replaceable(output)
    if recipe.stages:
        check_writable(recipe.stages)


def _foreign_token_graph(
    model: ModelFacts, fst: Path, words: Path | None, lexicon: Path | None, is_sg: bool
) -> Graph:
    """Read another toolkit's TLG or SG."""
    if lexicon:
        raise InputError("--lexicon is only for HMM models. Leave it out.")
    kind: Kind = "attention" if is_sg else "expanded"
    return import_graph(fst, words, model.tokens, model.frame_seconds, kind)


def _foreign_hclg(
    model: ModelFacts, fst: Path, words: Path | None, lexicon: Path | None, is_sg: bool
) -> Graph:
    assert model.hmm
    if is_sg:
        raise InputError("--attention is not for HMM models. Leave it out.")
    return read_hclg(fst, words, lexicon, model.hmm, model.frame_seconds)


def _hmm_graph(model: ModelFacts, words: WordOptions, recipe: RecipeOptions) -> Graph:
    """Build an HCLG. It applies its LM on the fly, unless the options make it static."""
    system = model.hmm
    assert system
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
        sources = choose_sources(model, words)
        hcl = next((path for path in system.graph_files if path.name == "HCLr.fst"), None)
        if hcl and not words.lexicon and recipe == RecipeOptions():
            return read_split_graph(hcl.parent, sources, system, model.frame_seconds)
        try:
            return hclg.from_lm(sources, recipe.static or recipe.textbook or bool(recipe.stages))
        except NotNgramError:
            if words.text or not words.lm:
                raise
            return hclg.from_fst(words.lm, words.lexicon)


def _token_graph(model: ModelFacts, words: WordOptions, recipe: RecipeOptions) -> Graph:
    """Build a graph for a CTC model or a table of tokens. Any recipe option makes it static."""
    tokens, frame_seconds = model.tokens, model.frame_seconds
    _check_token_recipe(words, recipe)
    if not recipe.attention:
        tokens.require_blank()
    if words.grammar:
        return compile_grammar(words.grammar, tokens, frame_seconds)
    if recipe == RecipeOptions():
        return build_lexicon_graph(tokens, frame_seconds, choose_sources(model, words))
    with task("Building the graph"):
        parts = read_lexicon_and_grammar(choose_sources(model, words), tokens)
        return _static_graph(*parts, frame_seconds, recipe)


def _transducer_graph(model: ModelFacts, words: WordOptions, recipe: RecipeOptions) -> Graph:
    """Build a lexicon graph or a grammar. The weights that suit CTC models are left out of it."""
    if recipe != RecipeOptions():
        raise InputError(f"{_NO_STATIC_GRAPH} Leave out --static and the options of its recipe.")
    if words.grammar:
        return _token_graph(model, words, recipe)
    sources = choose_sources(model, words)
    if model.tokens.write_sentences and sources.lm_name:  # The default LM has no name.
        sources = replace(sources, unknown_weight=_WRITERS_UNKNOWN_WEIGHT)
    graph = build_lexicon_graph(model.tokens, model.frame_seconds, sources)
    return replace(graph, search_defaults={})


def _no_foreign_graph(*_: object) -> Graph:
    raise InputError(f"{_NO_STATIC_GRAPH} Use `wordpath graph build --lm FILE`.")


def _attention_graph(model: ModelFacts, words: WordOptions, recipe: RecipeOptions) -> Graph:
    """Build a graph for a model such as Whisper. Any recipe option makes it an SG."""
    if recipe.topology or words.sentencepiece:
        raise InputError("This attention model takes no --topology or --sentencepiece.")
    _check_token_recipe(words, replace(recipe, attention=False))
    if words.grammar:
        return compile_grammar(words.grammar, model.tokens, model.frame_seconds)
    with task("Building the graph"):
        if recipe == RecipeOptions():
            return open_graph(model, words)
        parts = closed_parts(model, words)
        return _static_graph(*parts, model.frame_seconds, replace(recipe, attention=True))


def _check_token_recipe(words: WordOptions, recipe: RecipeOptions) -> None:
    if recipe.transition_scale is not None or recipe.self_loop_scale is not None:
        raise InputError("--transition-scale and --self-loop-scale are for HMM models.")
    if recipe.attention and recipe.topology:
        raise InputError("An attention model has no CTC topology. Leave --topology out.")
    if words.grammar and (words.lexicon or recipe != RecipeOptions()):
        raise InputError(
            "A grammar takes the place of --lexicon, and needs no --static. Leave those out."
        )


def _static_graph(
    lexicon: LexiconTable, grammar: Transducer, frame_seconds: float, recipe: RecipeOptions
) -> Graph:
    tokens = lexicon.tokens
    form = None if recipe.attention else recipe.topology or default_topology(tokens)
    if recipe.silence is None and recipe.silence_probability is not None:
        warn("--silence-probability has no effect without --silence. Leave it out.")
    probability = 0.5 if recipe.silence_probability is None else recipe.silence_probability
    lexicon = with_silence(lexicon, recipe.silence, probability)
    if recipe.textbook or recipe.stages or recipe.max_states is not None:
        fst = textbook_graph(lexicon, grammar, form, recipe.budget, recipe.keep)
    else:
        fst = direct_graph(lexicon, grammar, form)
    return with_lexicon(
        as_graph(fst, "expanded" if form else "attention", tokens, frame_seconds), lexicon
    )


CTC_RECIPES = Recipes(_token_graph, _foreign_token_graph)
TRANSDUCER_RECIPES = Recipes(_transducer_graph, _no_foreign_graph)
HMM_RECIPES = Recipes(_hmm_graph, _foreign_hclg)
ATTENTION_RECIPES = Recipes(
    _attention_graph,
    lambda model, fst, words, lexicon, _: _foreign_token_graph(model, fst, words, lexicon, True),
)
