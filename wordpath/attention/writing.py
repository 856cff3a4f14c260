"""The written form of a final: by rule from its spoken words, or by mending what a model wrote."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from wordpath.attention.discourse import as_sentence
from wordpath.attention.forms import WrittenWord, in_spoken_form, in_written_form
from wordpath.decoder.setup import SearchSetup
from wordpath.result import Word
from wordpath.text.languages import Language
from wordpath.text.numerals.internet import PROVIDERS
from wordpath.text.numerals.patterns import COUNTING_WORD
from wordpath.text.numerals.rules import Expression, expressions
from wordpath.text.punctuation import punctuated
from wordpath.text.scripts import ends_sentence, split_punctuation
from wordpath.text.verbalize.numbers import ordinal
from wordpath.text.verbalize.tables import TITLES

_ABBREVIATIONS = {spoken: f"{short.title()}." for short, spoken in TITLES.items() if short != "dr"}
_PAUSE_SECONDS = 0.4  # Where no model has put commas, a pause this long may separate two numbers.
_NUMERAL = re.compile(r"\d+(?:[.:]\d+)*")
_GLUED_AT = re.compile(rf"(?i)(?<=\w)at(?=(?:{PROVIDERS})\.com)")
_GROUPED_DIGITS = re.compile(r"\W*\d+\)?(?:[ -]\(?\d{2,}\)?)+\W*")


def finished(
    words: Sequence[WrittenWord], language: Language | None, setup: SearchSetup
) -> list[Word]:
    """Return a model's words in the form that the setup asks for. A grammar's are not mended."""
    if not setup.settings.written:
        return in_spoken_form(words, setup.hotwords)
    words = words if setup.graph.is_closed_grammar else mended(words, language)
    return in_written_form(words, setup.hotwords)


def written_by_rule(spoken: Sequence[Word], is_english: bool) -> list[WrittenWord]:
    """Write the search's words as one sentence, with no help from Whisper."""
    words = [WrittenWord(word.word, [word]) for word in spoken]
    if is_english:
        words = [x._replace(text=_ABBREVIATIONS.get(x.text) or _with_i(x.text)) for x in words]
        marks = [";" * _may_separate(*pair) for pair in pairwise(spoken)]
        words = _with_expressions(words, marks, keeps_words=False)
    if words and not ends_sentence(last := words[-1].text):
        words[-1] = words[-1]._replace(text=last.removesuffix(".") + ".")
    return as_sentence(words)


def _may_separate(before: Word, after: Word) -> bool:
    are_numbers = all(re.fullmatch(COUNTING_WORD, word.word) for word in (before, after))
    return are_numbers and after.start - before.end >= _PAUSE_SECONDS


def _with_i(word: str) -> str:
    return re.sub(r"^i(?=$|')", "I", word)


def mended(words: Sequence[WrittenWord], language: Language | None) -> list[WrittenWord]:
    """Mend the punctuation that a model wrote, and in English its numbers and addresses too."""
    texts = punctuated([word.text for word in words], language)
    words = [word._replace(text=text) for word, text in zip(words, texts, strict=True)]
    if not (language and language.is_english):
        return words
    words = [each for word in words for each in _as_said(word)]
    found: list[WrittenWord] = []
    for sentence in _sentences(words):
        # Two numerals side by side are two numbers, as if a comma stood between them.
        marks = [
            "," * bool(split_punctuation(a.text)[2] or (_has_digit(a.text) and _has_digit(b.text)))
            for a, b in pairwise(sentence)
        ]
        found += _with_expressions(sentence, marks, keeps_words=True)
    return found


def _sentences(words: list[WrittenWord]) -> Iterator[list[WrittenWord]]:
    ends = [place for place, word in enumerate(words[:-1], 1) if ends_sentence(word.text)]
    return (words[first:end] for first, end in pairwise([0, *ends, len(words)]) if first < end)


def _as_said(word: WrittenWord) -> list[WrittenWord]:
    """Correct a written word by its spoken ones. If it says something else, those replace it."""
    before, core, after = split_punctuation(word.text)
    said = " ".join(each.word for each in word.spoken)
    if not _misleads(core, said):
        return [word._replace(text=_GLUED_AT.sub("@", word.text))]
    texts = f"{before}{said}{after}".split(" ")
    return [WrittenWord(text, [each]) for text, each in zip(texts, word.spoken, strict=True)]


def _misleads(numeral: str, said: str) -> bool:
    """Return whether a numeral joins two numbers, or adds to what was said or leaves words out."""
    if rank := re.fullmatch(r"(\d{3,14})(?:st|nd|rd|th)", numeral):  # "7331st" Street
        return not re.search("hundred|thousand", said) and said != ordinal(rank[1])
    if re.fullmatch(r"\$\d{3,4}", numeral):  # three twenty-dollar bills
        return not re.search("hundred|thousand|point", said) and "dollar" in said
    if re.fullmatch(r"\d\d?\.00", numeral):
        return " " not in said
    return numeral.isdecimal() and said.endswith(" of")  # the fifth of May


def _with_expressions(
    words: Sequence[WrittenWord], marks: Sequence[str], keeps_words: bool
) -> list[WrittenWord]:
    """Write each expression of a sentence by rule, unless it is well written already.

    `marks` has what stands between the words. With `keeps_words`, "twenty" is well written.
    """
    said, starts = list[str](), dict[int, int]()
    for place, (word, mark) in enumerate(zip(words, [*marks, ""], strict=False)):
        starts[len(said)] = place
        said += re.findall(r"[^\s-]+", " ".join(x.word for x in word.spoken).lower()) or ["-"]
        said[-1] += mark
    starts[len(said)], found, done = len(words), list[WrittenWord](), 0
    for expression in expressions(" ".join(said)):
        first, end = starts.get(expression.words.start), starts.get(expression.words.stop)
        if first is None or end is None:  # A written word holds more, as "COVID-19" does.
            continue
        text = " ".join(word.text for word in words[first:end])
        if not (keeps_words and _is_well_written(text, expression)):
            before, _, after = split_punctuation(text)
            spoken = [each for word in words[first:end] for each in word.spoken]
            own = expression.text.removesuffix("," * bool(after))
            own = re.sub(r"(?<= [ap])(?=m$)", "." * (".m." in text.lower()), own)
            found += [*words[done:first], WrittenWord(before + own + after, spoken)]
            done = end
    return [*found, *words[done:]]


def _is_well_written(text: str, expression: Expression) -> bool:
    """Return whether a model has written an expression in one form, even if not in the rule's."""
    if ":" in expression.text and re.search(r"\d\.\d", text):  # a time, written as a decimal
        return False
    if " " not in text and not expression.text.isalpha():
        return expression.is_optional or not split_punctuation(text)[1].replace("-", "").isalpha()
    if not _has_digit(text):
        return expression.is_optional or expression.text.lower() == text.lower()
    own, ruled = (_NUMERAL.findall(x.replace(",", "")) for x in (text, expression.text))
    has_signs = all(sign in text for sign in "@/+" if sign in expression.text)
    is_grouped = _GROUPED_DIGITS.fullmatch(text) and len("".join(own)) > 6
    return has_signs and bool(is_grouped or (own == ruled and " dot " not in text))


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
