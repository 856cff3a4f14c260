"""Whole systems on one thread, from samples to text, and from process start to text."""

import sys
import tempfile
import time

import numpy as np
import pocketsphinx
import torch
from common import (
    SETS,
    WORDPATH,
    Row,
    clips,
    converted_whisper,
    errors,
    measure_process,
    pcm,
    seconds_of,
    show,
    write_wav,
)
from faster_whisper import WhisperModel
from transformers import pipeline

import wordpath
from wordpath.graphs.lm.corpus import _SpokenWords
from wordpath.models.registry import DEFAULT_MODEL

SPHINX = "sphinx:en-us"
THEIR_START = f"""
import sys, wave, numpy, transformers
samples = numpy.frombuffer(wave.open(sys.argv[1]).readframes(48000), "<i2") / numpy.float32(32768)
print(transformers.pipeline("automatic-speech-recognition", "{DEFAULT_MODEL}")(samples))
"""


SPHINX_START = """
import sys, wave, pocketsphinx
(decoder := pocketsphinx.Decoder()).start_utt()
decoder.process_raw(wave.open(sys.argv[1]).readframes(48000), full_utt=True)
decoder.end_utt()
"""
WHISPER_START = """
import sys, faster_whisper
print(list(faster_whisper.WhisperModel(sys.argv[2]).transcribe(sys.argv[1], language="en")[0]))
"""


BASE = "openai/whisper-base"  # which the peer has


def faster_whisper():
    """It writes numbers as digits, which are spelled out before they are counted."""
    model, spoken = WhisperModel(converted_whisper(), cpu_threads=1), _SpokenWords()

    def transcribe(samples):
        text = " ".join(x.text for x in model.transcribe(samples, language="en")[0])
        return " ".join(x for word in text.split() for x in spoken[word] if x != "</s>")

    return transcribe


def sphinx():
    decoder = pocketsphinx.Decoder()

    def transcribe(samples):
        decoder.start_utt()
        decoder.process_raw(pcm(samples).tobytes(), full_utt=True)
        decoder.end_utt()
        return decoder.hyp().hypstr if decoder.hyp() else ""

    return transcribe


def compare():
    torch.set_num_threads(1)
    recognizer = wordpath.Recognizer(threads=1, refine=BASE)
    theirs = pipeline("automatic-speech-recognition", DEFAULT_MODEL)
    systems = {
        "wordpath": lambda samples: recognizer.transcribe(samples, 16000).text,
        "transformers": lambda samples: theirs(samples)["text"],
        "faster-whisper": faster_whisper(),
        "pocketsphinx": sphinx(),
    }
    some = [clip for name in SETS for clip in clips(name)][::12]
    texts, seconds = {name: [] for name in systems}, dict.fromkeys(systems, 0.0)
    for clip in some:
        for name, transcribe in systems.items():
            started = time.perf_counter()
            texts[name].append(transcribe(clip.samples))
            seconds[name] += time.perf_counter() - started
    return [Row(x, errors(some, texts[x]), seconds_of(some) / seconds[x]) for x in systems]


def show_start():
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        write_wav(file.name, clips("long")[0].samples[:48000])
        commands = {
            "wordpath": [*WORDPATH, "transcribe", file.name, "--refine", BASE],
            "transformers": [sys.executable, "-c", THEIR_START, file.name],
            "faster-whisper": [sys.executable, "-c", WHISPER_START, file.name, converted_whisper()],
            "wordpath, `sphinx:en-us`": [*WORDPATH, "transcribe", file.name, "--model", SPHINX],
            "pocketsphinx": [sys.executable, "-c", SPHINX_START, file.name],
        }
        wordpath.Recognizer(SPHINX)  # fills the cache
        runs = np.array([[measure_process(*x) for x in commands.values()] for _ in range(3)])
    print("| | Seconds | Peak memory, MB |\n|---|---|---|")
    for name, (seconds, peak) in zip(commands, np.median(runs, axis=0), strict=True):
        print(f"| {name} | {seconds:.2f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    show(compare())
    show_start()
