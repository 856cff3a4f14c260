"""Measures `--language auto` on recordings in two languages, and counts notes about a language.

Usage: languages.py [joins] [notes] [--show]
"""

import sys
from itertools import permutations

import numpy as np
from common import clips, on_all_cores, share_scores
from rapidfuzz.distance import Levenshtein
from whisper import characters

import wordpath
from wordpath.base.errors import collecting_warnings

SETS = {"en": "commonvoice", "de": "languages/de", "es": "languages/es", "ru": "languages/ru"}
SETS |= {"zh": "languages/zh-CN"}
ENGLISH_SETS = ("clean", "other", "commonvoice", "voices", "phone", "meetings", "an4", "fsdd")
ENGLISH_SETS += ("timit", "calls", "long", "interviews")
RATE = 16000


def trimmed(samples):
    """Cut the silence at both ends down to 0.1 s, so that the pauses of a join are known."""
    levels = samples[: len(samples) // 320 * 320].reshape(-1, 320).std(axis=1)
    loud = np.flatnonzero(levels > np.percentile(levels, 95) / 10)
    return samples[max(loud[0] - 5, 0) * 320 : (loud[-1] + 6) * 320]


def joins(seed=1):
    """Yield 30 lists of three clips, with one language between two clips of another."""
    rng, pairs = np.random.default_rng(seed), list(permutations(SETS, 2))
    for outer, inner in (pairs * 2)[:30]:
        [first, last], [middle] = (
            [clips(SETS[code])[x] for x in rng.choice(20, count, replace=False)]
            for code, count in ((outer, 2), (inner, 1))
        )
        yield [
            (code, x._replace(samples=np.pad(trimmed(x.samples), rng.integers(1600, 4800))))
            for code, x in ((outer, first), (inner, middle), (outer, last))
        ]


def in_two_languages(seed=1):
    """A sentence is lost or translated if half of it is wrong in the join, but not by itself."""
    auto, all_joins = wordpath.Recognizer(threads=1, language="auto"), list(joins(seed))

    def errors(join):
        """Return each clip's characters, and its errors alone, when told, and in the join."""
        edges = np.cumsum([0, *(len(clip.samples) / RATE for _, clip in join)])
        samples = np.concatenate([clip.samples for _, clip in join])
        whole, rows = auto.transcribe(samples, RATE, written=True), []
        for (code, clip), start, end in zip(join, edges, edges[1:], strict=False):
            own = [x for x in whole.words if start <= (x.start + x.end) / 2 < end]
            alone = auto.transcribe(clip.samples, RATE, written=True)
            texts = alone.text, " ".join(x.word for x in own)
            counts = [Levenshtein.distance(characters(clip.text), characters(x)) for x in texts]
            is_named = {x.language for x in own} == {code}
            rows.append((len(characters(clip.text)), *counts, alone.language == code, is_named))
            if "--show" in sys.argv and (counts[1] > counts[0] + 4 or not is_named):
                print(f"    {code}, {end - start:.1f} s: {clip.text} | {' | '.join(texts)}")
        return rows

    sizes, alone, joined, *named = np.concatenate(on_all_cores(errors, all_joins)).T
    is_bad, was_bad = 2 * joined > sizes, 2 * alone > sizes
    print(f"| {len(sizes)} sentences, {sizes.sum()} characters | Alone | Joined |\n|---|---|---|")
    print(f"| Character errors | {alone.sum()} | {joined.sum()} |")
    print(f"| In the right language | {named[0].sum()} | {named[1].sum()} |")
    print(f"| Over half wrong | {was_bad.sum()} | {is_bad.sum()} |")
    print(f"Lost or translated by the join: {np.sum(is_bad & ~was_bad)}", flush=True)


def notes():
    """Count the recordings for which the default set-up says that it hears another language."""
    share_scores(default := wordpath.Recognizer(threads=1))

    def is_noted(samples):
        with collecting_warnings() as warnings:
            default.transcribe(samples, RATE, written=True)  # Whisper then reads all of it.
        return any("--language" in message for message in warnings)

    mixed = [x for x in joins() if "en" in {code for code, _ in x}]
    sets = {"joins with English": [np.concatenate([x.samples for _, x in y]) for y in mixed]}
    sets |= {x: [clip.samples for clip in clips(x)] for x in (*[*SETS.values()][1:], *ENGLISH_SETS)}
    for name, recordings in sets.items():
        print(f"{name}: {sum(on_all_cores(is_noted, recordings))} of {len(recordings)}", flush=True)


if __name__ == "__main__":
    parts = {"joins": in_two_languages, "notes": notes}
    for part in [x for x in sys.argv[1:] if x != "--show"] or parts:
        parts[part]()
