import numpy as np
import pytest
from helpers import DEMO, DEMO_TEXT, TOKENS, scores_for, silence

from wordpath import InputError, WordpathWarning
from wordpath.graphs.spelling.readings import Speller


def test_a_hotword_outside_the_vocabulary_wins_a_doubtful_letter(toy):
    scores = scores_for("the cat sat", {4: ("k", -2)})
    assert toy.decode(scores).text == "the cat sat"
    assert toy.decode(scores, hotwords=["Katsat"]).text == "the cat sat"
    scores = scores_for("see macallister", {5: ("<blk>", -4)})
    assert toy.decode(scores).text == "see macallister"
    assert toy.decode(scores, hotwords=["McAllister"]).text == "see McAllister"
    assert toy.decode(scores).text == "see macallister"


def test_the_weight_moves_the_balance(toy):
    scores = scores_for("the cat sat", {4: ("k", -5)})
    assert toy.decode(scores, hotwords=["kat"]).text == "the cat sat"
    for heavy in (["kat :5"], ["kat:5"], ["kat\t5"], {"kat": 5}):
        assert toy.decode(scores, hotwords=heavy).text == "the kat sat"


def test_hotwords_come_out_as_written(toy):
    hotwords = ["k8s = kubernetes", "New York", "Café", "R2-D2", "Model T = model tea"]
    result = toy.decode(
        scores_for("new york cafe kubernetes r two d two model tea"), hotwords=hotwords
    )
    assert [word.word for word in result.words] == [
        "New",
        "York",
        "Café",
        "k8s",
        "R2-D2",
        "Model",
        "T",
    ]
    assert (result.words[4].start, result.words[4].end) == (0.04 * 25, pytest.approx(0.04 * 35.5))


def test_a_half_matched_phrase_keeps_no_bonus(toy):
    """However large the bonus, it may not even crowd the plain path out of the beam."""
    for text in ("the cat sat on the mat", "the cat sat on"):
        scores = scores_for(text, {6: ("p", -1)})
        assert toy.decode(scores, hotwords=["The Cap Sat On Everest :10"]) == toy.decode(scores)
    assert toy.decode(scores, hotwords=["The Cap Sat On"]).text == "The Cap Sat On"


def test_the_lm_keeps_its_history_through_a_hotword(toy):
    """Only after "the" is "sea" likelier than "see"."""
    scores = scores_for("the see", {6: ("a", -0.2)})
    assert toy.decode(scores, hotwords=["THE :5"]).text == "THE sea"


def test_an_entry_that_cannot_be_spelled_is_reported_and_the_rest_work(toy):
    with pytest.warns(WordpathWarning, match="'北京', 'C#', '...'.*spoken form"):
        result = toy.decode(scores_for("the mat"), hotwords=["北京", "C#", "...", "Mat"])
    assert result.text == "the Mat"


def test_a_file_of_hotwords(toy, tmp_path):
    path = tmp_path / "names.txt"
    path.write_bytes("# people\r\n\r\n  O\u2019Hara  :2\r\nZoe\u0308\r\n".encode("utf-16"))
    assert toy.decode(scores_for("o'hara zoe"), hotwords=path).text == "O\u2019Hara Zoë"
    path.write_text("fine\n\nheavy :99\n")
    with pytest.raises(InputError, match=r"names\.txt, line 3: .*at most 10"):
        toy.decode(scores_for("a"), hotwords=path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hotwords": "McAllister"}, "give entries as a list"),
        ({"hotwords": [("cat", 2)]}, "item 1"),
        ({"hotwords": ["k8s ="]}, "written form = spoken form"),
        ({"hotwords": ["cat"], "grammar": ["cat"]}, "cannot go with a grammar"),
    ],
)
def test_misuse_is_named(toy, arguments, message):
    with pytest.raises(InputError, match=message):
        toy.decode(scores_for("cat"), **arguments)


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("21", "twenty one"),
        ("101", "one hundred and one"),
        ("101", "one oh one"),
        ("1984", "nineteen eighty four"),
        ("1,500", "one thousand five hundred"),
        ("007", "oh oh seven"),
        ("2.5", "two point five"),
        ("-3", "minus three"),
        ("3rd", "third"),
        ("7:05", "seven oh five"),
        ("$5", "five dollars"),
        ("50%", "fifty percent"),
        ("AT&T", "a t and t"),
        ("C++", "c plus plus"),
        ("Dr.", "doctor"),
        ("'well-known,'", "well known"),
        ("Straße", "strasse"),
    ],
)
def test_written_forms_are_spoken_out(written, spoken):
    assert spoken in [
        " ".join(map(TOKENS.text, reading)) for reading in Speller(TOKENS).word(written)
    ]


def test_other_speech_decodes_as_before(recognizer):
    distractors = ["McAllister", "kubernetes", "New York", "short circuit", "recorder"]
    assert recognizer.transcribe(DEMO, hotwords=distractors) == recognizer.transcribe(DEMO)


def test_each_stream_has_its_own_hotwords_and_can_replace_them(recognizer, speech):
    audio = np.append(speech, silence(1))
    stream, other = recognizer.stream(hotwords=["PC = computer"]), recognizer.stream()
    assert stream.accept(audio)[0].text == DEMO_TEXT.replace("computer", "PC")
    assert other.accept(audio)[0].text == DEMO_TEXT
    stream.set_hotwords(["Short Recording"])
    assert "Short Recording" in stream.accept(audio[:48000])[0].text
    assert stream.accept(audio[48000:])[0].text == DEMO_TEXT.replace(
        "short recording", "Short Recording"
    )
    stream.set_hotwords(None)
    assert stream.accept(audio)[0].text == DEMO_TEXT


@pytest.mark.parametrize(
    "hotwords",
    [
        *([f"kat{weight}"] for weight in (" :inf", ":inf", "\tinf", " : Infinity", " :-inf")),
        *([f"kat :{weight}"] for weight in ("nan", "high", "1e999", "1.2.3", "2x", "0", "11")),
        *({"kat": weight} for weight in (np.inf, np.nan, "high", None, 0)),
    ],
    ids=str,
)
def test_a_weight_that_is_not_valid_never_joins_the_phrase(toy, hotwords):
    with pytest.raises(InputError, match=r"kat.*the weight must be a number above 0"):
        toy.decode(scores_for("the cat"), hotwords=hotwords)


def test_a_weight_may_have_a_decimal_comma_and_a_colon_may_be_part_of_a_phrase(toy):
    scores = scores_for("the cat sat", {4: ("k", -5)})
    for heavy in (["kat\t4,5"], ["kat :4,5"], ["kat :5E0"], {"kat": np.float32(4.5)}):
        assert toy.decode(scores, hotwords=heavy).text == "the kat sat"
    assert toy.decode(scores_for("re invent"), hotwords=["re:Invent"]).text == "re:Invent"
