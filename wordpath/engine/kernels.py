"""Getting the search's kernels ready while the models are downloaded, converted and loaded."""

import atexit
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from wordpath.base.kernel_cache import awaits_caching
from wordpath.decoder.label_sync.ctc_prefix import CtcPrefixScorer
from wordpath.decoder.searcher import ViterbiSearcher
from wordpath.decoder.setup import compile_setup
from wordpath.decoder.viterbi.kernels import ctc
from wordpath.decoder.viterbi.kernels.lm import lm_step
from wordpath.decoder.viterbi.kernels.prune import compact_steps
from wordpath.decoder.viterbi.records import STEP, TOKEN
from wordpath.graphs.recipes.defaults import token_loop
from wordpath.graphs.runtime.arrays import frozen
from wordpath.graphs.runtime.backoff_lm import LM_ARC, NO_LM
from wordpath.settings import Settings
from wordpath.text.tokens.table import TokenTable

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _warm_up; _warm_up()"
_MOST_LOADING_SECONDS, _MOST_COMPILING_SECONDS = 2, 300


@cache
def loading_kernels(may_start_process: bool = True) -> threading.Thread:
    """Return the thread that loads the default graph's kernels. The first call starts it.

    It only saves time. Whatever it leaves undone is done when a kernel is first called. Only
    the commands let it start a process, which a program that uses the library would not expect.
    """
    thread = threading.Thread(None, _load, "wordpath-kernels", [may_start_process], daemon=True)
    thread.start()
    # LLVM should not be torn down while it loads a kernel, but Ctrl-C must not wait for a compiler.
    atexit.register(thread.join, _MOST_LOADING_SECONDS)
    return thread


def _load(may_start_process: bool) -> None:
    with suppress(Exception):  # the first real search meets the same fault, and reports it
        if not (may_start_process and awaits_caching(ctc.advance)) or _compiled_apart():
            _warm_up()


def _compiled_apart() -> bool:
    """Have a second process fill numba's cache, because compiling holds the GIL."""
    # In a frozen program or an embedded interpreter, the executable is not Python.
    if not Path(sys.executable).name.lower().startswith("python"):
        return False
    command, quiet = [sys.executable, "-c", _PROGRAM, *map(str, sys.path)], subprocess.DEVNULL
    process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    atexit.register(process.kill)
    try:
        return process.wait(_MOST_COMPILING_SECONDS) == 0
    finally:
        process.kill()


def _warm_up() -> None:
    """All graphs have the same types of arrays, so the smallest stands for the default one."""
    graph = token_loop(TokenTable.from_symbols(["<blk>", "|", "a"]), 0.02)
    ViterbiSearcher(replace(compile_setup(graph, Settings()), lattice_confidence=True)).warm_up()
    # An empty search with no LM calls none of the following, but nearly every recording does.
    first_arc, arcs = frozen(np.arange(2, dtype=np.int32)), frozen(np.zeros(1, LM_ARC))
    lm_step(NO_LM._replace(first_arc=first_arc, arcs=arcs), 0, 0)
    compact_steps(np.empty(0, TOKEN), np.empty(0, STEP), np.empty(0, np.int32))
    scorer = CtcPrefixScorer(np.zeros((2, 1), np.float32), blank_label=0)
    scorer.after(scorer.start, ((0, 1, 1),))
