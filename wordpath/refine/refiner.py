"""The refiner: which utterances Whisper reads, and the words that come of it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress, groupby
from statistics import fmean
from typing import NamedTuple

from wordpath.attention.driver import SUSPECT_CONFIDENCE, Driver
from wordpath.attention.forms import WrittenWord
from wordpath.attention.languages import OtherLanguageError, Stretch, Verdict, verdicts
from wordpath.attention.recognition import Context, Draft, bare_words
from wordpath.attention.words import TimedSpan
from wordpath.attention.writing import written_by_rule
from wordpath.audio.speech import Speech, clear_voice_seconds
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.utterance import Utterance
from wordpath.decoder.words.hotword_forms import rewrite
from wordpath.decoder.words.reader import widened
from wordpath.graphs.runtime.graph import UNKNOWN, Graph
from wordpath.graphs.spelling.orthography import orthography
from wordpath.models.interfaces import AttentionScoring
from wordpath.refine.confidence import agreements, evidence, probability, unchecked_probability
from wordpath.refine.fitting import Fitter
from wordpath.refine.joint import JointSteering, Judges
from wordpath.refine.passage import MOST_PADDING_SECONDS, Passage
from wordpath.result import Word
from wordpath.text.languages import ENGLISH
from wordpath.text.scripts import ends_sentence, split_punctuation
from wordpath.text.verbalize.words import in_context, is_amount

# Whisper is skipped if the search expects fewer errors than this for each word. Each utterance is
# taken to have part of an error more, because a few confident words prove little.
_SURE_ERROR_RATE, _UNSEEN_ERRORS = 0.05, 0.3
_LEAST_VOICE_SECONDS = 0.3  # the detector gives most words more than this
_TRUSTED_CONFIDENCE = 0.5
# Whisper may take accented English for the speaker's own language. The two models then still
# agree on many words, which they do not when the speech is really foreign.
_MOST_AGREED_SHARE = 0.3
# The search has about this confidence in its words for foreign speech. With more, it takes more of
# Whisper's evidence against English to overturn a guess.
_FOREIGN_CONFIDENCE, _COST_PER_CONFIDENCE, _LEAST_FOREIGN_COST = 0.4, 11.0, 1.2
# About 2% of sentences end where that costs this much more than it does with no history, and
# nearly half of the places inside a sentence cost more.
_MOST_EXTRA_ENDING_COST, _LM_HISTORY_WORDS = 1.2, 4
# Whisper learned from subtitles, and names a sound in this way when it may write no brackets.
_CAPTION = re.compile(r"((music|applause|laughter|laughs|silence)\s*)+", re.IGNORECASE)


class Encoded(NamedTuple):
    """A passage that Whisper's encoder has heard. That needs no text, and so can run ahead."""

    passage: Passage
    stretch: Stretch


class Refined(NamedTuple):
    """The outcome of refining one passage."""

    words: list[WrittenWord]  # Their times are on the input's clock, as are those of the verdicts.
    languages: list[Verdict]
    context: Context  # The next passage starts from this context.


class Refiner:
    """Has Whisper read what the graph search has read. It is safe to share between threads.

    If the graph is the user's own, `general` is the default one, against which its terms stand out.
    In `live` audio a passage ends at any pause, which need not be the end of a sentence.
    """

    def __init__(
        self, whisper: AttentionScoring, graph: Graph, general: Graph | None, live: bool = False
    ) -> None:
        self.whisper, self._general, self._live = whisper, general, live
        self._fitter = Fitter(graph.tokens, graph.frame_seconds)

    def fits(self, utterances: Sequence[Utterance]) -> bool:
        """Return whether utterances fit in Whisper's window together."""
        return sum(each.scored_seconds for each in utterances) < self.whisper.window_seconds

    def encoded(self, utterances: Sequence[Utterance]) -> Iterator[Encoded]:
        """Encode utterances that fit in the window, or the parts of one utterance of any length."""
        passages = [utterances]
        if not self.fits(utterances):
            [whole] = utterances
            padding_seconds = max(whole.scored_seconds - whole.seconds, MOST_PADDING_SECONDS)
            passages = [[x] for x in whole.parts(self.whisper.window_seconds - padding_seconds)]
        for passage in map(Passage, passages):
            yield Encoded(passage, Stretch.of(self.whisper, passage.speech))

    def refine(
        self, passages: Iterable[Encoded], setup: SearchSetup, context: Context
    ) -> list[Refined]:
        """Read passages in turn, each with the text of the one before as its context."""
        refined = []
        for each in passages:
            refined.append(self._read(each, setup, context))
            context = refined[-1].context
        return refined

    def read_so_far(
        self,
        utterance: Utterance,
        setup: SearchSetup,
        context: Context,
        kept: Sequence[WrittenWord],
        expected: Sequence[WrittenWord],
    ) -> list[WrittenWord]:
        """Read an utterance that is still being spoken.

        The reading starts with the `kept` words, and is quicker where the `expected` ones follow.
        """
        first, rest = (
            tuple(self.whisper.tokenize("".join(f" {x.text}" for x in words)))
            for words in (kept, expected)
        )
        passage = Passage([utterance])
        encoded = Encoded(passage, Stretch.of(self.whisper, passage.speech, roughly=True))
        return self._read(encoded, setup, context, Draft(first + rest, len(first))).words

    def _read(
        self, encoded: Encoded, setup: SearchSetup, context: Context, draft: Draft | None = None
    ) -> Refined:
        passage, stretch = encoded
        guesses = setup.settings.guesses_english and draft is None
        if guesses and _seems_foreign(stretch, passage.words):
            raise OtherLanguageError
        steering = JointSteering(Judges(self.whisper, passage, setup, self._fitter, self._general))
        driver = Driver(self.whisper, steering, ENGLISH, [x.word.lower() for x in passage.words])
        reading = driver.read(stretch, context, draft)
        spans = _with_amounts_joined(reading.spans)
        if _CAPTION.fullmatch("".join(each.span.text for each in spans).strip()):
            spans = []
        if self._live and spans and setup.graph.has_lm:
            spans[-1] = _left_open(spans, self._general or setup.graph)
        words, agreed = self._words(spans, passage) if reading.spans else (_unread(passage), [])
        words = as_in_lexicon(words, passage.in_input(passage.words), setup.graph)
        languages = [] if draft else self._languages(stretch, passage, agreed)
        if guesses and any(verdict.code != ENGLISH.code for verdict in languages):
            raise OtherLanguageError
        return Refined(words, languages, context.after(spans, ENGLISH.code))

    def _languages(self, stretch: Stretch, passage: Passage, agreed: list[Word]) -> list[Verdict]:
        def is_english(phrase: Speech) -> bool:
            kept, searched = (
                sum(phrase.start_seconds <= word.start < phrase.end_seconds for word in words)
                for words in (agreed, passage.words)
            )
            return kept > _MOST_AGREED_SHARE * searched

        found = verdicts(self.whisper, stretch, ENGLISH.code, is_english)
        return [Verdict(passage.input_seconds(seconds), code) for seconds, code in found]

    def _words(
        self, spans: Sequence[TimedSpan], passage: Passage
    ) -> tuple[list[WrittenWord], list[Word]]:
        """Return the words with their times and confidences, and those of the search that agree."""
        aligned, owners = self._spoken(spans, passage)
        agreed = agreements(aligned, passage.words)
        known = evidence([spans[x].confidence for x in owners], agreed)
        most = (SUSPECT_CONFIDENCE if spans[x].is_suspect else 1.0 for x in owners)
        judged = [
            replace(word, confidence=min(probability(x), limit))
            for word, x, limit in zip(aligned, known, most, strict=True)
        ]
        placed = zip(owners, passage.in_input(judged), strict=True)
        heard = compress(placed, _are_heard(passage, judged, agreed))
        words = [
            WrittenWord(spans[owner].span.text.strip(), [word for _, word in group])
            for owner, group in groupby(heard, lambda pair: pair[0])
        ]
        return words, [word for word in agreed if word]

    def _spoken(self, spans: Sequence[TimedSpan], passage: Passage) -> tuple[list[Word], list[int]]:
        """Say each written word by the reading that fits the CTC scores, and align it with them.

        Return the spoken words, and the index of each one's span.
        """
        texts = in_context([each.span.text.strip() for each in spans])
        slots = [(at, slot) for at, text in enumerate(texts) for slot in self._fitter.slots(text)]
        if fit := self._fitter.fit([slot for _, slot in slots], passage.log_probs):
            return widened(fit.words), [slots[x][0] for x in fit.slots]
        words = [
            Word(x, spans[at].start, spans[at].end, 0.0) for at, slot in slots for x in slot[0]
        ]
        return words, [at for at, slot in slots for _ in slot[0]]


def _seems_foreign(stretch: Stretch, searched: Sequence[Word]) -> bool:
    """Return whether a passage as a whole is not English. A sure search outweighs an accent."""
    confidence = fmean([word.confidence for word in searched] or [0])
    most_cost = max(_COST_PER_CONFIDENCE * (confidence - _FOREIGN_CONFIDENCE), _LEAST_FOREIGN_COST)
    return stretch.costs.get(ENGLISH.code, 0) > most_cost


def _unread(passage: Passage) -> list[WrittenWord]:
    """Return the search's words for speech in which Whisper heard none, if they seem to be real."""
    words = [x for x in passage.words if _has_clear_voice(passage.utterances[passage.owner(x)])]
    if not words or fmean(word.confidence for word in words) < _TRUSTED_CONFIDENCE:
        return []
    doubted = [replace(word, confidence=word.confidence / 2) for word in widened(words)]
    return written_by_rule(passage.in_input(doubted), is_english=True)


def _with_amounts_joined(spans: Sequence[TimedSpan]) -> list[TimedSpan]:
    """An amount such as "$5 million" is said as a whole, and so counts as one word."""
    joined: list[TimedSpan] = []
    for each in spans:
        if joined and is_amount(text := joined[-1].span.text + each.span.text):
            each = (last := joined.pop())._replace(span=last.span._replace(text=text), end=each.end)
        joined.append(each)
    return joined


def _left_open(spans: Sequence[TimedSpan], graph: Graph) -> TimedSpan:
    """Return the last word, without its full stop if the LM expects the sentence to go on.

    Whisper closes nearly every text, even one that ends in "and".
    """
    lm, last = graph.lm, spans[-1]
    state, text = lm.start, last.span.text
    for each in spans[-_LM_HISTORY_WORDS:]:
        word = split_punctuation(each.span.text.strip())[1].lower()
        state = lm.step(state, graph.word_labels.get(word, UNKNOWN))[1]
    extra_cost = lm.step(state, lm.sentence_end)[0] - lm.step(0, lm.sentence_end)[0]
    if extra_cost < _MOST_EXTRA_ENDING_COST or not ends_sentence(text):
        return last
    return last._replace(span=last.span._replace(text=text.rstrip(".")))


def _are_heard(
    passage: Passage, words: Sequence[Word], agreed: Sequence[Word | None]
) -> list[bool]:
    """Return which words to keep. An utterance with no clear voice needs a word that is trusted."""
    owners, is_heard = list(map(passage.owner, words)), [*map(_has_clear_voice, passage.utterances)]
    for owner, word, same in zip(owners, words, agreed, strict=True):
        is_heard[owner] |= bool(same) or word.confidence > _TRUSTED_CONFIDENCE
    return [is_heard[owner] for owner in owners]


def may_hold_speech(utterance: Utterance) -> bool:
    """Return whether an utterance is worth reading. Whisper would write words for any noise."""
    return bool(utterance.words) or _has_clear_voice(utterance)


def is_sure(utterance: Utterance) -> bool:
    """Return whether Whisper is unlikely to improve on the search's words."""
    expected_errors = _UNSEEN_ERRORS + sum(1 - word.confidence for word in utterance.words)
    return expected_errors < _SURE_ERROR_RATE * len(utterance.words) and _has_clear_voice(utterance)


def unchecked(words: list[Word]) -> list[Word]:
    """Return the words of an utterance that Whisper did not read, with confidences to match."""
    return [replace(word, confidence=unchecked_probability(word.confidence)) for word in words]


def _has_clear_voice(utterance: Utterance) -> bool:
    return clear_voice_seconds(utterance.voice, utterance.frame_seconds) >= _LEAST_VOICE_SECONDS


def as_in_lexicon(
    words: Sequence[WrittenWord], searched: Sequence[Word], graph: Graph
) -> list[WrittenWord]:
    """Put back each of the search's words whose spelling in the graph is what Whisper heard."""
    found = list(words)
    for listed in searched if graph.is_word_loop else ():
        places = [i for i, x in enumerate(found) if listed.start <= x.middle_seconds <= listed.end]
        group = found[(span := slice(places[0], places[-1] + 1))] if places else []
        spoken = [each for word in group for each in word.spoken]
        said = [each.word for each in spoken]
        if said in ([], [listed.word]) or graph.label_of.get(listed.word) not in _labels(
            said, graph
        ):
            continue
        text = " ".join(word.text for word in group)
        if bare_words(text) != bare_words(listed.word):
            before, _, after = split_punctuation(text)
            text = before + listed.word + after
        found[span] = [WrittenWord(text, rewrite(spoken, [listed.word]))]
    return found


def _labels(said: Sequence[str], graph: Graph) -> set[int]:
    """Return the output labels of the words that a lexicon graph spells like these spoken ones."""
    writing, fst = orthography(graph.tokens), graph.fst

    def following(states: set[int], label: int) -> list[tuple[int, int]]:
        leaving = (fst.arcs[fst.first_arc[x] : fst.first_arc[x + 1]] for x in states)
        found = (arcs[arcs["ilabel"] == label][["olabel", "next_state"]] for arcs in leaving)
        return [pair for arcs in found for pair in arcs.tolist()]

    edges = writing.edges(writing.joined(writing.spell(word) or () for word in said), True)
    states, labels = defaultdict[int, set[int]](set, {0: {graph.start}}), set[int]()
    for source, target, label in edges:
        for word, state in following(states[source], label):
            if not word:
                states[target].add(state)
            elif target == edges[-1][1]:
                labels.add(word)
    return labels | {word for word, _ in following(states[edges[-1][1]], 0)} if edges else labels
