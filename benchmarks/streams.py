"""Many live streams at real-time pace, in the library and through `wordpath serve`, on Linux.

`streams.py pace N...` runs so many streams of continuous speech in each. `streams.py memory` has
200 clients connect and drop. The clients run on the same cores. THREADS sets the network's.
"""

import json
import os
import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from common import WORDPATH, clips, resident_megabytes
from websockets.sync.client import connect

import wordpath

SECONDS, PIECE, THREADS = 40, 1600, int(os.environ.get("THREADS", 1))
SPEECH = (np.concatenate([clip.samples for clip in clips("long")]) * 32767).astype("<i2")


def audio(number, seconds=SECONDS):
    return SPEECH[number * 370_000 % (len(SPEECH) - 16000 * seconds) :][: 16000 * seconds]


def paced(number, count, exchange):
    """The delays of finals and of partials behind their last word's end, and how late it ends."""
    time.sleep(1.2 * number / count)
    started, delays, samples, shown = time.perf_counter(), ([], []), audio(number), 0
    for end in range(PIECE, len(samples) + 1, PIECE):
        time.sleep(max(started + end / 16000 - time.perf_counter(), 0))
        for is_final, word_ends in exchange(samples[end - PIECE : end]):
            now = time.perf_counter() - started
            delays[0].extend([now - word_ends[-1]] * is_final)
            delays[1].extend(now - x for x in word_ends if x > shown + 0.1)
            shown = max(shown, word_ends[-1])
    return *delays, time.perf_counter() - started - SECONDS


def run(title, count, client, pid):
    def cpu_seconds():
        with open(f"/proc/{pid}/stat") as file:
            return sum(map(int, file.read().split()[13:15])) / 100

    before, idle = cpu_seconds(), resident_megabytes(pid)
    with ThreadPoolExecutor(count) as pool:
        running, peak = [pool.submit(client, number) for number in range(count)], 0
        while not all(future.done() for future in running):
            peak = max(peak, resident_megabytes(pid))
            time.sleep(0.5)
    finals, words, late = zip(*(future.result() for future in running), strict=True)
    finals, words = (
        "{:.2f}, {:.2f}".format(*np.percentile(np.concatenate(x), [50, 90]))
        for x in (finals, words)
    )
    cores = (cpu_seconds() - before) / SECONDS / count
    print(
        f"{title}, {count} streams: words {words} s, finals {finals} s, at most {max(late):.1f} s "
        f"behind at the end; {cores:.3f} cores and {(peak - idle) / count:.0f} MB a stream",
        flush=True,
    )


@contextmanager
def server():
    command = [*WORDPATH, "serve", "--port", "0", "--max-streams", "64", "--threads", str(THREADS)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            found = (re.search("ws://[^/]+/", line) for line in process.stderr)
            yield process.pid, next(filter(None, found))[0]
        finally:
            process.terminate()


@contextmanager
def configured(url):
    with connect(url) as client:
        client.send(json.dumps({"config": {"sample_rate": 16000, "partial_words": True}}))
        yield client


def pace(count):
    recognizer = wordpath.Recognizer(threads=THREADS)

    def in_library(number):
        def exchange(samples):
            results = stream.accept(samples)
            return [(x.is_final, [word.end for word in x.words]) for x in results if x.words]

        stream = recognizer.stream()
        return paced(number, count, exchange)

    def through_server(number):
        def exchange(samples):
            client.send(samples.tobytes())
            reply = json.loads(client.recv())
            words = reply.get("result") or reply.get("partial_result")
            return [("text" in reply, [word["end"] for word in words])] if words else []

        with configured(url) as client:
            return paced(number, count, exchange)

    run("library", count, in_library, "self")
    with server() as (pid, url):
        run("server", count, through_server, pid)


def memory():
    def visit(number):
        with configured(url) as client:
            for piece in np.split(audio(number, 2 + 10 * (number % 20 == 19)), 2):
                client.send(piece.tobytes())
                client.recv()
            if number % 3:
                client.send('{"eof": 1}')
                client.recv()
            else:
                client.socket.shutdown(socket.SHUT_RDWR)

    with server() as (pid, url):
        visit(1)
        time.sleep(1)
        before = resident_megabytes(pid)
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(visit, range(200)))
        time.sleep(2)
        peak, after = resident_megabytes(pid, "VmHWM"), resident_megabytes(pid)
    print(f"after one client {before:.0f} MB, at the peak {peak:.0f}, after 200 more {after:.0f}")


if sys.argv[1] == "memory":
    memory()
for argument in sys.argv[2:]:
    pace(int(argument))
