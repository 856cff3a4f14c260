"""A server that is set up by variables alone, offline, from a copy of a fetched cache."""

import asyncio
import base64
import configparser
import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import openai
import pytest
import soxr
import typer
import yaml
from helpers import DEMO, ROOT, WORDPATH, manifest_rows, pcm, read_audio, run, silence
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.info import Describe, Info

from wordpath.cli import _app


def state(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def offline(recognizer, cache, tmp_path_factory):
    """The variables of another machine, which has only a copy of the cache. Nothing may change."""
    assert "All is ready" in run("model", "fetch")[1]
    home = tmp_path_factory.mktemp("offline")
    shutil.copytree(cache, home / "cache", False, shutil.ignore_patterns(".*", "*.lock"), os.link)
    (home / "key").write_text("secret\r\n")
    before = state(home / "cache")
    places = {
        "WORDPATH_CACHE": "cache",
        "HF_HOME": "hub",
        "HF_HUB_CACHE": "hub",
        "NUMBA_CACHE_DIR": "numba",
    }
    yield os.environ | {name: str(home / x) for name, x in places.items()} | {"HF_HUB_OFFLINE": "1"}
    assert state(home / "cache") == before
    assert not list(home.glob("numba/**/*.nbc")), "A kernel had to be compiled."


@pytest.fixture(scope="module")
def ports(offline):
    variables = {"PORT": "0", "WYOMING_PORT": "0", "WRITTEN": "1", "MAX_STREAMS": "3"}
    variables["API_KEY_FILE"] = os.path.join(offline["WORDPATH_CACHE"], "..", "key")
    environment = offline | {f"WORDPATH_{name}": x for name, x in variables.items()}
    command = [*WORDPATH, "serve"]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            lines = [process.stderr.readline() for _ in range(3)]
            assert "no API key" in lines[0] and "up to 3 at once" in lines[1], lines
            yield [int(re.search(r":(\d+)", line)[1]) for line in lines[1:]]
        finally:
            process.terminate()
            for line in process.communicate(timeout=60)[1].splitlines():
                assert "key is missing or wrong" in line or "GET /health" in line


def client(ports, key="secret"):
    return openai.OpenAI(base_url=f"http://127.0.0.1:{ports[0]}/v1", api_key=key, max_retries=0)


def test_transcribe_and_listen_need_nothing_more(offline, speech, tmp_path):
    (names := tmp_path / "names.txt").write_text("PC = computer\n")
    text, messages = run("transcribe", DEMO, "--hotwords", names, "--speakers", "auto", env=offline)
    assert text.strip().endswith("own PC") and "Warning" not in messages
    assert "computer" in run("listen", "--stdin", stdin=pcm(speech), env=offline)[0]
    messages = run("model", "fetch", env=offline | {"WORDPATH_CACHE": str(tmp_path)}, code=1)[1]
    assert "HF_HUB_OFFLINE is set" in messages and "wordpath model fetch" in messages


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_openais_client_transcribes_translates_and_holds_a_session(ports, data, speech):
    audio, german = client(ports).audio, data / "languages/de/common_voice_de_18415389.mp3"
    assert audio.transcriptions.create(model="m", file=DEMO).text.startswith("Welcome")
    assert "gehört nicht" in audio.transcriptions.create(model="m", file=german).text
    assert " not " in audio.translations.create(model="m", file=german).text.replace("n't", " not")
    with pytest.raises(openai.AuthenticationError):
        client(ports, "wrong").models.list()
    with client(ports).realtime.connect(extra_query={"intent": "transcription"}) as session:
        said = pcm(soxr.resample(np.append(speech, silence(1)), 16000, 24000))
        session.input_audio_buffer.append(audio=base64.b64encode(said).decode())
        texts = (x.transcript for x in session if x.type.endswith("transcription.completed"))
        assert next(texts).startswith("Welcome")


def test_wyomings_client_gets_the_script_that_it_asks_for(ports, data):
    path = next(x for x, text in manifest_rows(data / "languages/zh-CN") if "位于美国" in text)

    async def transcript(tag, path):
        async with AsyncTcpClient("127.0.0.1", ports[1]) as wyoming:
            await wyoming.write_event(Describe().event())
            assert tag in Info.from_event(await wyoming.read_event()).asr[0].models[0].languages
            chunk = AudioChunk(16000, 2, 1, pcm(read_audio(path)))
            for message in (Transcribe(language=tag), AudioStart(16000, 2, 1), chunk, AudioStop()):
                await wyoming.write_event(message.event())
            while not Transcript.is_type((event := await wyoming.read_event()).type):
                pass
            return Transcript.from_event(event).text

    for tag, words in (("zh-TW", "美國"), ("zh-HK", "美國"), ("zh-CN", "美国")):
        assert words in asyncio.run(transcript(tag, path))
    assert asyncio.run(transcript("en", DEMO)).startswith("Welcome")  # WORDPATH_WRITTEN is set.


def test_the_images_health_check_tells_a_running_server_from_none(ports):
    _, *arguments = json.loads(
        re.search(r"HEALTHCHECK .* CMD (.*)", (ROOT / "Dockerfile").read_text())[1]
    )
    for port, is_healthy in zip(ports, (True, False), strict=True):
        environment = os.environ | {"WORDPATH_PORT": str(port)}
        done = subprocess.run(
            [sys.executable, *arguments], env=environment, capture_output=True, timeout=60
        )
        assert (done.returncode == 0) == is_healthy


def test_every_option_has_a_variable_and_the_recipes_set_no_other():
    options = typer.main.get_command(_app).commands["serve"].params
    known = {x.envvar for x in options}
    assert known == {f"WORDPATH_{x.opts[0][2:].upper().replace('-', '_')}" for x in options}
    for path in (ROOT / "Dockerfile", *(ROOT / "deploy").iterdir(), ROOT / "docs/deployment.md"):
        assert {*re.findall(r"WORDPATH_\w+", path.read_text())} <= {*known, "WORDPATH_CACHE"}
    service = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]["wordpath"]
    assert "{0}:{0}".format(service["environment"]["WORDPATH_WYOMING_PORT"]) in service["ports"]
    (unit := configparser.ConfigParser()).read(ROOT / "deploy/wordpath.service")
    assert unit["Service"]["ExecStart"].endswith("/wordpath serve")


@pytest.mark.parametrize(
    ("variables", "content", "message", "code"),
    [
        ({"PORT": "tcp://10.0.0.1:2700"}, "key", "WORDPATH_PORT", 2),
        ({"API_KEY": "key"}, "key", "Both --api-key and --api-key-file", 1),
        ({}, " \n", "must hold only the API key", 1),
        ({}, "one\ntwo\n", "must hold only the API key", 1),
    ],
)
def test_a_bad_variable_or_key_is_named(variables, content, message, code, tmp_path):
    (tmp_path / "key").write_text(content)
    variables = {
        f"WORDPATH_{x}": y for x, y in (variables | {"API_KEY_FILE": str(tmp_path / "key")}).items()
    }
    assert message in run("serve", env=os.environ | variables, code=code)[1]
