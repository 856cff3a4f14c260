"""Whisper as a model of its own, with real weights."""

import json
import pickle

import numpy as np
import pytest
from helpers import DEMO, DEMO_TEXT, FIXTURES, manifest_rows, read_audio, run

import wordpath
from wordpath import InputError, Recognizer
from wordpath.base.errors import collecting_warnings
from wordpath.graphs.runtime.storage import load_graph
from wordpath.text.wer import ErrorCounts

pytestmark = pytest.mark.slow

TINY, TIMER = "openai/whisper-tiny", FIXTURES / "set-a-timer.flac"
GERMAN = "languages/de/common_voice_de_17717045.mp3"


@pytest.fixture(scope="module")
def tiny(cache):
    return Recognizer(TINY)


@pytest.fixture(scope="module")
def detecting(cache):
    return Recognizer(language="auto")


def test_both_forms_have_times_near_the_ctc_models(tiny, recognizer):
    plain, written = (tiny.transcribe(DEMO, written=x) for x in (False, True))
    assert (plain.text, plain.language) == (DEMO_TEXT, "en")
    assert written.text.startswith("Welcome") and written.text.endswith("computer.")
    expected = [x.start for x in recognizer.transcribe(DEMO).words]
    for result in (plain, written):
        assert np.median(np.abs(np.subtract([x.start for x in result.words], expected))) < 0.08
        assert all(0.1 < x.confidence <= 1 and x.start < x.end for x in result.words)
    assert pickle.loads(pickle.dumps(plain)) == plain


def test_numerals_are_spoken_and_alternatives_are_distinct(tiny):
    result = tiny.transcribe(TIMER, nbest=3, beam=10)
    texts = [x.text for x in result.alternatives]
    assert texts[0] == result.text == "set a timer for ten minutes"
    assert 1 < len(texts) == len(set(texts)) <= 3


def assert_a_hotword_mends_its_word(recognizer, folder, name, word, hotwords):
    """The rest of the sentence must stay, since a large bonus can also win by replacing it."""
    text, before, after = dict(manifest_rows(folder))[folder / name], ErrorCounts(), ErrorCounts()
    before.add(text, plain := recognizer.transcribe(folder / name).text)
    after.add(text, biased := recognizer.transcribe(folder / name, hotwords=hotwords).text)
    assert word.lower() not in plain.split()
    assert biased.split().count(word) == 1
    assert after.errors < before.errors and after.errors <= 1, biased


@pytest.mark.parametrize(
    ("model", "name", "word"),
    [
        ("tiny", "61-70970-0023.flac", "Fitzooth"),
        ("tiny", "1221-135766-0002.flac", "Prynne"),
        ("tiny", "4992-41797-0016.flac", "Pasteboard"),
        ("recognizer", "237-126133-0006.flac", "Phronsie"),
        ("recognizer", "1089-134691-0020.flac", "Dedalus"),
    ],
)
def test_a_hotword_wins_its_spelling_at_the_default_weight(model, name, word, data, request):
    """Each of these wins at half that weight too, so no CPU's rounding decides."""
    recognizer = request.getfixturevalue(model)
    assert_a_hotword_mends_its_word(recognizer, data / "clean", name, word, [word, "Minnesota"])


def test_a_hotword_far_from_whispers_reading_needs_a_higher_weight(tiny, data):
    folder, name = data / "clean", "237-126133-0006.flac"
    assert "Phronsie" not in tiny.transcribe(folder / name, hotwords=["Phronsie"]).text
    assert_a_hotword_mends_its_word(tiny, folder, name, "Phronsie", {"Phronsie": 3})


def test_a_hotword_is_not_heard_elsewhere(tiny):
    others = {"Minnesota": 1, "Zeppelin": 4}
    assert tiny.transcribe(TIMER, hotwords=others).text == "set a timer for ten minutes"


def test_a_graph_in_format_4_still_opens():
    graph = load_graph(FIXTURES / "graph-4")
    assert not graph.reads_frames and {"ab", "ba"} <= set(graph.words)
    decoder = wordpath.Decoder(FIXTURES / "graph-4")
    script = np.log(np.eye(6)[[4, 2, 0, 2, 1, 5]] * 0.99 + 0.002)  # " a", b, " ", b, a, the end
    found = decoder.decode_attention(lambda prefixes: [script[min(len(x), 5)] for x in prefixes], 5)
    assert found[0].text == "ab ba"


def test_a_grammar_fills_slots_and_rejects_other_speech(tiny):
    grammar = "public <c> = set a timer for (5 | 10 | 15) {count} (minutes | hours) {unit} | stop;"
    result = tiny.transcribe(TIMER, grammar=grammar)
    assert (result.text, result.slots) == (
        "set a timer for 10 minutes",
        {"count": "10", "unit": "minutes"},
    )
    assert tiny.transcribe(DEMO, grammar=grammar).rejected
    assert tiny.transcribe(TIMER, grammar=["set a timer"]).rejected


def test_a_filler_spots_a_keyword(tiny):
    assert tiny.transcribe(DEMO, grammar=["computer", "[unk]"]).text == "[unk] computer"
    assert tiny.transcribe(TIMER, grammar=["computer", "[unk]"]).text == "[unk]"


def test_finals_do_not_depend_on_slicing_or_partials_and_stable_words_stay(tiny, speech):
    samples = np.concatenate([speech[:-4000], read_audio(TIMER)[4000:]])
    whole = tiny.stream(partials=False)
    expected = whole.accept(samples) + whole.finish()
    stream, finals, stable, most_stable = tiny.stream(), [], [], 0
    for piece in np.array_split(samples, 61):
        for result in stream.accept(piece):
            if result.is_final:
                finals, stable = [*finals, result], []
                continue
            assert result.words[: len(stable)] == stable
            stable = [word for word in result.words if word.stable]
            most_stable = max(most_stable, len(stable))
    assert finals + stream.finish() == expected
    assert most_stable >= 8
    assert " ".join(x.text for x in expected).endswith("computer set a timer for ten minutes")


def test_an_utterance_longer_than_the_window_loses_no_word_at_the_cut(tiny, data):
    rows, counts = manifest_rows(data / "clean")[:9], ErrorCounts()
    samples = np.concatenate([read_audio(path) for path, _ in rows])
    assert len(samples) > 32 * 16000
    stream = tiny.stream(endpoints=wordpath.Endpoints([], 60), partials=False)
    finals = stream.accept(samples) + stream.finish()
    counts.add(" ".join(text for _, text in rows), " ".join(x.text for x in finals))
    assert len(finals) > 1 and counts.deletions + counts.insertions <= 4


def test_an_sg_through_the_command_line(data, tmp_path):
    run(
        "graph",
        "build",
        "--model",
        TINY,
        "--lm",
        data / "an4/an4.lm",
        "--static",
        "-o",
        tmp_path / "sg",
    )
    held, counts = Recognizer(TINY, tmp_path / "sg"), ErrorCounts()
    for path, text in manifest_rows(data / "an4")[:12]:
        counts.add(text, held.transcribe(path).text)
    assert counts.errors <= 0.06 * counts.words


def test_another_language_by_one_flag_and_by_detection(data, detecting):
    shown = json.loads(
        run("transcribe", data / GERMAN, "--language", "de", "--written", "--format", "json")[0]
    )
    assert shown["language"] == "de" and "Kandidat" in shown["text"]
    for name, code in {"es": "es", "ru": "ru", "zh-CN": "zh"}.items():
        (path, text), counts = manifest_rows(data / "languages" / name)[0], ErrorCounts()
        result = detecting.transcribe(path)
        counts.add(text, result.text, lambda text: [*filter(str.isalpha, text.lower())])
        assert result.language == code and counts.percent < 25
    assert " " not in result.text and len(result.words) > 5


def test_no_words_for_other_sounds(data, detecting):
    rows = manifest_rows(data / "nonspeech")[::3]
    assert sum(len(detecting.transcribe(path).words) for path, _ in rows) <= 1


def test_the_english_model_says_once_that_it_hears_another_language(data, recognizer, speech):
    german = np.pad(read_audio(data / GERMAN), (0, 32_000))
    with collecting_warnings() as notes:
        stream = recognizer.stream(partials=False)
        stream.accept(np.pad(speech, (0, 32_000)))
        assert not notes
        stream.accept(np.tile(german, 2))
    assert len(notes) == 1 and "German" in notes[0] and "--language de" in notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"language": "klingonese"}, "ISO 639"),
        ({"model": TINY, "language": "zu"}, "Zulu"),
        ({"model": FIXTURES / "model-1", "language": "auto"}, "Only Whisper"),
        ({"model": TINY, "refine": "openai/whisper-base"}, "--refine"),
        ({"model": TINY, "lattice": True}, "no lattices"),
        ({"model": TINY, "graph": FIXTURES / "graph-2"}, "graph build"),
    ],
)
def test_what_cannot_be_done_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        wordpath.Recognizer(**arguments)
