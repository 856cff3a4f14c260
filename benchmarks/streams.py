"""Many live streams at real-time pace, in the library and through `wordpath serve`, on Linux.

`streams.py pace N...` runs so many streams of continuous speech in each. `streams.py memory` has
200 clients connect and drop. `streams.py held N [FOLDER...]` finds how many the server holds at
pace, from N up, and does the same for the wordpath in each folder. The clients run on the same
cores. THREADS sets the network's, and MODEL names another model.
"""

import json
import os
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import common
import numpy as np
from common import MODEL, clips, pcm
from pacing import excerpt, in_library, measure, paced, resident_megabytes
from websockets.sync.client import connect

import wordpath

# Streams are held at pace if none ends further behind than this, which one final can explain.
MOST_LATE_SECONDS = 4.0
THREADS = int(os.environ.get("THREADS", 1))
SPEECH = pcm(np.concatenate([clip.samples for clip in clips("long")]))


@contextmanager
def server(folder=None):
    options = ["--max-streams", "64", "--threads", str(THREADS), *["--model", MODEL] * bool(MODEL)]
    with common.server(*options, folder=folder) as (pid, address):
        yield pid, f"ws://{address}/"


@contextmanager
def configured(url):
    with connect(url) as client:
        client.send(json.dumps({"config": {"sample_rate": 16000, "partial_words": True}}))
        yield client


def through(count, folder=None):
    def through_server(number):
        def exchange(samples):
            client.send(samples.tobytes())
            reply = json.loads(client.recv())
            words = reply.get("result") or reply.get("partial_result")
            return [("text" in reply, [word["end"] for word in words])] if words else []

        with configured(url) as client:
            return paced(SPEECH, number, count, exchange)

    with server(folder) as (pid, url):
        print(count, folder or "server", load := measure(count, through_server, pid), flush=True)
    return load


def pace(count):
    print(count, "library", in_library(SPEECH, count, wordpath.Recognizer(MODEL, threads=THREADS)))
    through(count)


def held(count, folders):
    while folders := [x for x in folders if through(count, x).late_seconds <= MOST_LATE_SECONDS]:
        count += 1


def memory():
    def visit(number):
        with configured(url) as client:
            for piece in np.split(excerpt(SPEECH, number, 2 + 10 * (number % 20 == 19)), 2):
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
elif sys.argv[1] == "held":
    held(int(sys.argv[2]), [None, *sys.argv[3:]])
else:
    for argument in sys.argv[2:]:
        pace(int(argument))
