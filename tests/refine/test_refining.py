"""Refining with the default models, through the library and the command."""

import json
import os
import shutil

import numpy as np
import pytest
from helpers import (
    DEMO,
    DEMO_TEXT,
    FIXTURES,
    assert_times_are_sound,
    manifest_rows,
    pcm,
    read_audio,
    run,
    silence,
)

import wordpath
from wordpath import InputError, Recognizer, WordpathWarning
from wordpath.graphs.recipes.defaults import default_graph
from wordpath.models.registry import DEFAULT_MODEL, locate_model
from wordpath.models.whisper.model import WhisperModel
from wordpath.text.wer import ErrorCounts, normalized_words, scored_words

SENTENCE = "This short recording shows how speech becomes text on your own computer."


@pytest.fixture(scope="module")
def unrefined(cache):
    return Recognizer(refine=False)


@pytest.fixture
def readings(monkeypatch):
    """The length in seconds of each passage that Whisper reads, and that Whisper's width."""
    seen, encode = [], WhisperModel.encode

    def counting(self, samples, *rest):
        seen.append((len(samples) / 16000, self.width))
        return encode(self, samples, *rest)

    monkeypatch.setattr(WhisperModel, "encode", counting)
    return seen


@pytest.mark.slow
def test_calls_and_meetings_have_far_fewer_errors(recognizer, unrefined, data):
    refined, searched = ErrorCounts(), ErrorCounts()
    for path, text in manifest_rows(data / "phone")[::2] + manifest_rows(data / "meetings")[::3]:
        result = recognizer.transcribe(path)
        assert result.text == result.text.lower().replace(".", "")
        assert not any(map(str.isdigit, result.text))
        assert_times_are_sound(result.words, len(read_audio(path)) / 16000)
        refined.add(text, result.text, normalized_words)
        searched.add(text, unrefined.transcribe(path).text, normalized_words)
    assert refined.errors < 0.65 * searched.errors


@pytest.mark.parametrize("written", [False, True])
def test_noise_and_music_have_next_to_no_words(recognizer, data, written):
    paths = [path for path, _ in manifest_rows(data / "nonspeech")]
    assert sum(len(recognizer.transcribe(x, written=written).words) for x in paths) <= 2


def test_an_amount_is_written_in_numerals_and_spoken_in_words(recognizer, data):
    path = manifest_rows(data / "phone")[1][0]
    assert "$135" in recognizer.transcribe(path, written=True).text
    assert "thirty five dollars" in recognizer.transcribe(path).text


def test_the_written_form_keeps_the_searchs_times(recognizer, unrefined):
    result = recognizer.transcribe(DEMO, written=True)
    assert result.text.endswith(SENTENCE[1:])
    times = [
        [(x.start, x.end) for x in each.words] for each in (result, unrefined.transcribe(DEMO))
    ]
    np.testing.assert_allclose(*times)


def test_live_finals_do_not_depend_on_how_the_audio_is_sliced(recognizer, data):
    samples = read_audio(manifest_rows(data / "phone")[1][0])
    samples = np.concatenate([samples[:80_000], silence(2), samples[80_000:]])
    found = []
    for pieces, partials in ((1, False), (97, True)):
        stream = recognizer.stream(written=True, partials=partials)
        results = [x for piece in np.array_split(samples, pieces) for x in stream.accept(piece)]
        found.append([x for x in results + stream.finish() if x.is_final])
    assert found[0] == found[1]
    assert len(found[0]) > 1
    assert all(final.text[0].isupper() or not final.text[0].isalpha() for final in found[0])


def test_utterances_are_packed_and_each_is_read_once(recognizer, speech, readings):
    samples = np.tile(np.append(speech[12_000:], silence(6)), 6)
    result = recognizer.transcribe(samples, 16000, written=True)
    assert scored_words(result.text) == DEMO_TEXT.split()[1:] * 6
    assert len(readings) == 2
    assert 20 < readings[0][0] <= 30
    assert_times_are_sound(result.words, len(samples) / 16000)
    starts = [word.start for word in result.words[1::12]]
    np.testing.assert_allclose(np.diff(starts), len(samples) / 6 / 16000, atol=0.1)


@pytest.mark.slow
def test_a_conversation_has_the_same_words_on_one_thread_as_on_two(cache, data):
    samples = read_audio(manifest_rows(data / "interviews")[0][0])[: 70 * 16000]
    one, two = (
        Recognizer(threads=x, refine="openai/whisper-base").transcribe(samples, 16000, written=True)
        for x in (1, 2)
    )
    assert len(one.words) > 120 and one.text == two.text
    assert [x.start for x in one.words] == [x.start for x in two.words]


@pytest.fixture(scope="module")
def closed_graph(tmp_path_factory):
    folder = tmp_path_factory.mktemp("closed") / "graph"
    run("graph", "build", "--lm", FIXTURES / "toy.arpa", "--static", "-o", folder)
    return folder


@pytest.mark.usefixtures("recognizer")
def test_the_commands_say_once_why_whisper_is_off(closed_graph, speech):
    files = DEMO, FIXTURES / "set-a-timer.flac"
    messages = run("transcribe", *files, "--graph", closed_graph, "--jobs", "2")[1]
    assert messages.count("Whisper does not refine") == messages.count("static graph") == 1
    assert "n-best" in run("listen", "--stdin", "--nbest", "2", stdin=pcm(speech))[1]
    assert "Whisper" not in run("transcribe", DEMO, "--greedy", "--refine", "off")[1]


def test_the_default_model_is_refined_however_it_is_named(recognizer, data, readings, tmp_path):
    path = manifest_rows(data / "phone")[8][0]
    expected, graph = recognizer.transcribe(path), default_graph(recognizer.model.token_table, 0.02)
    folder = shutil.copytree(locate_model(DEFAULT_MODEL), tmp_path / "my-model")
    for arguments in ({"model": folder}, {"graph": graph}, {"model": recognizer.model}):
        assert Recognizer(**arguments).transcribe(path) == expected
    assert len(readings) == 4
    assert not Recognizer(FIXTURES / "model-1", greedy=True).model.is_default


def test_recordings_get_the_larger_whisper_and_streams_the_smaller(recognizer, speech, readings):
    for each in (recognizer, Recognizer(language="auto")):
        readings.clear()
        each.transcribe(speech, 16000, written=True)
        stream = each.stream(written=True, partials=False)
        assert stream.accept(speech) + stream.finish()
        assert (readings[0][1], readings[-1][1]) == (768, 512)


def test_whisper_stays_off_where_it_would_change_what_an_option_means(
    recognizer, closed_graph, data, readings
):
    path = manifest_rows(data / "phone")[8][0]
    recognizer.transcribe(DEMO)  # of which the search is sure
    for options in ({"nbest": 2}, {"lattice": True}, {"rescore": FIXTURES / "toy.arpa"}):
        recognizer.transcribe(path, **options)
    recognizer.transcribe(path, grammar=["thank you"])
    for arguments in ({"greedy": True}, {"graph": closed_graph}):
        Recognizer(**arguments).transcribe(path)
    assert readings == []
    named = Recognizer(greedy=True, refine="openai/whisper-base", nbest=2).transcribe(path)
    assert len(readings) == 1
    assert len(named.alternatives) == 2


def test_without_whisper_the_written_form_is_by_rule_and_says_so(unrefined):
    with pytest.warns(WordpathWarning, match="only makes a sentence"):
        result = unrefined.transcribe(FIXTURES / "set-a-timer.flac", written=True)
    assert result.text == "Set a timer for 10 minutes."


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"refine": True}, "refine must be"),
        ({"refine": "openai/whisper-base"}, "only an English CTC model"),
    ],
)
def test_what_cannot_be_refined_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Recognizer(FIXTURES / "model-1", greedy=True, **arguments)


def offline_with(cache, folder, *patterns):
    """Return the environment of a machine that has only some of the cache, and no network."""
    for pattern in ("models/facebook--*", "graphs/*", *patterns):
        for path in filter(os.path.isdir, cache.glob(pattern)):
            (link := folder / path.relative_to(cache)).parent.mkdir(exist_ok=True)
            link.symlink_to(path)
    return os.environ | {
        "WORDPATH_CACHE": str(folder),
        "HF_HOME": str(folder / "hub"),
        "HF_HUB_OFFLINE": "1",
    }


def test_offline_whisper_base_stands_in_for_whisper_small(recognizer, cache, tmp_path):
    recognizer.stream()  # which fetches whisper-base
    environment = offline_with(cache, tmp_path, "models/openai--whisper-base*")
    for more in ([], ["--language", "auto"]):
        output, messages = run("transcribe", DEMO, "--written", *more, env=environment)
        assert output.endswith(SENTENCE[1:] + "\n")
        assert messages.count("whisper-small is not available") == messages.count("Warning") == 1
    assert "Warning" not in run("transcribe", "--demo", "--written", env=environment)[1]


@pytest.mark.usefixtures("recognizer")
def test_offline_with_a_warm_cache_there_is_text_and_a_note(cache, tmp_path):
    environment = offline_with(cache, tmp_path)
    output, messages = run("transcribe", "--demo", env=environment)
    assert output == DEMO_TEXT + "\n"
    assert messages.count("Whisper is not available") == 1
    output, messages = run("transcribe", "--demo", "--refine", "off", env=environment)
    assert (output, "Whisper" in messages) == (DEMO_TEXT + "\n", False)
    _, messages = run(
        "transcribe", "--demo", "--refine", "openai/whisper-tiny", env=environment, code=1
    )
    assert "Cannot download" in messages


@pytest.mark.usefixtures("recognizer")
def test_the_commands_and_batches_give_the_written_form(speech, tmp_path):
    arguments = ["transcribe", DEMO, "--format", "json", "--output-dir", tmp_path]
    run(*arguments)
    run(*arguments, "--written")  # another form is not "done already"
    assert json.loads((tmp_path / "demo.json").read_text())["words"][-1]["word"] == "computer."
    assert run("listen", "--stdin", "--written", stdin=pcm(speech))[0].endswith(" computer.\n")
    [item] = wordpath.transcribe_batch(DEMO, written=True, jobs=2)
    assert item.result.text.endswith(" computer.")


@pytest.mark.usefixtures("recognizer")
def test_eval_can_ignore_numerals_and_fillers(tmp_path):
    manifest = tmp_path / "list.tsv"
    manifest.write_text(
        f"path\ttext\n{FIXTURES / 'set-a-timer.flac'}\tUm, set a timer for 10 minutes.\n"
    )
    assert "(2 errors in 7 words" in run("eval", manifest)[0]
    assert "(0 errors in 6 words" in run("eval", manifest, "--normalize")[0]
