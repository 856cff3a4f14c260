"""What a live stream does with spare time. The clock is a made-up one, so nothing is timed."""

import threading
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DEMO_TEXT, finished_background, manifest_rows, pcm, read_audio, silence

from wordpath import EndpointRule, Endpoints, Recognizer
from wordpath.base.stopping import Background
from wordpath.compat.vosk import KaldiRecognizer, Model
from wordpath.models import runtime
from wordpath.stream import live
from wordpath.stream.live import Slack
from wordpath.text.wer import ErrorCounts, normalized_words


@pytest.fixture
def clock(monkeypatch):
    """Decoding takes no time on it, so a stream waits for just as long as a test says."""
    clock = SimpleNamespace(seconds=0.0, perf_counter=lambda: clock.seconds)
    monkeypatch.setattr(live, "time", clock)
    monkeypatch.setattr(live, "Background", finished_background)
    return clock


def feed(stream, audio, clock, wait_seconds, after_each=lambda seconds: None):
    """Return each result, with the seconds of audio that had been fed by then."""
    events = []
    for end in range(1600, len(audio) + 1, 1600):
        clock.seconds += wait_seconds
        events += [(end / 16000, x) for x in stream.accept(audio[end - 1600 : end])]
        after_each(end / 16000)
    return events


def finals(events):
    return [(seconds, result) for seconds, result in events if result.is_final]


def gaps(events):
    return np.diff([seconds for seconds, result in events if not result.is_final])


def test_a_stream_that_waits_redraws_often_and_gives_the_same_finals(recognizer, speech, clock):
    audio = np.concatenate([speech[:56000], silence(0.3), speech[:24000], silence(2)])
    busy, idle = (feed(recognizer.stream(written=True), audio, clock, x) for x in (0.01, 0.1))
    assert min(gaps(busy)) == pytest.approx(1.2)
    # The search redraws every 0.2 s, and Whisper's readings arrive in between.
    assert np.median(gaps(idle)) == pytest.approx(0.1)
    assert finals(idle) == finals(busy) != []
    for (_, earlier), (_, later) in pairwise(idle):
        stable = [word for word in earlier.words if word.stable]
        assert earlier.is_final or later.is_final or later.words[: len(stable)] == stable
    unseen = feed(recognizer.stream(written=True, partials=False), audio, clock, 0.1)
    assert unseen == finals(busy)


def test_whisper_corrects_a_call_while_it_is_spoken(recognizer, data, clock):
    path, text = manifest_rows(data / "phone")[1]
    never, errors = Endpoints([], 30), []
    for wait_seconds in (0.01, 0.1):
        stream = recognizer.stream(endpoints=never, written=True)
        *_, (_, last) = feed(stream, np.append(read_audio(path), silence(1)), clock, wait_seconds)
        assert last.text == last.text.lower()
        (counts := ErrorCounts()).add(text, last.text, normalized_words)
        errors.append(counts.errors)
    assert errors[1] < errors[0] / 2
    stable = " ".join(word.word for word in last.words if word.stable)
    assert len(stable) > len(last.text) / 2
    assert normalized_words(stream.finish()[0].text)[:12] == normalized_words(stable)[:12]


@pytest.mark.parametrize("language", [None, "auto"])
def test_partials_are_written_on_request(language, recognizer, speech, clock):
    recognizer = Recognizer(language=language) if language else recognizer
    *_, (_, last) = feed(recognizer.stream(written_partials=True), speech, clock, 0.1)
    assert not last.is_final and last.words[0].stable and last.text.startswith("Welcome")


@pytest.mark.slow
@pytest.mark.parametrize("language", [None, "auto"])
def test_a_speaker_who_never_pauses_gets_whole_sentences_or_unmarked_parts(
    language, recognizer, speech, clock
):
    recognizer = Recognizer(language=language) if language else recognizer
    sentence = speech[12_000:-4000]
    events = feed(recognizer.stream(written=True), np.tile(sentence, 6), clock, 0.1)
    times, results = zip(*finals(events), strict=True)
    assert len(times) > 1 and max(np.diff([0, *times])) <= 10.1
    assert all(x.text.startswith("This short") and x.text.endswith("computer.") for x in results)
    stream = recognizer.stream(written=True, endpoints=Endpoints([], 3))
    first, second = stream.accept(sentence)[:1] + stream.finish()
    assert f"{first.text} {second.text}" == f"T{DEMO_TEXT.removeprefix('welcome t')}."


def test_both_networks_have_run_before_the_rule_fires(recognizer, speech, clock, monkeypatch):
    networks = (
        recognizer.model._network,
        recognizer._engine._loaded.whispers.default(live=True).network,
    )
    calls, counts = [], {}
    for network in networks:
        encode = network.encode
        monkeypatch.setattr(network, "encode", lambda *x, f=encode: calls.append(f) or f(*x))
    stream = recognizer.stream(written=True, partials=False, endpoints=Endpoints([EndpointRule(1)]))
    audio = np.append(speech[:24000], silence(2))
    [(seconds, _)] = feed(stream, audio, clock, 0.1, lambda x: counts.update({x: len(calls)}))
    assert counts[round(seconds - 0.3, 1)] == len(calls) == len(set(calls)) == 2


def test_a_pause_shows_the_words_of_the_second_pass_before_the_final(data, clock):
    audio = np.append(read_audio(manifest_rows(data / "phone")[1][0])[:96_000], silence(4))
    stream = Recognizer(refine=False).stream(endpoints=Endpoints([EndpointRule(3)]))
    *_, partial, final = (result for _, result in feed(stream, audio, clock, 0.1))
    stable = sum(word.stable for word in partial.words)
    unstable = " ".join(word.word for word in partial.words[stable:])
    assert final.is_final and unstable and final.text.endswith(unstable)
    assert partial.words[-1].confidence == final.words[-1].confidence


def test_hotwords_that_are_set_in_a_pause_undo_the_early_work(recognizer, speech, clock):
    stream = recognizer.stream(written=True, partials=False, endpoints=Endpoints([EndpointRule(2)]))
    assert not feed(stream, np.append(speech[:40000], silence(1)), clock, 0.1)
    stream.set_hotwords(["ShOrt"])
    [final] = stream.finish()
    assert "ShOrt" in final.text


def test_rules_that_never_fire_start_no_early_final(recognizer, speech, clock):
    never = Endpoints([EndpointRule(np.inf)])
    stream = recognizer.stream(partials=False, endpoints=never)
    feed(stream, np.append(speech[:24000], silence(1)), clock, 0.1)
    assert stream._decoder._utterances.decoded is None


def test_a_vosk_program_gets_the_quick_partials(recognizer, speech, clock):
    vosk, texts = KaldiRecognizer(Model(lang="en-us"), 16000), set()
    for piece in np.split(speech[:48000], 12):
        clock.seconds += 0.25
        vosk.AcceptWaveform(pcm(piece))
        texts.add(vosk.PartialResult())
    assert len(texts) >= 6


def is_spare(stream, clock, wait_seconds):
    clock.seconds += wait_seconds
    with stream.working(0.1):
        return stream.is_spare


def test_time_is_spare_only_after_a_wait_and_with_free_cores(clock, monkeypatch):
    monkeypatch.setattr(runtime, "count_cores", lambda: 2)
    stream, other = Slack(), Slack()
    assert [is_spare(stream, clock, x) for x in (9, 0.1, 0.03, 0.1)] == [False, True, False, True]
    with other.working(0.1):
        assert not is_spare(stream, clock, 0.1)
        monkeypatch.setattr(runtime, "count_cores", lambda: 8)
        assert is_spare(stream, clock, 0.1)


def test_work_on_another_thread_takes_spare_time_only_from_other_streams(clock, monkeypatch):
    monkeypatch.setattr(runtime, "count_cores", lambda: 2)
    monkeypatch.setattr(live, "Background", Background)
    stream, other, barrier = Slack(), Slack(), threading.Barrier(2, timeout=60)
    is_spare(stream, clock, 0), is_spare(other, clock, 0)
    work = stream.spend(lambda: [barrier.wait() for _ in range(2)])
    barrier.wait()
    assert is_spare(stream, clock, 0.1) and not is_spare(other, clock, 0.1)
    barrier.wait()
    work.outcome.result()
    assert is_spare(other, clock, 0.1)


@pytest.mark.parametrize(
    ("cores", "wait_seconds", "gap_seconds"), [(1, 0.1, 3.0), (2, 0.1, 1.2), (1, 0.01, 1.2)]
)
def test_live_partials_give_way_while_other_streams_take_every_core(
    cores, wait_seconds, gap_seconds, recognizer, speech, clock, monkeypatch
):
    audio = np.concatenate([np.tile(speech[12_000:-4000], 2), silence(2)])
    alone = feed(recognizer.stream(), audio, clock, 0.01)
    monkeypatch.setattr(runtime, "count_cores", lambda: cores)
    with Slack().working(0.1):
        crowded = feed(recognizer.stream(), audio, clock, wait_seconds)
    assert min(gaps(crowded)) == pytest.approx(gap_seconds, abs=0.11)
    assert finals(crowded) == finals(alone) != []


def test_a_slow_partial_earns_a_longer_rest(clock):
    is_spare(stream := Slack(), clock, 0)
    stream.drew(1.0)
    rested = [is_spare(stream, clock, 0.1) and stream.is_rested for _ in range(3)]
    assert rested == [False, False, True]
