"""OpenAI's Realtime transcription, through OpenAI's own client, which also checks each event."""

import base64
import json
import time
from contextlib import contextmanager

import numpy as np
import openai
import pytest
import soxr
from helpers import DEMO_TEXT, FIXTURES, pcm, read_audio, serving, silence, write_audio
from openai.types.realtime import RealtimeServerEvent
from pydantic import TypeAdapter
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from wordpath.text.wer import scored_words

EVENT = TypeAdapter(RealtimeServerEvent)
TRANSCRIPTION = "conversation.item.input_audio_transcription"
DELTA, COMPLETED = f"{TRANSCRIPTION}.delta", f"{TRANSCRIPTION}.completed"
STARTED, STOPPED = (f"input_audio_buffer.speech_{x}" for x in ("started", "stopped"))
COMMITTING = ["input_audio_buffer.committed", "conversation.item.added", "conversation.item.done"]


@pytest.fixture(scope="module")
def address(recognizer):
    with serving("--api-key", "k", "--max-streams", 2, "--idle-seconds", 4) as (_, address):
        yield address


class Session:
    def __init__(self, connection):
        self.connection, self.buffer = connection, connection.input_audio_buffer
        self.created = self.until("session.created")[0].session

    def until(self, kind):
        events = []
        while not events or events[-1].type != kind:
            events.append(EVENT.validate_json(self.connection.recv_bytes()))
            assert events[-1].type != "error" or kind == "error", events[-1]
        return events

    def update(self, include=(), **audio):
        session = {"type": "transcription", "audio": {"input": audio}, "include": list(include)}
        self.connection.session.update(session=session)
        return self.until("session.updated")

    def say(self, samples, size=4801):
        self.send(pcm(soxr.resample(samples, 16000, 24000).clip(-1, 1)), size)

    def send(self, data, size):
        for first in range(0, len(data), size):
            self.buffer.append(audio=base64.b64encode(data[first : first + size]).decode())

    def commit(self):
        self.buffer.commit()
        return self.until(COMPLETED)


@contextmanager
def session_at(address, key="k"):
    client = openai.OpenAI(base_url=f"http://{address}/v1", api_key=key)
    with client.realtime.connect(extra_query={"intent": "transcription"}) as connection:
        yield Session(connection)


def kinds(events):
    return [x.type for x in events if x.type != DELTA]


def deltas(events):
    return "".join(x.delta for x in events if x.type == DELTA)


@pytest.mark.parametrize("size", [4801, 10**7], ids=["in frames", "at once"])
def test_the_server_finds_the_turns(address, speech, size):
    timer = read_audio(FIXTURES / "set-a-timer.flac")
    with session_at(address) as session:
        assert session.created.audio.input.turn_detection.type == "server_vad"
        session.update(turn_detection={"type": "server_vad", "silence_duration_ms": 900})
        session.say(np.concatenate([silence(1), speech, silence(2), timer, silence(1.5)]), size)
        first, second = session.until(COMPLETED), session.until(COMPLETED)
    assert kinds(first) == kinds(second) == [STARTED, STOPPED, *COMMITTING, COMPLETED]
    assert scored_words(first[-1].transcript) == scored_words(deltas(first)) == DEMO_TEXT.split()
    assert first[-1].transcript.startswith("Welcome") and first[-1].languages[0].code == "en"
    assert second[-1].transcript == "Set a timer for 10 minutes."
    assert {getattr(x, "item_id", None) or x.item.id for x in first} == {
        second[-2].previous_item_id
    }
    end_ms = next(x.audio_end_ms for x in first if x.type == STOPPED)
    assert 700 <= first[0].audio_start_ms < 1200
    assert 1500 < end_ms - len(speech) / 16 < 2100


def test_deltas_come_from_stable_words_while_the_person_speaks(address, speech):
    with session_at(address) as session:
        session.update(["item.input_audio_transcription.logprobs"], turn_detection=None)
        for piece in np.array_split(speech[:72000], 15):
            session.say(piece, 10**6)
            time.sleep(0.3)
        [first] = session.until(DELTA)
        assert first.delta.lower().startswith("welcome")
        session.say(speech[72000:])
        events = [first, *session.commit()]
    assert scored_words(deltas(events)) == scored_words(events[-1].transcript) == DEMO_TEXT.split()
    assert "".join(x.token for x in events[-1].logprobs) == events[-1].transcript


def test_a_commit_gathers_all_since_the_last_and_a_clear_drops_it(address, speech):
    with session_at(address) as session:
        [updated] = session.update(
            transcription={"model": "gpt-live-transcribe", "keywords": ["Computer"]}
        )
        assert updated.session.audio.input.turn_detection is None
        session.say(speech[:20000])
        session.buffer.clear()
        session.until("input_audio_buffer.cleared")
        session.buffer.commit(event_id="mine")
        error = session.until("error")[-1].error
        assert (error.code, error.event_id) == ("input_audio_buffer_commit_empty", "mine")
        session.say(np.concatenate([speech, silence(2), speech]))
        events = session.commit()
        assert kinds(events) == [*COMMITTING, COMPLETED]
        assert scored_words(events[-1].transcript) == DEMO_TEXT.split() * 2
        assert events[-1].transcript.endswith("Computer.")
        assert events[-1].usage.seconds == pytest.approx(2 + len(speech) / 8000, abs=0.01)
        session.say(silence(0.1))
        assert session.commit()[-1].transcript == ""


@pytest.mark.parametrize(("name", "law"), [("audio/pcmu", "mulaw"), ("audio/pcma", "alaw")])
def test_telephone_audio_and_semantic_turns(address, speech, name, law, tmp_path):
    path = write_audio(tmp_path / "raw", np.append(speech, silence(2)), 8000, f"pcm_{law}", 1, law)
    with session_at(address) as session:
        session.update(format={"type": name}, turn_detection={"type": "semantic_vad"})
        session.send(path.read_bytes(), 160)
        assert scored_words(session.until(COMPLETED)[-1].transcript) == DEMO_TEXT.split()


@pytest.mark.parametrize("hints", [{}, {"language": "de"}, {"languages": ["fr", "de"]}], ids=str)
def test_german_stays_german(address, data, speech, hints):
    german = read_audio(data / "languages" / "de" / "common_voice_de_18415389.mp3")
    with session_at(address) as session:
        session.update(transcription=hints, turn_detection=None)
        if not hints:
            session.say(speech)
            assert scored_words(session.commit()[-1].transcript) == DEMO_TEXT.split()
        session.say(german)
        events = session.commit()
    assert "gehört nicht" in events[-1].transcript and deltas(events)
    assert [x.code for x in events[-1].languages] == ["de"]


def test_a_bad_event_gets_an_error_and_the_session_goes_on(address):
    with session_at(address) as session:
        for event, param in [
            ({"type": "response.create"}, "type"),
            ({"type": "input_audio_buffer.append", "audio": "?"}, "audio"),
            (
                {"type": "session.update", "session": {"input_audio_format": "g711_ulaw"}},
                "session.input_audio_format",
            ),
        ]:
            session.connection.send(event)
            error = session.until("error")[0].error
            assert (error.type, error.param) == ("invalid_request_error", param)
        assert len(session.update()) == 1


def test_it_has_the_servers_key_and_limits(address, speech):
    with pytest.raises(InvalidStatus, match="401"), session_at(address, "wrong"):
        pass
    url, in_browser = f"ws://{address}/v1/realtime", ["realtime", "openai-insecure-api-key.k"]
    with session_at(address) as session, connect(url, subprotocols=in_browser) as second:
        assert (second.subprotocol, json.loads(second.recv(60))["type"]) == (
            "realtime",
            "session.created",
        )
        with connect(f"{url}?api_key=k") as third:
            assert json.loads(third.recv(60))["error"]["code"] == "busy"
            with pytest.raises(ConnectionClosed, match="1013"):
                third.recv(60)
        session.say(speech[:-2000])  # The client then goes idle, before its turn has ended.
        *_, completed, error = session.until("error")
        assert (scored_words(completed.transcript)[:2], error.error.code) == (
            ["welcome", "this"],
            "idle",
        )
