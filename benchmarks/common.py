"""What the benchmarks share. WORDPATH_DATA names the folder of public speech data."""

import csv
import functools
import hashlib
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wordpath._wer import ErrorCounts
from wordpath.audio._file import decode_audio

DATA = Path(os.environ.get("WORDPATH_DATA", Path(__file__).parents[2] / "shared" / "data"))
WORDPATH = [sys.executable, "-m", "wordpath"]


class Clip(NamedTuple):
    name: str
    text: str
    samples: np.ndarray


def table(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def read_audio(path):
    with open(path, "rb") as file:
        return np.concatenate(list(decode_audio(file, str(path))))


@functools.cache
def clips(name):
    rows = table(DATA / name / "manifest.tsv")
    return [Clip(x["path"], x["text"], read_audio(DATA / name / x["path"])) for x in rows]


def errors(some_clips, texts):
    counts = ErrorCounts()
    for clip, text in zip(some_clips, texts, strict=True):
        counts.add(clip.text, text)
    return counts


def share_scores(*recognizers):
    """Run the network once for each piece of audio, however often it is decoded."""
    log_probs, known = recognizers[0].model.log_probs, {}

    def remembered(samples):
        key = hashlib.sha256(samples.tobytes()).digest()
        if key not in known:
            known[key] = log_probs(samples)
        return known[key]

    for recognizer in recognizers:
        recognizer.model.log_probs = remembered


def best_seconds(contenders, rounds=3):
    """Each function's best time. They take turns, so that noise falls on all of them alike."""
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, function in contenders.items():
            started = time.perf_counter()
            function()
            best[name] = min(best[name], time.perf_counter() - started)
    return best


def network_seconds(recognizer):
    """What the network takes for 10 s of speech."""
    samples = clips("long")[0].samples[:160_000]
    return best_seconds({"network": lambda: recognizer.model.log_probs(samples)})["network"]


def resident_megabytes(pid="self", field="VmRSS"):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) for line in lines if line.startswith(field)), 0) * 1024 / 1e6


def measure_process(*command):
    """Its seconds and its peak resident megabytes, on Linux."""
    started, peak = time.perf_counter(), 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:  # not getrusage, which counts the parent's peak too
            peak = max(peak, resident_megabytes(process.pid, "VmHWM"))
            time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - started, peak
