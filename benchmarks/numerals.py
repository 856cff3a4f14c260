"""Counts the numbers that are written rightly, in sentences that two of Piper's voices read.

Usage: numerals.py [tuning] [held_out] [--show]

Each row of the tables in numerals/ has a sentence as it is spoken and as it is written. Brackets
hold each expression, with all its accepted forms. The sentences and the forms were written by a
language model. An expression that is not right has wrong digits if it has a numeral which none of
its forms has. Otherwise it was left in words, or misheard.
"""

import functools
import hashlib
import json
import re
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from common import on_all_cores, share_scores, table
from refine import peer

import wordpath
from wordpath.attention.forms import in_written_form
from wordpath.attention.writing import written_by_rule
from wordpath.base.cache import cache_root
from wordpath.base.cores import count_cores

VOICES = ("ljspeech", "john")
STREETS = {"st": "street", "ave": "avenue", "rd": "road"}
FOLDER = cache_root() / "benchmarks"


class Sentence(NamedTuple):
    kind: str
    spoken: str
    written: str

    @property
    def expressions(self):
        return [forms.split("|") for forms in re.findall(r"\[(.*?)\]", self.written)]

    def comparable(self, text):
        text = re.sub(r"(?<=\d) ?([ap])\.? ?m\b\.?", r" \1m", text.lower().replace("\u2013", "-"))
        text = re.sub(r"(?<=\d),(?=\d{3}\b)", "", text)
        text = re.sub(r"\b(st|ave|rd)\b\.?", lambda x: STREETS[x[1]], text)
        if self.kind in ("phone", "digits"):
            return re.sub(r"(?<=\d)[-,.() ]+(?=\d)|\((?=\d)", "", text)
        return text.replace(", ", " ")

    def verdicts(self, text):
        """Yield "right", "wrong digits" or "other" for each expression."""
        text = self.comparable(text)
        unsaid = numerals(text) - numerals(self.comparable(self.written))
        for forms in self.expressions:
            choices = "|".join(re.escape(self.comparable(form)) for form in forms)
            is_right = re.search(rf"(?<![\w$\u00a3\u20ac.:@-])({choices})(?![.:@/-]?[\w%])", text)
            yield "right" if is_right else "wrong digits" if unsaid else "other"


def numerals(text):
    return set(re.findall(r"\d+(?:[.:]\d+)*", text))


@functools.cache
def voice(name):
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice

    onnxruntime.set_seed(1)
    path = f"en/en_US/{name}/medium/en_US-{name}-medium.onnx"
    hf_hub_download("rhasspy/piper-voices", f"{path}.json")
    return PiperVoice.load(hf_hub_download("rhasspy/piper-voices", path))


def speech(text, name):
    """Synthesis is random, so each clip is made once and kept in the cache."""
    path = FOLDER / f"{name}-{hashlib.sha256(text.encode()).hexdigest()[:16]}.npy"
    if not path.exists():
        samples = np.concatenate([x.audio_float_array for x in voice(name).synthesize(text)])
        samples = soxr.resample(samples, voice(name).config.sample_rate, 16000)
        FOLDER.mkdir(parents=True, exist_ok=True)
        np.save(path, 0.6 * np.pad(samples, 4000))
    return np.load(path)


def by_rule(sentence, pause_seconds):
    """Write the spoken words, which have no case or marks, but have a pause at each comma."""
    spoken, seconds = [], 0.0
    for word in sentence.spoken.lower().split():
        spoken.append(wordpath.Word(re.sub(r"[^\w']", "", word), seconds, seconds + 0.3, 1))
        seconds += 0.3 + pause_seconds * word.endswith(",")
    return " ".join(x.word for x in in_written_form(written_by_rule(spoken, True), None))


def peer_texts(all_samples):
    key = hashlib.sha256(b"".join(x.tobytes() for x in all_samples)).hexdigest()[:16]
    if not (path := FOLDER / f"faster-whisper-small-{key}.json").exists():
        path.write_text(json.dumps(on_all_cores(peer("small", count_cores()), all_samples)))
    return json.loads(path.read_text())


def show(title, sentences, texts):
    counts = Counter()
    for sentence, text in zip(sentences, texts, strict=True):
        counts.update(own := list(sentence.verdicts(text)))
        if "--show" in sys.argv and set(own) != {"right"}:
            print(f"    {', '.join(own)}: {text} | {sentence.written}")
    share = counts["right"] / counts.total()
    print(f"| {title} | {counts.total()} | {share:.1%} | {counts['wrong digits']} |", flush=True)


def read(name):
    return [Sentence(**row) for row in table(Path(__file__).with_suffix("") / f"{name}.tsv")]


def measure(name):
    sentences = read(name)
    all_samples = [speech(x.spoken, each) for each in VOICES for x in sentences]
    print(f"| {name} | Expressions | Right | With wrong digits |\n|---|---|---|---|")
    show("By rule, from the spoken words", sentences, [by_rule(x, 0.5) for x in sentences])
    show("The same, with no pauses", sentences, [by_rule(x, 0) for x in sentences])
    share_scores(own := wordpath.Recognizer(threads=1))
    found = on_all_cores(lambda x: own.transcribe(x, 16000, written=True).text, all_samples)
    show("wordpath", sentences * len(VOICES), found)
    show("faster-whisper", sentences * len(VOICES), peer_texts(all_samples))


if __name__ == "__main__":
    for part in [x for x in sys.argv[1:] if x != "--show"] or ("tuning", "held_out"):
        measure(part)
