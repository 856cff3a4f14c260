"""The passes for an attention model, and the search options that they can honour."""

from collections.abc import Callable
from functools import partial

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.decoder.setup import SearchSetup
from wordpath.models.interfaces import AttentionScoring, Speaker
from wordpath.stream.attention.finals import AttentionFinals
from wordpath.stream.attention.language import LanguageChoice, model_language
from wordpath.stream.attention.partials import AttentionPartials
from wordpath.stream.passes.interfaces import Finals, Finisher, Partials
from wordpath.text.languages import Language


class AttentionPasses:
    """The `Passes` of an attention model. `language` and `detects` are as for `LanguageChoice`.

    `model_for` returns the model for live audio or for recordings. Both have the same tokens.
    """

    def __init__(
        self,
        model_for: Callable[[bool], AttentionScoring],
        language: Language | None,
        detects: bool = False,
    ) -> None:
        self._model_for = model_for
        known = model_language(language, model_for(True).languages) if language else None
        self._choice = partial(LanguageChoice, known, detects)

    def prepare(self, setup: SearchSetup, live: bool | None) -> SearchSetup:
        if setup.options.lattice or setup.options.rescore is not None:
            raise InputError(
                "Whisper makes no lattices, so there are none to write or to rescore. Ask for "
                "--nbest, or give its LM to `wordpath graph build`."
            )
        self._model_for(live is not False)
        return setup

    def check_written(self, setup: SearchSetup, live: bool) -> None:
        pass

    def run_networks(self, samples: Floats) -> None:
        self._model_for(True).encode(samples)

    def for_file(self, speaker: Speaker | None, written: bool) -> tuple[Finals, Finisher]:
        finals = AttentionFinals(self._model_for(False), self._choice(), written, live=False)
        return finals, finals

    def for_live(self, written: bool) -> tuple[Finals, Finisher, Partials]:
        model, languages = self._model_for(True), self._choice()
        finals = AttentionFinals(model, languages, written, live=True)
        return finals, finals, AttentionPartials(model, languages)
