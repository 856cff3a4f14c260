"""`wordpath listen` through a real audio device (a private PulseAudio server), and a pipe."""

import functools
import io
import json
import os
import pty
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from ctypes.util import find_library
from pathlib import Path

import numpy as np
import pyte
import pytest
from helpers import (
    DEMO,
    DEMO_TEXT,
    FIXTURES,
    ROOT,
    WORDPATH,
    pcm,
    read_audio,
    run,
    silence,
    write_audio,
    write_channels,
)
from rich.console import Console

from wordpath import Result, Word, WordpathWarning
from wordpath.audio import live
from wordpath.audio.live import InputWatch, Pipe
from wordpath.cli import console
from wordpath.cli.commands.listen import Captions, LiveFormat

pytestmark = pytest.mark.usefixtures("recognizer")  # fills the cache

PATIENCE_SECONDS = 90
PULSE_PLUGIN = "alsa-lib/libasound_module_pcm_pulse.so"


class SoundServer:
    """Whatever `play` plays, the default input device hears."""

    def __init__(self, folder):
        self.env = os.environ | {
            "XDG_RUNTIME_DIR": folder,
            "XDG_CONFIG_HOME": folder,
            "PULSE_SERVER": f"unix:{folder}/pulse/native",
        }
        self.process = subprocess.Popen(
            ["pulseaudio", "-n", "--exit-idle-time=-1", "-L", "module-native-protocol-unix",
             "-L", "module-null-sink sink_name=mic rate=48000"],
            env=self.env, stderr=subprocess.DEVNULL,
        )  # fmt: skip
        select = ["pactl", "set-default-source", "mic.monitor"]
        for _ in range(100):
            if subprocess.run(select, env=self.env, capture_output=True).returncode == 0:
                return
            time.sleep(0.1)
        self.process.kill()
        pytest.fail("PulseAudio did not start")

    def play(self, path=DEMO):
        subprocess.run(["paplay", "-d", "mic", path], env=self.env, check=True, timeout=60)


class Listener:
    """A running program, with the lines of its standard output and error."""

    def __init__(self, command, env):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        # Under a shell's background job SIGINT is ignored, and a child would inherit that.
        heed = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        self.process = subprocess.Popen(command, env=env, text=True, preexec_fn=heed, **pipes)
        self.lines, self.seen = queue.Queue(), []
        for pipe in (self.process.stdout, self.process.stderr):
            threading.Thread(
                target=lambda p=pipe: [self.lines.put(x) for x in p], daemon=True
            ).start()

    def wait_for(self, text):
        """The first line with this text in it."""
        while not any(text in line for line in self.seen):
            try:
                self.seen.append(self.lines.get(timeout=PATIENCE_SECONDS))
            except queue.Empty:
                pytest.fail(f"{text!r} never came. The output was {self.seen}")
        return next(line for line in self.seen if text in line)

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(PATIENCE_SECONDS)


@pytest.fixture
def server():
    plugin = [
        *Path("/usr").glob(f"lib*/{PULSE_PLUGIN}"),
        *Path("/usr/lib").glob(f"*/{PULSE_PLUGIN}"),
    ]
    if not (shutil.which("pulseaudio") and shutil.which("paplay") and plugin):
        pytest.skip("PulseAudio, its tools or its ALSA plugin are not installed")
    if not find_library("portaudio"):
        pytest.skip("PortAudio is not installed")
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        server = SoundServer(folder)
        yield server
        server.process.kill()
        server.process.wait()


@pytest.fixture
def start(server):
    started = []

    def start(*command):
        started.append(listener := Listener(command, server.env))
        listener.wait_for("Listening")
        time.sleep(2.5)  # the sink takes up to two seconds to wake
        return listener

    yield start
    for listener in started:
        listener.process.kill()


def test_a_devices_two_channels_are_two_speakers(server, start, speech, tmp_path):
    listener = start(*WORDPATH, "listen", "--speakers", "channels", "--refine", "off")
    first, second = (
        np.pad(speech, (0, len(speech) + 16000)),
        np.pad(speech, (len(speech) + 16000, 0)),
    )
    server.play(write_channels(tmp_path / "call.wav", [second, first]))
    assert listener.wait_for("Speaker 1") == f"Speaker 1: {DEMO_TEXT}\n"
    assert listener.wait_for("Speaker 2") == f"Speaker 2: {DEMO_TEXT}\n"


def test_partials_then_a_final_at_the_pause(server, start):
    listener = start(*WORDPATH, "listen", "--format", "json")
    listener.wait_for("Is it muted")
    server.play()
    assert json.loads(listener.wait_for('"is_final": true'))["text"] == DEMO_TEXT
    assert sum('"is_final": false' in line for line in listener.seen) >= 3
    assert listener.stop() == 0


def test_ctrl_c_flushes_the_last_words(server, start):
    listener = start(*WORDPATH, "listen", "--pause", "inf", "--device", "PULS")
    server.play()
    assert listener.stop() == 0
    assert listener.wait_for("welcome") == DEMO_TEXT + "\n"


def test_a_device_that_vanishes_ends_with_the_words_so_far(server, start):
    listener = start(*WORDPATH, "listen", "--pause", "inf")
    server.play()
    time.sleep(0.5)
    server.process.kill()
    assert listener.process.wait(PATIENCE_SECONDS) == 1
    assert listener.wait_for("welcome") == DEMO_TEXT + "\n"
    assert "Error: The device" in listener.wait_for("stopped sending audio")


def test_on_a_terminal_partials_are_redrawn_in_place_beside_the_level(server):
    screen, (ours, theirs) = pyte.Screen(100, 12), pty.openpty()
    terminal, views = pyte.ByteStream(screen), []
    env = server.env | {"TERM": "xterm", "COLUMNS": "100"}
    process = subprocess.Popen([*WORDPATH, "listen"], env=env, stdout=theirs, stderr=theirs)
    watchdog = threading.Timer(PATIENCE_SECONDS, process.kill)
    watchdog.start()
    os.close(theirs)

    def read_until(text):
        while not any(line.startswith(text) for line in screen.display):
            terminal.feed(os.read(ours, 4096))
            views.append([line.strip() for line in screen.display if line.strip()])

    try:
        read_until("Warning: The input")
        threading.Thread(target=server.play).start()
        read_until(DEMO_TEXT)
    finally:
        watchdog.cancel()
        process.kill()
    assert any(view and view[-1].startswith("[####") and "this short" in view[-1] for view in views)
    assert all(sum("welcome" in line for line in view) <= 1 for view in views)


@pytest.mark.parametrize(("width", "height"), [(80, 24), (31, 24), (20, 4), (7, 3)])
@pytest.mark.parametrize("word", ["word{}", "\u8a9e{}", "a-word-that-is-longer-than-a-line-{}"])
def test_a_long_partial_wraps_and_leaves_nothing_behind(width, height, word, monkeypatch):
    screen, output = pyte.HistoryScreen(width, height), io.StringIO()
    screen.set_mode(pyte.modes.LNM)
    terminal = Console(file=output, force_terminal=True, width=width, height=height, _environ={})
    monkeypatch.setattr(console, "messages", terminal)
    words = [Word(word.format(i), i, i + 1, 1.0, stable=i < 9) for i in range(20)]

    def shown():
        pyte.Stream(screen).feed(output.getvalue())
        output.truncate(output.seek(0))
        assert not screen.history.top  # A line that scrolled away could never be erased.
        return "".join("".join(screen.display).split())

    with Captions(LiveFormat.TEXT) as captions:
        for count in (1, 12, 20, 3):
            captions.show([Result("", words[:count], is_final=False)])
            meter, _, rest = shown().partition("]")
            whole = "".join(x.word for x in words[:count])
            assert meter == "[........" and whole.endswith(rest)
            assert rest == whole or height < 24 or len(whole) > 400
            assert rest or len(words[0].word) > width - 4
    assert not shown()


def test_devices_are_listed_and_chosen_by_number(server, start):
    listing, _ = run("listen", "--list-devices", env=server.env)
    number = next(line.split()[0] for line in listing.splitlines() if " pulse (" in line)
    assert "Listening to pulse" in start(*WORDPATH, "listen", "--device", number).wait_for(
        "Listening"
    )
    _, messages = run("listen", "--device", "theremin", env=server.env, code=1)
    assert f"'theremin' is not an input device. Choose one of: {number} (pulse)" in messages


def test_the_captions_example(server, start):
    listener = start(sys.executable, ROOT / "examples" / "captions.py")
    server.play()
    assert listener.wait_for(f"s  {DEMO_TEXT}")
    assert listener.stop() == 0


def test_the_asyncio_example(server, start):
    listener = start(sys.executable, ROOT / "examples" / "asyncio_captions.py")
    server.play()
    assert listener.wait_for("welcome") == DEMO_TEXT + "\n"
    assert listener.wait_for("[5 s]")
    assert listener.stop() == 0
    assert not any("Traceback" in line for line in listener.seen)


def test_the_voice_commands_example(server, start):
    listener = start(sys.executable, ROOT / "examples" / "voice_commands.py")
    server.play(FIXTURES / "set-a-timer.flac")
    assert listener.wait_for("Timer") == "Timer set for 600 seconds.\n"
    server.play()
    listener.wait_for("That is not a command")
    assert listener.stop() == 0


@pytest.mark.parametrize(
    ("sounddevice", "message"),
    [
        ("raise OSError('PortAudio library not found')", "apt install libportaudio2"),
        ("raise type('PortAudioError', (Exception,), {})('no server')", "started (no server)"),
        ("query_devices = list\nclass default: device = -1, -1", "No microphone was found"),
    ],
)
def test_no_portaudio_or_no_device_says_what_to_do(sounddevice, message, tmp_path):
    (tmp_path / "sounddevice.py").write_text(sounddevice)
    assert message in run("listen", env=os.environ | {"PYTHONPATH": str(tmp_path)}, code=1)[1]


def test_a_pipe_faster_than_decoding_loses_partials_but_no_audio(speech):
    audio = pcm(np.tile(np.append(speech, silence(1)), 6)[:-16000])
    output, messages = run("listen", "--stdin", "--format", "json", stdin=audio)
    results = [json.loads(line) for line in output.splitlines()]
    assert [result["text"] for result in results if result["is_final"]] == [DEMO_TEXT] * 6
    assert len(results) < 6 + 6
    assert "partials pause" in messages


@pytest.mark.parametrize(
    ("codec", "rate", "channels"), [("pcm_s16le", 44100, 2), ("pcm_f32le", 8000, 1)]
)
@pytest.mark.parametrize("stated_size", [0, 2**31 - 1])
def test_a_piped_wav_is_read_by_its_header_as_it_arrives(
    codec, rate, channels, stated_size, speech, tmp_path
):
    path = write_audio(tmp_path / "a.wav", speech, rate, codec, channels)
    expected, data = read_audio(path), bytearray(path.read_bytes())
    size_at = data.index(b"data") + 4
    data[size_at : size_at + 4] = stated_size.to_bytes(4, "little")
    reading, writing = os.pipe()
    (source := Pipe(reading, 22050)).start()
    with open(writing, "wb") as pipe:
        pipe.write(data[: len(data) // 2])
        pipe.flush()
        samples = np.empty(0)
        while len(samples) < len(expected) / 2 - 4000:  # no more than 0.25 s is held back
            more = source.read(30).samples
            assert len(more)
            samples = np.append(samples, more)
        pipe.write(data[len(data) // 2 :])
    while captured := source.read(30):
        samples = np.append(samples, captured.samples)
    os.close(reading)
    np.testing.assert_allclose(samples, expected, atol=1e-5)


def test_audio_past_the_backlog_limit_is_reported_and_the_times_hold(monkeypatch):
    monkeypatch.setattr(live, "MAX_BACKLOG_SECONDS", 3)
    source, watch = Pipe(0, 16000), InputWatch(16000, "test")
    for _ in range(5):
        source._put(np.ones(16000, np.float32))
    captured = source.read(0)
    assert (captured.lost_seconds, len(captured.samples), captured.samples.sum()) == (
        2,
        80000,
        48000,
    )
    with pytest.warns(WordpathWarning) as warnings:
        watch.observe(captured)
    assert "2.0 s of audio was dropped" in str(warnings[-1].message)
    assert not watch.keeping_up
    for _ in range(6):
        source._put(np.ones(16000, np.float32))
        watch.observe(source.read(0))
    assert watch.keeping_up
