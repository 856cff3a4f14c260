"""What a live stream does with spare time. The clock is a made-up one, so nothing is timed."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import pcm, silence

from wordpath import EndpointRule, Endpoints
from wordpath.compat.vosk import KaldiRecognizer, Model
from wordpath.models import runtime
from wordpath.stream import live
from wordpath.stream.live import Slack


@pytest.fixture
def clock(monkeypatch):
    """Decoding takes no time on it, so a stream waits for just as long as a test says."""
    clock = SimpleNamespace(seconds=0.0, perf_counter=lambda: clock.seconds)
    monkeypatch.setattr(live, "time", clock)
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
    assert np.median(gaps(idle)) == pytest.approx(0.2)
    assert finals(idle) == finals(busy) != []
    for (_, earlier), (_, later) in pairwise(idle):
        stable = [word for word in earlier.words if word.stable]
        assert earlier.is_final or later.is_final or later.words[: len(stable)] == stable
    unseen = feed(recognizer.stream(written=True, partials=False), audio, clock, 0.1)
    assert unseen == finals(busy)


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


def test_a_slow_partial_earns_a_longer_rest(clock):
    is_spare(stream := Slack(), clock, 0)
    stream.drew(1.0)
    rested = [is_spare(stream, clock, 0.1) and stream.is_rested for _ in range(3)]
    assert rested == [False, False, True]
