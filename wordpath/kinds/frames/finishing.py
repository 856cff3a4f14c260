"""The last step of a final: refining it with Whisper, and giving it its written form."""

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wordpath.attention.forms import (
    in_spoken_form,
    in_written_form,
    opening_a_sentence,
    written_by_rule,
)
from wordpath.attention.recognition import Context
from wordpath.audio.speech import clear_voice_seconds
from wordpath.base.errors import warn
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.utterance import Utterance
from wordpath.decoder.words.reader import widened
from wordpath.refine.policy import RefinePolicy
from wordpath.refine.refiner import Refined, is_sure, may_hold_speech, unchecked
from wordpath.result import Result, Word, within
from wordpath.stream.passes import LIVE_TURNS
from wordpath.text.languages import ENGLISH, find_language
from wordpath.text.scripts import ends_sentence

_LEAST_LOG_ODDS = math.log(20)  # of another language against English
# Whisper may take accented English for the speaker's own language. The two models then still
# agree on many words, which they do not when the speech is really foreign.
_MOST_AGREED_SHARE = 0.3
_LEAST_VOICE_SECONDS = 1.5


class LanguageWatch:
    """Warns once, for one recording or stream, when its speech is clearly not English."""

    def __init__(self, is_on: bool) -> None:
        self._is_on = is_on
        self._foreign_seconds = 0.0  # of voice, since the last passage that may have been English

    def hear(self, refined: Refined) -> None:
        passage, code = refined.passage, _foreign(refined.language_log_probs)
        is_disputed = refined.agreed_words <= _MOST_AGREED_SHARE * len(passage.words)
        if not (self._is_on and is_disputed and code):
            self._foreign_seconds = 0.0
            return
        self._foreign_seconds += clear_voice_seconds(passage.voice, passage.frame_seconds)
        if self._foreign_seconds >= _LEAST_VOICE_SECONDS:
            self._is_on = False
            warn(
                f"This sounds like {find_language(code).name}, and the model knows only English. "
                f"Add `--language {code}`, or `--language auto`."
            )


def _foreign(log_probs: Mapping[str, float]) -> str | None:
    """Return the code of the likeliest language, if it is far likelier than English."""
    code = max(log_probs, key=log_probs.__getitem__)
    return code if log_probs[code] - log_probs[ENGLISH.code] >= _LEAST_LOG_ODDS else None


class _Reading(NamedTuple):
    """What Whisper made of an utterance before it had ended."""

    utterance: Utterance
    setup: SearchSetup
    passages: list[Refined]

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
        # A live final stands alone, so these change only in a recording.
        self._context, self._mid_sentence = Context(), False
        self._early: _Reading | None = None

    def accept(self, result: Result, utterance: Utterance, setup: SearchSetup) -> list[Result]:
        """Take the search's result for an utterance, and return the finals that are now ready."""
        if (refiner := self._policy.refiner_for(setup, self._live)) is None:
            words = result.words
            if self._written and not setup.graph.is_closed_grammar:
                sentence = written_by_rule(utterance.words, self._policy.is_english)
                words = in_written_form(sentence, setup.hotwords)
            result = _with_words(result, _timed(words, utterance, setup), setup)
            return [result] if result.words or result.rejected else []
        if not may_hold_speech(utterance):
            return []
        if self._skips_whisper(utterance):
            words = _timed(unchecked(result.words), utterance, setup)
            return [*self.flush(setup), _with_words(result, words, setup)]
        packed = [*(each for _, each in self._waiting), utterance]
        finals = [] if refiner.fits(packed) else self.flush(setup)
        self._waiting.append((result, utterance))
        return finals + self.flush(setup) if self._live else finals

    def refine_ahead(self, utterance: Utterance, setup: SearchSetup) -> None:
        """Have Whisper read an utterance that may be about to end."""
        refiner = self._policy.refiner_for(setup, self._live)
        if refiner and may_hold_speech(utterance) and not self._skips_whisper(utterance):
            with LIVE_TURNS:
                passages = list(refiner.refine([utterance], setup, self._context))
            self._early = _Reading(utterance, setup, passages)

    def flush(self, setup: SearchSetup) -> list[Result]:
        """Refine the utterances that wait. Only a recording has any, and it has one setup."""
        if not (self._waiting and (refiner := self._policy.refiner_for(setup, self._live))):
            return []
        (results, utterances), self._waiting = zip(*self._waiting, strict=True), []
        early, self._early = self._early, None
        if early and early.is_of(utterances, setup):
            passages = early.passages
        else:
            with LIVE_TURNS if self._live else nullcontext():
                passages = list(refiner.refine(utterances, setup, self._context))
        for each in passages:
            self._watch.hear(each)
        if not (words := [word for each in passages for word in each.words]):
            return []
        words = words if self._mid_sentence else opening_a_sentence(words)
        if not self._live:
            self._context = passages[-1].context
            self._mid_sentence = not ends_sentence(words[-1].text)
        shown = (in_written_form if self._written else in_spoken_form)(words, setup.hotwords)
        searched = results[0] if len(results) == 1 else setup.joined(list(results))
        return [_with_words(searched, shown, setup)]

    def _skips_whisper(self, utterance: Utterance) -> bool:
        return not self._written and is_sure(utterance)


def _timed(words: list[Word], utterance: Utterance, setup: SearchSetup) -> list[Word]:
    """Return the search's words with the times at which they are said, as an HMM's are already."""
    if setup.graph.reads_transition_ids:
        return words
    return within(
        widened(words), utterance.start_seconds, utterance.start_seconds + utterance.seconds
    )


def _with_words(result: Result, words: list[Word], setup: SearchSetup) -> Result:
    return replace(result, text=setup.graph.joined(word.word for word in words), words=words)
