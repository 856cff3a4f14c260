"""The finishers of a model that scores frames: refining, the form of the words, and their times."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wordpath.attention.forms import in_form, opening_a_sentence, written_by_rule
from wordpath.attention.recognition import Context
from wordpath.audio.speech import clear_voice_seconds
from wordpath.base.errors import warn
from wordpath.decoder.results import joined, with_words
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.utterance import Utterance
from wordpath.decoder.words.reader import widened
from wordpath.refine.refiner import Refined, Refiner, is_sure, may_hold_speech, unchecked
from wordpath.result import Word, within
from wordpath.stream.finishing import Final, Finisher, Loaded
from wordpath.text.languages import ENGLISH, find_language
from wordpath.text.scripts import ends_sentence

_LEAST_LOG_ODDS = math.log(20)  # Another language must beat English by this much.
# Whisper may take accented English for the speaker's own language. The two models then still
# agree on many words, which they do not when the speech is really foreign.
_MOST_AGREED_SHARE = 0.3
_LEAST_VOICE_SECONDS = 1.5


class LanguageWatch:
    """Warns once, for one recording or stream, when its speech is clearly not English."""

    def __init__(self, is_on: bool) -> None:
        self._is_on = is_on
        self._foreign_seconds = 0.0  # This is the voice since the last possibly English passage.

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


class Refining(Finisher):
    """Has Whisper read the utterances. In a recording they wait until they fill its window."""

    def __init__(self, loaded: Loaded, live: bool) -> None:
        super().__init__(loaded, live)
        self._watch = LanguageWatch(loaded.language is None)
        self._waiting: list[Final] = []
        # A live final stands alone, so these change only in a recording.
        self._context, self._mid_sentence = Context(), False
        self._early: _Reading | None = None

    def accept(self, final: Final, setup: SearchSetup) -> list[Final]:
        if (refiner := self._refiner(setup)) is None:
            return [final]
        [utterance] = final.utterances
        if not may_hold_speech(utterance):
            return []
        if _skips_whisper(utterance, setup):
            return [*self.flush(setup), _reworded(final, unchecked(final.result.words), setup)]
        ready = [] if refiner.fits([*self._waiting_utterances, utterance]) else self.flush(setup)
        self._waiting.append(final)
        return ready + self.flush(setup) if self._live else ready

    def work_ahead(self, utterance: Utterance, setup: SearchSetup) -> None:
        refiner = self._refiner(setup)
        if refiner and may_hold_speech(utterance) and not _skips_whisper(utterance, setup):
            self._early = _Reading(utterance, setup, self._read(refiner, [utterance], setup))

    def flush(self, setup: SearchSetup) -> list[Final]:
        """Refine the utterances that wait. Only a recording has any, and it has one setup."""
        if not (self._waiting and (refiner := self._refiner(setup))):
            return []
        results, utterances = [x.result for x in self._waiting], self._waiting_utterances
        early, self._early, self._waiting = self._early, None, []
        is_read = early and early.is_of(utterances, setup)
        passages = early.passages if early and is_read else self._read(refiner, utterances, setup)
        for each in passages:
            self._watch.hear(each)
        if not (words := [word for each in passages for word in each.words]):
            return []
        words = words if self._mid_sentence else opening_a_sentence(words)
        if not self._live:
            self._context = passages[-1].context
            self._mid_sentence = not ends_sentence(words[-1].text)
        searched = results[0] if len(results) == 1 else joined(results, setup)
        return [Final(searched, utterances, words)]

    @property
    def _waiting_utterances(self) -> list[Utterance]:
        return [each for final in self._waiting for each in final.utterances]

    def _refiner(self, setup: SearchSetup) -> Refiner | None:
        return self._loaded.policy.refiner_for(setup, self._live)

    def _read(
        self, refiner: Refiner, utterances: Sequence[Utterance], setup: SearchSetup
    ) -> list[Refined]:
        with self._loaded.runtime.turn(self._live):
            return list(refiner.refine(utterances, setup, self._context))


class Wording(Finisher):
    """Gives the words the form that was asked for. Without Whisper, rules make the written one."""

    def accept(self, final: Final, setup: SearchSetup) -> list[Final]:
        words = final.refined
        if words is None and setup.settings.written and not setup.graph.is_closed_grammar:
            spoken = [word for each in final.utterances for word in each.words]
            words = written_by_rule(spoken, self._loaded.policy.is_english)
        return [final if words is None else _reworded(final, in_form(words, setup), setup)]


class WordTimes(Finisher):
    """Widens a CTC search's words from their tokens' peaks to the times at which they are said."""

    def accept(self, final: Final, setup: SearchSetup) -> list[Final]:
        if final.refined is not None:  # The refiner has done that already.
            return [final]
        [utterance] = final.utterances
        start = utterance.start_seconds
        words = within(widened(final.result.words), start, start + utterance.seconds)
        return [_reworded(final, words, setup)]


def _skips_whisper(utterance: Utterance, setup: SearchSetup) -> bool:
    return not setup.settings.written and is_sure(utterance)


def _reworded(final: Final, words: list[Word], setup: SearchSetup) -> Final:
    return final._replace(result=with_words(final.result, words, setup))
