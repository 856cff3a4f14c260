"""Reading subtitles and transcripts, and telling what may not be said."""

import pytest

from wordpath.output.subtitles import retimed, rewritten
from wordpath.result import Word
from wordpath.text.transcripts import fields, read_subtitles

SUBRIP = """1
00:00:01,000 --> 00:00:02,000 X1:10 X2:20
{\\an8}<i>- Hello there.</i>
- 1984

2
00:00:02,500 --> 00:00:03,500
[door slams]

3
00:00:04,000 --> 00:00:05,000
Tom &amp; Ann

"""
WEBVTT = """WEBVTT - a title

NOTE a comment

intro
00:00:01.000 --> 00:00:02.000 align:start
<v Ann>Hello there.</v>

NOTE another

00:00:04.000 --> 00:00:05.000
<c.red>Bye</c>

"""


def surely_said(text):
    return " ".join(x.text for x in fields(text, read_subtitles(text)) if not x.aside)


@pytest.mark.parametrize(
    "text",
    [
        "NARRATOR: Hello there.",
        "Dr. Ann Lee (host): Hello there.",
        "**Speaker 2:** Hello there.",
        "SPEAKER_00: Hello there.",
        "Speaker 1  0:03\nHello there.",
        "[00:01:02] Hello there.",
        "[00:00.000 --> 00:02.000]  Hello there.",
        "0:03\nHello\n0:05\nthere.",
        ">> [Music] Hello (laughs) there. *sighs*",
        "<p><b>Hello</b> there.</p>",
        "# \N{EIGHTH NOTE} Hello there. \N{EIGHTH NOTE}",
        "\x1b[32mHello\x1b[0m there.",
    ],
)
def test_labels_stamps_and_markup_are_not_taken_for_speech(text):
    assert surely_said(text) == "Hello there."


@pytest.mark.parametrize("text", ["We met at 7:30 and he said: no.", "If 1 < 2 and 3 > 2, stop."])
def test_speech_that_looks_like_them_is_kept(text):
    assert surely_said(text) == text


@pytest.mark.parametrize(
    ("text", "words"), [(SUBRIP, "Hello there. 1984 Tom & Ann"), (WEBVTT, "Hello there. Bye")]
)
def test_subtitles_give_their_words_and_are_written_back_whole(text, words):
    for variant in (text, text.rstrip(), "\ufeff" + text.replace("\n", "\r\n")):
        assert surely_said(variant) == words
        assert rewritten(read_subtitles(variant)) == text


def test_a_cue_with_no_speech_moves_with_its_neighbour():
    words = [Word("Hello", 11.0, 11.5, 1.0), Word("Tom", 14.0, 15.5, 1.0)]
    cues = retimed(read_subtitles(SUBRIP), words, [0, 2]).cues
    assert [(x.start_seconds, x.end_seconds) for x in cues] == [(11, 12), (12.5, 13.5), (14, 15.9)]


def test_subrip_has_no_escapes_and_ruby_text_is_not_speech():
    subrip = "1\n00:00:01,000 --> 00:00:02,000\ncut&copy R&amp;D\n"
    assert read_subtitles(subrip).cues[0].text == "cut&copy R&amp;D"
    assert surely_said(subrip).startswith("cut&copy ")
    ruby = "<ruby>東京<rt>とうきょう</rt></ruby> <ruby>駅<rt.small>えき</ruby> &lt;3"
    assert surely_said(f"WEBVTT\n\n00:01.000 --> 00:02.000\n{ruby}\n") == "東京 駅 <3"
