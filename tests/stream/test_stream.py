"""Live decoding with the real default model."""

import gc
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
import soxr
from helpers import (
    DEMO,
    DEMO_TEXT,
    FIXTURES,
    assert_no_word_lost_or_doubled,
    assert_times_are_sound,
    manifest_rows,
    pcm,
    read_audio,
    silence,
)

from wordpath import EndpointRule, Endpoints, InputError, Recognizer, WordpathError
from wordpath.text.wer import ErrorCounts


def feed(stream, audio, size=1600):
    pieces = (audio[start : start + size] for start in range(0, len(audio), size))
    return [result for piece in pieces for result in stream.accept(piece)] + stream.finish()


def finals(results):
    return [result for result in results if result.is_final]


def final_texts(results):
    return [result.text for result in finals(results)]


def final_words(results):
    return [word for result in finals(results) for word in result.words]


@pytest.fixture(scope="module")
def excerpt(recognizer, speech):
    """The demo clip from one word to another, with no silence at either end."""
    words = {word.word: word for word in recognizer.transcribe(DEMO).words}
    return lambda first, last: speech[
        max(int((words[first].start - 0.05) * 16000), 0) : int((words[last].end + 0.04) * 16000)
    ]


def test_partials_grow_and_keep_their_stable_words(recognizer, speech):
    speech = np.append(speech[:-4000], speech[4000:])  # twice, with no pause to end it
    stream, results = recognizer.stream(), []
    for end in range(1600, len(speech), 1600):
        for result in stream.accept(speech[end - 1600 : end]):
            assert_times_are_sound(result.words, end / 16000)
            results.append(result)
    assert len(results) >= 5
    assert not finals(results)
    for earlier, later in pairwise(results):
        stable = [word for word in earlier.words if word.stable]
        assert earlier.words[: len(stable)] == stable == later.words[: len(stable)]
    assert len(stable) >= 6
    assert any(not word.stable for result in results for word in result.words)
    assert_no_word_lost_or_doubled(*final_texts(stream.finish()), f"{DEMO_TEXT} " * 2)


def test_a_pause_brings_the_final_and_partials_then_start_afresh(recognizer, speech):
    stream = recognizer.stream()
    assert final_texts(stream.accept(np.append(speech, silence(0.6)))) == [DEMO_TEXT]
    (partial,) = stream.accept(speech[:32000])
    assert partial.text.startswith("welcome this")
    assert partial.words[0].start > len(speech) / 16000


def test_the_closing_words_survive_audio_that_ends_with_the_speech(recognizer, excerpt):
    assert final_texts(feed(recognizer.stream(), excerpt("welcome", "computer"))) == [DEMO_TEXT]


@pytest.mark.parametrize("pause_seconds", [0.55, 0.6, 0.7, 1.0, 8.0])
def test_the_first_word_after_an_endpoint_survives(recognizer, excerpt, pause_seconds):
    audio = np.concatenate(
        [excerpt("this", "text"), silence(pause_seconds), excerpt("this", "speech")]
    )
    stream = recognizer.stream(endpoints=Endpoints([EndpointRule(0.3)]), partials=False)
    assert final_texts(feed(stream, audio)) == [
        "this short recording shows how speech becomes text",
        "this short recording shows how speech",
    ]


def test_the_same_word_on_both_sides_of_an_endpoint_comes_out_twice(recognizer, excerpt):
    audio = np.tile(np.append(excerpt("welcome", "welcome"), silence(1.0)), 3)
    assert final_texts(feed(recognizer.stream(), audio)) == ["welcome"] * 3


def noises():
    rng, seconds = np.random.default_rng(0), np.arange(20 * 16000) / 16000
    hiss = rng.normal(size=len(seconds))
    yield "zeros", 0 * seconds
    yield "faint hiss", 0.001 * hiss
    yield "loud hiss", 0.1 * hiss
    yield "hum", 0.05 * np.sin(2 * np.pi * 50 * seconds)
    yield (
        "buzz",
        sum(0.05 / k * np.sin(2 * np.pi * 60 * k * seconds) for k in range(1, 8)) + hiss / 1000,
    )


@pytest.mark.parametrize("noise", [pytest.param(noise, id=name) for name, noise in noises()])
def test_noise_is_not_decoded_as_words(recognizer, speech, noise):
    assert feed(recognizer.stream(), noise) == []
    assert recognizer.transcribe(noise, 16000).text == ""
    after_speech = feed(recognizer.stream(partials=False), np.append(speech, noise))
    assert final_texts(after_speech) == [DEMO_TEXT]


def test_silence_does_not_run_the_network(recognizer, monkeypatch):
    monkeypatch.setattr(
        recognizer.model._network, "features", lambda *_: pytest.fail("the network ran")
    )
    assert feed(recognizer.stream(), dict(noises())["faint hiss"]) == []


def test_word_times_hold_after_forty_minutes(recognizer, speech):
    rate = 44100
    clip, quiet = soxr.resample(speech, 16000, rate), np.zeros(10 * 60 * rate + 17, np.float32)
    stream, words, starts, received = recognizer.stream(rate, partials=False), [], [], 0
    for _ in range(5):
        starts.append(received / rate)
        for piece in (clip, *np.array_split(quiet, 101)):
            words += final_words(stream.accept(piece))
            received += len(piece)
    assert [word.word for word in words] == DEMO_TEXT.split() * 5
    assert_times_are_sound(words, received / rate)
    offsets = np.reshape([word.start for word in words], (5, -1)) - np.array(starts)[:, None]
    assert np.ptp(offsets, axis=0).max() < 0.07


def growth_in_bytes(stream, audio, times):
    """Play `audio` once, and return how much more is held after playing it so many times more."""

    def bytes_held_after(count):
        for piece in np.array_split(audio, len(audio) // 4000) * count:
            stream.accept(piece)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early = bytes_held_after(1)
        return bytes_held_after(times) - early
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("endpoints", [Endpoints(), Endpoints(rules=[])], ids=["on", "off"])
def test_memory_stays_flat(speech, endpoints):
    """A tiny model stands in, so that this can cover many minutes."""
    tiny = Recognizer(FIXTURES / "model-1", FIXTURES / "graph-1", threads=1)
    stream = tiny.stream(endpoints=endpoints)
    minute = np.concatenate([*[speech] * 8, silence(9), speech, silence(1)])
    assert growth_in_bytes(stream, minute, 3) < 2_000_000  # three minutes of samples are 11 MB
    assert 0 < len(stream._decoder._first_pass._settled) <= 20 / tiny.model.frame_seconds


@pytest.mark.slow
def test_memory_stays_flat_with_the_default_model_and_whisper(recognizer, speech):
    sentence = np.append(speech, silence(6))[: 6 * 16000]
    feed(recognizer.stream(written=True), sentence, len(sentence))  # which loads Whisper
    stream = recognizer.stream(written=True)
    # The cache of attention keys is full after three sentences. Six more are 2.3 MB of samples.
    assert growth_in_bytes(stream, np.tile(sentence, 3), 2) < 400_000
    (final,) = finals(feed(stream, speech, len(speech)))
    assert final.text.endswith("on your own computer.")


@pytest.mark.slow
@pytest.mark.parametrize("rate", [16000, 44100])
def test_finals_do_not_depend_on_how_the_audio_is_sliced(recognizer, speech, rate):
    audio = soxr.resample(np.concatenate([speech, silence(1), speech]), 16000, rate)
    data, short = pcm(audio), Endpoints(max_utterance_seconds=4)
    expected = feed(recognizer.stream(rate, endpoints=short), data, 60 * 2 * rate)
    assert_no_word_lost_or_doubled(" ".join(final_texts(expected)), f"{DEMO_TEXT} " * 2)
    samples = np.frombuffer(data, "<i2")
    for pieces, size, partials in [
        (samples, 1, False),
        (data, 333, True),
        (samples / 32768, 4410, True),
    ]:
        stream = recognizer.stream(rate, endpoints=short, partials=partials)
        assert finals(feed(stream, pieces, size)) == finals(expected)


@pytest.mark.parametrize("limit_seconds", [3, 4.3, 7])
def test_the_longest_utterance_is_cut_between_words(recognizer, excerpt, limit_seconds):
    audio = np.tile(excerpt("this", "computer"), 3)
    results = feed(recognizer.stream(endpoints=Endpoints([], limit_seconds)), audio)
    text = " ".join(final_texts(results))
    assert_no_word_lost_or_doubled(text, DEMO_TEXT.removeprefix("welcome") * 3)
    assert all(x.words[-1].end - x.words[0].start < limit_seconds for x in finals(results))
    assert_times_are_sound(final_words(results), len(audio) / 16000)


def test_rules_weigh_silence_against_the_final_cost(recognizer, excerpt):
    def ends(audio, *rules):
        stream = recognizer.stream(endpoints=Endpoints(rules), grammar=["this short recording"])
        return bool(finals(stream.accept(np.append(audio, silence(1)))))

    whole, begun = excerpt("this", "recording"), excerpt("this", "short")
    assert ends(whole, EndpointRule(0.4, max_final_cost=2))
    assert not ends(begun, EndpointRule(0.4, max_final_cost=2))
    assert ends(begun, EndpointRule(0.4))
    assert not ends(whole, EndpointRule(1.5))
    assert not ends(whole, EndpointRule(0.4, min_utterance_seconds=5))


@pytest.mark.slow
def test_streams_share_a_recognizer_across_threads(recognizer, speech, excerpt):
    """The threads come first, on a new recognizer, so they also meet in what it loads lazily."""
    clips = {
        DEMO_TEXT: speech,
        "set a timer for ten minutes": read_audio(FIXTURES / "set-a-timer.flac"),
        "this short recording shows how speech": excerpt("this", "speech"),
        DEMO_TEXT.removeprefix("welcome "): excerpt("this", "computer"),
    }
    shared, all_ready = Recognizer(), threading.Barrier(len(clips), timeout=120)

    def decode(each, clip):
        return feed(each.stream(), clip), feed(each.stream(written=True, partials=False), clip)

    def decode_with_the_others(clip):
        all_ready.wait()
        return decode(shared, clip)

    with ThreadPoolExecutor(len(clips)) as pool:
        together = list(pool.map(decode_with_the_others, clips.values()))
    assert [final_texts(plain) for plain, _ in together] == [[text] for text in clips]
    assert all(len(plain) > 1 and final_texts(written) for plain, written in together)
    assert together == [decode(recognizer, clip) for clip in clips.values()]


@pytest.mark.slow
def test_a_real_chapter_streams_about_as_well_as_it_transcribes(recognizer, data):
    path, text = manifest_rows(data / "long")[0]
    audio, live, whole = read_audio(path), ErrorCounts(), ErrorCounts()
    results = feed(recognizer.stream(partials=False), audio)
    live.add(text, " ".join(final_texts(results)))
    whole.add(text, recognizer.transcribe(path).text)
    assert live.errors <= 1.2 * whole.errors
    assert whole.percent < 5
    assert_times_are_sound(final_words(results), len(audio) / 16000)


def test_misuse_is_named(recognizer, speech):
    stream = recognizer.stream()
    with pytest.raises(InputError, match="NaN"):
        stream.accept(np.array([np.nan]))
    assert final_texts(feed(stream, speech, len(speech))) == [DEMO_TEXT]
    assert stream.finish() == []
    with pytest.raises(WordpathError, match="finished"):
        stream.accept(speech)
    with pytest.raises(InputError, match="longest utterance"):
        Endpoints(max_utterance_seconds=np.inf)
