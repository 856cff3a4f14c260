"""The seconds from the start of `wordpath transcribe` to the text of a 3 s clip, on all cores.

A first run has only the hub's cache, and the compiled Python that pip leaves.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from common import WORDPATH, clips, cpu_name, write_wav


def transcribe_seconds(clip, **variables):
    started, command = time.perf_counter(), [*WORDPATH, "transcribe", clip]
    subprocess.run(command, env=os.environ | variables, capture_output=True, check=True)
    return time.perf_counter() - started


with tempfile.TemporaryDirectory() as folder:
    write_wav(clip := Path(folder, "clip.wav"), clips("long")[0].samples[:48000])
    transcribe_seconds(clip)  # This downloads the models.
    seconds = []
    for turn in range(12):
        own = f"{folder}/{min(turn, 1)}"
        seconds.append(
            transcribe_seconds(clip, WORDPATH_CACHE=own, NUMBA_CACHE_DIR=f"{own}/kernels")
        )
print(f"Measured on {cpu_name()}.")
print(f"| first run {np.mean(seconds[:2]):.1f} | later runs {np.median(seconds[2:]):.2f} |")
