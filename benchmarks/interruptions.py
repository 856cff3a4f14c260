"""Kills `transcribe` at ten random moments, and compares what reruns make with an unbroken run.

Any arguments are passed on to the command.
"""

import json
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from common import DATA, WORDPATH

RECORDING, KILLS = DATA / "interviews" / "RES0198.mp3", 10
SIGNALS = signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM, signal.SIGHUP


def transcribe(folder, seconds=None, number=None):
    command = [*WORDPATH, "transcribe", RECORDING, "--format", "json", "--output-dir", folder]
    with subprocess.Popen([*command, *sys.argv[1:]], stderr=subprocess.PIPE, text=True) as process:
        with suppress(subprocess.TimeoutExpired):
            process.wait(seconds)
        process.send_signal(number or 0)
        return [x.split(": ")[-1].strip() for x in process.stderr if "going on" in x]


with tempfile.TemporaryDirectory() as whole, tempfile.TemporaryDirectory() as broken:
    started, rng = time.monotonic(), random.Random(1)
    transcribe(whole)
    share = (time.monotonic() - started) / KILLS
    for number in (SIGNALS * 2)[:KILLS]:
        print(number.name, *transcribe(broken, rng.uniform(0.5, 2) * share + 3, number), flush=True)
    print("To the end", *transcribe(broken))
    first, second = (json.loads(Path(x, "RES0198.json").read_text()) for x in (whole, broken))
    print(f"{len(first['words'])} words. The results are the same: {first == second}")
