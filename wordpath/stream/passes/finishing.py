"""The last step of a final: refining it with Whisper, and giving it its written form."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wordpath.decoder.setup import SearchSetup
from wordpath.refine.choice.writing import written_by_rule
from wordpath.refine.comparison.compare import Comparison
from wordpath.refine.language import LanguageWatch
from wordpath.refine.passage import Utterance
from wordpath.refine.policy import RefinePolicy
from wordpath.refine.refiner import is_sure, may_hold_speech, unchecked
from wordpath.result import Result, Word
from wordpath.stream.passes.interfaces import LIVE_TURNS
from wordpath.text.punctuation import ends_sentence


class _Reading(NamedTuple):
    """What Whisper made of an utterance before it had ended."""

    utterance: Utterance
    setup: SearchSetup
    comparisons: list[Comparison]

    def is_of(self, utterances: Sequence[Utterance], setup: SearchSetup) -> bool:
        """Return whether it is of the very same decoding, and so gives the very same final."""
        own = self.utterance
        return setup is self.setup and all(
            x.log_probs is own.log_probs and np.array_equal(x.voice, own.voice) for x in utterances
        )


class Finishing:
    """Turns each utterance that has ended into a final, in order.

    Unless the audio is `live`, utterances wait until they fill Whisper's window.
    """

    def __init__(
        self, policy: RefinePolicy, written: bool, live: bool, watch: LanguageWatch
    ) -> None:
        self._policy, self._written, self._live, self._watch = policy, written, live, watch
        self._waiting: list[tuple[Result, Utterance]] = []
        self._mid_sentence = False  # a live final stands alone, so it always starts a sentence
        self._early: _Reading | None = None

    def accept(self, result: Result, utterance: Utterance, setup: SearchSetup) -> list[Result]:
        """Take the search's result for an utterance, and return the finals that are now ready."""
        if (refiner := self._policy.refiner_for(setup)) is None:
            if self._written and not setup.graph.is_closed_grammar:
                result = _with_words(
                    result,
                    written_by_rule(utterance.words, setup.hotwords, self._policy.is_english),
                    setup,
                )
            return [result] if result.words or result.rejected else []
        if not may_hold_speech(utterance):
            return []
        if self._skips_whisper(utterance):
            return [*self.flush(setup), _with_words(result, unchecked(result.words), setup)]
        seconds = utterance.seconds + sum(each.seconds for _, each in self._waiting)
        finals = self.flush(setup) if seconds > refiner.window_seconds else []
        self._waiting.append((result, utterance))
        return finals + self.flush(setup) if self._live else finals

    def refine_ahead(self, utterance: Utterance, setup: SearchSetup) -> None:
        """Have Whisper read an utterance that may be about to end."""
        refiner = self._policy.refiner_for(setup)
        if refiner and may_hold_speech(utterance) and not self._skips_whisper(utterance):
            with LIVE_TURNS:
                comparisons = list(refiner.comparisons([utterance], setup))
            self._early = _Reading(utterance, setup, comparisons)

    def flush(self, setup: SearchSetup) -> list[Result]:
        """Refine the utterances that wait. Only a recording has any, and it has one setup."""
        if not (self._waiting and (refiner := self._policy.refiner_for(setup))):
            return []
        (results, utterances), self._waiting = zip(*self._waiting, strict=True), []
        watch = partial(self._watch.hear, refiner.whisper)
        comparisons: Iterable[Comparison] = refiner.comparisons(utterances, setup)
        if self._early and self._early.is_of(utterances, setup):
            comparisons = self._early.comparisons
        self._early = None
        with LIVE_TURNS if self._live else nullcontext():
            words = refiner.refine(comparisons, setup, self._written, self._mid_sentence, watch)
        if words and not self._live:
            self._mid_sentence = not ends_sentence(words[-1].word)
        searched = results[0] if len(results) == 1 else setup.joined(list(results))
        return [_with_words(searched, words, setup)] if words else []

    def _skips_whisper(self, utterance: Utterance) -> bool:
        return not self._written and is_sure(utterance)


def _with_words(result: Result, words: list[Word], setup: SearchSetup) -> Result:
    return replace(result, text=setup.graph.joined(word.word for word in words), words=words)
