"""Timestamps, tracks, chains and layouts, in files that the ffmpeg command writes."""

import io
import itertools
import subprocess
import tracemalloc

import numpy as np
import pytest
from helpers import DEMO, needs, pcm, read_audio

from wordpath import InputError, WordpathWarning
from wordpath.audio.containers import is_media
from wordpath.audio.file import Part, decode_audio
from wordpath.audio.source import audio_blocks
from wordpath.audio.tracks import Clock, Stamp

pytestmark = needs("ffmpeg")

VIDEO = "-f lavfi -i color=s=32x32:r=10:d={}"
SPLIT_SECONDS = 2.5  # where the timestamps break


@pytest.fixture
def made(tmp_path):
    """Run ffmpeg, with DEMO in its arguments as the clip, and return the file that it writes."""
    numbers = itertools.count()

    def make(suffix, arguments):
        path = tmp_path / f"{next(numbers)}.{suffix}"
        words = [DEMO if word == "DEMO" else word for word in arguments.split()]
        subprocess.run(["ffmpeg", "-nostdin", "-v", "error", *words, path], check=True)
        return path

    return make


def joined(*paths):
    (whole := paths[0].with_stem("joined")).write_bytes(b"".join(x.read_bytes() for x in paths))
    return whole


def shifts(samples, speech, seconds):
    """Return how much later than in `speech` each copy of its half second from `seconds` is."""
    piece = speech[round(seconds * 16000) :][:8000]
    size = len(samples) + len(piece)
    match = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(piece, size).conj(), size)
    peaks = np.flatnonzero(match > 0.55 * match.max())
    runs = np.split(peaks, np.flatnonzero(np.diff(peaks) > 4000) + 1)
    return [run[match[run].argmax()] / 16000 - seconds for run in runs]


def near(*seconds, within=0.03):
    return pytest.approx(list(seconds), abs=within)


KINDS = [("mp4", "aac"), ("mkv", "aac"), ("mkv", "libopus"), ("ts", "mp2"), ("mov", "pcm_s16le")]


@pytest.mark.parametrize(("suffix", "codec"), [*KINDS, ("flv", "aac"), ("ts", "ac3")])
@pytest.mark.parametrize("late", [0, 4, 15])
def test_sound_that_starts_late_is_heard_late(suffix, codec, late, made, speech):
    inputs = f"{VIDEO.format(late + 6)} -itsoffset {late} -i DEMO"
    path = made(suffix, f"{inputs} -ar 48000 -c:a {codec}")
    assert shifts(read_audio(path), speech, 1) == near(late)


@pytest.mark.parametrize(("suffix", "codec"), KINDS[:4])
@pytest.mark.parametrize("seconds", [0.5, 5, 30])
def test_a_gap_in_the_sound_of_a_video_is_kept(suffix, codec, seconds, made, speech):
    moved = f"-af asetpts='PTS+gte(T,{SPLIT_SECONDS})*{seconds}/TB'"
    options = "-pes_payload_size 0" * (suffix == "ts")  # so that each frame has a timestamp
    path = made(suffix, f"{VIDEO.format(seconds + 6)} -i DEMO {moved} -c:a {codec} {options}")
    samples = read_audio(path)
    assert shifts(samples, speech, 1) + shifts(samples, speech, 3.5) == near(
        0, seconds, within=0.07
    )
    with open(path, "rb") as file:  # a segment that starts inside the gap
        part = Part(SPLIT_SECONDS + 0.3, seconds + 4.5)
        segment = np.concatenate(list(decode_audio(file, "", part)))
    assert len(segment) / 16000 == pytest.approx(part.end_seconds - part.start_seconds, abs=0.01)
    assert shifts(segment, speech, 3.5) == near(seconds - part.start_seconds, within=0.07)


def test_audio_that_overlaps_is_skipped_with_a_warning(made, speech):
    path = made("mka", f"-i DEMO -af asetpts='PTS-gte(T,{SPLIT_SECONDS})*0.6/TB' -c:a pcm_s16le")
    with pytest.warns(WordpathWarning, match=r"overlap, first at 2\.\d s"):
        samples = read_audio(path)
    assert shifts(samples, speech, 1) + shifts(samples, speech, 4) == near(0, -0.6, within=0.1)


def test_an_edit_list_that_cuts_the_start_is_obeyed(made, speech):
    cut = made("m4a", f"-ss 1.3 -i {made('m4a', '-i DEMO')} -c copy")
    assert shifts(read_audio(cut), speech, 3) == near(-1.3, within=0.002)


@pytest.mark.parametrize("suffix", ["mp3", "m4a", "opus", "ogg", "webm"])
def test_a_codecs_delay_is_not_counted(suffix, made, speech):
    assert shifts(read_audio(made(suffix, "-i DEMO")), speech, 1) == near(0, within=0.002)


@pytest.mark.parametrize("video", ["", VIDEO.format(5)])
@pytest.mark.parametrize("clock", [50_000, 2**33 / 90_000 - 4])
def test_a_broadcasts_clock_may_start_anywhere_wrap_and_jump(video, clock, made, speech):
    parts = [made("ts", f"{video} -i DEMO -t 5 -output_ts_offset {x}") for x in (clock, 900, 900)]
    assert shifts(read_audio(parts[0]), speech, 3.5) == near(0, within=0.04)
    samples = np.concatenate(list(audio_blocks(joined(*parts), None)))
    assert shifts(samples, speech, 3.5) == near(0, 5.05, 10.1, within=0.15)


def test_a_gap_of_days_takes_no_memory(made, speech):
    path = made("mka", f"-i DEMO -af asetpts='PTS+gte(T,{SPLIT_SECONDS})*900000/TB' -c:a aac")
    tracemalloc.start()
    count = sum(map(len, audio_blocks(path, None)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count - len(speech)) / 16000 == pytest.approx(900_000, abs=0.2)
    assert peak < 20e6


def test_jitter_and_a_stray_timestamp_move_nothing():
    seconds = np.arange(300) * 0.02 + np.random.default_rng(0).uniform(-0.04, 0.04, 300)
    seconds[[0, 100, 200, 201]] = 0, 5000, 0, 0.02
    clock, stamps = Clock(0, may_jump=False), [Stamp(x, 0.02) for x in seconds]
    placed = [clock.place(stamp, stamps[i + 1 : i + 65]) for i, stamp in enumerate(stamps)]
    np.testing.assert_allclose(placed, np.arange(300) * 0.02)


@pytest.mark.parametrize("suffix", ["opus", "ogg", "flac", "wav", "webm", "mp3", "aac", "ts"])
def test_joined_files_are_read_to_the_end_whatever_changes(suffix, made, speech):
    forms = ("-ac 2 -ar 48000", "-ac 1 -ar 24000", "-ac 1 -ar 24000")
    path = joined(*(made(suffix, f"-i DEMO -t 5 {form}") for form in forms))
    assert shifts(read_audio(path), speech, 3.5) == near(0, 5, 10, within=0.3)
    with open(path, "rb") as file:
        segment = np.concatenate(list(decode_audio(file, "", Part(12, 15))))
    assert shifts(segment, speech, 3.5) == near(-2, within=0.3)


def test_an_ogg_video_is_not_taken_for_a_chain(made, speech):
    assert shifts(read_audio(made("ogv", f"{VIDEO.format(6)} -i DEMO")), speech, 1) == near(0)


def test_tracks_are_named_and_can_be_chosen(made, speech):
    tags = "-metadata:s:a:0 title=Music -metadata:s:a:1 language=eng"
    path = made(
        "mkv", f"{VIDEO.format(5)} -f lavfi -t 5 -i anullsrc -i DEMO -map 0 -map 1 -map 2 {tags}"
    )
    with pytest.warns(WordpathWarning, match=r"1 \(Music, stereo\), 2 \(eng, mono\).*--track"):
        read_audio(path)
    assert shifts(np.concatenate(list(audio_blocks(path, None, Part(track=2)))), speech, 1) == near(
        0
    )
    for track in (0, 3, "2"):
        with pytest.raises(InputError, match=r"no audio track.*Choose from: 1 \(Music"):
            list(audio_blocks(path, None, Part(track=track)))


@pytest.mark.parametrize(
    ("suffix", "layout"), [("flac", "5.1"), ("ac3", "5.1(side)"), ("m4a", "7.1"), ("opus", "5.1")]
)
def test_surround_sound_favours_the_centre(suffix, layout, made, speech):
    noise = f"-f lavfi -t 5 -i anoisesrc=r=16000:a={speech.std() * 3**0.5}:seed=1"
    others = "|".join(f"{name}=c1" for name in ("FL", "FR", "LFE", "c4", "c5"))
    path = made(suffix, f"-i DEMO {noise} -filter_complex amerge,pan={layout}|FC=c0|{others}")
    samples = read_audio(path)
    late = round(shifts(samples, speech, 1)[0] * 16000)
    assert np.corrcoef(samples[late:][:70_000], speech[:70_000])[0, 1] > 0.75  # the mean has 0.2


@pytest.mark.parametrize("codec", ["pcm_s64le", "pcm_f64le", "pcm_u8"])
def test_pcm_of_any_width(codec, made, speech):
    samples = read_audio(made("wav", f"-i DEMO -ac 2 -c:a {codec}"))
    assert np.corrcoef(samples, speech)[0, 1] > 0.99


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        *(
            (x, "")
            for x in ("wav", "mp3", "m4a", "webm", "flac", "aac", "ts", "m2ts", "ac3", "mpg")
        ),
        ("mp3", "-id3v2_version 0"),
    ],
)
def test_a_file_may_be_given_as_bytes_or_open(suffix, options, made):
    expected = read_audio(path := made(suffix, f"-i DEMO -ar 48000 {options}"))
    data = path.read_bytes()
    with open(path, "rb") as file, subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as cat:
        for audio in (data, bytearray(data), memoryview(data), io.BytesIO(data), file, cat.stdout):
            for rate in (None,) if audio is cat.stdout else (None, 8000):
                found = np.concatenate(list(audio_blocks(audio, rate)))
                np.testing.assert_array_equal(found, expected)
        assert not file.closed


def test_raw_samples_are_never_taken_for_a_file(speech):
    starts = [b"\xff\xfb\x90\x00", b"\xff\xf1\x50\x80", b"\x0b\x77", b"\xff\xff", b"G\0" * 400]
    rng = np.random.default_rng(0)
    for start, first in itertools.product(starts, rng.integers(0, 60_000, 10)):
        assert not is_media(start + pcm(speech[first:]))


def test_a_file_that_is_open_as_text_is_refused():
    with open(DEMO) as file, pytest.raises(InputError, match='mode "rb"'):
        list(audio_blocks(file, None))


@pytest.mark.parametrize(
    ("suffix", "codec"),
    [
        *((x, "pcm_s16le") for x in ("wav", "mka")),
        ("wav", "pcm_mulaw"),
        ("flac", "flac"),
        ("ogg", "libvorbis"),
        *((x, "libopus") for x in ("opus", "webm")),
        *((x, "mp3") for x in ("mp3", "avi")),
        *((x, "aac") for x in ("aac", "m4a", "ts")),
        ("wma", "wmav2"),
    ],
)
def test_a_wiped_middle_is_noticed_and_later_sound_keeps_its_time(suffix, codec, made, speech):
    noise = "-f lavfi -i anoisesrc=a=0.05:d=55:r=16000:seed=1"
    path = made(suffix, f"{noise} -i DEMO -filter_complex concat=n=2:v=0:a=1 -c:a {codec}")
    data = bytearray(path.read_bytes())
    fifth = len(data) // 5
    data[2 * fifth : 3 * fifth] = bytes(fifth)
    path.write_bytes(data)
    with pytest.warns(WordpathWarning, match=r"damaged or cut short at 2[2-6]\.\d s") as notes:
        found = shifts(read_audio(path), speech, 1)
    if suffix == "aac":
        assert "may be too early" in str(notes[0].message)
    else:
        assert found == near(55, within=0.5 if suffix in ("mp3", "avi") else 0.15)
