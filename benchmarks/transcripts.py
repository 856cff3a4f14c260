"""Alignment of the chapters with texts that are wrong, and with other speech around them.

Each text gains 5% of words that are not said and loses 5% of its own, singly or in runs. A minute
of other speech goes before and after the audio. The remaining words are compared with their times
in the alignment of the exact text. Arguments name the models: ctc, sphinx.
"""

import sys
import warnings

import numpy as np
from common import clips

import wordpath

MODELS = {"ctc": None, "sphinx": "sphinx:en-us"}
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
    errors, is_found, is_added = [], [], []
    for number, (chapter, expected) in enumerate(zip(chapters, exact, strict=True)):
        text, origins = damaged(chapter.text.split(), other_words, run, random)
        before, after = np.split(other_speech[2 * number * MINUTE :][: 2 * MINUTE], 2)
        words = aligner.align(np.concatenate([before, chapter.samples, after]), text, 16000).words
        errors.append(abs(times(words) - 60 - expected[origins])[origins >= 0].max(axis=1))
        is_found.append([word.found for word in words])
        is_added.append(origins < 0)
    errors, is_found, is_added = map(np.concatenate, (errors, is_found, is_added))
    print(
        f"  runs of {run}: {np.mean(errors <= 0.1 + 1e-6):.2%} of {len(errors)} words have both "
        f"ends within 0.1 s; marked as not found: {(~is_found[is_added]).sum()} of "
        f"{is_added.sum()} added words, and {(~is_found[~is_added]).sum()} others",
        flush=True,
    )


if __name__ == "__main__":
    chapters = clips("long")
    for name in sys.argv[1:] or MODELS:
        print(name)
        aligner = wordpath.Aligner(MODELS[name])
        exact = [times(aligner.align(x.samples, x.text, 16000).words) for x in chapters]
        for run in (1, 10):
            measure(aligner, chapters, exact, run)
