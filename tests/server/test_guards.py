"""The server's access checks and limits on all protocols, with real clients and a tiny model."""

import base64
import json
import socket
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

import pytest
import websocket
from helpers import FIXTURES, serving
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.event import Event, read_event, write_event

from wordpath.server.service import Log
from wordpath.server.settings import MAX_FRAME_BYTES, SPARE_CONNECTIONS

TINY = "--model", FIXTURES / "model-1", "--greedy", "--wyoming-port", 0, "--max-streams", 4
BROWSER = {"User-Agent": "Mozilla/5.0", "Accept-Language": "en"}
START, STOP = AudioStart(16000, 2, 1).event(), AudioStop().event()


class Server(NamedTuple):
    process: object
    address: str
    wyoming: str

    @property
    def url(self):
        return f"ws://{self.address}/?api_key=k"


def logged(process, text):
    """Return the next line of the log that has this text."""

    def find():
        return next(x for x in process.stderr if text in x or "Traceback" in x)

    line = ThreadPoolExecutor(1).submit(find).result(60)
    assert text in line
    return line


@contextmanager
def tiny_server(*options):
    with serving(*TINY, *options) as (process, address):
        yield Server(process, address, logged(process, "tcp://").split("//")[1].strip())


@pytest.fixture(scope="module")
def server():
    with tiny_server("--api-key", "k", "--max-streams", 8) as found:
        yield found


@pytest.fixture(scope="module")
def hasty():
    with tiny_server("--idle-seconds", 1, "--max-streams", 1) as found:
        yield found


def dial(address):
    host, port = address.split(":")
    return socket.create_connection((host, int(port)), timeout=30)


@contextmanager
def wyoming(server, *events):
    with dial(server.wyoming) as connection, connection.makefile("rwb") as file:
        for event in events:
            write_event(event, file)
        yield file


def rest(file):
    return list(iter(lambda: read_event(file), None))


def assert_serves(url, **options):
    with connect(url, **options) as client:
        client.send('{"eof": 1}')
        assert json.loads(client.recv(30)) == {"text": ""}


@pytest.mark.parametrize("path", ["/asr/en/", "/health", "/a%20b//c"])
def test_a_websocket_is_served_at_any_path(server, path):
    assert_serves(f"ws://{server.address}{path}?api_key=k")


def test_a_client_that_sends_everything_first_gets_its_pong_early_and_every_reply(server):
    frames, replies = [bytes(2 << 20)] + [bytes(4000)] * 200, []
    with connect(server.url, max_queue=None) as client:
        client.send('{"config": {"sample_rate": 16000}}')
        for frame in frames:
            client.send(frame)
        assert client.ping().wait(60)
        with suppress(TimeoutError):
            while True:
                replies.append(client.recv(0))
        assert len(replies) < len(frames) / 2  # the ping did not wait its turn behind the audio
        client.send('{"eof": 1}')
        assert (len([*replies, *client]), client.close_code) == (len(frames) + 1, 1000)


@pytest.mark.parametrize(
    ("query", "origin", "status", "reason"),
    [("wrong", None, 401, "API key"), ("k", "https://b.test", 403, "origin 'https://b.test'")],
)
def test_a_refusal_tells_the_client_and_the_log_why(server, query, origin, status, reason):
    with pytest.raises(InvalidStatus) as refused:
        connect(f"ws://{server.address}/?api_key={query}", origin=origin)
    assert refused.value.response.status_code == status
    assert reason in json.loads(refused.value.response.body)["error"]["message"]
    assert "127.0.0.1 was refused" in logged(server.process, reason)


def test_behind_a_proxy_websocket_client_is_served_and_a_page_is_not(server):
    # The client names the proxy as its origin, and the proxy names the server as the host.
    client = websocket.create_connection(server.url, origin="https://proxy.test")
    client.send('{"eof": 1}')
    assert json.loads(client.recv()) == {"text": ""}
    client.close()
    with pytest.raises(websocket.WebSocketBadStatusException, match="403"):
        websocket.create_connection(server.url, origin="https://proxy.test", header=BROWSER)


def test_a_proxys_basic_header_does_not_hide_the_key(server):
    basic = {"Authorization": f"Basic {base64.b64encode(b'user:secret').decode()}"}
    assert_serves(server.url, additional_headers=basic)
    models = urllib.request.Request(f"http://{server.address}/v1/models?api_key=k", headers=basic)
    with urllib.request.urlopen(models) as response:
        assert response.status == 200
    with pytest.raises(InvalidStatus, match="401"):
        connect(f"ws://{server.address}", additional_headers=basic)


@pytest.mark.parametrize("size", [MAX_FRAME_BYTES + 1, 20 << 20])
def test_an_oversized_message_always_gets_its_1009(server, size):
    for message in (bytes(size), [bytes(size // 2 + 1)] * 2):  # whole, and in fragments
        with connect(server.url) as client, pytest.raises(ConnectionClosed) as closed:
            client.send(message)
            client.recv(30)
        assert closed.value.rcvd.code == 1009
    other = websocket.create_connection(server.url)
    other.send_frame(websocket.ABNF(1, opcode=2, data=bytes(size)))
    assert other.recv_frame().data[:2] == (1009).to_bytes(2)
    other.shutdown()


@pytest.mark.parametrize(("opcode", "data", "code"), [(1, b"\xff", 1007), (0, b"a", 1002)])
def test_a_malformed_frame_costs_only_its_own_connection(server, opcode, data, code):
    with connect(server.url) as other:
        client = websocket.create_connection(server.url)
        client.send_frame(websocket.ABNF(1, opcode=opcode, data=data))
        assert client.recv_frame().data[:2] == code.to_bytes(2)
        client.shutdown()
        other.send(b"\0\0")
        assert json.loads(other.recv(30)) == {"partial": ""}


@pytest.mark.parametrize(
    ("message", "error"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "must be a JSON object"),
        (b'{"type": "audio-start", "data": {"rate": 0}}\n', "`rate` must be"),
        (b'{"type": "transcribe", "data": {"language": [1]}}\n', "`language` must be"),
        (b'{"type": "audio-chunk", "payload_length": 9000000}\n' + bytes(9000000), "from 0 to"),
    ],
    ids=range(4),
)
def test_a_bad_wyoming_event_costs_only_its_own_connection(server, message, error):
    with wyoming(server, START, Event("unknown")) as other, wyoming(server) as client:
        client.write(message)
        client.flush()
        (event,) = rest(client)
        assert (event.type, event.data["code"]) == ("error", "bad-request")
        assert error in event.data["text"]
        write_event(STOP, other)
        kinds = [read_event(other).type.removeprefix("transcript") for _ in range(4)]
        assert kinds == ["-start", "-chunk", "", "-stop"]


def test_silent_connections_are_capped_and_cannot_keep_a_client_out(server):
    with ExitStack() as stack:
        voice = stack.enter_context(wyoming(server, Event("ping")))
        assert read_event(voice).type == "pong"
        web = stack.enter_context(dial(server.address))
        for _ in range(SPARE_CONNECTIONS + 30):
            stack.enter_context(dial(server.address))
        assert b"connections have sent no request" in web.recv(1000)
        assert "connections have sent no request" in read_event(voice).data["text"]
        assert_serves(server.url)


def test_silent_and_unfinished_requests_are_timed_out(hasty):
    with dial(hasty.address) as silent, dial(hasty.address) as slow, wyoming(hasty) as voice:
        slow.sendall(b"GET /health HTTP/1.1\r\nHost:")
        assert silent.recv(1000)[:12] == slow.recv(1000)[:12] == b"HTTP/1.1 408"
        assert [x.data["text"] for x in rest(voice)] == ["No request came for 1 s."]


def test_wyoming_shares_the_limits_on_streams(hasty):
    with wyoming(hasty, START) as first:
        assert read_event(first).type == "transcript-start"
        with wyoming(hasty, START) as second:
            assert [x.data["code"] for x in rest(second)] == ["busy"]
        assert [x.data["text"] for x in rest(first)] == ["Nothing came for 1 s."]
    assert_serves(hasty.url)


def test_a_command_that_is_being_spoken_may_end_when_the_server_stops():
    with tiny_server() as server:
        with wyoming(server, START, AudioChunk(16000, 2, 1, bytes(320)).event()) as client:
            assert read_event(client).type == "transcript-start"
            with connect(server.url) as stream:
                server.process.terminate()
                assert (list(stream), stream.close_code) == (['{\n  "text" : ""\n}'], 1001)
            write_event(STOP, client)
            assert "transcript" in [event.type for event in rest(client)]
        assert server.process.wait(60) == 0


def test_a_client_can_neither_flood_the_log_nor_forge_a_line():
    log = Log()
    with pytest.warns() as lines:
        for _ in range(100):
            log.warn("topic", "a\n\x1bb" * 1000)
    assert len(lines) == 10
    assert all(str(x.message).isprintable() and len(str(x.message)) < 500 for x in lines)
