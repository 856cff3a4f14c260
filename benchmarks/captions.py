"""Live captions of conversation, through `listen --stdin` at real-time pace, on Linux.

`captions.py [FOLDER...]` also measures the wordpath in each folder, such as a release's checkout.
It ends with the calls on fewer cores. docs/benchmarks.md defines the figures.
"""

import json
import os
import subprocess
import sys
import time
from bisect import bisect_right
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from common import WORDPATH, Clip, clips, cpu_name, english_words, errors, pcm, seconds_of
from pacing import at_pace
from rapidfuzz.distance import Levenshtein

import wordpath
from wordpath.base.cores import count_cores
from wordpath.models.whisper.family import LIVE_WHISPER

READ_AFTER_SECONDS = 1.0
PAUSE, PIECE = 32_000, 800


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

    command = [*WORDPATH, "listen", "--stdin", "--format", "json"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, cwd=folder, **pipes) as process:
        next(line for line in process.stderr if line.startswith(b"Listening"))
        started = time.perf_counter()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(speak)
            return [(time.perf_counter() - started, parsed(line)) for line in process.stdout]


def joined(name):
    samples = np.concatenate([np.pad(clip.samples, (0, PAUSE)) for clip in clips(name)])
    return Clip(name, " ".join(clip.text for clip in clips(name)), samples)


def opening(clip, seconds, recognizer):
    """Return a recording up to its first pause after some time, with the text that it covers."""
    words = recognizer.transcribe(clip.samples[: (seconds + 30) * 16000], 16000).words
    last = next(a for a, b in pairwise(words) if a.end > seconds and b.start - a.end > 0.5)
    found = english_words(" ".join(x.word for x in words if x.end <= last.end))
    said = clip.text.split()
    count = min(
        range(len(found) * 8 // 10, len(found) * 13 // 10),
        key=lambda x: Levenshtein.distance(english_words(" ".join(said[:x])), found),
    )
    samples = np.pad(clip.samples[: round((last.end + 0.25) * 16000)], (0, PAUSE))
    return Clip("interviews", " ".join(said[:count]), samples)


def middle(word):
    return (word.start + word.end) / 2


class Screen:
    """What a reader saw at each moment, given each result and its time."""

    def __init__(self, events):
        self.events, self._times = events, [seconds for seconds, _ in events]
        self.finals = [(seconds, x) for seconds, x in events if x.is_final]
        self.words = [word for _, final in self.finals for word in final.words]
        self._written = [seconds for seconds, final in self.finals for _ in final.words]
        # Each word of the finals owns the time up to halfway to its neighbours.
        self._edges = [(a.end + b.start) / 2 for a, b in pairwise(self.words)]

    def _owner(self, word):
        return bisect_right(self._edges, middle(word))

    def captions(self):
        """Yield the words that stood in each final word's place, a second after it ended."""
        for index, word in enumerate(self.words):
            seconds = word.end + READ_AFTER_SECONDS
            if self._written[index] <= seconds:
                yield word.word
            elif count := bisect_right(self._times, seconds):
                yield from (
                    x.word for x in self.events[count - 1][1].words if self._owner(x) == index
                )

    def final_delays(self):
        return [seconds - final.words[-1].end for seconds, final in self.finals]

    def redraws(self):
        return [b - a for (a, x), (b, y) in pairwise(self.events) if not x.is_final | y.is_final]

    def stable_delays(self):
        """Return how long after its end each word's place first held a stable or a final word."""
        times = list(self._written)
        for seconds, result in self.events:
            for index in (self._owner(x) for x in result.words if x.stable):
                times[index] = min(times[index], seconds)
        return [seconds - word.end for seconds, word in zip(times, self.words, strict=True)]

    def changes(self):
        """Count the stable words, and those that a later partial and that a final changed.

        A stable word that is in neither a final nor the partial after it counts against the final.
        """
        count = by_partial = by_final = 0
        stable, follows_final = [], False
        for _, result in self.events:
            texts = [word.word for word in result.words]
            if result.is_final:
                own = [x.word for x in stable if middle(x) < result.words[-1].end]
                edits = Levenshtein.editops(own, texts[: len(own) + 3])
                count, stable = count + len(own), stable[len(own) :]
                by_final += sum(x.tag != "insert" for x in edits)
            else:
                changed = len(stable) - sum(map(str.__eq__, (x.word for x in stable), texts))
                if follows_final:
                    count, by_final = count + changed, by_final + changed
                else:
                    by_partial += changed
                stable = [word for word in result.words if word.stable]
            follows_final = result.is_final
        return count, by_partial, by_final


def error_rate(some, texts):
    counts = errors(some, texts, english_words)
    return f"{counts.percent:.1f} ({counts.errors})"


def show(title, some, screens):
    count, by_partial, by_final = np.sum([x.changes() for x in screens], axis=0)
    cells = [
        error_rate(some, [" ".join(x.captions()) for x in screens]),
        error_rate(some, [" ".join(word.word for word in x.words) for x in screens]),
        *(
            f"{np.median([y for x in screens for y in delays(x)]):.2f}"
            for delays in (Screen.final_delays, Screen.redraws, Screen.stable_delays)
        ),
        f"{by_partial}, {by_final / max(count, 1):.1%} of {count}",
    ]
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def main():
    with wordpath.Recognizer(refine=LIVE_WHISPER) as whole:
        # This interview was left out of all tuning.
        some = [joined("phone"), joined("meetings"), opening(clips("interviews")[3], 300, whole)]
        texts = [whole.transcribe(clip.samples, 16000).text for clip in some]
    print(f"{seconds_of(some):.0f} s of audio, on {count_cores()} cores of {cpu_name()}.")
    print(f"`transcribe` with the same Whisper: {error_rate(some, texts)}")
    print("| | Caption WER | Finals | To the final | Redraw | To stable | Stable words changed |")
    screens = {folder: [] for folder in [None, *sys.argv[1:]]}
    for clip in some:  # They take turns, so that the machine's noise falls on all alike.
        for folder, own in screens.items():
            own.append(Screen(heard(clip.samples, folder)))
            show(f"{folder or 'wordpath'}, `{clip.name}`", [clip], own[-1:])
    for folder, own in screens.items():
        show(folder or "wordpath", some, own)
    while (cores := count_cores() // 2) > 0:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
        show(f"wordpath, `phone`, cores: {cores}", some[:1], [Screen(heard(some[0].samples))])


if __name__ == "__main__":
    main()
