"""The time from `audio-stop` to the transcript of a 3 s command, against faster-whisper.

`wyoming_latency.py [CLIPS [OPTION...]]` takes so many clips of each set, and passes the options to
`wordpath serve`. Each clip is cut 0.1 s after its last word, and sent at real-time pace in chunks
of 10 ms. It is followed by each of the pauses that Home Assistant can wait for, and by none.

faster-whisper can start only at `audio-stop`. It is timed on the same audio, in this process and
with whisper-base in int8. It is set for speed: greedy, with no timestamps and no fallback, on all
cores.
"""

import asyncio
import sys
import time
from itertools import islice

import numpy as np
from common import clips, converted_whisper, cpu_name, errors, server
from faster_whisper import WhisperModel
from whisper_normalizer.english import EnglishTextNormalizer
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncClient

import wordpath
from wordpath.base.cores import count_cores

COUNT, OPTIONS = int((sys.argv[1:] or [5])[0]), sys.argv[2:]
CHUNK, FORMAT = 160, (16000, 2, 1)
PAUSES = {"none": 0.0, "aggressive": 0.25, "default": 0.7, "relaxed": 1.25}


def commands():
    """Return the first clips of each set whose speech ends at about 3 s, cut at that end."""
    recognizer, chosen = wordpath.Recognizer(refine=False), []

    def trimmed(clip):
        words = recognizer.transcribe(clip.samples, 16000).words
        end = words[-1].end + 0.1 if words else 0
        return clip._replace(samples=clip.samples[: round(end * 16000)])

    for name in ("clean", "commonvoice", "voices"):
        cut = (trimmed(x) for x in clips(name) if 2.7 < len(x.samples) / 16000 < 4.5)
        chosen += islice((x for x in cut if 2.7 < len(x.samples) / 16000 < 3.3), COUNT)
    return chosen


def with_pause(samples, seconds):
    """Add noise as loud as the clip's quietest 50 ms, because no microphone gives zeros."""
    floor = samples[: len(samples) // 800 * 800].reshape(-1, 800).std(axis=1).min()
    noise = np.random.default_rng(0).normal(0, floor, round(seconds * 16000))
    return np.concatenate([samples, noise.astype(np.float32)])


async def ours(uri, samples):
    """Speak as Home Assistant does. Return the seconds from the audio's end, and the text."""
    data = (np.clip(samples, -1, 1) * 32767).astype("<i2")
    async with AsyncClient.from_uri(uri) as client:
        await client.write_event(Transcribe(language="en").event())
        await client.write_event(AudioStart(*FORMAT).event())
        started = time.perf_counter()
        for first in range(0, len(data), CHUNK):
            chunk = data[first : first + CHUNK]
            await asyncio.sleep(started + (first + len(chunk)) / 16000 - time.perf_counter())
            await client.write_event(AudioChunk(*FORMAT, chunk.tobytes()).event())
        await client.write_event(AudioStop().event())
        while not Transcript.is_type((event := await client.read_event()).type):
            pass
        return time.perf_counter() - started - len(data) / 16000, event.data["text"]


def theirs(model, samples):
    options = {"language": "en", "beam_size": 1, "without_timestamps": True, "temperature": 0}
    started = time.perf_counter()
    text = "".join(segment.text for segment in model.transcribe(samples, **options)[0])
    return time.perf_counter() - started, text


some, normalized = commands(), EnglishTextNormalizer()
peer = WhisperModel(converted_whisper(), compute_type="int8", cpu_threads=count_cores())
theirs(peer, some[0].samples)
lengths = [len(clip.samples) / 16000 for clip in some]
print(f"{len(some)} clips of {min(lengths):.1f} to {max(lengths):.1f} s, on {cpu_name()}.")
print("Seconds and ratios are the median, and then the worst.\n")
print("| Pause | wordpath | faster-whisper | Ratio | Word errors |\n|---|---|---|---|---|")
with server("--wyoming-port", "0", *OPTIONS, scheme="tcp") as (_, address):
    for name, pause in PAUSES.items():
        runs = []
        for clip in some:
            samples = with_pause(clip.samples, pause)
            runs.append((*asyncio.run(ours(f"tcp://{address}", samples)), *theirs(peer, samples)))
        our_seconds, our_texts, their_seconds, their_texts = zip(*runs, strict=True)
        columns = our_seconds, their_seconds, np.divide(our_seconds, their_seconds)
        figures = " | ".join(f"{np.median(x):.2f}, {max(x):.2f}" for x in columns)
        counts = (
            errors(some, x, lambda y: normalized(y).split()) for x in (our_texts, their_texts)
        )
        wrong = " and ".join(str(count.errors) for count in counts)
        print(f"| {name}, {pause} s | {figures} | {wrong} |", flush=True)
