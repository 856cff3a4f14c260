"""The refiner: which utterances Whisper reads, and the words that come of it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from wordpath.audio.levels import clear_voice_seconds
from wordpath.decoder.setup import SearchSetup
from wordpath.graphs.runtime.graph import Graph
from wordpath.models.whisper.reader import Whisper
from wordpath.refine.choice.decide import chosen_words, verdicts
from wordpath.refine.choice.evidence import UncheckedEvidence, search_log_odds
from wordpath.refine.choice.weights import probability
from wordpath.refine.choice.writing import Writer, WrittenWord, in_spoken_form, in_written_form
from wordpath.refine.comparison.compare import Comparison, compare
from wordpath.refine.comparison.fitting import Fitter
from wordpath.refine.passage import Passage, Utterance
from wordpath.result import Word
from wordpath.text.punctuation import ends_sentence

# Whisper is skipped if the search expects fewer errors than this for each word. Each utterance is
# taken to have part of an error more, because a few confident words prove little.
_SURE_ERROR_RATE, _UNSEEN_ERRORS = 0.05, 0.3
_LEAST_VOICE_SECONDS = 0.3  # the detector gives even a short word more than this


class Refiner:
    """Checks the search's words against Whisper's. It is safe to share between threads."""

    def __init__(self, whisper: Whisper, graph: Graph) -> None:
        self.whisper = whisper
        self._fitter = Fitter(graph.tokens, graph.frame_seconds)

    @property
    def window_seconds(self) -> float:
        return self.whisper.network.window_seconds

    def refine(
        self,
        comparisons: Iterable[Comparison],
        setup: SearchSetup,
        written: bool,
        mid_sentence: bool = False,
        watch: Callable[[Comparison], None] = lambda comparison: None,
    ) -> list[Word]:
        """Return the refined words of neighbouring passages, in written or in spoken form.

        `mid_sentence` says that the text before them left its sentence open. `watch` is shown each
        comparison.
        """
        words: list[WrittenWord] = []
        for each in comparisons:
            watch(each)
            words += self.choose(each, not ends_sentence(words[-1].text) if words else mid_sentence)
        return (in_written_form if written else in_spoken_form)(words, setup.hotwords)

    def comparisons(
        self, utterances: Sequence[Utterance], setup: SearchSetup
    ) -> Iterator[Comparison]:
        """Have Whisper read the utterances, as many at a time as fit in its window."""
        packed: list[Utterance] = []
        for part in (x for each in utterances for x in each.parts(self.window_seconds)):
            if packed and sum(each.seconds for each in [*packed, part]) > self.window_seconds:
                yield compare(Passage(packed), setup, self._fitter, self.whisper)
                packed = []
            packed.append(part)
        yield compare(Passage(packed), setup, self._fitter, self.whisper)

    def choose(self, comparison: Comparison, mid_sentence: bool = False) -> list[WrittenWord]:
        """Return the words that win, with the input's times."""
        passage, odds = comparison.passage, verdicts(comparison)
        words = chosen_words(comparison, odds, Writer(self.whisper.is_name, mid_sentence))
        spoken = [each for word in words for each in word.spoken]
        is_changed = any(x > 0 for x in odds.values())
        if is_changed and (
            fit := self._fitter.fit_words((x.word for x in spoken), passage.log_probs)
        ):
            pairs = zip(spoken, fit.words, strict=True)
            spoken = [replace(word, start=found.start, end=found.end) for word, found in pairs]
        owners, placed = iter(map(passage.owner, spoken)), iter(passage.in_input(spoken))
        by_owner = [
            (
                min(islice(owners, len(x.spoken))),
                x._replace(spoken=list(islice(placed, len(x.spoken)))),
            )
            for x in words
        ]
        confirmed = {owner for owner, word in by_owner if word.is_agreed}
        return [
            word
            for owner, word in by_owner
            if owner in confirmed or _has_clear_voice(passage.utterances[owner])
        ]


def may_hold_speech(utterance: Utterance) -> bool:
    """Return whether an utterance is worth reading. Whisper would write words for any noise."""
    return bool(utterance.words) or _has_clear_voice(utterance)


def is_sure(utterance: Utterance) -> bool:
    """Return whether Whisper is unlikely to improve on the search's words."""
    expected_errors = _UNSEEN_ERRORS + sum(1 - word.confidence for word in utterance.words)
    return expected_errors < _SURE_ERROR_RATE * len(utterance.words) and _has_clear_voice(utterance)


def unchecked(words: list[Word]) -> list[Word]:
    """Return the words of an utterance that Whisper did not read, with confidences to match."""
    evidence = (UncheckedEvidence(1.0, search_log_odds([word])) for word in words)
    return [
        replace(word, confidence=probability(x)) for word, x in zip(words, evidence, strict=True)
    ]


def _has_clear_voice(utterance: Utterance) -> bool:
    return clear_voice_seconds(utterance.voice, utterance.frame_seconds) >= _LEAST_VOICE_SECONDS
