"""Fits the weights of word confidence on half of the speakers, and scores it on the other half.

`fit` prints weights for wordpath/decoder/words/confidence.py. Without it, those in use are scored
through `transcribe`. `hmm` does either for the Sphinx model, on every third clip. `chain` does
so for Vosk's Korean model, on `korean`, where a word is right if all its characters are. MODEL
names a transducer to do either for.
"""

import sys
import zlib
from functools import partial

import numpy as np
from common import MODEL, clips, korean_model, share_scores, transcribed
from rapidfuzz.distance import Levenshtein

import wordpath
from wordpath.decoder.words import reader
from wordpath.decoder.words.confidence import LOG_SECONDS, TOKEN_DOUBT, UNIGRAM_COST
from wordpath.text.wer import scored_words

IS_CHAIN, IS_HMM = "chain" in sys.argv, bool({"hmm", "chain"} & {*sys.argv})
SETS = ["korean"] if IS_CHAIN else ["clean", "other", "commonvoice"]


def half(name, which):
    """By LibriSpeech's speaker number. Common Voice's clips name no speaker, and go by file."""
    some = [x for x in clips(name) if zlib.crc32(x.name.split("-")[0].encode()) % 2 == which]
    return some[:: 3 if IS_HMM and not IS_CHAIN else 1]


def are_right(clip, words):
    if IS_CHAIN:
        texts = clip.text.replace(" ", ""), "".join(word.word for word in words)
        owners = [index for index, word in enumerate(words) for _ in word.word]
        wrong = {owners[x.dest_pos] for x in Levenshtein.editops(*texts) if x.tag != "delete"}
        return [index not in wrong for index in range(len(words))]
    said = ["".join(scored_words(word.word)) for word in words]
    wrong = {
        x.dest_pos for x in Levenshtein.editops(scored_words(clip.text), said) if x.tag != "delete"
    }
    return [index not in wrong for index in range(len(said))]


def fit(decode, options):
    def numbering(evidence, case):
        """In place of its confidence, each word gets the number of its row of evidence."""
        seen.extend((row, case) for row in evidence)
        return np.arange(len(seen) - len(evidence), len(seen))

    seen, rows, right, reader.calibrated = [], [], [], numbering
    for clip in (clip for name in SETS for clip in half(name, 0)):
        words = decode(clip, **options).words
        rows += [seen[word.confidence][0] for word in words]
        right += are_right(clip, words)
    evidence, case = np.array(rows), seen[-1][1]
    evidence[:, UNIGRAM_COST] *= case != "hmm"  # which also serves graphs that have no LM apart
    evidence[:, [TOKEN_DOUBT, LOG_SECONDS, UNIGRAM_COST]] *= not IS_CHAIN  # it has too few words
    weights = np.zeros(evidence.shape[1])
    for _ in range(30):  # Newton's method, with a slight pull toward 0
        p = 1 / (1 + np.exp(-evidence @ weights))
        curvature = (evidence.T * p * (1 - p)) @ evidence + 0.1 * np.eye(len(weights))
        weights += np.linalg.solve(curvature, evidence.T @ (right - p) - 0.1 * weights)
    print(f'    "{case}": {tuple(weights.round(3).tolist())},')


def decoded(recognizer, clip, **options):
    if MODEL:
        return recognizer.transcribe(clip.samples, 16000, **options)
    return recognizer.decoder.decode(recognizer.model.log_probs(clip.samples), **options)


def report(title, confidence, right):
    """The calibration error is over ten bins of equal width."""
    confidence, right = np.array(confidence), np.array(right)
    above = np.sign(confidence[right, None] - confidence[~right])
    bins = np.minimum(confidence * 10, 9).astype(int)
    error = np.abs(np.bincount(bins, confidence - right)).sum() / len(right)
    near = right[(confidence >= 0.7) & (confidence < 0.9)]
    print(
        f"{title:32} {len(right):5} words, AUC {(above.mean() + 1) / 2:.3f}, ECE {error:.3f}; "
        f"{near.mean():.0%} right of the {len(near)} near 0.8"
    )


model = korean_model() if IS_CHAIN else "sphinx:en-us" if IS_HMM else MODEL
recognizer = wordpath.Recognizer(model, threads=1, refine=False)
cases = {"default": (recognizer, {}), "lattice": (recognizer, {"lattice": True})}
if MODEL:
    del cases["lattice"]
elif not IS_HMM:
    cases["greedy"] = wordpath.Recognizer(greedy=True), {}
    share_scores(recognizer, cases["greedy"][0])
if "fit" in sys.argv:
    for each, options in cases.values():
        fit(partial(decoded, each), options)
    sys.exit()

if not (IS_HMM or MODEL):
    cases["Decoder"] = None, cases.pop("lattice")[1]
for title, (each, options) in cases.items():
    found = {}
    for name in SETS:
        confidence, right = found[name] = [], []
        some = half(name, 1)
        if each:
            results = transcribed(each, some, **options)
        else:
            results = [
                recognizer.decoder.decode(recognizer.model.log_probs(x.samples)) for x in some
            ]
        for clip, result in zip(some, results, strict=True):
            confidence += [word.confidence for word in result.words]
            right += are_right(clip, result.words)
        if title == "default":
            report(f"{title}, {name}", confidence, right)
    report(title, *(np.concatenate(column) for column in zip(*found.values(), strict=True)))
