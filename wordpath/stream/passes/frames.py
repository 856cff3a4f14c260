"""The passes for a model that scores frames, chosen by what that model can do."""

from dataclasses import replace
from threading import Thread

from wordpath.base.arrays import Floats
from wordpath.base.errors import warn
from wordpath.base.progress import task
from wordpath.decoder.setup import SearchSetup
from wordpath.models.interfaces import FinalScorer, Model, Speaker
from wordpath.models.windowed import WindowScorer
from wordpath.refine.language import LanguageWatch
from wordpath.refine.policy import RefinePolicy
from wordpath.stream.passes.finishing import Finishing
from wordpath.stream.passes.first_pass import FirstPass
from wordpath.stream.passes.interfaces import Finals, Finisher, Partials
from wordpath.stream.passes.one_pass import OnePass
from wordpath.stream.passes.second_pass import SecondPass


class FramePasses:
    """The `Passes` of a CTC or HMM model, whose finals Whisper may refine.

    If it `watches_language`, it warns when Whisper hears a language that is not English.
    `kernels` is the thread that is loading the search's kernels, if there is one.
    """

    def __init__(
        self, model: Model, policy: RefinePolicy, watches_language: bool, kernels: Thread | None
    ) -> None:
        self._model, self._policy, self._watches_language = model, policy, watches_language
        self._kernels, self._is_warm = kernels, False

    def prepare(self, setup: SearchSetup, live: bool | None) -> SearchSetup:
        if live is not None:
            self._policy.refiner_for(setup, live)  # loads Whisper, before any wait for the kernels
        setup = _with_lattice_confidence(setup)
        if not self._is_warm:
            with task("Preparing the search"):
                if self._kernels:
                    self._kernels.join()
                setup.warm_up()
            self._is_warm = True
        return setup

    def check_written(self, setup: SearchSetup, live: bool) -> None:
        if not (setup.graph.is_closed_grammar or self._policy.refiner_for(setup, live)):
            remedy = " For real punctuation, add `--refine openai/whisper-small`."
            warn(
                "Whisper is not refining this text, so its written form only makes a sentence of "
                f"each utterance.{remedy * self._policy.could_refine}"
            )

    def run_networks(self, samples: Floats) -> None:
        self._model.log_probs(samples)

    def for_file(self, speaker: Speaker | None, written: bool) -> tuple[Finals, Finisher]:
        model = self._model.for_speaker(speaker)
        scorer = model.running_scorer(live=False)
        finals = OnePass(model, scorer) if scorer else SecondPass(FinalScorer(model))
        return finals, self._finishing(written, live=False)

    def for_live(self, written: bool) -> tuple[Finals, Finisher, Partials]:
        model, finishing = self._model, self._finishing(written, live=True)
        if (scorer := model.running_scorer(live=True)) is None:
            first, second = model.live_scorers() or (WindowScorer(model), FinalScorer(model))
            return SecondPass(second, live=True), finishing, FirstPass(model, first)
        both = OnePass(model, scorer)
        return both, finishing, both

    def _finishing(self, written: bool, live: bool) -> Finishing:
        return Finishing(self._policy, written, live, LanguageWatch(self._watches_language))


def _with_lattice_confidence(setup: SearchSetup) -> SearchSetup:
    """A lexicon graph's lattice costs little beside the network, and it sharpens confidences."""
    return replace(setup, lattice_confidence=setup.graph.is_word_loop and setup.graph.has_lm)
