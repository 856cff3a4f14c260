"""The Realtime parser and the bookkeeping of turns, on seeded random events, and G.711."""

import base64
import json
import math
import random

import av
import pytest
from helpers import FIXTURES, pcm, silence

from wordpath import Recognizer
from wordpath.audio.g711 import A_LAW_SAMPLES, MU_LAW_SAMPLES
from wordpath.base.errors import collecting_warnings
from wordpath.server.protocols.openai.realtime import RealtimeDialogue
from wordpath.server.protocols.openai.session import Config, EventError, audio_of, updated
from wordpath.server.service import Service
from wordpath.server.settings import ServerSettings

ODD = [None, True, -1, 0.5, 10**400, math.nan, "", "\ud800", "x" * 5000, [], [3], {}, {"type": []}]


def random_session(rng):
    def some(**fields):
        return dict(rng.sample(list(fields.items()), rng.randrange(len(fields) + 1)))

    turns = some(
        threshold=rng.random(), silence_duration_ms=rng.randrange(900), prefix_padding_ms=0
    )
    audio = some(
        format=rng.choice([{"type": "audio/pcm", "rate": 16000}, {"type": "audio/pcmu"}]),
        transcription=some(model="m", language="en", prompt="Hi.", keywords=["ab"]),
        turn_detection=rng.choice(
            [None, {"type": "server_vad", **turns}, {"type": "semantic_vad"}]
        ),
    )
    return {"audio": {"input": audio}} | some(include=["item.input_audio_transcription.logprobs"])


def damaged(rng, value):
    if isinstance(value, dict) and value and rng.random() < 0.85:
        return value | {(key := rng.choice(list(value))): damaged(rng, value[key])}
    return rng.choice(ODD)


def test_a_session_that_is_echoed_or_applied_twice_changes_nothing():
    config = Config()
    for seed in range(300):
        event = {"session": random_session(random.Random(seed))}
        config = updated(config, event)
        assert updated(config, event) == config
        assert updated(Config(), {"session": json.loads(json.dumps(config.fields()))}) == config


def test_a_damaged_update_gives_a_usable_session_or_names_its_field():
    refused = 0
    for rng in map(random.Random, range(1500)):
        try:
            config = updated(Config(), {"session": damaged(rng, random_session(rng))})
        except EventError as error:
            assert error.param.startswith("session") and len(str(error)) < 200
            refused += 1
        else:
            json.dumps(config.fields(), allow_nan=False)
            assert 4000 <= config.sample_rate <= 384_000
            assert all(type(x) is str for x in (*config.hints.languages, config.hints.prompt))
    assert 300 < refused < 1400


def test_audio_is_whole_base64_or_is_refused():
    data = random.Random(0).randbytes(500)
    assert audio_of({"audio": base64.encodebytes(data).decode()}) == data
    for audio in ["abc", "a?bc", "ééé=", *ODD[:6]]:
        with pytest.raises(EventError, match="audio"):
            audio_of({"audio": audio})


@pytest.mark.parametrize(("law", "table"), [("mulaw", MU_LAW_SAMPLES), ("alaw", A_LAW_SAMPLES)])
def test_g711_is_ffmpegs(law, table):
    codec = av.CodecContext.create(f"pcm_{law}", "r")
    codec.sample_rate, codec.layout = 8000, "mono"
    [frame] = codec.decode(av.Packet(bytes(range(256))))
    assert frame.to_ndarray()[0].tolist() == table.tolist()


@pytest.mark.parametrize("seed", range(8))
def test_in_any_sequence_of_events_each_item_is_committed_once_and_in_order(seed, speech):
    tiny, rng = (
        Recognizer(FIXTURES / "model-1", FIXTURES / "graph-1", blank_penalty=9),
        random.Random(seed),
    )
    dialogue, events = RealtimeDialogue(Service(tiny._engine, ServerSettings())), []
    for _ in range(60):
        data = pcm(rng.choice([speech, speech, silence(2)]))[: rng.choice([0, 1, 999, 48000])]
        append = {"type": "input_audio_buffer.append", "audio": base64.b64encode(data).decode()}
        others = [{"type": f"input_audio_buffer.{x}"} for x in ("commit", "commit", "clear")]
        others += [{"type": "session.update", "session": random_session(rng)}] * 2
        event = rng.choice([append] * 10 + others)
        message = json.dumps(damaged(rng, event) if rng.random() < 0.1 else event)
        with collecting_warnings():
            events += map(json.loads, dialogue.answer(message, rng.random() < 0.5))
    events += map(json.loads, dialogue.finish())
    committed, completed = (
        [x for x in events if x["type"].endswith(y)] for y in (".committed", ".completed")
    )
    ids = [x["item_id"] for x in committed]
    assert ids == [x["item_id"] for x in completed] == list(dict.fromkeys(ids)) != []
    assert [x["previous_item_id"] for x in committed] == [None, *ids[:-1]]
    for end in completed:
        assert all(x.get("item_id") != end["item_id"] for x in events[events.index(end) + 1 :])
        assert end["usage"]["seconds"] >= 0
