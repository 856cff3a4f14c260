"""The chain of finishers, through which each utterance passes once after it has ended."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby, repeat
from threading import Thread
from typing import Any, NamedTuple

from wordpath.attention.forms import WrittenWord, in_written_form
from wordpath.base.stopping import Background
from wordpath.decoder.results import with_words
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.utterance import Utterance
from wordpath.decoder.words.hotword_forms import rewrite
from wordpath.models.interfaces import Model
from wordpath.models.runtime import Runtime
from wordpath.models.speakers.loading import LazySpeakerModel
from wordpath.models.whispers import Whispers
from wordpath.refine.policy import RefinePolicy
from wordpath.result import Result, Word, with_speakers
from wordpath.settings import Settings
from wordpath.speakers.diarizer import Diarizer, LiveDiarizer
from wordpath.text.languages import Language
from wordpath.text.spellings import respellings

# It starts optional work on another thread.
Spare = Callable[[Callable[[], Any]], Background[Any]]


class Loaded(NamedTuple):
    """What an engine has loaded, for its passes and finishers."""

    settings: Settings
    runtime: Runtime
    model: Model
    whispers: Whispers
    speaker_model: LazySpeakerModel
    policy: RefinePolicy
    language: Language | None  # It is None if the user named none, or asked for it to be detected.
    detects_language: bool
    kernels: Thread | None  # This thread is loading the Viterbi search's kernels.
    candidates: Sequence[Language] = ()  # If there are any, the language is detected among them.


class Final(NamedTuple):
    """A result on its way through the chain, with the audio and the scores that it covers."""

    result: Result
    utterances: Sequence[Utterance]
    # If Whisper has refined the result, these are its words, with their written and spoken forms.
    refined: Sequence[WrittenWord] | None = None

    @property
    def written(self) -> Sequence[Word]:
        """The words with punctuation, if any model has written them, whatever form was asked."""
        if self.refined is not None:
            return in_written_form(self.refined, None)
        return [word for utterance in self.utterances for word in utterance.written]


class Partial(NamedTuple):
    """A partial on its way through the chain."""

    result: Result
    start_seconds: float  # This is where its utterance starts.
    end_seconds: float  # This is how far the audio has come.
    spare: Spare | None  # It is None unless there is CPU time to spare.
    utterance: Callable[[], Utterance]  # It gathers the audio and the scores so far.
    written: Sequence[Word] = ()  # These are the words with punctuation, if the model wrote any.


class Finisher:
    """One step over the finals of one recording or stream. This base class changes nothing.

    A step that needs a whole recording returns nothing from `accept`, and all from `flush`.
    """

    def __init__(self, loaded: Loaded, live: bool) -> None:
        self._loaded, self._live = loaded, live

    def accept(self, final: Final, setup: SearchSetup) -> list[Final]:
        """Take the next final, and return those that are now ready, in order."""
        return [final]

    def work_ahead(self, utterance: Utterance, setup: SearchSetup) -> list[Word]:
        """Begin on a live utterance that may be about to end. This changes no final.

        Return its words with punctuation, if this step finds any. If the utterance is then cut
        between two of them, `accept` gets the part before the cut.
        """
        return []

    def revise(self, partial: Partial, setup: SearchSetup) -> Result:
        """Return a partial as it is to be shown. This changes no final."""
        return partial.result

    def flush(self, setup: SearchSetup) -> list[Final]:
        """Return the finals that were held back, now that the audio has ended."""
        return []

    # A rerun passes the earlier finals through `FINISHERS` again, but not through a kind's own
    # steps. So one of those that keeps anything overrides these three.

    @property
    def held_since_seconds(self) -> float:
        """The start of the earliest utterance that has been accepted, and not yet returned."""
        return math.inf

    def memory(self) -> Any:
        """Return what it knows of the finals that it has returned, in values that JSON has."""

    def recall(self, memory: Any) -> None:
        """Take up a `memory`."""


class DropEmpty(Finisher):
    """Drops a final that has no words, unless a grammar has rejected it."""

    def accept(self, final: Final, setup: SearchSetup) -> list[Final]:
        return [final] if final.result.words or final.result.rejected else []


class SpeakerLabels(Finisher):
    """Gives each word its speaker. A recording's finals wait until all its voices are known."""

    def __init__(self, loaded: Loaded, live: bool) -> None:
        super().__init__(loaded, live)
        self._diarizer: Diarizer | None = None
        self._waiting: list[Result] = []  # They do not keep their audio, which may last for hours.
        self._numbers: dict[int, str] = {}

    def accept(self, final: Final, setup: SearchSetup) -> list[Final]:
        settings = setup.settings
        if settings.speakers == 1:
            return [final._replace(result=with_speakers(final.result, repeat(0), self._numbers))]
        if not settings.compares_voices:
            return [final]
        if self._diarizer is None:
            count = settings.speakers if isinstance(settings.speakers, int) else None
            kind = LiveDiarizer if self._live else Diarizer
            self._diarizer = kind(self._loaded.speaker_model.get(), count)
        self._diarizer.hear(final.result.words, final.written, final.utterances)
        self._waiting.append(final.result)
        return self.flush(setup) if self._live else []

    def flush(self, setup: SearchSetup) -> list[Final]:
        if not (self._diarizer and self._waiting):
            return []
        waiting, self._waiting, voices = self._waiting, [], iter(self._diarizer.decide())
        return [Final(with_speakers(result, voices, self._numbers), ()) for result in waiting]


class UsualSpellings(Finisher):
    """Respells English words in the spoken form, unless a closed graph or a hotword has them.

    Lattices and n-best lists are the search's own, and their results must agree with them.
    """

    def accept(self, final: Final, setup: SearchSetup) -> list[Final]:
        settings, result = setup.settings, final.result
        is_english = result.language == "en" if result.language else self._loaded.policy.is_english
        is_free = setup.graph.is_word_loop and not (settings.greedy or setup.options.needs_lattice)
        if settings.written or not (is_english and is_free):
            return [final]
        words, listed = list(result.words), setup.hotwords.spoken_words if setup.hotwords else ()
        for place, usual in reversed(list(respellings([word.word for word in words]))):
            if not any(word.word in listed for word in words[place]):
                words[place] = rewrite(words[place], [usual])
        return [final._replace(result=with_words(result, words, setup))]


class ByLanguage(Finisher):
    """Cuts a final where its language changes. An n-best list is of a whole utterance."""

    def accept(self, final: Final, setup: SearchSetup) -> list[Final]:
        runs = [list(run) for _, run in groupby(final.result.words, lambda word: word.language)]
        if not runs or (len(runs) > 1 and final.result.alternatives):
            return [final]
        results = (with_words(final.result, words, setup) for words in runs)
        return [final._replace(result=replace(x, language=x.words[0].language)) for x in results]


# These steps are for every kind of model. They come after the kind's own.
FINISHERS: list[type[Finisher]] = [DropEmpty, UsualSpellings, SpeakerLabels, ByLanguage]


class Chain:
    """Passes finals through the finishers of a kind of model, and then through `FINISHERS`."""

    def __init__(self, own: Sequence[type[Finisher]], loaded: Loaded, live: bool) -> None:
        self._own, self._shared = ([step(loaded, live) for step in x] for x in (own, FINISHERS))

    def own(self, result: Result, utterance: Utterance, setup: SearchSetup) -> list[Final]:
        """Pass an utterance through the kind's own steps, and return the finals that are ready."""
        return _run(self._own, [Final(result, [utterance])], setup)

    def share(self, finals: list[Final], setup: SearchSetup) -> list[Result]:
        """Pass what `own` returned through the steps that all kinds share."""
        return [final.result for final in _run(self._shared, finals, setup)]

    def work_ahead(self, utterance: Utterance, setup: SearchSetup) -> list[Word]:
        found: list[Word] = []
        for step in self._own + self._shared:
            found = step.work_ahead(utterance, setup) or found
        return found

    def revise(self, partial: Partial, setup: SearchSetup) -> Result:
        for step in self._own + self._shared:
            partial = partial._replace(result=step.revise(partial, setup))
        return partial.result

    def flush(self, setup: SearchSetup) -> list[Result]:
        finals: list[Final] = []
        for step in self._own + self._shared:
            finals = _run([step], finals, setup) + step.flush(setup)
        return [final.result for final in finals]

    @property
    def held_since_seconds(self) -> float:
        return min((step.held_since_seconds for step in self._own), default=math.inf)

    def memories(self) -> list[Any]:
        return [step.memory() for step in self._own]

    def recall(self, memories: Sequence[Any]) -> None:
        for step, memory in zip(self._own, memories, strict=True):
            step.recall(memory)


def _run(steps: Sequence[Finisher], finals: list[Final], setup: SearchSetup) -> list[Final]:
    for step in steps:
        finals = [ready for final in finals for ready in step.accept(final, setup)]
    return finals
