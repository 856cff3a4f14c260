"""The library leaves the process of the program that uses it as it found it."""

import gc
import importlib.util
import os
import subprocess
import sys

import pytest
from helpers import DEMO, FIXTURES

from wordpath.cli import garbage, main

TINY = str(FIXTURES / "model-1")

BATCH = f"""
import csv, gc, logging, signal, sys, warnings
import numpy

def state():
    root = logging.getLogger()
    return (csv.field_size_limit(), gc.get_threshold(), root.level, root.handlers[:],
            signal.getsignal(signal.SIGINT), warnings.showwarning, numpy.geterr(), sys.path[:])

before = state()
import wordpath

[done] = wordpath.transcribe_batch(sys.argv[1], model={TINY!r}, greedy=True)
assert done.error is None, done.error
assert state() == before
ours = [x for name, x in sys.modules.items() if name.split(".")[0] == "wordpath"]
assert all(x.__spec__ and x.__spec__.has_location for x in ours)
"""

FIRST_RUN = """
import sys

started = []
sys.addaudithook(lambda name, what: name == "subprocess.Popen" and started.append(what[0]))
import wordpath

assert "speech" in wordpath.Recognizer(refine=False).transcribe(sys.argv[1]).text
assert sys.executable not in started
"""


@pytest.mark.slow
def test_a_batch_changes_no_setting_of_the_process(tmp_path):
    (tmp_path / "a.csv").write_text(f'path,text\n{DEMO},"{"word " * 40_000}"\n')
    subprocess.run([sys.executable, "-c", BATCH, tmp_path / "a.csv"], check=True)


@pytest.mark.slow
def test_a_first_run_starts_no_second_python(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", FIRST_RUN, DEMO], env=environment, check=True)


def test_a_former_module_can_be_looked_up_like_any_other():
    assert importlib.util.find_spec("wordpath._result").name == "wordpath._result"
    assert importlib.util.find_spec("wordpath._no_such_module") is None


@pytest.mark.filterwarnings("ignore:Decoding is behind")
@pytest.mark.parametrize("command", [["transcribe", str(DEMO)], ["listen", "--stdin"]])
def test_a_command_collects_garbage_as_usual_once_it_has_loaded(command, monkeypatch):
    calls = []
    monkeypatch.setattr(gc, "set_threshold", lambda *thresholds: calls.append(thresholds))
    monkeypatch.setattr(gc, "freeze", lambda: None)
    monkeypatch.setattr("wordpath.cli.console.install", lambda: None)
    monkeypatch.setattr(sys, "argv", ["wordpath", *command, "--model", TINY, "--greedy"])
    with open(DEMO) as audio, pytest.raises(SystemExit, match="0"):
        monkeypatch.setattr(sys, "stdin", audio)
        main()
    assert calls == [(100_000,), garbage._USUAL_THRESHOLDS]
