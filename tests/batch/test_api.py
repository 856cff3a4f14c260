"""`transcribe_batch`, and how a batch reports what goes wrong."""

import shutil
import subprocess
import sys
import traceback

import numpy as np
import pytest
from helpers import DEMO, FIXTURES, write_audio

from wordpath import InputError, Recognizer, transcribe_batch


def loudness_model():
    class Loudness:  # local, so that Dask sends it whole
        tokens, frame_seconds = ("<pad>", "|", "a", "b"), 0.02

        def log_probs(self, samples):
            peaks = samples[: len(samples) // 320 * 320].reshape(-1, 320).max(axis=1)
            return 9 * np.eye(4)[np.digitize(peaks, [0.01, 0.05, 0.2])]

    return Loudness()


TINY = {"model": loudness_model(), "graph": FIXTURES / "graph-1"}


@pytest.fixture
def folder(speech, tmp_path):
    write_audio(tmp_path / "a.wav", speech[:30_000])
    (tmp_path / "b.wav").write_text("not audio")
    write_audio(tmp_path / "c.wav", speech[30_000:])
    return tmp_path


@pytest.mark.parametrize("jobs", [None, 3])
def test_each_recording_yields_its_result_or_its_error_in_order(jobs, folder):
    items = list(transcribe_batch([folder, folder / "gone.wav"], **TINY, jobs=jobs, nbest=2))
    assert [item.path.name for item in items] == ["a.wav", "b.wav", "c.wav", "gone.wav"]
    recognizer = Recognizer(**TINY, nbest=2)
    for item in items[::2]:
        assert (item.result, item.error) == (recognizer.transcribe(item.path), None)
        assert item.result.words
    for item in items[1::2]:
        assert item.result is None
        assert isinstance(item.error, InputError)
        assert item.path.name in str(item.error)


def test_a_warning_goes_with_its_recording(tmp_path):
    (tmp_path / "cut.flac").write_bytes(DEMO.read_bytes()[:30_000])
    whole, cut = transcribe_batch([DEMO, tmp_path / "cut.flac"], **TINY)
    assert (whole.warnings, len(cut.warnings)) == ((), 1)
    assert "cut short" in cut.warnings[0]


@pytest.mark.parametrize(
    ("recordings", "arguments", "message"),
    [
        ([np.zeros(9)], {}, "A batch takes paths"),
        (DEMO, {"jobs": 0}, "jobs must be from 1"),
        (DEMO, {"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "workers decide"),
        (DEMO, {"beam": -1}, "beam must be above 0"),
    ],
)
def test_a_bad_argument_stops_the_whole_batch(recordings, arguments, message):
    with pytest.raises(InputError, match=message):
        next(transcribe_batch(recordings, **TINY, **arguments))


def faulty_model():
    class Faulty:  # local, so that Dask sends it whole
        tokens, frame_seconds = ("<blk>", "|", "a"), 0.02

        def log_probs(self, samples):
            return len(samples) / 0

    return Faulty()


def test_a_bug_is_yielded_with_its_traceback():
    [item] = transcribe_batch(DEMO, model=faulty_model(), greedy=True)
    assert isinstance(item.error, ZeroDivisionError)
    assert "in log_probs" in "".join(traceback.format_exception(item.error))


def test_a_cluster_gives_the_same_results_and_sends_tracebacks_back(folder, monkeypatch):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        monkeypatch.chdir(folder)  # after the worker has started, so that it runs elsewhere
        shutil.copytree(TINY["graph"], "graph")
        arguments = {**TINY, "graph": "graph", "hotwords": ["abba"]}
        remote = list(transcribe_batch(".", **arguments, scheduler=cluster.scheduler_address))
        [faulty] = transcribe_batch(
            DEMO, model=faulty_model(), greedy=True, scheduler=cluster.scheduler_address
        )
    assert [x.result for x in remote] == [x.result for x in transcribe_batch(".", **arguments)]
    assert [type(x.error) for x in remote] == [type(None), InputError, type(None)]
    assert "in log_probs" in str(faulty.error)


def test_the_command_calls_a_bug_a_bug_and_goes_on(folder):
    program = """if True:
        from wordpath.cli import main
        from wordpath.engine.engine import Engine

        faults, transcribe = [KeyError("planted")], Engine.transcribe

        def once_faulty(*arguments):
            if faults:
                raise faults.pop()
            return transcribe(*arguments)

        Engine.transcribe = once_faulty
        main()
    """
    options = ["--model", FIXTURES / "model-1", "--greedy"]
    command = [sys.executable, "-c", program, "transcribe", "a.wav", "c.wav", *options]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split("\t")[0]) == (1, "c.wav")
    assert "in once_faulty" in done.stderr
    assert "a.wav: wordpath failed because of a bug" in done.stderr
    assert "WAV" not in done.stderr
