"""Many recordings: folders, Kaldi's data directories, reruns, local jobs and a Dask cluster."""

import contextlib
import json
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import DEMO, WORDPATH, run, silence, write_audio, write_channels

pytestmark = pytest.mark.usefixtures("recognizer")  # fills the cache

CUTS = {
    "welcome": (0, 0.8),
    "this short recording": (0.75, 1.91),
    "speech becomes text on your own computer": (2.5, 5),
}


def cut(speech, text):
    return speech[slice(*(round(16000 * seconds) for seconds in CUTS[text]))]


@pytest.fixture
def folder(speech, tmp_path):
    """`audio` in it has three recordings with their texts, two of them of one name."""
    for name, text in zip(("a/x.wav", "b/x.WAV", "y.wav"), CUTS, strict=True):
        (path := tmp_path / "audio" / name).parent.mkdir(parents=True, exist_ok=True)
        write_audio(path, cut(speech, text), container="wav").with_suffix(".txt").write_text(text)
    (tmp_path / "audio" / "._y.wav").touch()
    return tmp_path


def contents(folder):
    files = (x for x in folder.rglob("*") if x.is_file() and x.name != ".wordpath-ledger")
    return {x.relative_to(folder).as_posix(): x.read_text() for x in files}


def test_jobs_give_the_same_output_in_order_and_a_bad_file_costs_only_itself(folder):
    (folder / "audio" / "bad.mp3").write_text("not audio")
    alone, _ = run("transcribe", "audio", "--format", "json", cwd=folder, code=1)
    output, messages = run(
        "transcribe", "audio", "--format", "json", "--jobs", 3, cwd=folder, code=1
    )
    assert output == alone
    assert sorted(json.loads(line)["text"] for line in output.splitlines()) == sorted(CUTS)
    assert messages.splitlines()[-1] == "Error: 1 of 4 files failed: audio/bad.mp3"


def test_a_rerun_does_only_what_is_missing_or_stale(folder):
    def rerun(*options):
        before = {path: path.stat().st_mtime_ns for path in folder.glob("out/**/*.txt")}
        run("transcribe", "audio", "--output-dir", "out", *options, cwd=folder)
        paths = folder.glob("out/**/*.txt")
        return sorted(x.name for x in paths if before.get(x) != x.stat().st_mtime_ns)

    assert len(rerun()) == 3
    names = ("a/x.wav.txt", "b/x.WAV.txt", "y.txt")
    assert contents(folder / "out") == {x: f"{text}\n" for x, text in zip(names, CUTS, strict=True)}
    assert rerun() == []
    (folder / "out" / "y.txt").unlink()
    shutil.copy(folder / "audio" / "y.wav", folder / "audio" / "a" / "x.wav")
    assert rerun("--jobs", 2) == ["x.wav.txt", "y.txt"]
    assert len(rerun("--greedy")) == len(rerun("--greedy", "--overwrite")) == 3


def test_a_folder_is_aligned_with_the_texts_beside_its_files(folder):
    (folder / "audio" / "y.txt").unlink()
    output, messages = run("align", "audio", "--jobs", 2, cwd=folder, code=1)
    assert [json.loads(line)["text"] for line in output.splitlines()] == list(CUTS)[:2]
    assert "y.txt: no such file" in messages


def test_a_kaldi_data_directory_with_segments_and_a_command(speech, tmp_path):
    (data := tmp_path / "data").mkdir()
    write_audio(tmp_path / "a talk.flac", np.append(silence(100), speech), 44100, "flac")
    (data / "wav.scp").write_text("talk a talk.flac\npiped touch ran |\n")
    segments = [f"u.{i} talk {100 + a} {100 + b}\n" for i, (a, b) in enumerate(CUTS.values())]
    (data / "segments").write_text("".join(segments) + "v piped 0 1\nw talk 200 201\n")
    (data / "text").write_text("".join(f"u.{i} {x}\n" for i, x in enumerate(CUTS)) + "v a\nw a\n")
    (data / "utt2spk").write_text("u.0 s\nu.1 s\nu.2 s\n")
    _, messages = run("transcribe", "data", "--output-dir", "out", cwd=tmp_path, code=1)
    assert contents(tmp_path / "out") == {f"u.{i}.txt": f"{x}\n" for i, x in enumerate(CUTS)}
    assert "wav.scp, line 2 is a command" in messages
    assert "w: a talk.flac ends before 200 s" in messages
    assert not (tmp_path / "ran").exists()
    output, _ = run("align", "--manifest", "data", "--format", "ctm", cwd=tmp_path, code=1)
    assert output.startswith("u.0 1 0.")


def test_one_channel_or_each(speech, tmp_path):
    left, right = (np.resize(np.append(cut(speech, x), silence(2)), 32000) for x in list(CUTS)[:2])
    write_channels(tmp_path / "call.wav", [left, right])
    output, _ = run("transcribe", "call.wav", "--channel", "each", cwd=tmp_path)
    assert output == "call.wav#1\twelcome\ncall.wav#2\tthis short recording\n"
    output, _ = run("transcribe", "call.wav", "--channel", 2, "--format", "ctm", cwd=tmp_path)
    assert output.split()[1:5:3] == ["2", "this"]
    assert "has 2" in run("transcribe", "call.wav", "--channel", 3, cwd=tmp_path, code=1)[1]


WORKER = """
import logging, sys
from distributed.cli.dask_worker import main
logging.getLogger("wordpath").addHandler(logging.FileHandler(sys.argv[2]))
logging.getLogger("wordpath").setLevel(logging.INFO)
main([sys.argv[1], "--no-nanny", "--no-dashboard", "--nthreads", "1", "--host", "127.0.0.1"])
"""


def test_a_cluster_that_loses_a_worker_does_every_file_once(speech, tmp_path):
    from distributed import Client, LocalCluster

    (tmp_path / "audio").mkdir()
    for number in range(16):
        write_audio(tmp_path / "audio" / f"{number:02}.wav", speech[number * 3000 :][:30000])
    (tmp_path / "audio" / "cut.flac").write_bytes(DEMO.read_bytes()[:30_000])
    (tmp_path / "names").write_text("Welcome\n")
    arguments = ["transcribe", "audio", "--hotwords", "names", "--written"]
    expected, _ = run(*arguments, cwd=tmp_path)
    with contextlib.ExitStack() as stack:
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        address = stack.enter_context(LocalCluster(n_workers=0, **local)).scheduler_address
        logs = [tmp_path / "first.log", tmp_path / "second.log"]
        workers = [subprocess.Popen([sys.executable, "-c", WORKER, address, x]) for x in logs]
        for worker in workers:
            stack.callback(worker.wait)
            stack.callback(worker.kill)
        cluster = stack.enter_context(Client(address))
        cluster.wait_for_workers(2, timeout=120)
        command = [*WORDPATH, *arguments, "--scheduler", address]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        client = subprocess.Popen(command, cwd=tmp_path, **pipes)
        stack.callback(client.kill)
        while not all("Preparing" in log.read_text() for log in logs):
            assert client.poll() is None
            time.sleep(0.02)
        assert all(cluster.processing().values())
        workers[0].kill()
        output, messages = client.communicate(timeout=200)
    assert (client.returncode, output) == (0, expected)
    assert "cut.flac is damaged or cut short" in messages
    assert [log.read_text().count("Loading the model") for log in logs] == [1, 1]
