"""The Wyoming port with the default model, through the library's own client."""

import asyncio
import socket

import numpy as np
import pytest
from helpers import DEMO_TEXT, FIXTURES, pcm, read_audio, silence
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioChunkConverter, AudioFormat, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.info import Describe, Info

from wordpath.server.protocols.wyoming.listener import Request, Transcription, WyomingListener
from wordpath.server.service import Service
from wordpath.server.settings import ServerSettings


def converse(recognizer, conversation, **settings):
    """Run a coroutine function with a client of a port that has these settings."""

    async def main():
        service = Service(recognizer._engine, ServerSettings(**settings))
        listener = WyomingListener(service, socket.create_server(("127.0.0.1", 0)))
        loop = asyncio.get_running_loop()
        async with (
            await loop.create_server(listener.connection, sock=listener.socket),
            AsyncTcpClient(*listener.socket.getsockname()) as client,
            asyncio.timeout(120),
        ):
            return await conversation(client)

    return asyncio.run(main())


async def speak(client, samples, form=(16000, 2, 1), **request):
    await client.write_event(Transcribe(**request).event())
    await client.write_event(AudioStart(*form).event())
    converter = AudioChunkConverter(*form)
    for block in np.array_split(samples, len(samples) // 1024):
        await client.write_event(converter.convert(AudioChunk(16000, 2, 1, pcm(block))).event())


async def stop(client):
    """End the audio, and return the events up to `transcript-stop`."""
    await client.write_event(AudioStop().event())
    events = [await client.read_event()]
    while events[-1].type != "transcript-stop":
        events.append(await client.read_event())
    return events


async def transcript(client, samples, form=(16000, 2, 1), **request):
    await speak(client, samples, form, **request)
    return Transcript.from_event((await stop(client))[-2])


def test_it_describes_itself_and_streams_text_before_the_audio_stops(recognizer, speech):
    async def conversation(client):
        await client.write_event(Describe().event())
        (program,) = Info.from_event(await client.read_event()).asr
        assert (program.installed, program.supports_transcript_streaming) == (True, True)
        assert program.models[0].languages[0] == "en"
        await speak(client, np.concatenate([speech, silence(2)]), (44100, 3, 2), language="en-US")
        assert (await client.read_event()).type == "transcript-start"
        while (await client.read_event()).data["text"] != DEMO_TEXT:
            pass
        final, _ = await stop(client)
        assert Transcript.from_event(final) == Transcript(DEMO_TEXT, language="en")
        assert (await transcript(client, silence(1))).text == ""  # the connection is used again

    converse(recognizer, conversation)


@pytest.mark.parametrize(("lead_seconds", "start"), [(0, []), (6, ["welcome"])])
def test_only_audio_longer_than_a_command_gets_partials(recognizer, speech, lead_seconds, start):
    form, service = AudioFormat(16000, 2, 1), Service(recognizer._engine, ServerSettings())
    transcription = Transcription(service, Request(), form)
    for block in [silence(lead_seconds), *np.array_split(speech[:32000], 20)]:
        transcription.accept([(form, pcm(block))])
    assert transcription.text.split()[:1] == start


def test_the_servers_hotwords_or_else_the_clients_names_are_used(recognizer, speech, tmp_path):
    async def last_word(client):
        names = ["Computer", "= no hotword"]
        return (await transcript(client, speech[-24000:], transcript_names=names)).text.split()[-1]

    with pytest.warns(match="1 of the keywords cannot be used"):
        assert converse(recognizer, last_word) == "Computer"
    (hotwords := tmp_path / "hotwords.txt").write_text("PC = computer\n")
    assert converse(recognizer, last_word, hotwords=hotwords) == "PC"


def test_the_servers_grammar_is_used_and_other_speech_gives_no_text(recognizer, speech, tmp_path):
    (grammar := tmp_path / "commands.jsgf").write_text(
        "#JSGF V1.0;\ngrammar g;\npublic <a> = set a timer [for (five | ten) minutes];"
    )

    async def texts(client):
        clips = read_audio(FIXTURES / "set-a-timer.flac"), speech[-24000:]
        return [(await transcript(client, clip)).text for clip in clips]

    assert converse(recognizer, texts, grammar=grammar) == ["set a timer for ten minutes", ""]


def test_a_bare_code_does_not_undo_the_servers_variant(recognizer):
    own = recognizer._engine.in_language("zh-TW")
    scripts = [own.in_language(tag)._loaded.language.script for tag in ("zh", "Chinese", "zh-CN")]
    assert scripts == ["hant", "hant", "hans"]
