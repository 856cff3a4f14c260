"""The Sphinx model through our HCLG, against pocketsphinx. They take turns, on one thread each.

Name `clean`, `other`, `an4` or `build`; by default all are run. Every third clip of the first two
is used, because pocketsphinx takes 20 minutes for all of them.
"""

import os
import subprocess
import sys
import tempfile
import time

import pocketsphinx
from common import DATA, WORDPATH, clips, errors, measure_process, pcm, seconds_of, transcribed

import wordpath
from wordpath.graphs.runtime.storage import load_graph

MODEL, AN4 = "sphinx:en-us", DATA / "an4"
BUILD = [*WORDPATH, "graph", "build", "--model", MODEL]


def compare(name, some, recognizer, peer):
    def theirs(samples):
        peer.start_utt()
        peer.process_raw(pcm(samples).tobytes(), full_utt=True)
        peer.end_utt()
        return peer.hyp().hypstr if peer.hyp() else ""

    systems = {"wordpath": lambda x: recognizer.transcribe(x, 16000).text, "pocketsphinx": theirs}
    texts, seconds = {title: [] for title in systems}, dict.fromkeys(systems, 0.0)
    for clip in some:
        for title, transcribe in systems.items():
            started = time.process_time()
            texts[title].append(transcribe(clip.samples))
            seconds[title] += time.process_time() - started
    for title in systems:
        wer, speed = errors(some, texts[title]).percent, seconds_of(some) / seconds[title]
        print(f"{name:6}{title:13} WER {wer:5.2f}, {speed:5.1f} times real time")


def an4():
    lm, lexicon = AN4 / "an4.lm", AN4 / "an4.dic"
    subprocess.run([*BUILD, "--lm", lm, "--lexicon", lexicon, "-o", "an4"], check=True)
    subprocess.run([*WORDPATH, "lm", "prune", lm, "--threshold", "0", "-o", "an4.arpa"], check=True)
    peer = pocketsphinx.Decoder(lm="an4.arpa", dict=str(lexicon))  # it trips on the preamble
    compare("an4", clips("an4"), wordpath.Recognizer(MODEL, "an4", threads=1), peer)
    with open("speakers.tsv", "w") as file:
        print("path\ttext\tspeaker", file=file)
        for clip in clips("an4"):
            print(AN4 / clip.name, clip.text, clip.name.split("-")[1], sep="\t", file=file)
    print("an4, normalised by speaker:", flush=True)
    subprocess.run(
        [*WORDPATH, "eval", "speakers.tsv", "--model", MODEL, "--graph", "an4"], check=True
    )


def build():
    prune = [*WORDPATH, "lm", "prune", "default", "--threshold", "3e-7", "-o", "small.arpa"]
    subprocess.run(prune, check=True)
    some = clips("clean")[::4]
    for name, options in {"on-the-fly": [], "static": ["--static", "--lm", "small.arpa"]}.items():
        seconds, peak = measure_process(*BUILD, *options, "-o", name)
        results = transcribed(wordpath.Recognizer(MODEL, name, threads=1), some)
        wer = errors(some, [result.text for result in results]).percent
        arcs = len(load_graph(name).fst.arcs)
        print(f"{name}: {seconds:.0f} s, peak {peak:.0f} MB, {arcs:,} arcs; WER {wer:.1f}")


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    for name in sys.argv[1:] or ["build", "an4", "clean", "other"]:
        if name in ("clean", "other"):
            recognizer = wordpath.Recognizer(MODEL, threads=1)
            compare(name, clips(name)[::3], recognizer, pocketsphinx.Decoder())
        else:
            {"an4": an4, "build": build}[name]()
