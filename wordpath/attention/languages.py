"""Which language each stretch of speech is in, and notes about one that was not asked for.

The model judges a phrase quickly by attending only to its part of audio that is encoded already.
That leans towards the language around it, so a doubtful phrase is then encoded by itself.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from wordpath.audio.speech import STEP_SECONDS, Speech, clear_voice_seconds, true_runs
from wordpath.base.errors import warn
from wordpath.models.interfaces import AttentionScoring, EncodedSpeech
from wordpath.output.times import short_clock
from wordpath.text.languages import ENGLISH, Language, find_language

Costs = Mapping[str, float]  # The keys are the codes of languages.

_QUIET, _LEAST_PAUSE_SECONDS = 0.4, 0.1  # A language changes only where the detector hears a pause.
_LEAST_PHRASE_SECONDS = 0.5  # Less voice than this goes with its neighbour.
_SENTENCE_SECONDS = 0.3, 1.5  # These are the least pause and the least voice of a sentence.
_FULL_SECONDS = 1.5  # Evidence counts in full only with this much voice.
# The model is often wrong when it hesitates, so this share of its doubt goes to every language.
_SHARED_DOUBT = 0.05
# Whisper names these for unclear speech far more often than they are spoken.
_OVERRATED, _OVERRATED_COST = ("la", "cy", "nn", "gl", "yi", "jv", "mi", "haw", "sn"), 1.5

# These are in natural-log units.
_SURE_LOG_PROB = -0.03  # A phrase needs no second opinion if the quick one is above this.
_DOUBTED_LOG_PROB = -0.15  # Where the language was given, it needs one only below this.
_CHANGE_COST, _NEW_LANGUAGE_COST = 0.6, 1.2
_APART_COST = 1.0  # A phrase that fits its language this badly would be skipped, unless read alone.
# Earlier speech lends its language a head start that grows with each second of voice.
_HEAD_START_PER_SECOND, _MOST_HEAD_START = 1.0, 2.0
_NOTED_COST, _LEAST_NOTED_SECONDS, _MOST_NOTES = 3.0, 1.0, 10


class Stretch(NamedTuple):
    """Some speech, as the model's encoder has heard it."""

    speech: Speech
    encoded: EncodedSpeech

    @classmethod
    def of(cls, model: AttentionScoring, speech: Speech, roughly: bool = False) -> "Stretch":
        return cls(speech, model.encode(speech.samples, roughly, speech.voice))

    @property
    def costs(self) -> Costs:
        return language_costs(self.encoded.language_log_probs, self.speech)

    def part(self, model: AttentionScoring, windows: range) -> "Stretch":
        """Encode by itself the part that some of the detector's windows cover."""
        is_all = len(windows) == len(self.speech.voice)
        return self if is_all else self.of(model, self.speech.windows(windows.start, windows.stop))

    def sentences(self, model: AttentionScoring) -> list["Stretch"]:
        """Cut at the longer pauses. A translation of several sentences at once may skip some."""
        return [self.part(model, x) for x in _phrases(self.speech, *_SENTENCE_SECONDS)]

    def quick_log_probs(self, windows: range) -> Mapping[str, float]:
        if len(windows) == len(self.speech.voice) or len(self.encoded.language_log_probs) == 1:
            return self.encoded.language_log_probs
        seconds = windows.start * STEP_SECONDS, windows.stop * STEP_SECONDS
        return self.encoded.language_log_probs_between(*seconds)


def language_costs(log_probs: Mapping[str, float], speech: Speech) -> Costs:
    """Return the evidence against each language, which is 0 for the likeliest."""
    weight = min(max(clear_voice_seconds(speech.voice), STEP_SECONDS) / _FULL_SECONDS, 1)
    floor = _SHARED_DOUBT * (1 - math.exp(max(log_probs.values()))) + 1e-4
    costs = {
        code: -math.log(math.exp(log_prob - _OVERRATED_COST * (code in _OVERRATED)) + floor)
        for code, log_prob in log_probs.items()
    }
    least = min(costs.values())
    return {code: weight * (cost - least) for code, cost in costs.items()}


def _phrases(
    speech: Speech,
    pause_seconds: float = _LEAST_PAUSE_SECONDS,
    voice_seconds: float = _LEAST_PHRASE_SECONDS,
) -> list[range]:
    """Cut speech in the middle of its pauses, and return the detector's windows of each part."""
    voice, cuts = speech.voice, [0, len(speech.voice)]
    for first, end in sorted(true_runs(voice < _QUIET), key=lambda run: run[0] - run[1]):
        cut = (first + end) // 2
        before, after = max(x for x in cuts if x <= cut), min(x for x in cuts if x > cut)
        seconds = min(map(clear_voice_seconds, (voice[before:cut], voice[cut:after])))
        is_pause = (end - first) * STEP_SECONDS >= pause_seconds
        cuts += [cut] * (is_pause and seconds >= voice_seconds)
    return [range(*pair) for pair in pairwise(sorted(cuts))]


def _joined(phrases: Sequence[range]) -> range:
    return range(phrases[0].start, phrases[-1].stop)


class LanguageChoice:
    """Picks the languages of one recording or stream.

    They are detected among the `candidates`, or among all if there are none. English has a head
    start unless the user asked for that by `detects`.
    """

    def __init__(self, candidates: Sequence[Language], detects: bool) -> None:
        self._candidates, self._leader = {x.code: x for x in reversed(candidates)}, ENGLISH.code
        self.fixed = candidates[0] if len(self._candidates) == 1 else None
        self._head_start = 0.0 if detects else _MOST_HEAD_START
        self._known = set[str]() if detects else {ENGLISH.code}

    def choose(self, costs: Costs) -> Language:
        """Return the language of speech that is taken to have only one."""
        return self.fixed or self._language(self._best_path([costs])[0])

    def stretches(self, model: AttentionScoring, whole: Stretch) -> list[tuple[Stretch, Language]]:
        """Cut an utterance where its language changes."""
        language, phrases = self.choose(whole.costs), _phrases(whole.speech)
        if self.fixed or len(phrases) == 1:
            return [(whole, language)]
        costs, alone = list[Costs](), dict[range, Stretch]()
        for phrase in phrases:
            if (log_probs := whole.quick_log_probs(phrase))[language.code] < _SURE_LOG_PROB:
                alone[phrase] = whole.part(model, phrase)
                log_probs = alone[phrase].encoded.language_log_probs
            costs.append(language_costs(log_probs, whole.speech.windows(phrase.start, phrase.stop)))
        codes = self._best_path(costs, language.code)
        keys = (
            (code, phrase if own[code] > _APART_COST else None)
            for phrase, code, own in zip(phrases, codes, costs, strict=True)
        )
        runs = groupby(zip(keys, phrases, strict=True), lambda pair: pair[0])
        found = ((_joined([phrase for _, phrase in run]), code) for (code, _), run in runs)
        return [(alone.get(x) or whole.part(model, x), self._language(code)) for x, code in found]

    def _best_path(self, phrases: Sequence[Costs], overall: str = "") -> list[str]:
        """Return the language of each phrase, by a Viterbi search in which each change costs."""
        known = self._known | {overall}
        entering = {
            x: _NEW_LANGUAGE_COST * (x not in known) for x in self._candidates or phrases[0]
        }
        paths = {
            x: (cost + self._head_start * (x != self._leader), list[str]())
            for x, cost in entering.items()
        }
        for costs in phrases:
            least, best = min(paths.values())
            for code, (cost, codes) in paths.items():
                changed = least + _CHANGE_COST + entering[code] * (code not in best)
                if codes and changed < cost:
                    cost, codes = changed, best
                paths[code] = cost + costs[code], [*codes, code]
        return min(paths.values())[1]

    def heard(self, code: str, seconds: float) -> None:
        """Note that a stretch has ended which had this much speech in a language."""
        kept = self._head_start * (code == self._leader)
        self._leader = code
        self._known.add(code)
        self._head_start = min(kept + _HEAD_START_PER_SECOND * seconds, _MOST_HEAD_START)

    def memory(self) -> Any:
        return self._leader, self._head_start, sorted(self._known)

    def recall(self, memory: Any) -> None:
        self._leader, self._head_start, self._known = memory[0], memory[1], set(memory[2])

    def _language(self, code: str) -> Language:
        return self._candidates.get(code) or find_language(code)._replace(code=code)


class Verdict(NamedTuple):
    """The language that is clearly spoken from some time on."""

    start_seconds: float
    code: str


class OtherLanguageError(Exception):
    """Speech that was guessed to be English is not. The caller that guessed must catch this."""


def verdicts(
    model: AttentionScoring,
    whole: Stretch,
    code: str,
    is_sure: Callable[[Speech], bool] = lambda phrase: False,
) -> Iterator[Verdict]:
    """Check speech that was read in the language `code`. A phrase that `is_sure` needs no check."""

    def is_doubtful(phrase: range) -> bool:
        if is_sure(whole.speech.windows(phrase.start, phrase.stop)):
            return False
        return whole.quick_log_probs(phrase)[code] < _DOUBTED_LOG_PROB

    for doubtful, group in groupby(_phrases(whole.speech), is_doubtful):
        windows = _joined(list(group))
        speech = whole.speech.windows(windows.start, windows.stop)
        if clear_voice_seconds(speech.voice) >= _LEAST_NOTED_SECONDS:
            onset = speech.start_seconds + int((speech.voice > _QUIET).argmax()) * STEP_SECONDS
            if not doubtful:
                yield Verdict(onset, code)
            elif (costs := whole.part(model, windows).costs)[code] >= _NOTED_COST:
                yield Verdict(onset, min(costs, key=costs.__getitem__))


class LanguageWatch:
    """Warns once of each stretch of one recording or stream that is not in the given language."""

    def __init__(self, language: Language) -> None:
        self._language, self._is_away, self._noted = language, False, list[Verdict]()

    def hear(self, verdict: Verdict) -> None:
        was_away, self._is_away = self._is_away, verdict.code != self._language.code
        if self._is_away and not was_away and len(self._noted) < _MOST_NOTES:
            self._note(verdict)

    def memory(self) -> Any:
        return self._is_away, list(self._noted)

    def recall(self, memory: Any) -> None:
        """Take up a `memory`, and give the notes that the user has not had from this run."""
        self._is_away, noted = memory
        for verdict in noted[len(self._noted) :]:
            self._note(Verdict(*verdict))

    def _note(self, verdict: Verdict) -> None:
        self._noted.append(verdict)
        name, time = find_language(verdict.code).name, short_clock(verdict.start_seconds)
        warn(
            f"The speech at {time} sounds like {name}, but is read as "
            f"{self._language.name}. Add `--language auto`, or `--language {verdict.code}` if it "
            f"is all {name}." + " No more such notes follow." * (len(self._noted) == _MOST_NOTES)
        )
