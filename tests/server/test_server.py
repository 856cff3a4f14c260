"""`wordpath serve`, through real clients."""

import http.client
import json
import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import openai
import pytest
import soxr
from helpers import (
    DEMO,
    DEMO_TEXT,
    FIXTURES,
    dialogue,
    pcm,
    read_audio,
    run,
    serving,
    silence,
    write_audio,
    write_channels,
)
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from wordpath.server.protocols.openai.fields import language_name
from wordpath.text.languages import find_language, model_code

UPLOAD = "/v1/audio/transcriptions"


@pytest.fixture(scope="module")
def address(recognizer):
    with serving("--max-streams", 8) as (_, address):
        yield address


@pytest.fixture(scope="module")
def strict(recognizer):
    """A server with a key and tight limits."""
    limits = "--max-streams 2 --max-uploads 1 --max-upload-mb 1 --idle-seconds 3"
    with serving(*limits.split(), "--api-key", "k", "--allow-origin", "https://a.test") as (
        _,
        found,
    ):
        yield found


def talk(client, data, size=8000, **config):
    """As Vosk's own client does: it waits for a reply to each frame."""
    if config:
        client.send(json.dumps({"config": config}))
    replies = []
    for first in range(0, len(data), size):
        client.send(data[first : first + size])
        replies.append(json.loads(client.recv(60)))
    return replies


def ask(client, text):
    client.send(text)
    return json.loads(client.recv(60))


def closing(client):
    with pytest.raises(ConnectionClosed) as closed:
        client.recv(60)
    return closed.value.rcvd


def request(address, path, body=None, **headers):
    connection = http.client.HTTPConnection(address, timeout=60)
    connection.request("GET" if body is None else "POST", path, body, headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def metric(address, name, kind="upload"):
    families = text_string_to_metric_families(request(address, "/metrics")[1])
    values = {(x.name, x.labels.get("kind")): x.value for each in families for x in each.samples}
    return values.get((f"wordpath_{name}", kind), 0)  # a counter appears with its first count


def openai_client(address):
    return openai.OpenAI(base_url=f"http://{address}/v1", api_key="unused", max_retries=0)


def upload(address, file=DEMO, **options):
    return openai_client(address).audio.transcriptions.create(model="any", file=file, **options)


def spoken(address, file=DEMO, **options):
    return upload(address, file, extra_body={"written": False}, **options)


def wait_until(is_free):
    for _ in range(1200):
        if is_free():
            return
        time.sleep(0.05)
    pytest.fail("a client's place was never freed")


def wait_until_idle(address):
    wait_until(lambda: not json.loads(request(address, "/health")[1])["streams"])


def upload_totals(address):
    """Return the seconds and the errors so far, once no upload is being decoded."""
    wait_until(lambda: not metric(address, "active"))
    return np.array([metric(address, "audio_seconds_total"), metric(address, "errors_total")])


def test_each_frame_has_one_reply_and_the_finals_are_the_librarys(address, recognizer, speech):
    audio = np.concatenate([speech, silence(2), speech])
    with connect(f"ws://{address}") as client:
        replies = talk(client, pcm(audio), 7777, sample_rate=16000.0, model="/etc")  # odd frames
        replies.append(ask(client, '{ "eof":1}'))
        assert closing(client).code == 1000
    stream = recognizer.stream(partials=False)
    expected = stream.accept(pcm(audio)) + stream.finish()
    finals = [reply for reply in replies if "text" in reply]
    assert [x["text"] for x in finals] == [x.text for x in expected] == [DEMO_TEXT] * 2
    last = expected[1].words[-1]
    numbers = {"start": last.start, "end": last.end, "conf": last.confidence}
    assert finals[1]["result"][-1] == pytest.approx({"word": "computer", **numbers}, abs=1e-3)
    assert any(reply.get("partial", "").startswith("welcome this") for reply in replies)
    assert replies[replies.index(finals[0]) + 1] == {"partial": ""}


def test_the_default_rate_is_vosks_and_reset_keeps_the_clock(address, speech):
    with connect(f"ws://{address}") as client:
        assert ask(client, '{"reset" : 1}') == {"text": ""}
        talk(client, pcm(soxr.resample(speech, 16000, 8000)), 10**6)
        assert ask(client, '{"reset" : 1}')["text"] == DEMO_TEXT
        (reply,) = talk(
            client, pcm(speech), 10**6, sample_rate=16000, hotwords=["PC = computer", "北"]
        )
        assert "北" in reply["warnings"][0]
        last = ask(client, '{"eof" : 1}')["result"][-1]
    assert last["word"] == "PC"
    assert last["start"] > len(speech) / 16000 + 4


def test_alternatives_and_phrase_lists(address, speech):
    def final(**config):
        with connect(f"ws://{address}") as client:
            talk(client, pcm(speech), 10**6, sample_rate=16000, **config)
            return ask(client, '{"eof": 1}')

    best, *others = final(max_alternatives=3, words=False)["alternatives"]
    assert (set(best), best["text"]) == ({"text", "confidence"}, DEMO_TEXT)
    assert 0 < len(others) <= 2
    assert best["confidence"] >= others[0]["confidence"]
    assert final(phrase_list=[" ".join(sorted(DEMO_TEXT.split())), "[unk]"])["text"] == DEMO_TEXT
    assert final(phrase_list=["open the door", "[unk]"])["text"] == "[unk]"
    assert set(final(phrase_list=["yes", 'n"o;'])["text"].split()) <= {"yes", "no;"}


@pytest.mark.parametrize(
    ("message", "error"),
    [
        ("{nonsense", "Send JSON"),
        ("[" * 100_000, "Send JSON"),
        ({"sample_rate": 0}, "sample rate must be"),
        ({"max_alternatives": 10**9}, "max_alternatives must be"),
        ({"hotwords": str(FIXTURES / "toy.arpa")}, "must be a list"),
        ({"phrase_list": str(FIXTURES / "toy.arpa")}, "must be a list"),
        ({"hotwords": ["a"] * 10_001}, "over the limit"),
    ],
    ids=range(7),
)
def test_a_bad_message_ends_only_its_own_stream(address, message, error):
    with connect(f"ws://{address}") as other, connect(f"ws://{address}") as client:
        text = message if isinstance(message, str) else json.dumps({"config": message})
        assert error in ask(client, text)["error"]
        assert closing(client).code == 1008
        assert talk(other, b"\0") == [{"partial": ""}]


def test_vanishing_clients_and_huge_frames_free_their_places(address, speech):
    for _ in range(3):
        with connect(f"ws://{address}") as client:
            client.send(pcm(speech[:20000]))
            client.socket.shutdown(socket.SHUT_RDWR)
    with connect(f"ws://{address}") as client, pytest.raises(ConnectionClosed, match="1009"):
        talk(client, bytes(5 << 20), 5 << 20)
    wait_until_idle(address)


def test_the_work_for_a_client_that_has_left_is_not_finished(address, speech):
    wait_until_idle(address)
    names = "audio_seconds_total", "errors_total"
    before = [metric(address, x, "stream") for x in names]
    with connect(f"ws://{address}") as client:
        client.send(json.dumps({"config": {"sample_rate": 16000}}))
        client.send(pcm(np.resize(speech, 120 * 16000)))
        time.sleep(0.5)  # The frame is now being decoded, which would take many times as long.
    wait_until_idle(address)
    assert [metric(address, x, "stream") for x in names] == before


def test_the_openai_client_in_every_format(address):
    create, before = partial(upload, address), upload_totals(address)
    text, srt = (run("transcribe", DEMO, "--written", "--format", x)[0] for x in ("text", "srt"))
    assert (create(response_format="text"), create(response_format="srt")) == (text, srt)
    plain, text = create(include=["logprobs"]), text.strip()
    type(plain).model_validate(plain.to_dict())  # the client alone checks nothing
    assert plain.text == "".join(x.token for x in plain.logprobs) == text != text.lower()
    assert all(
        bytes(map(int, x.bytes)).decode() == x.token and x.logprob < 0 for x in plain.logprobs
    )
    assert (plain.usage.seconds, [x.code for x in plain.languages]) == (6, ["en"])
    assert create(extra_body={"track": 1, "written": False}).text == DEMO_TEXT
    with pytest.raises(openai.BadRequestError, match="track"):
        create(extra_body={"track": 2})
    assert create(response_format="vtt").startswith("WEBVTT\n\n00:00:00.")
    verbose = create(response_format="verbose_json", timestamp_granularities=["word"])
    type(verbose).model_validate(verbose.to_dict())
    assert (verbose.language, round(verbose.duration)) == ("english", 5)
    assert " ".join(x.word for x in verbose.words) == text
    assert "".join(x.text for x in verbose.segments) == f" {text}"
    assert verbose.words[-1].end <= verbose.segments[-1].end <= verbose.duration
    assert list(create(stream=True))[-1].text == text
    with pytest.raises(openai.BadRequestError, match="not audio"):
        create(file=FIXTURES / "toy.arpa")
    with pytest.raises(openai.BadRequestError, match="response_format must be"):
        create(response_format="doc")
    for kind in ("text/plain", "multipart/form-data", "multipart/form-data; boundary=b"):
        assert request(address, UPLOAD, "nonsense", **{"Content-Type": kind})[0] == 400
    seconds, errors = upload_totals(address) - before
    assert (seconds, errors) == (pytest.approx(7 * verbose.duration, 0.01), 6)


@pytest.fixture(scope="module")
def last_words(speech, tmp_path_factory):
    """A short file that ends in "computer"."""
    return write_audio(tmp_path_factory.mktemp("uploads") / "end.wav", speech[-24000:])


@pytest.mark.parametrize("name", ["json", "text", "verbose_json", "srt", "vtt"])
def test_every_format_can_be_streamed(address, last_words, name):
    *deltas, done = spoken(address, last_words, response_format=name, stream=True)
    assert (deltas[0].type, done.type) == ("transcript.text.delta", "transcript.text.done")
    assert "".join(x.delta for x in deltas) == done.text
    assert done.text.rstrip().endswith("own computer")
    assert ("-->" in done.text) == (name in ("srt", "vtt"))


def test_deltas_come_while_the_rest_is_being_decoded(address, speech, tmp_path):
    long = write_audio(tmp_path / "long.wav", np.tile(np.concatenate([speech, silence(3)]), 20))
    wait_until(lambda: not metric(address, "active"))
    with spoken(address, long, response_format="text", stream=True) as events:
        first, second = next(events).delta, next(events).delta
        assert metric(address, "active") == 1
    assert first.startswith(DEMO_TEXT)
    assert second.startswith(f" {DEMO_TEXT}")
    with pytest.raises(openai.BadRequestError, match="not audio"):
        upload(address, FIXTURES / "toy.arpa", stream=True)


def test_the_model_is_listed(address):
    models = openai_client(address).models
    (listed,) = models.list()
    assert type(listed).model_validate(listed.to_dict()).id == "wordpath"
    assert models.retrieve("whisper-1") == listed


def test_keywords_are_hotwords_and_bad_hints_only_warn(address, last_words):
    keywords = ["Computer", "= a", "x" * 200, *(f"name {number}" for number in range(150))]
    reply = spoken(address, last_words, keywords=keywords, language="elvish")
    assert reply.text.endswith("own Computer")
    assert "'elvish' is ignored" in reply.warnings[0]
    assert "2 of the keywords" in reply.warnings[1]


@pytest.mark.parametrize(
    "hints",
    [{"language": "de"}, {}, {"language": "auto"}, {"languages": ["fr", "de", "en"]}],
    ids=str,
)
def test_a_request_is_decoded_in_its_language(address, data, hints):
    file = data / "languages" / "de" / "common_voice_de_18415389.mp3"
    reply = upload(address, file, response_format="verbose_json", **hints)
    assert (reply.language, reply.model_extra.get("warnings")) == ("german", None)
    assert "gehört nicht" in reply.text


def test_the_language_is_detected_only_among_those_that_are_listed(address, data):
    file = data / "languages" / "de" / "common_voice_de_18415389.mp3"
    [found] = upload(address, file, languages=["ru", "nl"]).languages
    assert found.code in ("ru", "nl")


def test_a_stream_of_deltas_goes_on_in_a_language_that_comes_late(address, data, speech, tmp_path):
    german = read_audio(data / "languages" / "de" / "common_voice_de_18415389.mp3")
    parts = [speech, silence(2.5)] * 5 + [german]
    path = write_audio(tmp_path / "mixed.wav", np.concatenate(parts))
    *deltas, done = spoken(address, path, stream=True, include=["logprobs"])
    assert "".join(y.token for x in deltas for y in x.logprobs) == done.text
    english, _, rest = done.text.rpartition("computer")
    assert f"{english}computer" == " ".join([DEMO_TEXT] * 5) and "gehört nicht" in rest
    assert [x.code for x in done.languages] == ["en", "de"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_translation_is_english(address, data):
    file = data / "languages" / "de" / "common_voice_de_18415389.mp3"
    create = partial(openai_client(address).audio.translations.create, model="any", file=file)
    reply = create(response_format="verbose_json")
    type(reply).model_validate(reply.to_dict())
    assert (reply.language, reply.task) == ("english", "translate")
    assert "belong" in reply.text and "-->" in create(response_format="srt")


def test_a_prompt_steers_the_style(address):
    timer = partial(upload, address, FIXTURES / "set-a-timer.flac")
    assert timer().text == "Set a timer for 10 minutes."
    assert timer(prompt="Wait for twenty seconds. Set an alarm for eleven.").text.endswith(
        "ten minutes."
    )
    assert "timer" in timer(prompt="word " * 5000).text


def test_an_unknown_route_gets_an_error_that_the_client_reads(address):
    with pytest.raises(openai.NotFoundError, match="no route for POST /v1/audio/speech") as error:
        openai_client(address).audio.speech.create(model="any", voice="any", input="Hello")
    assert error.value.type == "invalid_request_error"
    status, body = request(address, UPLOAD)
    assert (status, json.loads(body)["error"]["type"]) == (405, "invalid_request_error")


def test_the_names_of_languages_are_whispers():
    from transformers.models.whisper.tokenization_whisper import LANGUAGES, TO_LANGUAGE_CODE

    assert {code: language_name(code) for code in LANGUAGES} == LANGUAGES
    for name, code in TO_LANGUAGE_CODE.items():
        assert model_code(find_language(name), [own := find_language(code).code]) == own


def test_replies_have_vosks_white_space_and_scripts(address, speech):
    with connect(f"ws://{address}") as client:
        client.send(
            json.dumps(
                {"config": {"sample_rate": 16000, "words": 0, "hotwords": ["电脑 = computer"]}}
            )
        )
        client.send(b"")
        assert client.recv(60) == '{\n  "partial" : ""\n}'
        talk(client, pcm(speech), 10**6)
        client.send('{"eof": 1}')
        assert re.fullmatch('{\n  "text" : "welcome .*电脑"\n}', client.recv(60))


def test_the_key_and_the_origin_are_checked(strict, address):
    port = address.split(":")[1]
    for url, origin, status in [
        (f"ws://{strict}", None, "401"),
        (f"ws://{strict}/?api_key=wrong", None, "401"),
        (f"ws://{strict}/?api_key=k", "https://b.test", "403"),
        (f"ws://{address}", "null", "403"),
    ]:
        with pytest.raises(InvalidStatus, match=status):
            connect(url, origin=origin)
    for origin in (None, "https://a.test", f"http://{strict}"):
        with connect(f"ws://{strict}/?api_key=k", origin=origin) as client:
            assert ask(client, '{"eof": 1}') == {"text": ""}
    rebound = {"Host": f"b.test:{port}", "Origin": f"http://b.test:{port}"}
    assert request(address, UPLOAD, "", **rebound)[0] == 403
    assert request(strict, UPLOAD, "")[0] == request(strict, "/metrics")[0] == 401
    assert request(strict, "/metrics", Authorization="Bearer k")[0] == 200


def test_at_capacity_a_stream_is_refused_and_an_idle_one_gets_its_final(strict, speech):
    wait_until_idle(strict)
    url = f"ws://{strict}/?api_key=k"
    with connect(url) as first, connect(url), connect(url) as third:
        assert closing(third).code == 1013
        talk(first, pcm(speech), 10**6, sample_rate=16000)
        assert json.loads(first.recv(60))["text"] == DEMO_TEXT
        assert "Nothing came for 3 s" in closing(first).reason


def test_uploads_are_limited_in_size_number_and_idleness(strict):
    headers = {"Authorization": "Bearer k", "Content-Type": "multipart/form-data; boundary=b"}
    opening = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'
    assert request(strict, UPLOAD, b"", **headers, **{"Content-Length": "9999999"})[0] == 413
    assert request(strict, UPLOAD, iter([opening, bytes(1 << 20)]), **headers)[0] == 413
    stalled = http.client.HTTPConnection(strict, timeout=60)
    stalled.request("POST", UPLOAD, opening, headers | {"Content-Length": "1000"})
    request(strict, "/health")
    assert request(strict, UPLOAD, opening, **headers)[0] == 503
    assert stalled.getresponse().status == 408


def test_sigterm_delivers_the_pending_finals(recognizer, speech):
    with serving() as (process, address), connect(f"ws://{address}") as client:
        talk(client, pcm(speech[:8000]), sample_rate=16000)
        for piece in np.array_split(speech[8000:], 10):  # these are still on their way
            client.send(pcm(piece))
        process.terminate()
        assert [json.loads(reply) for reply in client][-1]["text"] == DEMO_TEXT
        assert (client.close_code, process.wait(60)) == (1001, 0)


def test_a_port_that_is_taken_is_named(address):
    assert "Cannot listen on" in run("serve", "--port", address.split(":")[1], code=1)[1]


def test_both_protocols_can_ask_for_the_written_form(address, speech):
    with connect(f"ws://{address}") as client:
        talk(client, pcm(speech), 10**6, sample_rate=16000, written=True)
        final = ask(client, '{"eof": 1}')
    assert final["text"].startswith("Welcome")
    assert final["result"][-1]["word"] == "computer."
    assert upload(address, extra_body={"written": True}).text.endswith(" on your own computer.")


def test_a_client_gets_written_partials_only_by_asking(address, speech):
    for config, first_word in (
        ({"written": True}, "welcome"),
        ({"written_partials": 1}, "Welcome"),
    ):
        with connect(f"ws://{address}") as client:
            client.send(json.dumps({"config": {"sample_rate": 16000, **config}}))
            for piece in np.array_split(speech[:48000], 10):
                time.sleep(0.3)  # Whisper reads only for a stream that has to wait for its audio.
                partial = ask(client, pcm(piece))["partial"]
        assert partial.startswith(first_word)


def test_the_openai_client_gets_speakers(address, data, tmp_path):
    talk = dialogue(data)
    create = partial(openai_client(address).audio.transcriptions.create, model="any")
    mono = write_audio(tmp_path / "talk.wav", talk.mixed[: len(talk.mixed) * 3 // 4])
    reply = create(file=mono, response_format="diarized_json", chunking_strategy="auto")
    reply = openai.types.audio.TranscriptionDiarized.model_validate(reply.model_dump())
    assert [segment.speaker for segment in reply.segments][:3] == list("ABA")
    assert " ".join(segment.text for segment in reply.segments) == reply.text != reply.text.lower()
    *events, done = create(
        file=write_channels(tmp_path / "call.wav", talk.sides.T),
        response_format="diarized_json",
        stream=True,
        known_speaker_names=["Ann"],
        extra_body={"speakers": "channels", "written": False},
    )
    assert [x.speaker for x in events if x.type == "transcript.text.segment"] == list("ABAB")
    assert "".join(x.delta for x in events if x.type == "transcript.text.delta") == done.text
    assert "known_speaker_names is ignored" in done.warnings[0]
    with pytest.raises(openai.BadRequestError, match="speakers must be"):
        create(file=mono, extra_body={"speakers": "many"})


def test_a_stream_can_ask_for_speakers(address, speech):
    with connect(f"ws://{address}") as client:
        talk(client, pcm(speech), sample_rate=16000, speakers=True)
        assert {word["speaker"] for word in ask(client, '{"reset": 1}')["result"]} == {"1"}
        assert "one channel" in ask(client, '{"config": {"speakers": "channels"}}')["error"]


@pytest.mark.slow
def test_a_short_upload_passes_long_ones_and_stopping_gives_those_an_error(speech, tmp_path):
    path = write_audio(tmp_path / "long.wav", np.tile(speech, 700))

    def start(address, **options):
        client = openai.OpenAI(base_url=f"http://{address}/v1", api_key="k", max_retries=0)
        with open(path, "rb") as file:
            return client.audio.transcriptions.create(model="any", file=file, **options)

    with (
        ThreadPoolExecutor(3) as pool,
        serving("--refine", "off") as (process, address),
    ):
        plain = [pool.submit(start, address) for _ in range(2)]
        events = start(address, stream=True)
        next(events)  # With more long uploads than cores, each has its turns.
        while 'wordpath_active{kind="upload"} 3.0' not in request(address, "/metrics")[1]:
            time.sleep(0.05)
        assert spoken(address).text == DEMO_TEXT
        assert not any(each.done() for each in plain)
        process.terminate()
        with pytest.raises(openai.APIError, match="The server is stopping"):
            list(events)
        assert [each.exception().status_code for each in plain] == [503, 503]
        assert process.wait(60) == 0
