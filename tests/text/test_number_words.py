"""Whole numbers in the words of other languages."""

import pytest

from wordpath.text.verbalize.plain import number_words


@pytest.mark.parametrize(
    ("number", "code", "expected"),
    [
        (1984, "de", "neunzehnhundertvierundachtzig"),
        (26, "es", "veintiséis"),
        (26, "sr", "dvadeset šest"),
        (26, "zh", "二十六"),
        (26, "sw", None),
        (26, "xx", None),
    ],
)
def test_a_number_is_spelled_only_in_the_listed_languages(number, code, expected):
    assert number_words(number, code) == expected


def test_millions_in_amharic_are_spelled():
    assert number_words(8_280_862, "am").startswith("ስምንት ሚሊዮን")
