"""The written form: numbers by rule, and the mending of what a model wrote."""

import re
from itertools import pairwise

import numpy as np
import pytest

from wordpath.attention.forms import WrittenWord, in_written_form
from wordpath.attention.writing import mended, written_by_rule
from wordpath.result import Word
from wordpath.text.languages import find_language
from wordpath.text.spellings import respellings
from wordpath.text.verbalize.numbers import cardinals, one_by_one
from wordpath.text.verbalize.plain import plain_words
from wordpath.text.verbalize.words import said as readings


def timed(text):
    """Return words in a row. A slash stands for a pause."""
    return [Word(x, i / 2, (i + 1) / 2, 1.0) for i, x in enumerate(text.split()) if x != "/"]


def shown(words):
    found = in_written_form(words, None)
    assert all(a.start < a.end <= b.start for a, b in pairwise(found))
    return " ".join(word.word for word in found)


def by_rule(said):
    """Return the text as it stands inside a sentence."""
    return shown(written_by_rule(timed(f"so {said}"), is_english=True))[3:].removesuffix(".")


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ("i'm mister lee", "I'm Mr. lee"),
        ("nine cats and two hundred and ten dogs", "nine cats and 210 dogs"),
        ("two million or one point five billion", "2 million or 1.5 billion"),
        ("between two hundred and three hundred", "between 200 and 300"),
        ("in nineteen ninety five or twenty twenty", "in 1995 or 2020"),
        ("in nineteen oh five and the nineteen seventies", "in 1905 and the 1970s"),
        ("five oh seven / zero zero zero / one eight nine two", "507-000-1892"),
        ("one eight hundred triple five oh one double oh", "1-800-555-0100"),
        ("dial four one five five five five twenty six ten", "dial 415-555-2610"),
        ("oregon four zero seven seven nine", "oregon 40779"),
        ("room four oh six and flight two seventeen", "room 406 and flight 217"),
        ("forty dollars and nine cents", "$40.09"),
        ("a dollar fifty or nineteen pounds ninety nine", "$1.50 or £19.99"),
        ("twenty to thirty dollars", "$20 to $30"),
        ("he weighs ninety pounds", "he weighs 90 pounds"),
        ("seven pounds ten ounces", "seven pounds 10 ounces"),
        ("seven oh five a m and at ten thirty", "7:05 am and at 10:30"),
        ("on march third nineteen eighty seven", "on March 3rd, 1987"),
        ("the fifth of may", "the 5th of May"),
        ("the forty second floor", "the 42nd floor"),
        ("the thirty second president", "the 32nd president"),
        ("zero point eight per cent or five to ten percent", "0.8% or 5 to 10%"),
        ("twelve and a half percent", "12.5%"),
        ("its hundred and twenty fifth year", "its 125th year"),
        ("the code they sent was forty one eighty six", "the code they sent was 4186"),
        ("ages eight to twelve", "ages 8 to 12"),
        ("seven thirty three first street", "733 First street"),
        ("at twelve forty maple avenue", "at 1240 maple avenue"),
        ("one nine two dot one six eight dot one dot twenty", "192.168.1.20"),
        ("write to mary dot lee two at example dot org", "write to mary.lee2@example.org"),
        ("it is online at example dot com slash help", "it is online at example.com/help"),
    ],
)
def test_by_rule_an_expression_is_written_in_one_form(said, expected):
    assert by_rule(said) == expected


@pytest.mark.parametrize(
    "said",
    [
        "hundreds",
        "a thousand thanks",
        "four thirty",
        "ten fifteen",
        "fifteen twenty minutes",
        "it costs nineteen ninety nine",
        "one hundred hundred",
        "two thousand twelve hundred",
        "one thousand one thousand",
        "twenty zero",
        "two to three hundred",
        "twenty or thirty thousand",
        "twenty and a half",
        "three twenty fifths",
        "a thirty second wait",
        "one two three four",
        "one one one thing",
        "oh one more",
        "at one point two of them left",
        "at this point one may ask",
        "you may first ask",
        "three fifty fifth avenue",
        "page thirty / five names",
        "nine for one zero seven",
        "the dot com years",
        "five and twenty percent",
        "order twelve fifty pound bags",
    ],
)
def test_by_rule_an_unsure_reading_stays_in_words(said):
    assert by_rule(said) == said.replace("/ ", "")


def test_by_rule_each_amount_gets_its_own_digits():
    rng = np.random.default_rng(0)
    for number in [*range(10, 2200), *(rng.integers(10, 10**x) for x in [*range(4, 13)] * 50)]:
        for said in (x for x in cardinals(str(number)) if not x.startswith("a ")):
            assert by_rule(said).replace(",", "") == str(number)


@pytest.mark.parametrize("seed", range(5))
def test_by_rule_no_reading_of_a_numeral_gives_other_digits(seed):
    rng = np.random.default_rng(seed)
    for a, b, c in rng.integers([1, 0, 200], [13, 60, 1000], (30, 3)):
        phone = f"{c}-{rng.integers(200, 1000)}-{rng.integers(10_000):04}"
        for before, numeral in (
            ("at", f"{a}:{b:02}"),
            ("just", f"${c | 1}.{b:02}"),
            ("call", phone),
        ):
            for words in readings(numeral):
                found = "".join(re.findall(r"\d", by_rule(f"{before} {' '.join(words)}")))
                own = re.sub(r"\D", "", numeral)
                assert found in ("", own, own.removesuffix("00"), str(c | 1)), words
        assert by_rule(one_by_one(phone.replace("-", ""))[-1]) == phone


def as_mended(text, code="en"):
    """A written word's spoken ones may follow it in brackets, and are otherwise its likeliest."""
    pairs, language = re.findall(r"([^\s[]+)(?:\[(.*?)\])?", text), find_language(code)
    usual = plain_words([word for word, _ in pairs], language)
    said = [own.split() or plain for (_, own), plain in zip(pairs, usual, strict=True)]
    spoken = iter(timed(" ".join(word for each in said for word in each)))
    words = [
        WrittenWord(x, [next(spoken) for _ in y]) for (x, _), y in zip(pairs, said, strict=True)
    ]
    return shown(mended(words, language))


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("It is 7331st[seven three three first] Street.", "It is 733 First Street."),
        ("It is 733 1st Street.", "It is 733 First Street."),
        ("It is 91842nd[nine one eight forty second] St.", "It is 918 42nd St."),
        ("At 355th[three fifty fifth] Avenue.", "At three fifty fifth Avenue."),
        ("It is five zero seven, zero zero zero, 1892.[one eight nine two]", "It is 507-000-1892."),
        ("It was 40 dollars in nine cents.", "It was $40.09."),
        ("At one nine two dot one six eight dot one dot 20.", "At 192.168.1.20."),
        ("At 7.05 am, and at 10.00[ten] to 11.", "At 7:05 am, and at 10 to 11."),
        ("At 4.30 p.m. on Monday.", "At 4:30 p.m. on Monday."),
        ("Lunch is at 12.15[twelve fifteen] today.", "Lunch is at 12:15 today."),
        ("Ask johnatgmail.com.", "Ask john@gmail.com."),
        ("It ends on 30[the thirtieth of] September.", "It ends on the 30th of September."),
        ("No, no, that, is, not, what, I, said.", "No, no, that is not what I said."),
        ('He left, she said." Then "we all" left.', 'He left, she said. Then "we all" left.'),
    ],
)
def test_a_miswritten_text_is_mended(written, expected):
    assert as_mended(written) == expected


@pytest.mark.parametrize(
    "written",
    [
        "Call (507) 555-1892 or 07700 900123.",
        "In 2019, 40 people had COVID-19 for 10-15 days.",
        "I bought two 12-inch pizzas, 20 5-cent sweets and 1/2 a cake.",
        "It is 50 percent, or $3.5 million, by 7:05 p.m. on June 21.",
        "The price is 4.50[four fifty] now.",
        "Twenty men waited twenty-five minutes for the first time.",
        "It was a 7, 8, 9 out of 10.",
        "We need apples, pears, plums, figs, and limes.",
        "I, I, um, you, you know, it, it hurts.",
        'The board is 12" wide.',
    ],
)
def test_what_a_model_wrote_well_is_kept_whole(written):
    assert as_mended(written) == re.sub(r"\[.*?\]", "", written)


@pytest.mark.parametrize(
    ("code", "written", "expected"),
    [
        ("zh", "是, 3.5 吗?", "是， 3.5 吗？"),
        ("ja", "はい, そう.", "はい、 そう。"),
        ("ar", "نعم, كيف?", "نعم، كيف؟"),
        ("hi", "ठीक है.", "ठीक है।"),
        ("de", "„Ja“, sagte er, um 10.30“.", "„Ja“, sagte er, um 10.30."),
    ],
)
def test_each_script_has_its_own_marks(code, written, expected):
    assert as_mended(written, code) == expected


def test_a_mark_that_stands_apart_is_no_word():
    words = in_written_form([WrittenWord("va ?", timed("va"))], None)
    assert [word.word for word in words] == ["va ?"]


def test_spoken_words_have_one_spelling_unless_they_are_spelled_out():
    words = ["ok", "ten", "per", "cent", "on", "the", "t", "v", "but", "not", "s", "t", "v"]
    assert [(x.start, y) for x, y in respellings(words)] == [(0, "okay"), (2, "percent"), (6, "tv")]
