"""Numbers, signs and abbreviations are read as people say them, wherever text is given."""

import random

import pytest
from helpers import TOKENS, scores_for

from wordpath.graphs.per_call.grammar import compile_grammar
from wordpath.text.verbalize.words import MAX_READINGS, in_context, likeliest, said


def readings(text):
    ways = likeliest([said(word) for word in in_context(text.split())])
    return [" ".join(x for word in way for x in word).lower() for way in ways]


FIRST = {
    "$5.99": "five dollars and ninety nine cents",
    "$1.01": "one dollar and one cent",
    "$0.50": "fifty cents",
    "£13.60": "thirteen pounds sixty",
    "€20": "twenty euros",
    "$5 million": "five million dollars",
    "$2.5bn": "two point five billion dollars",
    "$5-$10": "five to ten dollars",
    "-$5": "minus five dollars",
    "$-5": "minus five dollars",
    "\N{MINUS SIGN}5": "minus five",
    ".5": "point five",
    "1/2": "one half",
    "2½": "two and a half",
    "3/4": "three quarters",
    "1990s": "nineteen nineties",
    "'80s": "eighties",
    "10-20": "ten to twenty",
    "1939\N{EN DASH}1945": "nineteen thirty nine to nineteen forty five",
    "21st": "twenty first",
    "2024-03-15": "march fifteenth twenty twenty four",
    "March 3, 1999": "march third nineteen ninety nine",
    "555-0123": "five five five zero one two three",
    "20℃": "twenty degrees celsius",
    "-3°F": "minus three degrees fahrenheit",
    "1 kg": "one kilogram",
    "60 mph": "sixty miles per hour",
    "12%": "twelve percent",
    "7:05 pm": "seven oh five p m",
    "Dr. Lee": "doctor lee",
    "Main St.": "main street",
    "No. 5": "number five",
}
OTHERS = {
    "$5.99": "five ninety nine",
    "1/2": "a half",
    "1,500": "fifteen hundred",
    "3/4/2021": "the third of april twenty twenty one",
    "555-0123": "five five five oh one two three",
    "24/7": "twenty four seven",
}


@pytest.mark.parametrize(("written", "spoken"), FIRST.items())
def test_the_first_reading_is_the_usual_one(written, spoken):
    assert readings(written)[0] == spoken


@pytest.mark.parametrize(("written", "spoken"), [*FIRST.items(), *OTHERS.items()])
def test_grammars_accept_the_readings(toy, written, spoken):
    scores = scores_for(f"pay {spoken} ", off=-60)
    for grammar in ([f"pay {written}", "pay"], f'public <a> = pay ["{written}"];'):
        assert toy.decode(scores, grammar=grammar, reject_threshold=0.01).text == f"pay {written}"


def test_a_hotword_is_heard_in_its_spoken_form(toy):
    result = toy.decode(scores_for("the five million dollars "), hotwords=["$5 million"])
    assert result.text == "the $5 million"


def test_any_mix_of_digits_and_signs_has_few_readings_and_loses_no_digit():
    pieces = [*"0123456789" * 3, *"$£€%/.,:-+()'#°½", " ", " ", "st", "s", "kg", "million", "May"]
    rng = random.Random(0)
    for _ in range(2000):
        for word in in_context("".join(rng.choices(pieces, k=rng.randint(1, 12))).split()):
            forms = said(word)
            assert 1 <= len(forms) <= MAX_READINGS, word
            assert not any(x.isdigit() for form in forms for x in "".join(form)), word
            assert all(forms) or not any(map(str.isdigit, word)), word


@pytest.mark.parametrize(
    "grammar", [["\x1b[1;31mstop\x1b[0m"], "public <a> = \x1b[1;31mstop\x1b[m;"]
)
def test_terminal_colours_are_not_words(grammar):
    assert compile_grammar(grammar, TOKENS, 0.02).words[-1] == "stop"
