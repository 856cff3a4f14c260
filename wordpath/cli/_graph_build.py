"""The command `graph build`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wordpath._errors import InputError
from wordpath._progress import task
from wordpath.cli import _console
from wordpath.cli._options import OutputFolder, TopologyName, with_options
from wordpath.cli._target import Target

if TYPE_CHECKING:
    from wordpath._tokens import TokenTable
    from wordpath.graphs._graph import Graph
    from wordpath.graphs._sources import Sources
    from wordpath.graphs._wfst.transducer import Transducer


def _words(text: str, *names: str, metavar: str | None = "FILE") -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Words")


def _static(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Static graphs")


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

    def sources(self) -> "Sources":
        from wordpath.graphs._sources import Sources

        lm = str(self.lm or "default")
        # No lexicon of the user's is expected to cover the default LM.
        allow_dropped = self.allow_dropped or (self.lexicon is not None and lm == "default")
        return Sources(
            lm,
            self.lexicon,
            self.sentencepiece,
            self.text,
            self.text_weight,
            allow_dropped,
        )


@dataclass(frozen=True)
class _Expansion:
    """Any of these makes the graph static."""

    static: Annotated[bool, _static("Expand it fully, with a closed vocabulary.", "--static")] = (
        False
    )
    topology: Annotated[
        TopologyName | None, _static("The form of T: standard, or modified past 1,000 tokens.")
    ] = None
    attention: Annotated[bool, _static("Build SG, for an attention model.", "--attention")] = False
    silence: Annotated[str | None, _static("May stand between words.", metavar="TOKEN")] = None
    silence_probability: Annotated[float, _static("How often it does.", metavar="P")] = 0.5
    textbook: Annotated[
        bool, _static("Compose, determinize and minimize with OpenFst.", "--textbook")
    ] = False
    max_states: Annotated[int | None, _static("The budget of determinization.", metavar="N")] = None
    stages: Annotated[
        Path | None, _static("Keep each stage of --textbook here, to draw.", metavar="DIR")
    ] = None

    def keep(self, name: str, fst: "Transducer") -> None:
        from wordpath.graphs import write_fst

        if self.stages:
            write_fst(fst, self.stages / f"{name}.fst")


@with_options(Target, _Words, _Expansion)
def build(target: Target, words: _Words, expansion: _Expansion, output: OutputFolder) -> None:
    """Build a graph from a model's tokens and a language model, text or grammar."""
    from wordpath.graphs._build import build_graph
    from wordpath.graphs._grammar import compile_grammar
    from wordpath.graphs._graph import GRAPH_FORMAT, save_graph

    is_static = expansion != _Expansion()
    if words.grammar and (words != _Words(grammar=words.grammar) or is_static):
        raise InputError(
            "A grammar takes the place of --lm, --text and --lexicon, and needs no --static. "
            "Leave those out."
        )
    if expansion.attention and expansion.topology:
        raise InputError("An attention model has no CTC topology. Leave --topology out.")
    if expansion.stages and expansion.stages.resolve().is_relative_to(output.resolve()):
        raise InputError(f"The graph will replace {output}. Keep the stages somewhere else.")
    GRAPH_FORMAT.check_replaceable(output)
    tokens, frame_seconds = target.read()
    if words.grammar:
        built = compile_grammar(words.grammar, tokens, frame_seconds)
    elif is_static:
        with task("Building the graph"):
            built = _static_graph(tokens, frame_seconds, words.sources(), expansion)
    else:
        built = build_graph(tokens, frame_seconds, words.sources())
    save_graph(built, output)
    _console.wrote(output, f"{built.num_words:,} words")


def _static_graph(
    tokens: "TokenTable", frame_seconds: float, sources: "Sources", expansion: _Expansion
) -> "Graph":
    from wordpath.graphs._exchange import as_graph, with_lexicon
    from wordpath.graphs._spellers import with_silence
    from wordpath.graphs._static.recipes import direct_graph, textbook_graph
    from wordpath.graphs._static.topology import Topology, usual_topology
    from wordpath.graphs._wfst.operations import MAX_DETERMINIZED_STATES

    form: Topology | None = None
    if not expansion.attention:
        tokens.require_blank()
        form = expansion.topology.value if expansion.topology else usual_topology(tokens)
    lexicon, grammar = sources.lexicon_and_grammar(tokens)
    lexicon = with_silence(lexicon, expansion.silence, expansion.silence_probability)
    if expansion.textbook or expansion.stages or expansion.max_states is not None:
        budget = MAX_DETERMINIZED_STATES if expansion.max_states is None else expansion.max_states
        fst = textbook_graph(lexicon, grammar, form, budget, expansion.keep)
    else:
        fst = direct_graph(lexicon, grammar, form)
    del grammar
    return with_lexicon(
        as_graph(fst, "expanded" if form else "attention", tokens, frame_seconds), lexicon
    )
