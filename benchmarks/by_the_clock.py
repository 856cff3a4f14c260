"""What a user waits for, by the clock and on all cores, on Linux.

`by_the_clock.py [PART...]` runs the parts `listen`, `streams` and `start`, or those that are named.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count, pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from common import WORDPATH, clips, cpu_name, pcm, write_wav
from live import first_showings
from pacing import Load, at_pace

PIECE = 800
# Streams are held at pace if none ends further behind than this, which one final can explain.
MOST_LATE_SECONDS = 4.0


def launch(*command, folder=None, **variables):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(command, cwd=folder, env=os.environ | variables, **pipes)


def run(*command, **variables):
    """Return a command's output and its seconds."""
    started = time.perf_counter()
    output, messages = (process := launch(*command, **variables)).communicate()
    assert process.returncode == 0, messages
    return output, time.perf_counter() - started


def heard(samples, folder=None):
    """Pipe audio to `listen` at real-time pace. Return each result, with its time by the clock.

    If a `folder` holds another copy of wordpath, that one is run.
    """

    def speak():
        for piece in at_pace(samples, started, PIECE):
            os.write(process.stdin.fileno(), pcm(piece).tobytes())
        process.stdin.close()

    def parsed(line):
        return json.loads(line, object_hook=lambda fields: SimpleNamespace(**fields))

    with launch(*WORDPATH, "listen", "--stdin", "--format", "json", folder=folder) as process:
        next(line for line in process.stderr if line.startswith(b"Listening"))
        started = time.perf_counter()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(speak)
            return [(time.perf_counter() - started, parsed(line)) for line in process.stdout]


def listen():
    def joined(some):
        return np.concatenate([np.pad(clip.samples, (0, 32_000)) for clip in some])

    kinds = {
        "A chapter": np.pad(clips("long")[0].samples[: 60 * 16000], (0, 32_000)),
        "Sentences": joined(clips("commonvoice")[:10]),
        "Calls": joined(clips("phone")[:4]),
    }
    print("| | Between redraws | To a word's first showing | To the final | Finals |")
    for kind, samples in kinds.items():
        events = heard(samples)
        partials = [b - a for (a, x), (b, y) in pairwise(events) if not x.is_final | y.is_final]
        finals = [seconds - x.words[-1].end for seconds, x in events if x.is_final]
        cells = (
            "{:.2f}, {:.2f}".format(*np.percentile(x, [50, 90]))
            for x in (partials, list(first_showings(events)), finals)
        )
        print(f"| {kind} | {' | '.join(cells)} | {len(finals)} |", flush=True)


def streams():
    cases = ["auto", "off"]
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, pcm(np.concatenate([clip.samples for clip in clips("long")])))
        script = sys.executable, Path(__file__).with_name("pacing.py").absolute(), file.name
        for number in count(len(os.sched_getaffinity(0))):
            for refine in list(cases):
                output, _ = run(*script, str(number), "1", refine)
                print(f"--refine {refine}", number, load := Load(*json.loads(output)), flush=True)
                if load.late_seconds > MOST_LATE_SECONDS:
                    cases.remove(refine)
            if not cases:
                return


def start():
    """A first run has only the hub's cache, and the compiled Python that pip leaves."""
    with tempfile.TemporaryDirectory() as folder:
        write_wav(clip := Path(folder, "clip.wav"), clips("long")[0].samples[:48000])
        run(*WORDPATH, "transcribe", clip)  # This downloads the models.
        seconds = []
        for turn in range(12):
            own = f"{folder}/{min(turn, 1)}"
            caches = {"WORDPATH_CACHE": own, "NUMBA_CACHE_DIR": f"{own}/kernels"}
            seconds.append(run(*WORDPATH, "transcribe", clip, **caches)[1])
    print(f"| first run {np.mean(seconds[:2]):.1f} | later runs {np.median(seconds[2:]):.2f} |")


if __name__ == "__main__":
    run(*WORDPATH, "transcribe", "--demo")  # This fills the caches.
    print(f"Measured on {cpu_name()}.")
    for part in sys.argv[1:] or ["listen", "streams", "start"]:
        {"listen": listen, "streams": streams, "start": start}[part]()
