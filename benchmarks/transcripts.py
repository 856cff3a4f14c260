"""Alignment of the chapters with texts that are wrong, and with other speech around them.

Each text gains 5% of words that are not said and loses 5% of its own, singly or in runs. A minute
of other speech goes before and after the audio. The remaining words are compared with their times
in the alignment of the exact text. Arguments name the models: ctc, sphinx.
"""

import sys
import warnings

import numpy as np
from common import ALIGNERS, clips, on_all_cores, untimed_aligner

import wordpath

SHARE, MINUTE = 0.05, 60 * 16000
warnings.simplefilter("ignore", wordpath.WordpathWarning)


def damaged(words, others, run, random):
    """Return the new words, and for each its index among the old ones, or -1 if it was added."""
    count = round(SHARE * len(words) / run)
    cuts, additions = (random.choice(len(words) // run, count, replace=False) * run for _ in "ab")
    removed = {cut + i for cut in cuts for i in range(run)}
    pairs = []
    for index, word in enumerate(words):
        if index in additions:
            start = random.integers(len(others) - run)
            pairs += [(other, -1) for other in others[start : start + run]]
        if index not in removed:
            pairs.append((word, index))
    texts, origins = zip(*pairs, strict=True)
    return " ".join(texts), np.array(origins)


def times(words):
    return np.array([(word.start, word.end) for word in words])


def measure(aligner, chapters, exact, run):
    random, others = np.random.default_rng(run), clips("other")
    other_words = " ".join(x.text for x in others[100:]).split()
    other_speech = np.concatenate([x.samples for x in others[:100]])
    texts = [damaged(chapter.text.split(), other_words, run, random) for chapter in chapters]

    def judged(number):
        text, origins = texts[number]
        before, after = np.split(other_speech[2 * number * MINUTE :][: 2 * MINUTE], 2)
        samples = np.concatenate([before, chapters[number].samples, after])
        words = aligner.align(samples, text, 16000).words
        errors = abs(times(words) - 60 - exact[number][origins])[origins >= 0].max(axis=1)
        return errors, [word.found for word in words], origins < 0

    rows = on_all_cores(judged, range(len(chapters)))
    errors, is_found, is_added = map(np.concatenate, zip(*rows, strict=True))
    print(
        f"  runs of {run}: {np.mean(errors <= 0.1 + 1e-6):.2%} of {len(errors)} words have both "
        f"ends within 0.1 s; marked as not found: {(~is_found[is_added]).sum()} of "
        f"{is_added.sum()} added words, and {(~is_found[~is_added]).sum()} others",
        flush=True,
    )


def report(aligner):
    chapters = clips("long")
    exact = on_all_cores(lambda x: times(aligner.align(x.samples, x.text, 16000).words), chapters)
    for run in (1, 10):
        measure(aligner, chapters, exact, run)


if __name__ == "__main__":
    for name in sys.argv[1:] or ALIGNERS:
        print(name)
        report(untimed_aligner(name))
