"""Compiling the kernels in a second process."""

import os
import subprocess
import sys

import pytest

from wordpath.engine import kernels

PROGRAM = """
from wordpath.decoder.viterbi.kernels.ctc import advance
from wordpath.engine.kernels import loading_kernels

loading_kernels().join()
print(advance.stats.cache_hits.total(), advance.stats.cache_misses.total())
"""


@pytest.mark.slow
def test_a_first_run_finds_the_kernels_that_its_second_process_compiled(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    hits, misses = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment).split()
    assert (int(hits), int(misses)) == (1, 0)


def test_a_program_that_is_not_python_is_not_started_again(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/opt/captions/captions")
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("it was started"))
    assert not kernels._compiled_apart()
