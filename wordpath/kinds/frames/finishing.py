"""The finishers of a model that scores frames: refining, the form of the words, and their times."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wordpath.attention.discourse import Discourse
from wordpath.attention.forms import (
    WrittenWord,
    in_written_form,
    paired_forms,
)
from wordpath.attention.languages import LanguageWatch
from wordpath.attention.writing import finished, written_by_rule
from wordpath.base.stopping import Background
from wordpath.decoder.results import joined, with_words
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.utterance import Utterance
from wordpath.decoder.words.reader import widened
from wordpath.kinds.frames.captions import Captions
from wordpath.refine.refiner import Refined, Refiner, is_sure, may_hold_speech, unchecked
from wordpath.result import Result, Word, within
from wordpath.stream.finishing import Final, Finisher, Loaded, Partial
from wordpath.text.languages import ENGLISH


class _Reading(NamedTuple):
    """What Whisper made of an utterance before it had ended."""

    utterance: Utterance
    setup: SearchSetup
    passages: list[Refined]

    def covers(self, utterance: Utterance, setup: SearchSetup) -> bool:
        """Return whether it is of the very same decoding as an utterance, which may be cut."""
        own, frames = self.utterance, slice(len(utterance.log_probs))
        return (
            setup is self.setup
            and np.shares_memory(utterance.log_probs, own.log_probs)
            and np.array_equal(utterance.voice, own.voice[frames])
        )


class _Underway(NamedTuple):
    """Utterances of a recording that Whisper is reading on another thread."""

    finals: list[Final]
    reading: Background[list[Refined]]


class Refining(Finisher):
    """Has Whisper read the utterances. In a recording they wait until they fill its window.

    With several threads, its decoder reads them while the next ones are searched and encoded.
    """

    def __init__(self, loaded: Loaded, live: bool) -> None:
        super().__init__(loaded, live)
        self._watch = LanguageWatch(ENGLISH)
        self._waiting: list[Final] = []
        self._underway: _Underway | None = None  # These come before those that wait.
        self._discourse = Discourse(live)
        self._early: _Reading | None = None
        self._captions: Captions | None = None

    def __del__(self) -> None:
        if self._underway:  # The caller has left before the recording's end.
            self._underway.reading.stop.set()

    def accept(self, final: Final, setup: SearchSetup) -> list[Final]:
        if (refiner := self._refiner(setup)) is None:
            return [final]
        [utterance] = final.utterances
        early, self._early = self._early, None
        if not may_hold_speech(utterance):
            return []
        if early and early.covers(utterance, setup):
            is_cut = utterance.seconds < early.utterance.seconds
            until = utterance.end_seconds if is_cut else math.inf
            return self._finals([final], early.passages, setup, until)
        if _skips_whisper(utterance, setup):
            return [*self.flush(setup), _reworded(final, unchecked(final.result.words), setup)]
        fits = refiner.fits([*_utterances(self._waiting), utterance])
        ready = [] if fits else self._make_room(refiner, setup)
        self._waiting.append(final)
        return ready + self.flush(setup) if self._live else ready

    def work_ahead(self, utterance: Utterance, setup: SearchSetup) -> list[Word]:
        refiner, self._early = self._refiner(setup), None
        if not refiner or not may_hold_speech(utterance) or _skips_whisper(utterance, setup):
            return []
        self._early = _Reading(utterance, setup, self._read(refiner, [utterance], setup))
        words = self._discourse.joined_on([x for each in self._early.passages for x in each.words])
        if self._captions and self._captions.setup is setup:
            self._captions.take(words, utterance)
        return in_written_form(words, None)

    def revise(self, partial: Partial, setup: SearchSetup) -> Result:
        if (refiner := self._refiner(setup)) is None:
            return partial.result
        if self._captions is None or self._captions.setup is not setup:
            self._captions = Captions(setup)

        def read(utterance: Utterance, *draft: Sequence[WrittenWord]) -> list[WrittenWord]:
            if not (may_hold_speech(utterance) and refiner.fits([utterance])):
                return []
            context = self._discourse.context(utterance.start_seconds)
            with self._loaded.runtime.turn(live=True):
                words = refiner.read_so_far(utterance, setup, context, *draft)
            return self._discourse.joined_on(words)

        return self._captions.revise(partial, read)

    def flush(self, setup: SearchSetup) -> list[Final]:
        """Refine the utterances that wait. Only a recording has any, and it has one setup."""
        ready = self._collect(setup)
        if not (self._waiting and (refiner := self._refiner(setup))):
            return ready
        waiting, self._waiting = self._waiting, []
        passages = self._read(refiner, _utterances(waiting), setup)
        return ready + self._finals(waiting, passages, setup)

    def _make_room(self, refiner: Refiner, setup: SearchSetup) -> list[Final]:
        """Have the utterances that wait read, and return the finals that are ready."""
        if self._loaded.runtime.threads == 1 or not self._waiting:
            return self.flush(setup)
        encoded = list(refiner.encoded(utterances := _utterances(self._waiting)))
        ready = self._collect(setup)  # Its words are the context of the next reading.
        context = self._discourse.context(utterances[0].start_seconds)
        reading = Background(lambda: refiner.refine(encoded, setup, context))
        self._underway, self._waiting = _Underway(self._waiting, reading), []
        return ready

    def _collect(self, setup: SearchSetup) -> list[Final]:
        """Wait for any reading that is underway, and return its final."""
        if self._underway is None:
            return []
        (searched, reading), self._underway = self._underway, None
        return self._finals(searched, reading.outcome.result(), setup)

    @property
    def held_since_seconds(self) -> float:
        held = self._underway.finals if self._underway else self._waiting
        return held[0].utterances[0].start_seconds if held else math.inf

    def memory(self) -> Any:
        return self._discourse.memory(), self._watch.memory()

    def recall(self, memory: Any) -> None:
        self._discourse.recall(memory[0])
        self._watch.recall(memory[1])

    def _finals(
        self,
        searched: list[Final],
        passages: list[Refined],
        setup: SearchSetup,
        until_seconds: float = math.inf,
    ) -> list[Final]:
        """Return the one final that Whisper's reading makes of the search's, if it has words."""
        for verdict in (x for each in passages for x in each.languages):
            self._watch.hear(verdict)
        words = self._discourse.joined_on([word for each in passages for word in each.words])
        later = [word.text for word in words if word.middle_seconds >= until_seconds]
        words = self._discourse.add(passages[-1].context.without(later), words, until_seconds)
        results = [final.result for final in searched]
        result = results[0] if len(results) == 1 else joined(results, setup)
        return [Final(result, _utterances(searched), words)] if words else []

    def _refiner(self, setup: SearchSetup) -> Refiner | None:
        return self._loaded.policy.refiner_for(setup, self._live)

    def _read(
        self, refiner: Refiner, utterances: Sequence[Utterance], setup: SearchSetup
    ) -> list[Refined]:
        if self._captions:  # The final's reading replaces the captions', and needs its cores.
            self._captions.stop_reading()
        context = self._discourse.context(utterances[0].start_seconds)
        with self._loaded.runtime.turn(self._live):
            return refiner.refine(refiner.encoded(utterances), setup, context)


def _utterances(finals: Sequence[Final]) -> list[Utterance]:
    return [each for final in finals for each in final.utterances]


class Wording(Finisher):
    """Gives the words the form that was asked for.

    The written one is Whisper's if it has refined them, or else the model's own, or else by rules.
    """

    def accept(self, final: Final, setup: SearchSetup) -> list[Final]:
        utterance, is_english = final.utterances[0], self._loaded.policy.is_english
        is_written = setup.settings.written and not setup.graph.is_closed_grammar
        if own := final.refined or paired_forms(utterance.written, utterance.words) * is_written:
            words = finished(own, ENGLISH if is_english else self._loaded.language, setup)
        elif is_written:
            words = in_written_form(written_by_rule(utterance.words, is_english), setup.hotwords)
        else:
            return [final]
        return [_reworded(final, words, setup)]

    def revise(self, partial: Partial, setup: SearchSetup) -> Result:
        if not setup.settings.written_partials or self._loaded.policy.refiner_for(setup, True):
            return partial.result
        if not (words := paired_forms(partial.written, partial.result.words)):
            return partial.result
        return with_words(partial.result, in_written_form(words, setup.hotwords), setup)


class WordTimes(Finisher):
    """Widens a CTC search's words from their tokens' peaks to the times at which they are said."""

    def accept(self, final: Final, setup: SearchSetup) -> list[Final]:
        if final.refined is not None:  # The refiner has done that already.
            return [final]
        [utterance] = final.utterances
        words = within(widened(final.result.words), utterance.start_seconds, utterance.end_seconds)
        return [_reworded(final, words, setup)]


def _skips_whisper(utterance: Utterance, setup: SearchSetup) -> bool:
    return not (setup.settings.written or setup.settings.prompt) and is_sure(utterance)


def _reworded(final: Final, words: list[Word], setup: SearchSetup) -> Final:
    return final._replace(result=with_words(final.result, words, setup))
