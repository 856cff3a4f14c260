"""This tree against an earlier one, by the clock and on all cores, on Linux.

`against_release.py FOLDER [PART...]` takes a checkout of the release 29b27d7, which had no Whisper.
The parts are `listen`, `streams` and `start`. The two trees take turns, and each has its own cache.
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
from typing import NamedTuple

import numpy as np
from common import WORDPATH, clips, cpu_name, pcm, write_wav
from live import first_showings
from pacing import Load, at_pace

from wordpath.base.cache import cache_root

PIECE = 800
# Streams are held at pace if none ends further behind than this, which one final can explain.
MOST_LATE_SECONDS = 4.0


class Tree(NamedTuple):
    folder: Path
    cache: Path

    def start(self, *command, **variables):
        environment = os.environ | {"PYTHONPATH": self.folder, "WORDPATH_CACHE": self.cache}
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(command, cwd=self.folder, env=environment | variables, **pipes)

    def run(self, *command, **variables):
        """Return its output and its seconds."""
        started = time.perf_counter()
        output, messages = (process := self.start(*command, **variables)).communicate()
        assert process.returncode == 0, messages
        return output, time.perf_counter() - started


def heard(tree, samples):
    """Pipe audio to `listen` at real-time pace. Return each result, with its time by the clock."""

    def speak():
        for piece in at_pace(samples, started, PIECE):
            os.write(process.stdin.fileno(), pcm(piece).tobytes())
        process.stdin.close()

    def parsed(line):
        return json.loads(line, object_hook=lambda fields: SimpleNamespace(**fields))

    with tree.start(*WORDPATH, "listen", "--stdin", "--format", "json") as process:
        next(line for line in process.stderr if line.startswith(b"Listening"))
        started = time.perf_counter()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(speak)
            return [(time.perf_counter() - started, parsed(line)) for line in process.stdout]


def listen(trees):
    def joined(some):
        return np.concatenate([np.pad(clip.samples, (0, 32_000)) for clip in some])

    kinds = {
        "A chapter": np.pad(clips("long")[0].samples[: 60 * 16000], (0, 32_000)),
        "Sentences": joined(clips("commonvoice")[:10]),
        "Calls": joined(clips("phone")[:4]),
    }
    print("| | | Between redraws | To a word's first showing | To the final | Finals |")
    for kind, samples in kinds.items():
        for name, tree in trees.items():
            events = heard(tree, samples)
            partials = [b - a for (a, x), (b, y) in pairwise(events) if not x.is_final | y.is_final]
            finals = [seconds - x.words[-1].end for seconds, x in events if x.is_final]
            cells = (
                "{:.2f}, {:.2f}".format(*np.percentile(x, [50, 90]))
                for x in (partials, list(first_showings(events)), finals)
            )
            print(f"| {kind} | {name} | {' | '.join(cells)} | {len(finals)} |", flush=True)


def streams(trees):
    cases = [("Release", "auto"), ("This tree", "auto"), ("This tree", "off")]
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, pcm(np.concatenate([clip.samples for clip in clips("long")])))
        script = sys.executable, Path(__file__).with_name("pacing.py").absolute(), file.name
        for number in count(len(os.sched_getaffinity(0))):
            for case in list(cases):
                output, _ = trees[case[0]].run(*script, str(number), "1", case[1])
                print(case, number, load := Load(*json.loads(output)), flush=True)
                if load.late_seconds > MOST_LATE_SECONDS:
                    cases.remove(case)
            if not cases:
                return


def start(trees):
    """A first run has only the hub's cache, and the compiled Python that pip leaves."""
    with tempfile.TemporaryDirectory() as folder:
        write_wav(clip := Path(folder, "clip.wav"), clips("long")[0].samples[:48000])
        seconds = {name: ([], []) for name in trees}
        for turn in range(12):
            for name, tree in trees.items():
                own = f"{folder}/{name}{min(turn, 1)}"
                caches = {"WORDPATH_CACHE": own, "NUMBA_CACHE_DIR": f"{own}/kernels"}
                seconds[name][turn > 1].append(tree.run(*WORDPATH, "transcribe", clip, **caches)[1])
    for name, (first, later) in seconds.items():
        print(f"| {name} | first run {np.mean(first):.1f} | later runs {np.median(later):.2f} |")


if __name__ == "__main__":
    trees = {
        "Release": Tree(Path(sys.argv[1]).absolute(), cache_root() / "benchmarks" / "release"),
        "This tree": Tree(Path(__file__).absolute().parents[1], cache_root()),
    }
    for tree in trees.values():  # fills the caches
        tree.run(*WORDPATH, "transcribe", "--demo")
    print(f"Measured on {cpu_name()}.")
    for part in sys.argv[2:] or ["listen", "streams", "start"]:
        {"listen": listen, "streams": streams, "start": start}[part](trees)
