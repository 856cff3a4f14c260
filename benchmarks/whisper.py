"""Whisper as a model of its own, against faster-whisper with the same weights, on one thread.

Name the measurements to make, or none for all.
"""

import functools
import subprocess
import sys
import tempfile
import time
import unicodedata
from collections import Counter

import numpy as np
from common import (
    DATA,
    WORDPATH,
    clips,
    converted_whisper,
    cpu_name,
    errors,
    seconds_of,
    table,
    transcribed,
)
from rapidfuzz.distance import Levenshtein

import wordpath
from wordpath.models.whisper.prompts import _SCRIPT_SAMPLES
from wordpath.text.wer import scored_words

LANGUAGES = {"de": "de", "es": "es", "ru": "ru", "zh-CN": "zh"}


@functools.cache
def ours(language):
    return wordpath.Recognizer("openai/whisper-base", threads=1, language=language)


@functools.cache
def peer():
    from faster_whisper import WhisperModel

    return WhisperModel(converted_whisper(), compute_type="int8", cpu_threads=1)


def peer_text(samples, language, beam):
    prompt = _SCRIPT_SAMPLES.get((language, "hans"))  # Without one it mixes the two scripts.
    segments, _ = peer().transcribe(
        samples, language, beam_size=beam, initial_prompt=prompt, without_timestamps=True
    )
    return "".join(segment.text for segment in segments)


def characters(text):
    return [x for x in unicodedata.normalize("NFKC", text).casefold() if x.isalnum()]


def accuracy():
    """Both write the written form. They take turns on each clip."""
    print("| | Characters | wordpath | Peer, beam 5 | Peer, greedy |\n|---|---|---|---|---|")
    spent, audio_seconds = np.zeros(3), 0
    for name, code in LANGUAGES.items():
        readers = [
            lambda x, code=code: ours(code).transcribe(x, 16000, written=True).text,
            *(functools.partial(peer_text, language=code, beam=beam) for beam in (5, 1)),
        ]
        some, texts = clips(f"languages/{name}"), [[], [], []]
        ours(code), peer()
        for clip in some:
            for index, read in enumerate(readers):
                started = time.perf_counter()
                texts[index].append(read(clip.samples))
                spent[index] += time.perf_counter() - started
        counts = [errors(some, each, characters) for each in texts]
        print(f"| {name} | {counts[0].words} | {' | '.join(str(x.errors) for x in counts)} |")
        audio_seconds += seconds_of(some)
    print(f"| Times real time | | {' | '.join(f'{audio_seconds / x:.1f}' for x in spent)} |")


def nonspeech():
    for language in ("en", "de", "auto"):
        words = sum(len(x.words) for x in transcribed(ours(language), clips("nonspeech")))
        print(f"words for nonspeech with --language {language}: {words}")


def words():
    """Starts against the aligner's, for the words that are right, and the worth of confidences."""
    aligner, gaps, confidences, is_right = wordpath.Aligner(), [], [], []
    for clip in clips("clean")[::4]:
        aligned = aligner.align(clip.samples, clip.text, sample_rate=16000).words
        heard = ours("en").transcribe(clip.samples, 16000).words
        texts = ([x.word.lower() for x in each] for each in (aligned, heard))
        blocks = Levenshtein.opcodes(*texts).as_matching_blocks()
        pairs = {b + i: a + i for a, b, size in blocks for i in range(size)}
        gaps += [heard[b].start - aligned[a].start for b, a in pairs.items()]
        confidences += [word.confidence for word in heard]
        is_right += [index in pairs for index in range(len(heard))]
    median, most = np.percentile(np.abs(gaps), [50, 90]) * 1000
    print(f"starts: median {median:.0f} ms, 90% within {most:.0f}, bias {np.median(gaps):+.3f} s")
    confidence, right = np.array(confidences), np.array(is_right)
    area = (confidence[right][:, None] > confidence[~right]).mean()
    print(f"confidence: mean {confidence.mean():.3f}, {right.mean():.3f} right, AUC {area:.3f}")


def an4():
    model = ["--model", "openai/whisper-tiny"]
    for title, kind in {"an SG": ["--static"], "an open graph": []}.items():
        with tempfile.TemporaryDirectory() as folder:
            lm, graph = DATA / "an4" / "an4.lm", f"{folder}/graph"
            build = [*WORDPATH, "graph", "build", *model, "--lm", lm, *kind, "-o", graph]
            subprocess.run(build, check=True, capture_output=True)
            print(f"an4 with {title}:", flush=True)
            manifest = DATA / "an4" / "manifest.tsv"
            subprocess.run([*WORDPATH, "eval", manifest, *model, "--graph", graph], check=True)


def detection():
    """On the clips of 3 s or more. The English ones are those of Common Voice, with its accents."""
    sets = {f"languages/{name}": code for name, code in LANGUAGES.items()} | {"commonvoice": "en"}
    right = Counter()
    for name, code in sets.items():
        for clip in (x for x in clips(name) if len(x.samples) >= 3 * 16000):
            right["clips"] += 1
            right["wordpath"] += ours("auto").transcribe(clip.samples, 16000).language == code
            right["the peer"] += peer().detect_language(clip.samples)[0] == code
    print(f"languages detected: {dict(right)}")


def hotwords():
    lists = {row["path"]: row for row in table(DATA / "clean" / "hotwords.tsv")}
    for title, key in {"no hotwords": None, "lists of 100": "hotwords"}.items():
        some, texts, missed, rare_count = clips("clean")[::4], [], 0, 0
        for clip in some:
            given = lists[clip.name][key].split() if key else None
            texts.append(ours("en").transcribe(clip.samples, 16000, hotwords=given).text)
            rare = [
                x for x in scored_words(clip.text) if x in lists[clip.name]["rare_words"].split()
            ]
            missed += (Counter(rare) - Counter(scored_words(texts[-1]))).total()
            rare_count += len(rare)
        count = errors(some, texts).errors
        print(f"{title}: {missed} of {rare_count} rare words missed, {count} errors")


def commands():
    """The sentences of half of a set are the grammar, and those of the other half are outsiders."""
    digits = sorted({clip.text for clip in clips("fsdd")})
    cases = [("fsdd", "en", clips("fsdd")[::5], digits[::2])]
    for name, code in {"commonvoice": "en", "languages/de": "de", "languages/zh-CN": "zh"}.items():
        cases.append((name, code, clips(name), [clip.text for clip in clips(name)[::2]]))
    for name, code, some, phrases in cases:
        found = Counter()
        for clip, result in zip(some, transcribed(ours(code), some, grammar=phrases), strict=True):
            is_inside = characters(clip.text) in map(characters, phrases)
            is_right = characters(result.text) == characters(clip.text)
            found["inside" if is_inside else "outside"] += 1
            found["right" if is_right else "wrongly accepted"] += bool(result.text)
        print(f"{name}: {dict(found)}", flush=True)


def live():
    """One stream on one thread, with partials. It keeps pace if its queue does not keep growing."""
    for name, code, count in (("long", "en", 1), ("languages/ru", "ru", 20)):
        samples = np.concatenate([clip.samples for clip in clips(name)[:count]])[: 120 * 16000]
        stream, busy, clock, lags = ours(code).stream(), 0.0, 0.0, []
        for end in range(1600, len(samples), 1600):
            started = time.perf_counter()
            stream.accept(samples[end - 1600 : end])
            busy += (spent := time.perf_counter() - started)
            clock = max(clock, end / 16000) + spent
            lags.append(clock - end / 16000)
        share = busy / (len(samples) / 16000)
        print(f"{name}: {share:.0%} of a core; lag {np.median(lags):.2f} s, most {max(lags):.1f} s")


MEASURES = (accuracy, nonspeech, words, an4, detection, hotwords, commands, live)
if __name__ == "__main__":
    print(f"Measured on {cpu_name()}.")
    for measure in MEASURES:
        if measure.__name__ in sys.argv[1:] or not sys.argv[1:]:
            measure()
