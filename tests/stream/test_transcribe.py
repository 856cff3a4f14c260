"""Recognizer.transcribe with the real default model."""

import http.server
import subprocess
import sys
import threading

import numpy as np
import pytest
import soxr
from helpers import (
    DEMO,
    DEMO_TEXT,
    assert_no_word_lost_or_doubled,
    assert_times_are_sound,
    manifest_rows,
    pcm,
    read_audio,
    silence,
    write_audio,
)

from wordpath import InputError, Recognizer, WordpathWarning
from wordpath.text.wer import ErrorCounts, scored_words


def test_the_demo_clip(recognizer, speech):
    result = recognizer.transcribe(DEMO)
    assert result.text == DEMO_TEXT == " ".join(word.word for word in result.words)
    assert_times_are_sound(result.words, len(speech) / 16000)
    loud = np.flatnonzero(np.abs(speech) > 0.03) / 16000
    assert result.words[0].start == pytest.approx(loud[0], abs=0.1)
    assert result.words[-1].end == pytest.approx(loud[-1], abs=0.2)


def test_the_graph_beats_greedy_decoding_on_real_speech(data):
    searched, greedy = Recognizer(refine=False), Recognizer(greedy=True)
    ours, theirs = ErrorCounts(), ErrorCounts()
    for path, text in manifest_rows(data / "commonvoice"):
        scores = searched.model.log_probs(read_audio(path))
        ours.add(text, searched.decoder.decode(scores).text)
        theirs.add(text, greedy.decoder.decode(scores).text)
    assert ours.percent < 20
    assert ours.errors < 0.85 * theirs.errors


@pytest.mark.parametrize(
    ("name", "rate", "codec", "channels", "container"),
    [
        ("phone.wav", 8000, "pcm_mulaw", 1, None),
        ("studio.wav", 96000, "pcm_s24le", 2, None),
        ("eight-bit.wav", 22050, "pcm_u8", 1, None),
        ("a.mp3", 44100, "libmp3lame", 2, None),
        ("a.m4a", 48000, "aac", 6, None),
        ("a.webm", 48000, "libopus", 1, None),
        ("really flac: 100%.MP3", 16000, "flac", 1, "flac"),
    ],
)
def test_containers_rates_and_channels(
    recognizer, speech, tmp_path, name, rate, codec, channels, container
):
    result = recognizer.transcribe(
        write_audio(tmp_path / name, speech, rate, codec, channels, container)
    )
    assert result.text == DEMO_TEXT
    assert result.words[-1].end == pytest.approx(recognizer.transcribe(DEMO).words[-1].end, abs=0.1)


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.float64),
        lambda x: (x * 32767).astype(np.int16),
        lambda x: x * 32767,
        lambda x: x * 0.002 + 0.2,
        lambda x: np.stack([x, x]),
        lambda x: np.stack([x, 0 * x], axis=1),
        pcm,
    ],
    ids=[
        "float64",
        "int16",
        "integer scale",
        "quiet with DC",
        "channels first",
        "one side",
        "bytes",
    ],
)
def test_arrays_as_people_hold_them(recognizer, speech, convert):
    samples = convert(soxr.resample(speech, 16000, 44100))
    assert recognizer.transcribe(samples, sample_rate=44100).text == DEMO_TEXT


def test_no_word_is_lost_or_doubled_where_a_long_recording_is_cut(recognizer, speech):
    """With its pauses trimmed off, this has to be cut in the flow of speech."""
    words = recognizer.transcribe(DEMO).words[1:]
    phrase = speech[int((words[0].start - 0.06) * 16000) : int((words[-1].end + 0.04) * 16000)]
    result = recognizer.transcribe(np.tile(phrase, 18), 16000)
    assert_no_word_lost_or_doubled(result.text, DEMO_TEXT.removeprefix("welcome") * 18)
    assert_times_are_sound(result.words, 18 * len(phrase) / 16000)


def test_long_silence_around_speech_only_moves_the_times(recognizer, speech):
    result = recognizer.transcribe(np.concatenate([silence(100), speech, silence(50)]), 16000)
    assert result.text == DEMO_TEXT
    assert result.words[3].start - 100 == pytest.approx(
        recognizer.transcribe(DEMO).words[3].start, abs=0.05
    )


@pytest.mark.parametrize("length", [0, 1, 399, 513])
def test_next_to_no_audio_gives_no_words(recognizer, speech, length):
    assert recognizer.transcribe(speech[:length], 16000).words == []


def test_a_file_cut_off_gives_the_words_so_far(recognizer, tmp_path):
    (tmp_path / "cut.flac").write_bytes(DEMO.read_bytes()[:60_000])
    with pytest.warns(WordpathWarning, match="cut short at"):
        assert recognizer.transcribe(tmp_path / "cut.flac").text.startswith(DEMO_TEXT[:28])


def test_tags_that_are_not_utf8_do_no_harm(recognizer, speech, tmp_path):
    path = write_audio(tmp_path / "a.wav", speech)
    assert b"Lavf" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"Caf\xe9", 1))
    assert recognizer.transcribe(path).text == DEMO_TEXT


def test_bad_input_is_named(recognizer, speech, tmp_path):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "notes.mp3").write_text("not audio\n" * 50)
    for audio, rate, message in [
        (tmp_path / "absent.wav", None, "absent.wav: no such file"),
        (tmp_path, None, "is a folder"),
        (tmp_path / "empty.wav", None, "empty.wav is empty"),
        (tmp_path / "notes.mp3", None, "notes.mp3 is .* not audio"),
        (speech, None, "sample_rate="),
        (speech, 16, "sample rate must be"),
        (np.append(speech, np.nan), 16000, "NaN"),
    ]:
        with pytest.raises(InputError, match=message):
            recognizer.transcribe(audio, rate)


def test_urls_and_playlists_are_not_followed(recognizer, tmp_path):
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/a.mp3"
        (tmp_path / "a.flac").write_bytes(DEMO.read_bytes())
        (tmp_path / "a.m3u8").write_text(
            f"#EXTM3U\n#EXT-X-TARGETDURATION:5\n#EXTINF:5,\n{url}\n#EXT-X-ENDLIST\n"
        )
        (tmp_path / "a.txt").write_text("ffconcat version 1.0\nfile a.flac\n")
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(tmp_path)
            for audio in (url, "a.m3u8", "a.txt"):
                with pytest.raises(InputError):
                    recognizer.transcribe(audio)
        server.shutdown()
    assert requests == []


def test_errors_are_counted_as_jiwer_counts_them():
    import jiwer

    rng = np.random.default_rng(0)
    for _ in range(100):
        reference, hypothesis = (
            " ".join(rng.choice(list("abc"), rng.integers(1, 9))) for _ in "rh"
        )
        counts = ErrorCounts()
        counts.add(reference, hypothesis)
        expected = jiwer.process_words(reference, hypothesis)
        assert (counts.substitutions, counts.deletions, counts.insertions) == (
            expected.substitutions, expected.deletions, expected.insertions,
        )  # fmt: skip
    assert scored_words("'Well-known,' she didn\u2019t say.") == [
        "well",
        "known",
        "she",
        "didn't",
        "say",
    ]


def test_the_library_prints_nothing_and_imports_lazily(recognizer):
    program = f"""
import sys, wordpath, wordpath.cli
assert not {{"numba", "onnxruntime"}} & set(sys.modules)
assert wordpath.Recognizer().transcribe({str(DEMO)!r}).text
assert not {{"torch", "onnx", "huggingface_hub", "sounddevice", "pocketsphinx"}} & set(sys.modules)
assert "speech_recognition" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
