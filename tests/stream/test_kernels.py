"""Compiling the kernels in a second process."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from wordpath.lattice.jit.decorators import awaits_caching
from wordpath.stream import kernels

PROGRAM = """
from wordpath.decoder.viterbi.kernels.ctc import advance
from wordpath.stream.kernels import loading_kernels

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


def test_a_cache_that_is_older_than_the_kernel_counts_as_empty(tmp_path):
    (source := tmp_path / "ctc.py").touch()
    kernel = SimpleNamespace(
        stats=SimpleNamespace(cache_path=tmp_path),
        __code__=SimpleNamespace(co_filename=source),
        __name__="advance",
    )
    assert awaits_caching(kernel)
    (index := tmp_path / "ctc.advance-23.py311.nbi").touch()
    assert not awaits_caching(kernel)
    os.utime(index, (0, 0))
    assert awaits_caching(kernel)
