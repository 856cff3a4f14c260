"""The kinds of model that score frames, and are searched by Viterbi token passing."""

from typing import TYPE_CHECKING

from wordpath.base.errors import InputError, warn
from wordpath.decoder.options import viterbi_defaults
from wordpath.graphs.recipes.defaults import default_graph, default_hclg, own_graph, token_loop
from wordpath.graphs.runtime.graph import UNKNOWN, Graph
from wordpath.graphs.runtime.storage import load_graph
from wordpath.kinds.kind import Kind
from wordpath.model_facts import ModelFacts
from wordpath.settings import SearchOptions

if TYPE_CHECKING:
    from wordpath.graphs.recipes.choice import Recipes
    from wordpath.stream.finishing import Loaded
    from wordpath.stream.passes import Passes


class _Frames(Kind):
    def search_defaults(self, graph: Graph) -> SearchOptions:
        return viterbi_defaults(graph)

    def check_graph(self, graph: Graph, name: str) -> None:
        if not graph.reads_frames:
            raise InputError(
                f"The graph {name} is for an attention model, and reads no frames. Use it with "
                "Whisper or Decoder.decode_attention, or build one without --attention."
            )


class Ctc(_Frames):
    """A model that gives the posteriors of its tokens and of a blank."""

    can_be_refined = True

    def default_graph(self, model: ModelFacts, greedy: bool) -> Graph:
        tokens, frame_seconds = model.tokens, model.frame_seconds
        if greedy:
            return token_loop(tokens, frame_seconds)
        if model.lm and tokens.spell_words:
            return load_graph(default_graph(tokens, frame_seconds, model.lm, model.identity))
        if model.is_english:
            return load_graph(default_graph(tokens, frame_seconds))
        lexicon = "" if tokens.spell_words else " --lexicon FILE"
        warn(
            "There is no language model for this model's language, so any tokens may follow each "
            f"other. For fewer errors run `wordpath graph build --model M{lexicon} --text CORPUS "
            "-o DIR` (or --lm ARPA), and use --graph DIR. --greedy keeps this way, with no warning."
        )
        return token_loop(tokens, frame_seconds)

    def describe_default_graph(self, model: ModelFacts) -> str:
        if model.lm and model.tokens.spell_words:
            return "its own LM"
        if model.is_english:
            return "the English LM"
        return "a token loop; `wordpath graph build --model M --text CORPUS` adds an LM"

    def recipes(self) -> "Recipes":
        from wordpath.graphs.recipes.choice import CTC_RECIPES

        return CTC_RECIPES

    def passes(self, loaded: "Loaded") -> "Passes":
        from wordpath.kinds.frames.finishing import Refining, Wording, WordTimes
        from wordpath.kinds.frames.passes import FramePasses

        return FramePasses(loaded, [Refining, Wording, WordTimes])


class Hmm(_Frames):
    """A model that gives the likelihoods of the pdfs of hidden Markov models."""

    def default_graph(self, model: ModelFacts, greedy: bool) -> Graph:
        assert model.hmm
        if greedy or not (model.identity and (model.hmm.graph_files or model.hmm.lexicon)):
            raise InputError(
                "An HMM model has no greedy decoding, and without a lexicon of its own no default "
                "graph. Make one with `wordpath graph build --model M --lexicon FILE`."
            )
        if model.hmm.graph_files:
            return own_graph(model.hmm.graph_files[0].parent, model)
        return load_graph(default_hclg(model.hmm, model.frame_seconds, model.identity))

    def trial_graph(self, model: ModelFacts, own: Graph | None, text: str) -> Graph | None:
        return own if own and UNKNOWN not in map(own.scan_for, text.split()) else None

    def describe_default_graph(self, model: ModelFacts) -> str:
        assert model.hmm
        if model.hmm.graph_files:
            return f"its own {model.hmm.graph_files[0].name}"
        return "its own lexicon and the English LM" if model.hmm.lexicon else "none"

    def recipes(self) -> "Recipes":
        from wordpath.graphs.recipes.choice import HMM_RECIPES

        return HMM_RECIPES

    def passes(self, loaded: "Loaded") -> "Passes":
        from wordpath.kinds.frames.finishing import Wording
        from wordpath.kinds.frames.passes import FramePasses

        return FramePasses(loaded, [Wording])
