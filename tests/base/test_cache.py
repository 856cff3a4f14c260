"""The first run."""

import http.server
import os
import shutil
import socket
import subprocess
import threading
import time

import pytest
from helpers import DEMO, DEMO_TEXT, FIXTURES, WORDPATH, run

from wordpath.models.registry import locate_model


def environment(cache, **more):
    return os.environ | {"WORDPATH_CACHE": str(cache), **more}


@pytest.fixture
def broken_hub():
    """The address of a hub that fails every request, and the list of those it got."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(403)

        do_HEAD = do_GET

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        server.shutdown()


@pytest.mark.usefixtures("recognizer")  # the checkpoint is downloaded
def test_a_killed_first_run_and_then_two_at_once_leave_a_sound_cache(tmp_path, broken_hub):
    command = [*WORDPATH, "transcribe", "--demo"]
    options = {"env": environment(tmp_path), "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **options) as first:
        while not list(tmp_path.glob("models/.*.partial/*")):
            assert first.poll() is None
            time.sleep(0.01)
        first.kill()
    both = [subprocess.Popen(command, **options) for _ in range(2)]
    assert [process.communicate()[0] for process in both] == [DEMO_TEXT + "\n"] * 2
    assert len([path for path in tmp_path.glob("*/*") if path.is_dir()]) == 3

    address, requests = broken_hub
    offline = environment(tmp_path, HF_ENDPOINT=address, HF_HOME=str(tmp_path / "hub"))
    assert run("transcribe", "--demo", env=offline)[0] == DEMO_TEXT + "\n"
    assert requests == []


def test_a_first_run_with_no_hub_says_what_it_needs(tmp_path, broken_hub):
    offline = environment(tmp_path, HF_ENDPOINT=broken_hub[0], HF_HOME=str(tmp_path / "hub"))
    _, messages = run("transcribe", "--demo", env=offline, code=1)
    assert "The first run needs the network" in messages


def test_a_hub_that_cannot_be_reached_is_not_tried_again_and_again(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{closed.getsockname()[1]}"
        offline = environment(tmp_path, HF_ENDPOINT=address, HF_HOME=str(tmp_path / "hub"))
        _, messages = run("transcribe", "--demo", env=offline, code=1)
    assert "the hub cannot be reached" in messages
    assert "Retrying" not in messages


def test_a_cache_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    _, messages = run("transcribe", "--demo", env=environment(tmp_path / "file"), code=1)
    assert "Set WORDPATH_CACHE" in messages


@pytest.mark.slow
def test_offline_an_earlier_versions_cache_still_serves(tmp_path, broken_hub):
    """The entry is a tiny model in format 1, as the first version of wordpath stored it."""
    earlier = tmp_path / "models" / "facebook--wav2vec2-base-960h.1"
    shutil.copytree(FIXTURES / "model-1", earlier)
    command = "transcribe", DEMO, "--greedy"
    address, requests = broken_hub
    offline = environment(tmp_path, HF_ENDPOINT=address, HF_HOME=str(tmp_path / "hub"))
    text = run(*command, env=offline)[0]
    assert text.split() and text == run(*command, "--model", FIXTURES / "model-1")[0]
    assert requests  # a newer import was tried first


@pytest.mark.usefixtures("recognizer")
def test_offline_the_demo_runs_on_the_entry_of_an_earlier_recipe(cache, tmp_path, broken_hub):
    (tmp_path / "graphs").symlink_to(cache / "graphs")
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "facebook--wav2vec2-base-960h.1").symlink_to(locate_model(None))
    offline = environment(tmp_path, HF_ENDPOINT=broken_hub[0], HF_HOME=str(tmp_path / "hub"))
    assert run("transcribe", "--demo", env=offline)[0] == DEMO_TEXT + "\n"


@pytest.mark.usefixtures("recognizer")
def test_onnxruntime_makes_no_telemetry_identifier(cache, tmp_path):
    variables = environment(cache, XDG_CACHE_HOME=str(tmp_path))
    variables.pop("ORT_DISABLE_TELEMETRY", None)
    run("transcribe", "--demo", env=variables)
    assert not list(tmp_path.rglob("deviceid"))
