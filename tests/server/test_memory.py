"""A client that has left must leave nothing behind, even if the collector of cycles never runs."""

import asyncio
import gc

import pytest
from helpers import FIXTURES, pcm

from wordpath import Recognizer
from wordpath.server.protocols.vosk import VoskDialogue
from wordpath.server.protocols.websocket import serve_stream
from wordpath.server.service import Service
from wordpath.server.settings import ServerSettings
from wordpath.stream.live import LiveDecoder


class Socket:
    """Sends each message once the one before it has been answered."""

    def __init__(self, *messages):
        self._messages, self._answered = list(messages), asyncio.Event()
        self.scope, self.streams_at_first_reply = {}, None

    async def accept(self, subprotocol):
        self._answered.set()

    async def receive(self):
        await self._answered.wait()
        self._answered.clear()
        return self._messages.pop(0) if self._messages else {"type": "websocket.disconnect"}

    async def send(self, message):
        if self.streams_at_first_reply is None:
            self.streams_at_first_reply = count_streams()
        self._answered.set()


def count_streams():
    return sum(type(each) is LiveDecoder for each in gc.get_objects())


@pytest.mark.parametrize("last", [[], ['{"eof": 1}'], ["not JSON"]], ids=["drop", "eof", "error"])
def test_a_stream_is_freed_as_soon_as_its_client_leaves(speech, last):
    tiny = Recognizer(FIXTURES / "model-1", FIXTURES / "graph-1", threads=1)
    messages = [{"bytes": pcm(speech[:16000])}, *({"text": text} for text in last)]
    socket = Socket(*({"type": "websocket.receive", **message} for message in messages))

    async def streams_after_a_visit():
        service = Service(tiny._engine, ServerSettings())
        await serve_stream(service, socket, VoskDialogue(service))
        # The threads and the event loop each hold on to their last job until they move on.
        service.streams._threads.shutdown()
        await asyncio.sleep(0)
        return count_streams()

    gc.collect()
    gc.disable()
    try:
        before = count_streams()
        after = asyncio.run(streams_after_a_visit())
    finally:
        gc.enable()
    assert (socket.streams_at_first_reply, after) == (before + 1, before)
