"""The seconds from the start of a process to its exit, and its peak memory, on all cores.

`start.py later` transcribes a 3 s clip with everything cached, as faster-whisper does too.
`start.py first [FOLDER...]` runs the README's first command with only the hub's cache and the
compiled Python that pip leaves. It does the same for the wordpath in each folder.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import WORDPATH, clips, converted_whisper, cpu_name, measure_process, write_wav

from wordpath.base.cores import count_cores

# CTranslate2 imports these two packages if they are installed, though it does not need them.
PEER = f"""
import sys
sys.modules["torch"] = sys.modules["transformers"] = None
from faster_whisper import WhisperModel
model = WhisperModel(sys.argv[2], cpu_threads={count_cores()})
print(list(model.transcribe(sys.argv[1], language="en")[0]))
"""


def show(runs, rounds):
    """The runs take turns. An extra first round fills the caches, and does not count."""
    found = [[run() for run in runs.values()] for _ in range(rounds + 1)]
    print("| | Seconds | Peak memory, MB |\n|---|---|---|")
    for title, (seconds, peak) in zip(runs, np.median(found[1:], axis=0), strict=True):
        print(f"| {title} | {seconds:.2f} | {peak:.0f} |", flush=True)


def later():
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        write_wav(file.name, clips("long")[0].samples[:48000])
        ours, peer = [*WORDPATH, "transcribe", file.name], [sys.executable, "-c", PEER, file.name]
        commands = {
            "wordpath": [*ours, "--written"],
            "faster-whisper": [*peer, converted_whisper("small")],
            "wordpath, whisper-base": [*ours, "--written", "--refine", "openai/whisper-base"],
            "faster-whisper, whisper-base": [*peer, converted_whisper("base")],
        }
        show({title: lambda x=x: measure_process(*x) for title, x in commands.items()}, 5)


def first(*folders):
    def run(folder):
        with tempfile.TemporaryDirectory() as cache:
            own = {"WORDPATH_CACHE": cache, "NUMBA_CACHE_DIR": str(Path(cache, "kernels"))}
            command = [*WORDPATH, "transcribe", "--demo", "--written"]
            return measure_process(*command, cwd=folder, env=os.environ | own)

    show({x or "wordpath": lambda x=x: run(x) for x in (None, *folders)}, 2)


{"later": later, "first": first}[sys.argv[1]](*sys.argv[2:])
print(f"Measured on {cpu_name()}.")
