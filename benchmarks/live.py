"""Streams fed in 100 ms pieces, against `transcribe` on the same audio.

`live.py long` measures the two passes without Whisper: their accuracy, their delay in audio time,
and their CPU on one thread. The audio comes at once, so the stream does only what a busy one does.
`live.py --hour` pipes an hour of conversation to `listen`, and watches its memory and delay.
"""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from common import WORDPATH, clips, errors, pcm
from pacing import at_pace, resident_megabytes

import wordpath

PIECE = 1600
AFTERWARDS = 32_000  # a microphone goes on after the speech, here with silence


def feed(recognizer, samples):
    """Each result, with the seconds of audio fed by then."""
    stream, samples, events = recognizer.stream(), np.pad(samples, (0, AFTERWARDS)), []
    for end in range(PIECE, len(samples) + 1, PIECE):
        events += [(end / 16000, x) for x in stream.accept(samples[end - PIECE : end])]
    return events + [(len(samples) / 16000, result) for result in stream.finish()]


def final_text(events):
    return " ".join(result.text for _, result in events if result.is_final)


def first_pass_text(events):
    """The last partial of each utterance. After a cut for length, only its words up to the cut."""
    words, partial = [], []
    for _, result in events:
        if result.is_final:
            words += [word for word in partial if word.start < result.words[-1].end]
        partial = [] if result.is_final else result.words
    return " ".join(word.word for word in words + partial)


def first_showings(events):
    """For each final word, the delay from its end until that very word first showed there."""
    recent = []
    for seconds, result in events:
        recent += [(seconds, word) for word in result.words]
        if result.is_final:
            for word in result.words:
                same = (t for t, x in recent if x.word == word.word and abs(x.end - word.end) < 0.3)
                yield next(same) - word.end
            recent = [(t, x) for t, x in recent if x.start >= result.words[-1].end]


def cpu(function, *arguments):
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def compare(name):
    recognizer = wordpath.Recognizer(threads=1, refine=False)
    every = clips(name)
    texts, file_cpu, streams, live_cpu = [], 0, [], 0
    for clip in every:  # by turns, so that noise falls on both alike
        result, seconds = cpu(recognizer.transcribe, clip.samples, 16000)
        events, live_seconds = cpu(feed, recognizer, clip.samples)
        texts.append(result.text)
        streams.append(events)
        file_cpu, live_cpu = file_cpu + seconds, live_cpu + live_seconds
    whole = errors(every, texts)
    print(f"{name}: transcribe WER {whole.percent:.2f}")
    for title, read in (("final", final_text), ("first-pass", first_pass_text)):
        counts = errors(every, map(read, streams))
        print(f"  {title} WER {counts.percent:.2f} ({counts.errors / whole.errors - 1:+.1%})")
    delays = [delay for events in streams for delay in first_showings(events)]
    print(f"  word end to first showing: {percentiles(delays)}")
    hiss = np.random.default_rng(0).normal(0, 0.001, 300 * 16000).astype(np.float32)
    idle = cpu(feed, recognizer, hiss)[1] / len(hiss) * sum(len(x.samples) for x in every)
    print(f"  CPU over transcribe's: {live_cpu / file_cpu:.2f}x; in silence {idle / file_cpu:.3f}x")


def hour():
    """The audio comes at real-time pace, with partials on, so the stream does all that it can."""

    def time_finals():
        for result in map(json.loads, process.stdout):
            if result["is_final"]:
                delays.append(time.perf_counter() - started - result["words"][-1]["end"])

    speech = [x.samples for name in ("interviews", "phone", "meetings") for x in clips(name)]
    samples = pcm(np.resize(np.concatenate(speech), 3600 * 16000))
    command = [*WORDPATH, "listen", "--stdin", "--format", "json"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as process, ThreadPoolExecutor(1) as pool:
        next(line for line in process.stderr if line.startswith(b"Listening"))
        started, megabytes, delays = time.perf_counter(), [], []
        reading = pool.submit(time_finals)
        for piece in at_pace(samples, started, PIECE):
            os.write(process.stdin.fileno(), piece.tobytes())
            megabytes.append(resident_megabytes(process.pid))
            if len(megabytes) * PIECE == 600 * 16000:
                print(
                    f"Ten minutes: median {np.median(megabytes):.0f} MB; "
                    f"{len(delays)} finals, {percentiles(delays)} after their last word",
                    flush=True,
                )
                megabytes, delays = [], []
        print(f"peak: {resident_megabytes(process.pid, 'VmHWM'):.0f} MB")
        process.stdin.close()
        reading.result()
    assert process.returncode == 0


def percentiles(seconds):
    return "median {:.2f} s, 90th percentile {:.2f} s".format(*np.percentile(seconds, [50, 90]))


if __name__ == "__main__":
    for name in sys.argv[1:] or ["long"]:
        hour() if name == "--hour" else compare(name)
