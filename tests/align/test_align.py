"""Forced alignment, with CTC and HMM models."""

import itertools
import json

import numpy as np
import pytest
from helpers import DEMO, DEMO_TEXT, assert_times_are_sound, manifest_rows, read_audio, run, silence

from wordpath import Aligner, InputError, WordpathWarning

WRITTEN = '— "Welcome! This SHORT recording shows — how speech becomes text, on your own computer."'


@pytest.fixture(scope="module")
def aligners():
    return {"ctc": Aligner(), "sphinx": Aligner("sphinx:en-us")}


@pytest.fixture(params=["ctc", "sphinx"])
def aligner(request, aligners):
    return aligners[request.param]


def times(result):
    return np.array([(word.start, word.end) for word in result.words])


def test_the_users_own_words_come_back(aligner, speech):
    result = aligner.align(DEMO, WRITTEN.replace(" how", "\nhow"))
    assert result.text == WRITTEN
    assert [word.word for word in result.words][:5:4] == ['— "Welcome!', "shows —"]
    assert_times_are_sound(result.words, len(speech) / 16000)
    np.testing.assert_allclose(
        times(result), times(aligner.align(speech, DEMO_TEXT, 16000)), atol=0.011
    )


def test_numerals_are_aligned_as_they_are_said(aligner, data):
    [path] = [
        x for x, text in manifest_rows(data / "an4") if text == "MAY SECOND NINETEEN SIXTY FIVE"
    ]
    said, written = (
        times(aligner.align(path, x)) for x in ("may second nineteen sixty five", "May 2nd, 1965")
    )
    np.testing.assert_allclose(written, [*said[:2], (said[2, 0], said[4, 1])], atol=0.05)


def test_an_unknown_word_keeps_its_place(aligner):
    with pytest.warns(WordpathWarning, match="录音"):
        result = aligner.align(DEMO, DEMO_TEXT.replace("recording", "录音"))
    np.testing.assert_allclose(
        times(result)[5:], times(aligner.align(DEMO, DEMO_TEXT))[5:], atol=0.05
    )
    assert times(result)[3, 1] - times(result)[3, 0] > 0.2


def test_a_name_that_the_lexicon_lacks_gets_phones(aligners):
    with pytest.warns(WordpathWarning, match="rekording"):
        result = aligners["sphinx"].align(DEMO, DEMO_TEXT.replace("recording", "rekording"))
    assert [phone.phone for phone in result.words[3].phones][-2:] == ["IH", "NG"]


def test_joined_clips_keep_their_words_and_the_models_agree(aligners, data):
    rows = manifest_rows(data / "clean")[::25]
    clips = [np.concatenate([read_audio(path), silence(i % 3)]) for i, (path, _) in enumerate(rows)]
    edges = np.cumsum([0, *(len(clip) / 16000 for clip in clips)])
    owner = np.repeat(np.arange(len(rows)), [len(text.split()) for _, text in rows])
    with pytest.warns(WordpathWarning, match="not in the lexicon"):
        ctc, sphinx = (
            times(each.align(np.concatenate(clips), " ".join(text for _, text in rows), 16000))
            for each in aligners.values()
        )
    for found in (ctc, sphinx):
        assert np.mean((found[:, 0] >= edges[owner]) & (found[:, 1] <= edges[owner + 1])) > 0.99
    assert np.median(abs(ctc - sphinx)) < 0.04


def test_speech_that_the_text_leaves_out_is_passed_over(aligner, speech, data):
    other = np.concatenate([read_audio(path) for path, _ in manifest_rows(data / "clean")[:2]])
    found = times(aligner.align(np.concatenate([other, speech, other]), DEMO_TEXT, 16000))
    expected = times(aligner.align(DEMO, DEMO_TEXT)) + len(other) / 16000
    assert np.median(abs(found - expected)) < 0.05


@pytest.mark.parametrize(
    ("seconds", "text", "message"),
    [
        (5, "many more words " * 200, "too long for its audio.*600 words"),
        (0, "welcome", "too long for its audio"),
        (5, "purple elephants juggle marmalade while foggy volcanoes grumble", "does not match"),
        (5, " - ... ", "no words"),
    ],
)
def test_text_that_cannot_be_what_is_said_is_explained(aligner, speech, seconds, text, message):
    with pytest.raises(InputError, match=message):
        aligner.align(speech[: seconds * 16000], text, 16000)


@pytest.mark.filterwarnings("ignore::wordpath.WordpathWarning")
@pytest.mark.parametrize("name", ["mfa-mono", "mfa-tri"])
def test_kaldi_models_align_their_recordings(name, data):
    aligner = Aligner(data / "kaldi-models" / name)

    def fit(result):
        words = [word for word in result.words if word.found]
        seconds = [word.end - word.start for word in words]
        return np.average([np.log(word.confidence) for word in words], weights=seconds)

    for path, text in manifest_rows(data / "kaldi-models"):
        found = aligner.align(path, text)
        assert found.text.split() == [x for x in text.split() if x[0] not in "[<"]  # no noises
        # These are toys, trained on two minutes, whose times are not to be trusted.
        backwards = aligner.align(path, " ".join(text.split()[::-1]))
        assert fit(found) > fit(backwards)
        assert np.mean([word.found for word in found.words]) > 0.95
        for word in (word for word in found.words if word.found):
            assert (word.phones[0].start, word.phones[-1].end) == (word.start, word.end)
            assert all(a.end == b.start < b.end for a, b in itertools.pairwise(word.phones))


@pytest.mark.slow
def test_every_format(tmp_path):
    textgrid = pytest.importorskip("praatio.textgrid")
    (tmp_path / "text").write_text(WRITTEN, encoding="utf-16")
    align = ["align", DEMO, tmp_path / "text", "--model", "sphinx:en-us"]
    words = json.loads(run(*align)[0])["words"]
    assert [phone["phone"] for phone in words[1]["phones"]] == ["DH", "IH", "S"]
    run(*align, "--format", "TextGrid", "--output-dir", tmp_path)
    grid = textgrid.openTextgrid(str(tmp_path / "demo.TextGrid"), includeEmptyIntervals=False)
    assert [tuple(x) for x in grid.getTier("words").entries] == [
        (x["start"], x["end"], x["word"]) for x in words
    ]
    phones = [phone["phone"] for word in words for phone in word["phones"]]
    assert [entry.label for entry in grid.getTier("phones").entries] == phones
    assert [
        line.split()[4] for line in run(*align, "--format", "ctm", "--phones")[0].splitlines()
    ] == phones
    assert "Welcome!\nThis SHORT" in run(*align[:3], "--format", "srt")[0]


def test_a_mismatched_pair_is_named_and_the_others_complete(data, tmp_path):
    (a, first), (b, _), (c, third) = manifest_rows(data / "clean")[:3]
    (tmp_path / "m.tsv").write_text(f"path\ttext\n{a}\t{first}\n{b}\t{DEMO_TEXT}\n{c}\t{third}\n")
    output, messages = run("align", "--manifest", tmp_path / "m.tsv", code=1)
    assert [json.loads(line)["text"] for line in output.splitlines()] == [first, third]
    assert f"{b}: The text does not match" in messages
    assert (
        len(run("align", "--manifest", tmp_path / "m.tsv", "--least-heard", "0")[0].splitlines())
        == 3
    )


def test_the_text_is_never_overwritten(tmp_path):
    (tmp_path / "demo.txt").write_text(DEMO_TEXT)
    arguments = [DEMO, "demo.txt", "--format", "text", "--output-dir", "."]
    assert "overwrite" in run("align", *arguments, code=1, cwd=tmp_path)[1]
