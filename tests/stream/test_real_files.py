"""Words and times from recordings that start late, pause for days, or have a quiet speaker."""

import subprocess

import numpy as np
import pytest
from helpers import DEMO, DEMO_TEXT, manifest_rows, needs, read_audio, run, timed

import wordpath
from wordpath.audio.speech import STEP, levelled, loudness
from wordpath.text.wer import ErrorCounts

DAYS_SECONDS = 200_000


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """Its first track is silent. The second says the clip after 4 s, and again days later."""
    path = tmp_path_factory.mktemp("video") / "talk.mkv"
    late = f"[1]apad=whole_dur=6,aloop=1:96000,asetpts='PTS+(4+gte(T,5.9)*{DAYS_SECONDS})/TB'[late]"
    inputs = ["-f", "lavfi", "-t", "1", "-i", "anullsrc", "-i", DEMO, "-filter_complex", late]
    outputs = ["-map", "0", "-map", "[late]", "-c:a", "pcm_s16le", path]
    subprocess.run(["ffmpeg", "-nostdin", "-v", "error", *inputs, *outputs], check=True)
    return path


def assert_at_the_players_times(words, clip_words):
    starts = np.array([word.start for word in clip_words])
    assert [word.word for word in words] == DEMO_TEXT.split() * 2
    expected = np.append(starts + 4, starts + 10 + DAYS_SECONDS)
    np.testing.assert_allclose([word.start for word in words], expected, atol=0.07, rtol=0)


@needs("ffmpeg")
def test_transcribe_and_batches_give_the_players_times(recognizer, video):
    result = recognizer.transcribe(video.read_bytes(), track=2)
    assert_at_the_players_times(result.words, recognizer.transcribe(DEMO).words)
    [item] = wordpath.transcribe_batch(video.parent, track=2)
    assert timed(item.result) == timed(result)


@needs("ffmpeg")
@pytest.mark.usefixtures("recognizer")
@pytest.mark.parametrize("model", [None, "sphinx:en-us"])
def test_align_gives_the_players_times(video, model):
    aligner = wordpath.Aligner(model)
    words = aligner.align(video, f"{DEMO_TEXT} {DEMO_TEXT}", track=2).words
    assert_at_the_players_times(words, aligner.align(DEMO, DEMO_TEXT).words)
    assert all(x.phones[0].start == x.start for x in words if x.phones)


@needs("ffmpeg")
@pytest.mark.usefixtures("recognizer")
def test_the_command_names_the_tracks_and_another_track_is_not_done_already(video, tmp_path):
    assert "2 audio tracks" in run("transcribe", video, "--output-dir", tmp_path)[1]
    assert "tracks" not in run("transcribe", video, "--output-dir", tmp_path, "--track", "2")[1]
    assert (tmp_path / "talk.txt").read_text() == f"{DEMO_TEXT} {DEMO_TEXT}\n"


@pytest.mark.parametrize("decibels", [(0, -35), (-35, 0)], ids=["loud first", "quiet first"])
def test_a_quiet_speaker_beside_a_loud_one_is_heard(recognizer, data, decibels):
    rows = [(read_audio(path), text) for path, text in manifest_rows(data / "clean")[3::7]]
    short = [(x / np.abs(x).max(), text) for x, text in rows if len(x) < 5 * 16000][:4]
    alone, whole, live = ErrorCounts(), ErrorCounts(), ErrorCounts()
    for pair in (short[:2], short[2:]):
        clips = [x * 10 ** (level / 20) for (x, _), level in zip(pair, decibels, strict=True)]
        samples, text = np.concatenate(clips), " ".join(text for _, text in pair)
        alone.add(text, " ".join(recognizer.transcribe(clip, 16000).text for clip in clips))
        whole.add(text, recognizer.transcribe(samples, 16000).text)
        stream = recognizer.stream(partials=False)
        live.add(text, " ".join(x.text for x in stream.accept(samples) + stream.finish()))
    assert max(whole.errors, live.errors) <= alone.errors + 1
    assert max(whole.percent, live.percent) <= 10


@pytest.mark.parametrize(("decibels", "is_raised"), [(20, False), (35, True)])
def test_only_speech_that_is_too_quiet_for_the_model_is_raised(decibels, is_raised):
    loud = np.sin(np.arange(60 * STEP), dtype=np.float32)
    samples = np.concatenate([loud, loud * 10 ** (-decibels / 20)])
    heard = levelled(samples, voice=np.ones(120))
    assert loudness(heard[-20 * STEP :]) == pytest.approx(
        loudness(loud if is_raised else samples[-STEP:]), rel=0.05
    )
