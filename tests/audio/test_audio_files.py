"""Audio as people have it gives the samples of the clean file, or a message."""

import numpy as np
import pytest
from helpers import DEMO_TEXT, pcm, read_audio, silence, write_audio, write_channels

from wordpath import WordpathWarning
from wordpath.audio.file import Part, decode_audio
from wordpath.audio.samples import Converter

KINDS = [
    ("a.wav", 192000, "pcm_s32le"),
    ("a.wav", 8000, "pcm_alaw"),
    ("a.wav", 11025, "pcm_f32le"),
    ("a.wav", 48000, "pcm_f64le"),
    ("a.aiff", 44100, "pcm_s24be"),
    ("a.flac", 32000, "flac"),
    ("a.mp3", 44100, "libmp3lame"),
    ("a.opus", 48000, "libopus"),
    ("a.ogg", 16000, "flac"),
    ("a.webm", 48000, "libopus"),
]


def likeness(samples, expected):
    assert abs(len(samples) - len(expected)) < 800
    length = min(len(samples), len(expected))
    return np.corrcoef(samples[:length], expected[:length])[0, 1]


@pytest.mark.parametrize(("name", "rate", "codec"), [*KINDS, ("a.m4a", 44100, "aac")])
def test_each_kind_whole_and_in_part(name, rate, codec, speech, tmp_path):
    path = write_audio(tmp_path / name, speech, rate, codec, channels=2)
    assert likeness(whole := read_audio(path), speech) > 0.9
    with open(path, "rb") as file:
        part = np.concatenate(list(decode_audio(file, name, Part(3.0, 4.0))))
    assert len(part) == pytest.approx(16000, abs=1)
    # Matroska's times are in whole milliseconds.
    assert max(likeness(part, whole[48000 + x :][:16000]) for x in range(-16, 17)) > 0.95


@pytest.mark.parametrize(("name", "rate", "codec"), KINDS)
def test_each_kind_cut_off_gives_its_start_and_a_warning(name, rate, codec, speech, tmp_path):
    path = write_audio(tmp_path / name, speech, rate, codec)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10])
    with pytest.warns(WordpathWarning, match=r"cut short at [1-3]\.\d s"):
        samples = read_audio(path)
    assert likeness(samples, speech[: len(samples)]) > 0.85  # 8 kHz lacks the hisses


@pytest.mark.parametrize("sizes", [(0, 0), (36, 0), (2**32 - 1,) * 2, (2**31 - 1, 2**31 - 37)])
def test_a_wav_whose_length_was_never_written(sizes, speech, tmp_path):
    data = bytearray(write_channels(path := tmp_path / "a.wav", [speech]).read_bytes())
    data[4:8], data[40:44] = (size.to_bytes(4, "little") for size in sizes)
    path.write_bytes(data)
    assert likeness(read_audio(path), speech) > 0.999


def test_nist_sphere(speech, tmp_path):
    header = (
        f"NIST_1A\n   1024\nsample_count -i {len(speech)}\nsample_rate -i 16000\n"
        "channel_count -i 1\nsample_n_bytes -i 2\nsample_byte_format -s2 01\n"
        "sample_coding -s3 pcm\nend_head\n"
    )
    (path := tmp_path / "SA1.WAV").write_bytes(header.encode().ljust(1024) + pcm(speech))
    assert likeness(read_audio(path), speech) > 0.999
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.warns(WordpathWarning, match="cut short"):
        read_audio(path)


def test_a_wav_of_no_length_has_no_words(recognizer, tmp_path):
    assert recognizer.transcribe(write_channels(tmp_path / "a.wav", [silence(0)] * 2)).text == ""


@pytest.mark.parametrize(
    "gains", [(0, 1), (1, -1), (-0.3, 1), (0, 0, 1, 0, 0, 0), (0, 1, -1, 1, -1)]
)
def test_channels_never_cancel(gains, speech, tmp_path):
    hiss = np.random.default_rng(0).normal(0, 1e-4, (len(gains), len(speech)))
    channels = np.outer(gains, speech) + hiss + 0.05
    mixed = read_audio(write_channels(tmp_path / "a.wav", channels))
    assert abs(likeness(mixed, speech)) > 0.9
    assert mixed.std() > 0.9 * np.abs(gains).mean() * speech.std()


def test_the_mix_does_not_depend_on_how_a_stream_is_sliced(speech):
    frames = np.stack([speech, np.append(speech[:9000], -speech[9000:])], axis=1)
    mixes = []
    for count in (1, 997):
        converter = Converter(22050)
        pieces = [converter.convert(piece) for piece in np.array_split(frames, count)]
        mixes.append(np.concatenate([*pieces, converter.flush()]))
    np.testing.assert_array_equal(*mixes)


def test_poor_signals_and_odd_arrays(recognizer, speech):
    for samples in [
        np.clip(speech * 6, -1, 1),
        np.stack([speech, -speech]) * 32767,
        np.repeat(speech, 2)[::2],
    ]:
        assert recognizer.transcribe(samples, 16000).text == DEMO_TEXT
    assert recognizer.transcribe(np.stack([speech, 0 * speech]), 16000, channel=2).text == ""
