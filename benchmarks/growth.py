"""Whether time and memory stay flat as audio grows, and in proportion as an LM does. On Linux.

Name `file`, `live` or `build`. SPOKEN_SHARE sets how much of the file is conversation.
"""

import os
import subprocess
import sys
import tempfile
import time
import wave
from pathlib import Path

import numpy as np
from common import WORDPATH, clips, measure_process, pcm, resident_megabytes

import wordpath
from wordpath.graphs import read_lm

SPOKEN_SHARE = float(os.environ.get("SPOKEN_SHARE", 0.2))
chapters = pcm(np.concatenate([clip.samples for clip in clips("long")]))
recognizer = wordpath.Recognizer(threads=1)  # also fills the cache


def file(folder):
    """Each hour has the start of every interview, each followed by faint noise."""
    hour = np.random.default_rng(0).normal(0, 1e-3, (5, 12 * 960_000)).astype(np.float32)
    for row, clip in zip(hour, clips("interviews"), strict=True):
        spoken = clip.samples[: round(SPOKEN_SHARE * len(row))]
        row[: len(spoken)] = spoken
    for hours in (1, 10):
        with wave.open(str(path := folder / "audio.wav"), "wb") as writer:
            writer.setparams((1, 2, 16000, 0, "NONE", ""))
            for _ in range(hours):
                writer.writeframes(pcm(hour).tobytes())
        options = ["--written", "--speakers", "auto", "--format", "transcript"]
        seconds, peak = measure_process(*WORDPATH, "transcribe", *options, path)
        print(f"{hours} h: {seconds:.0f} s, peak {peak:.0f} MB", flush=True)


def live(folder):
    stream = recognizer.stream()
    for minutes in range(6, 61, 6):
        started = time.process_time()
        for piece in np.split(chapters[: 6 * 960_000], 3600):
            stream.accept(piece)
        seconds = (time.process_time() - started) / 6
        print(f"to minute {minutes}: {seconds:.1f} s for each, {resident_megabytes():.0f} MB")


def build(folder):
    for threshold in ("6e-7", "7e-8", "0"):
        prune = ["lm", "prune", "default", "--threshold", threshold, "-o", lm := folder / "lm.arpa"]
        subprocess.run([*WORDPATH, *prune], check=True)
        seconds, peak = measure_process(*WORDPATH, "graph", "build", "--lm", lm, "-o", folder / "g")
        print(f"{sum(read_lm(lm).counts):,} n-grams: {seconds:.1f} s, peak {peak:.0f} MB")


for name in sys.argv[1:]:
    with tempfile.TemporaryDirectory() as scratch:
        {"file": file, "live": live, "build": build}[name](Path(scratch))
