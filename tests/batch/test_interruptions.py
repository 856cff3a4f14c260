"""A run that is stopped keeps its text, and a rerun goes on to the words of an unbroken one."""

import json
import signal
import subprocess
import time
from unittest.mock import patch

import numpy as np
import pytest
from helpers import DEMO, WORDPATH, dialogue, pcm, read_audio, run, silence, write_audio

from wordpath import Recognizer
from wordpath.batch.checkpoints import Checkpoints
from wordpath.batch.sources.identity import Source
from wordpath.batch.sources.recording import Recording
from wordpath.stream.progress import Progress

pytestmark = pytest.mark.slow

TINY = "openai/whisper-tiny"


@pytest.fixture(scope="module")
def talk(data):
    return read_audio(data / "interviews" / "RES0198.mp3")[: 100 * 16000]


def decoded(recognizer, samples, progress, **options):
    """Return the result, and how many samples the acoustic model was given."""
    engine, heard = recognizer._engine, []
    setup, original = engine.prepare(options=options, live=False), engine._passes.for_file

    def counting(adaptation):
        decode = (finals := original(adaptation)).decode
        finals.decode = lambda setup, x: heard.append(len(x.samples)) or decode(setup, x)
        return finals

    with patch.object(engine._passes, "for_file", counting):
        blocks = np.array_split(samples, 70)
        return engine.transcribe(blocks, setup, progress=progress), sum(heard)


@pytest.mark.parametrize("system", ["refined", "whisper", "channels"])
def test_going_on_gives_the_result_of_an_unbroken_run(system, talk, data, tmp_path):
    loading, options, samples = {
        "refined": ({"refine": TINY}, {"written": True, "speakers": "auto"}, talk),
        "whisper": ({"model": TINY, "language": "auto"}, {"written": True}, talk),
        "channels": ({"model": TINY}, {"speakers": "channels"}, None),
    }[system]
    samples = np.tile(dialogue(data).sides, (2, 1)) if samples is None else samples
    recognizer, kept = Recognizer(**loading), Checkpoints(tmp_path, Source(Recording("", DEMO)), "")
    with kept.progress(may_resume=True) as progress:
        whole, all_samples = decoded(recognizer, samples, progress, **options)
    [path] = tmp_path.iterdir()
    lines = path.read_bytes().splitlines(True)
    count = (len(lines) + 1) // 2
    path.write_bytes(b"".join(lines[:count]) + lines[-1][:50])  # It was killed as it wrote.
    kept = Checkpoints(tmp_path, Source(Recording("", DEMO)), "")
    with kept.progress(may_resume=True) as progress:
        assert len(progress.steps) == count > 0
        continued, later_samples = decoded(recognizer, samples, progress, **options)
    assert continued == whole and later_samples < 0.8 * all_samples
    assert path.read_bytes() == b"".join(lines)


def test_a_lattice_cannot_be_gone_on_from_but_its_words_are_kept(recognizer, speech):
    progress = Progress()
    decoded(recognizer, np.tile(np.append(speech, silence(3)), 2), progress, lattice=True)
    assert progress.so_far.text.startswith("welcome") and not progress.can_resume


@pytest.fixture(scope="module")
def long_file(speech, tmp_path_factory):
    samples = np.tile(np.append(speech, silence(2.5)), 40)
    return write_audio(tmp_path_factory.mktemp("long") / "talk.wav", samples)


@pytest.fixture
def hangups():
    """Let the commands hear SIGHUP even under nohup. They do not inherit a handler."""
    former = signal.signal(signal.SIGHUP, lambda *_: None)
    yield
    signal.signal(signal.SIGHUP, former)


@pytest.mark.usefixtures("hangups")
def test_each_signal_keeps_the_text_so_far_and_a_rerun_goes_on(long_file, tmp_path):
    arguments = "transcribe", long_file, "--model", TINY, "--format", "json,srt,text"
    command = [*WORDPATH, *arguments, "--output-dir", out := tmp_path / "out"]

    def steps():
        return sum(x.read_bytes().count(b"\n") for x in out.glob(".wordpath-progress-*"))

    counts = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL, signal.SIGHUP):
        before = steps()
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while steps() == before and process.poll() is None:
                time.sleep(0.02)
            process.send_signal(number)
            messages = process.stderr.read()
        assert ("going on from" in messages) == bool(before) and "Traceback" not in messages
        if number != signal.SIGKILL:
            assert process.returncode == 128 + number and "stopped at 0:" in messages
            found = json.loads((out / "talk.partial.json").read_text())
            assert found["partial"] and not (out / "talk.json").exists()
            for suffix in ("txt", "srt"):
                assert "[Partial: stopped at 0:" in (out / f"talk.partial.{suffix}").read_text()
            counts.append(len(found["words"]))
    assert 0 < counts[0] < counts[1] < counts[2]
    run(*arguments, "--output-dir", out)
    names = sorted(path.name for path in out.iterdir())
    assert names == [".wordpath-ledger", "talk.json", "talk.srt", "talk.txt"]
    assert (out / "talk.json").read_text() == run(*arguments[:-1], "json")[0]


@pytest.mark.usefixtures("hangups")
def test_a_closed_terminal_costs_listen_no_words(speech):
    command = [*WORDPATH, "listen", "--stdin", "--format", "json", "--refine", "off"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(pcm(speech[:40_000]))
        process.stdin.flush()
        assert not json.loads(process.stdout.readline())["is_final"]
        process.send_signal(signal.SIGHUP)
        last = json.loads(process.stdout.readlines()[-1])
    assert last["is_final"] and last["text"].startswith("welcome")


def test_text_on_standard_output_ends_with_a_mark(long_file):
    command = [*WORDPATH, "transcribe", long_file, "--model", TINY]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        first = process.stdout.read(7)
        process.terminate()
        text, mark = (first + process.stdout.read()).decode().splitlines()
    assert text.startswith("welcome this") and mark.startswith("[Partial: stopped at")
