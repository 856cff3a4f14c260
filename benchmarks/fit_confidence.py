"""Fits the confidence of refined words, and scores each set with a fit that left that set out.

Every set weighs the same in a fit. The weights of the last fit, which has all the sets, belong in
wordpath/refine/confidence.py.
"""

import numpy as np
from common import clips, english_words
from rapidfuzz.distance import Levenshtein
from refine import SETS, results

from wordpath.refine import confidence, refiner
from wordpath.text.wer import scored_words


class Judged(float):
    """A confidence that remembers its evidence, on its way through the refiner."""

    evidence = None


def remembering(evidence):
    judged = Judged(confidence.probability(evidence))
    judged.evidence = evidence
    return judged


def are_right(text, words):
    """A word is right if the alignment to the reference matches it, before or after normalizing."""
    said = [word.word for word in words]
    right = np.zeros(len(words), bool)
    pieces = [(i, piece) for i, word in enumerate(said) for piece in english_words(word)]
    for reference, own in (
        (scored_words(text), list(enumerate(said))),
        (english_words(text), pieces),
    ):
        edits = Levenshtein.editops(reference, [piece for _, piece in own])
        wrong = {own[x.dest_pos][0] for x in edits if x.tag != "delete"}
        right[[i for i, _ in own if i not in wrong]] = True
    return right


def judged_words(name):
    """Return the confidence of each word of a set, and whether the word is right."""
    return [
        (word.confidence, is_right)
        for clip, result in zip(clips(name), results(name), strict=True)
        for word, is_right in zip(result.words, are_right(clip.text, result.words), strict=True)
    ]


def logistic(rows_by_set):
    groups = [[(*x.evidence, y) for x, y in rows if isinstance(x, Judged)] for rows in rows_by_set]
    table = np.array([row for group in groups for row in group], float)
    weight = np.concatenate([np.full(len(group), 1000 / len(group)) for group in groups])
    x, target, fitted = table[:, :-1], table[:, -1], np.zeros(table.shape[1] - 1)
    for _ in range(30):  # Newton's method, with a pull toward 0
        p = 1 / (1 + np.exp(-x @ fitted))
        curvature = (x.T * weight * p * (1 - p)) @ x + np.eye(len(fitted))
        fitted += np.linalg.solve(curvature, x.T @ (weight * (target - p)) - fitted)
    return confidence.Evidence(*fitted.round(3).tolist())


def report(rows):
    """Return the ROC AUC, and the calibration error over ten bins of equal width."""
    sure, right = np.array(rows).T
    ranks = sure.argsort().argsort()[right > 0]
    auc = (ranks.mean() - (len(ranks) - 1) / 2) / (len(right) - len(ranks))
    bins = np.minimum(sure * 10, 9).astype(int)
    return f"{auc:.3f} | {np.abs(np.bincount(bins, sure - right)).sum() / len(right):.3f}"


def main():
    refiner.probability = remembering
    words, pooled = {name: judged_words(name) for name in SETS}, []
    print("| Left out | ROC AUC | Calibration error |\n|---|---|---|")
    for name in SETS:
        confidence.WEIGHTS = logistic(words[other] for other in SETS if other != name)
        rows = [
            (confidence.probability(x.evidence) if isinstance(x, Judged) else x, y)
            for x, y in words[name]
        ]
        pooled += rows
        print(f"| `{name}` | {report(rows)} |")
    print(f"| All | {report(pooled)} |\n\n{logistic(words.values())}")


if __name__ == "__main__":
    main()
