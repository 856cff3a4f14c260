"""The plain form of written text in other languages."""

import pytest

from wordpath.text.languages import find_language
from wordpath.text.verbalize.plain import _SPELLED, plain_words


@pytest.mark.parametrize(
    ("code", "written", "plain"),
    [
        (
            "de",
            "„Über 21 Straßen“, 1984.",
            "über einundzwanzig straßen neunzehnhundertvierundachtzig",
        ),
        ("de", "1.000 oder 3,5", "eintausend oder drei komma fünf"),
        ("de", "50% von 21°C um 10:30", "fünfzig prozent von einundzwanzig grad um zehn dreißig"),
        (
            "ru",
            "21% 22% 11% 5 $",
            "двадцать один процент двадцать два процента одиннадцать процентов пять долларов",
        ),
        ("fr", "le 1er A4 007", "le premier a quatre zéro zéro sept"),
        ("tr", "%50", "yüzde elli"),
        ("zh", "2020 年 50%", "二零二零 年 百分之五十"),
        ("es", "¿Cuántos? ¡15!", "cuántos quince"),
        ("fr", "L\u2019été, c'est-à-dire", "l'été c'est à dire"),
        ("tr", "ISPARTA \u0130zmir", "\u0131sparta izmir"),
        ("hi", "हिन्दी भाषा।", "हिन्दी भाषा"),
        ("sw", "Watu 12.", "watu 12"),
        ("en", "Dr. Lee has $5 million.", "doctor lee has five million dollars"),
    ],
)
def test_case_and_punctuation_go_and_numbers_become_words(code, written, plain):
    words = plain_words(written.split(), find_language(code))
    assert len(words) == len(written.split())
    assert " ".join(x for each in words for x in each) == plain


@pytest.mark.parametrize("code", sorted(_SPELLED))
def test_no_digit_or_sign_is_left_in_a_language_whose_numbers_are_known(code):
    text = "0 7% %7 3,5 3.25 1.000 $5 12 € £3 -4°C 10:30 1.2.2020 007 2+2=4 B52 ٣ 1234567890123456"
    said = [x for each in plain_words(text.split(), find_language(code)) for x in each]
    assert len(said) >= len(text.split())
    assert not [x for x in said if any(y.isdigit() or y in "%$€£°+=:,." for y in x)]


@pytest.mark.parametrize(
    ("tag", "written", "spoken"),
    [
        ("zh-TW", "22.5", "二十二點五"),
        ("sr-Latn", "Укључи 2", "uključi dva"),
        ("sr-Cyrl", "Uključi 2 Wi-Fi", "укључи два wi фи"),
    ],
)
def test_the_words_are_in_the_script_that_was_asked_for(tag, written, spoken):
    assert " ".join(sum(plain_words(written.split(), find_language(tag)), [])) == spoken  # noqa: RUF017
