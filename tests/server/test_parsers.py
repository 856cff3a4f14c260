"""Seeded property tests of the parsers of Wyoming's events and of OpenAI's form."""

import asyncio
import io
import json
import random

import numpy as np
import pytest
from starlette.exceptions import HTTPException
from starlette.requests import Request
from wyoming.audio import AudioChunk, AudioChunkConverter, AudioFormat
from wyoming.event import Event, write_event

from wordpath import InputError
from wordpath.server.protocols.openai.form import received
from wordpath.server.protocols.web import refusal
from wordpath.server.protocols.websocket import Backlog
from wordpath.server.protocols.wyoming import listener
from wordpath.server.protocols.wyoming.events import (
    MAX_JSON_BYTES,
    EventReader,
    PcmConverter,
    audio_format,
)
from wordpath.server.settings import ServerSettings

ATOMS = [None, True, 0, 1, 2, -1, 16000, 16000.0, 2.5, 10**30, float("nan"), "", "en", "北\n"]


def random_value(rng, depth=2):
    kind = rng.randrange(5 if depth else 1)
    if kind == 3:
        return [random_value(rng, depth - 1) for _ in range(rng.randrange(3))]
    return {"key": random_value(rng, depth - 1)} if kind == 4 else rng.choice(ATOMS)


def pieces(rng, data):
    cuts = sorted(rng.randrange(len(data) + 1) for _ in range(rng.randrange(12)))
    return [data[a:b] for a, b in zip([0, *cuts], [*cuts, len(data)], strict=True)]


def damaged(rng, data):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.randbytes(rng.randrange(3)) + data[at + rng.randrange(4) :]
    return data


def random_events(rng):
    """Return events, and the bytes that the library writes for them."""
    wire = io.BytesIO()
    events = [
        Event("x", {"a": random_value(rng)}, rng.choice([None, b"\n", rng.randbytes(40)]))
        for _ in range(rng.randint(1, 5))
    ]
    for event in events:
        write_event(event, wire)
    return events, wire.getvalue()


def read_events(parts):
    """Return the events as text, in which NaN equals itself, and then the error if there is one."""
    reader, found = EventReader(), []
    try:
        for part in parts:
            found.extend(map(repr, reader.feed(part)))
    except InputError as error:
        found.append(f"Error: {error}")
    return found


def test_wyomings_events_are_read_however_their_bytes_are_split():
    for rng in map(random.Random, range(300)):
        events, wire = random_events(rng)
        assert read_events(pieces(rng, wire)) == list(map(repr, events))


def test_damaged_events_give_the_same_events_and_error_however_they_are_split():
    errors = 0
    for rng in map(random.Random, range(1000)):
        wire = damaged(rng, random_events(rng)[1])
        found = read_events([wire])
        assert found == read_events(pieces(rng, wire))
        errors += any(x.startswith("Error") for x in found)
    assert 500 < errors < 1000


def test_any_json_in_any_field_is_taken_or_is_an_input_error():
    taken = 0
    for rng in map(random.Random, range(2000)):
        data = {"rate": 16000, "width": 2, "channels": 1}
        header = {"type": "x", "data": data}
        fields, names = rng.choice(
            [
                (header, [*header, "data_length", "payload_length"]),
                (data, [*data, "language", "transcript_names", "transcript_terms"]),
            ]
        )
        fields[rng.choice(names)] = random_value(rng)
        try:
            for event in EventReader().feed(json.dumps(header).encode() + b"\n{}"):
                form, request = audio_format(event.data), listener.Request.of(event.data)
                assert PcmConverter(form).convert(form, bytes(50)).ndim == 1
                assert all(type(x) is str for x in [*request.languages, *request.keywords])
                taken += 1
        except InputError:
            pass
    assert 200 < taken < 1800


@pytest.mark.parametrize(
    ("wire", "error"),
    [
        (b" " * MAX_JSON_BYTES, "header is over the limit"),
        (b'{"type": "x", "payload_length": 4194305}\n', "`payload_length` must be"),
        (b'{"type": "x", "data_length": -1}\n', "`data_length` must be"),
        (b"[" * 100_000 + b"\n", "must be a JSON object"),
    ],
    ids=range(4),
)
def test_an_event_over_a_limit_is_refused_before_it_has_arrived(wire, error):
    assert error in read_events([wire])[0]


@pytest.mark.parametrize("width", [1, 2, 3, 4])
@pytest.mark.parametrize("channels", [1, 2])
def test_pcm_is_what_wyomings_converter_wrote_however_it_is_split(width, channels):
    samples = np.random.default_rng(0).integers(-30000, 30000, 500).astype("<i2")
    converter = AudioChunkConverter(width=width, channels=channels)
    data = converter.convert(AudioChunk(16000, 2, 1, samples.tobytes())).audio
    ours = PcmConverter(form := AudioFormat(16000, width, channels))
    blocks = [ours.convert(form, x) for x in pieces(random.Random(width), data)]
    found = np.concatenate([*blocks, ours.flush()])
    np.testing.assert_allclose(found, samples / 32768, atol=1 / 128 if width == 1 else 1e-4)


def test_a_backlog_returns_its_messages_in_order_from_memory_and_from_disk():
    rng, backlog, expected = random.Random(0), Backlog(), []
    for _ in range(400):
        if expected and rng.random() < 0.5:
            assert backlog.take() == expected.pop(0)
        else:
            expected.append(rng.choice(["", "北", b"", rng.randbytes(9), bytes(400_000)]))
            backlog.put(expected[-1])
        assert bool(backlog.size) == bool(expected)
    backlog.close()


def form_body(fields, audio):
    head = b'--edge\r\nContent-Disposition: form-data; name="%s"%s\r\n\r\n%s\r\n'
    parts = [head % (name.encode(), b"", value.encode()) for name, value in fields]
    return b"".join([*parts, head % (b"file", b'; filename="a"', audio), b"--edge--\r\n"])


async def read_upload(parts):
    """Return the upload with its file's bytes, or the text of an error that clients are sent."""
    messages = [{"type": "http.request", "body": x, "more_body": True} for x in parts]

    async def receive():
        return messages.pop(0) if messages else {"type": "http.request"}

    headers = [(b"content-type", b"multipart/form-data; boundary=edge")]
    request = Request({"type": "http", "headers": headers, "app": None}, receive)
    try:
        async with received(request, ServerSettings()) as upload:
            return upload._replace(file=upload.file.read())
    except HTTPException as error:
        return error.detail
    except InputError as error:
        return str(error)


def test_a_form_is_read_however_it_is_split_and_only_bad_fields_fail_it():
    values = ["", "true", "text", "srt", "2", "de", "a\nb", "北", "-1", "x" * 200]
    names = ["stream", "response_format", "track", "keywords[]", "language", "written", "prompt"]

    async def check(rng):
        fields = [(rng.choice(names), rng.choice(values)) for _ in range(rng.randrange(6))]
        audio, last = rng.randbytes(30) + b"\r\n--edg", dict(fields)
        upload = await read_upload(pieces(rng, form_body(fields, audio)))
        if last.get("response_format", "") not in ("", "text", "srt"):
            assert "response_format must be" in upload
        elif last.get("track", "") not in ("", "2"):
            assert "track must be" in upload
        else:
            assert upload.file == audio
            assert upload.hints.keywords == [
                value for name, value in fields if name == "keywords[]"
            ]
            assert upload.hints.languages == [value for name, value in fields if name == "language"]
            may_stream = upload.response_format != "srt"
            assert upload.is_streamed == (may_stream and last.get("stream") == "true")

    async def check_all():
        for seed in range(300):
            await check(random.Random(seed))

    asyncio.run(check_all())


def test_a_damaged_form_is_read_whole_or_gets_an_error():
    body = form_body([("language", "de"), ("stream", "true")], audio := bytes(range(100, 200)))

    async def read_all():
        cut = [await read_upload([body[:length]]) for length in range(len(body))]
        generators = map(random.Random, range(200))
        return cut, [await read_upload(pieces(x, damaged(x, body))) for x in generators]

    cut, others = asyncio.run(read_all())
    assert all(isinstance(x, str) or x.file == audio for x in cut)
    assert 20 < sum(isinstance(x, str) for x in others) < 180


@pytest.mark.parametrize("key", ["secret", "secre", "secrets", "SECRET", "s", ""])
def test_only_the_whole_key_is_accepted(key):
    for header, query in ((f"Bearer {key}", ""), ("", f"api_key={key}")):
        scope = {"headers": [(b"authorization", header.encode())], "query_string": query.encode()}
        refused = refusal(Request({"type": "http", **scope}), ServerSettings(api_key="secret"))
        assert (refused and refused.status) == (None if key == "secret" else 401)
