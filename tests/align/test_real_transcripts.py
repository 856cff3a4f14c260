"""Alignment of subtitles, of text with labels, and of text that is not quite what is said."""

import json

import av
import numpy as np
import pytest
from helpers import DEMO, DEMO_TEXT, FIXTURES, read_audio, run, silence, write_audio

from wordpath import Aligner

pytestmark = pytest.mark.usefixtures("recognizer")

SUBRIP = """7
00:10:00,000 --> 00:10:01,000
<i>ANN: Welcome!</i>

8
00:10:01,000 --> 00:10:04,000
This short recording shows
how speech becomes text

9
00:10:04,000 --> 00:10:05,000
on your own computer. [Music]

"""


@pytest.fixture(scope="module", params=[None, "sphinx:en-us"])
def aligner(request):
    return Aligner(request.param)


def times(words):
    return np.array([(word.start, word.end) for word in words])


def test_labels_and_descriptions_take_no_audio(aligner):
    text = DEMO_TEXT.replace("this", "[applause]\n[00:02] SPEAKER 2: <b>this</b> (laughs)")
    result = aligner.align(DEMO, f"[Music]\nNARRATOR: {text} [Music]")
    assert result.text == DEMO_TEXT
    expected = times(aligner.align(DEMO, DEMO_TEXT).words)
    np.testing.assert_allclose(times(result.words), expected, atol=0.021)


def test_words_in_brackets_that_are_said_keep_their_times(aligner):
    text = DEMO_TEXT.replace("on your own computer", "(on your own computer)")
    expected = times(aligner.align(DEMO, DEMO_TEXT).words)
    np.testing.assert_allclose(times(aligner.align(DEMO, text).words), expected, atol=0.021)


def test_words_that_are_not_said_are_marked(aligner):
    words = aligner.align(DEMO, DEMO_TEXT.replace("speech", "beautiful Hungarian speech")).words
    assert [word.word for word in words if not word.found] == ["beautiful", "Hungarian"]
    expected = times(aligner.align(DEMO, DEMO_TEXT).words)
    np.testing.assert_allclose(times(x for x in words if x.found), expected, atol=0.05)


def test_a_paragraph_that_is_not_said_and_speech_that_is_not_written_are_passed_over(speech):
    aligner, other = Aligner(), np.tile(read_audio(FIXTURES / "set-a-timer.flac"), 10)
    samples = np.concatenate([other, speech, other, speech, other])
    unsaid = "Nobody ever read these lines aloud. " * 2
    words = aligner.align(samples, f"{DEMO_TEXT} {DEMO_TEXT} {unsaid}", 16000).words
    assert [word.found for word in words] == [True] * 26 + [False] * 12
    expected = times(aligner.align(DEMO, DEMO_TEXT).words) + len(other) / 16000
    expected = np.concatenate([expected, expected + (len(speech) + len(other)) / 16000])
    np.testing.assert_allclose(times(words[:26]), expected, atol=0.1)


def test_subtitles_are_retimed_by_one_command(speech, tmp_path):
    write_audio(tmp_path / "talk.wav", np.concatenate([silence(3), speech]))
    (tmp_path / "talk.srt").write_text(SUBRIP, encoding="utf-16", newline="\r\n")
    words = json.loads(run("align", tmp_path)[0])["words"]
    assert words[0]["start"] == pytest.approx(3.1, abs=0.3)
    for form in ("srt", "vtt"):
        text = run("align", tmp_path / "talk.wav", tmp_path / "talk.srt", "--format", form)[0]
        (tmp_path / f"new.{form}").write_text(text)
        with av.open(str(tmp_path / f"new.{form}")) as file:
            starts = [float(cue.pts * cue.time_base) for cue in file.demux() if cue.size]
        assert starts == pytest.approx([words[place]["start"] for place in (0, 1, 9)])
    kept = [x for x in (tmp_path / "new.srt").read_text().splitlines() if "-->" not in x]
    assert kept == [line for line in SUBRIP.splitlines() if "-->" not in line]
