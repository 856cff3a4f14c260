"""The speed of wordpath against faster-whisper with the same Whisper, from a file to written text.

Name the parts to run: `one_thread`, `base`, `all_cores` or `clips`. The systems take
turns on each recording, and are timed by the clock. The peer is in int8, with its voice filter, and
is told the language.
"""

import sys
import time
from functools import partial

import common
from common import DATA, converted_whisper, cpu_name, english_words, errors, seconds_of
from faster_whisper import BatchedInferencePipeline, WhisperModel
from refine import BASE, FITTED

import wordpath
from wordpath.base.cores import count_cores


def ours(threads, refine="auto"):
    recognizer = wordpath.Recognizer(threads=threads, refine=refine)
    return lambda path: recognizer.transcribe(path, written=True).text


def theirs(model, **options):
    transcribe = partial(model.transcribe, language="en", vad_filter=True, **options)
    return lambda path: "".join(segment.text for segment in transcribe(str(path))[0])


def peer(size, threads):
    return WhisperModel(converted_whisper(size), cpu_threads=threads)


def rivals(size):
    model = peer(size, 1)
    return {"peer": theirs(model), "greedy": theirs(model, beam_size=1)}


def race(systems, name="interviews", part=slice(FITTED, None)):
    """The first system is ours. By default they get the interviews that were left out of tuning."""
    some, short = common.clips(name)[part], DATA / "voices" / common.clips("voices")[0].name
    texts, seconds = {title: [] for title in systems}, dict.fromkeys(systems, 0.0)
    for transcribe in systems.values():
        transcribe(short)  # This loads all that is loaded late.
    for clip in some:
        for title, transcribe in systems.items():
            started = time.perf_counter()
            texts[title].append(transcribe(DATA / name / clip.name))
            seconds[title] += time.perf_counter() - started
    print("| | Errors | Times real time | wordpath is faster by |\n|---|---|---|---|")
    for title, spent in seconds.items():
        count = errors(some, texts[title], english_words).errors
        speed, ratio = seconds_of(some) / spent, spent / seconds["wordpath"]
        print(f"| {title} | {count} | {speed:.1f} | {ratio:.2f} |", flush=True)


def one_thread():
    race({"wordpath": ours(1), **rivals("small")})


def base():
    race({"wordpath": ours(1, BASE), **rivals("base")})


def all_cores():
    model = peer("small", count_cores())
    batched = theirs(BatchedInferencePipeline(model))
    race({"wordpath": ours(None), "peer": theirs(model), "batched": batched})


def clips():
    race({"wordpath": ours(1), "peer": theirs(peer("small", 1))}, "voices", slice(None, None, 3))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (one_thread, base, all_cores, clips)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    print(f"Measured on {cpu_name()}.")
