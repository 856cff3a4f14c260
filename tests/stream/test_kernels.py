"""Compiling the kernels in a second process."""

import os
import subprocess
import sys

import pytest
from helpers import DEMO

from wordpath.engine import kernels

PROGRAM = """
import sys

from numba.core.event import install_recorder

import wordpath
from wordpath.decoder.viterbi.kernels.ctc import advance
from wordpath.engine.kernels import loading_kernels

with install_recorder("numba:compile") as compiled:
    loading_kernels().join()
    wordpath.Recognizer(refine="openai/whisper-base").transcribe(sys.argv[1], written=True)
print(advance.stats.cache_hits.total(), len(compiled.buffer))
"""


@pytest.mark.usefixtures("recognizer")
def test_a_first_run_finds_the_kernels_that_its_second_process_compiled(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    counts = subprocess.check_output([sys.executable, "-c", PROGRAM, DEMO], env=environment)
    hits, compilations = map(int, counts.split())
    assert (hits, compilations) == (1, 0)


def test_a_program_that_is_not_python_is_not_started_again(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/opt/captions/captions")
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("it was started"))
    assert not kernels._compiled_apart()
