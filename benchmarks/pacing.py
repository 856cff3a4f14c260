"""Live streams at real-time pace, with their delays and their load."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

SECONDS, PIECE = 40, 1600


class Load(NamedTuple):
    """Delays are by the clock from a word's end, as the median and the 90th percentile."""

    word_seconds: list[float]
    final_seconds: list[float]
    late_seconds: float  # how far behind the slowest stream is at its end
    cores_each: float
    megabytes: float  # that all the streams add at their peak


def resident_megabytes(pid="self", field="VmRSS"):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) for line in lines if line.startswith(field)), 0) * 1024 / 1e6


def excerpt(speech, number, seconds=SECONDS):
    return speech[number * 370_000 % (len(speech) - 16000 * seconds) :][: 16000 * seconds]


def at_pace(samples, started, piece=PIECE):
    """Yield each whole piece once it would have been spoken, by a voice that began at `started`."""
    for end in range(piece, len(samples) + 1, piece):
        time.sleep(max(started + end / 16000 - time.perf_counter(), 0))
        yield samples[end - piece : end]


def paced(speech, number, count, exchange):
    """The delays of finals and of partials behind their last word's end, and how late it ends."""
    time.sleep(1.2 * number / count)
    started, delays, shown = time.perf_counter(), ([], []), 0
    for piece in at_pace(excerpt(speech, number), started):
        for is_final, word_ends in exchange(piece):
            now = time.perf_counter() - started
            delays[0].extend([now - word_ends[-1]] * is_final)
            delays[1].extend(now - x for x in word_ends if x > shown + 0.1)
            shown = max(shown, word_ends[-1])
    return *delays, time.perf_counter() - started - SECONDS


def measure(count, client, pid):
    """Run `client` for each stream's number, and watch the process that decodes."""

    def cpu_seconds():
        return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / 100

    before, idle = cpu_seconds(), resident_megabytes(pid)
    with ThreadPoolExecutor(count) as pool:
        running, peak = [pool.submit(client, number) for number in range(count)], 0
        while not all(future.done() for future in running):
            peak = max(peak, resident_megabytes(pid))
            time.sleep(0.5)
    finals, words, late = zip(*(future.result() for future in running), strict=True)
    words, finals = (np.percentile(np.concatenate(x), [50, 90]).tolist() for x in (words, finals))
    return Load(words, finals, max(late), (cpu_seconds() - before) / SECONDS / count, peak - idle)


def in_library(speech, count, recognizer):
    def client(number):
        def exchange(samples):
            results = streams[number].accept(samples)
            return [(x.is_final, [word.end for word in x.words]) for x in results if x.words]

        return paced(speech, number, count, exchange)

    streams = [recognizer.stream() for _ in range(count)]
    return measure(count, client, "self")
