"""Fits the refiner's weights, and reports each set's figures from a fit that left that set out.

Every kind of speech weighs the same in the fit. Two more kinds are made by degrading read speech,
with a telephone line and with a noisy room. A set is left out together with whatever was made from
it. The comparisons are kept in the cache, so that only the first run needs the networks.
"""

import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import soxr
from common import Clip, clips, share_scores
from rapidfuzz.distance import Levenshtein

import wordpath
from wordpath.base.cache import cache_root
from wordpath.models.onnx.runtime import Runtime
from wordpath.models.second_model import load_whisper
from wordpath.refine import refiner
from wordpath.refine.choice import decide
from wordpath.refine.choice import evidence as kinds
from wordpath.refine.choice.weights import WEIGHTS, probability
from wordpath.refine.choice.writing import in_spoken_form
from wordpath.refine.policy import DEFAULT_WHISPER
from wordpath.stream.engine import Engine
from wordpath.text.wer import ErrorCounts, normalized_words, scored_words

SETS = ("clean", "other", "commonvoice", "voices", "phone", "meetings")
MADE_FROM = {"telephone": "voices", "room": "other"}


def by_telephone(samples, rng):
    """Keep 300 to 3,400 Hz, and round each sample as the mu-law does, but more coarsely."""
    narrow = soxr.resample(samples, 16000, 8000)
    hertz = np.fft.rfftfreq(len(narrow), 1 / 8000)
    band = np.fft.irfft(np.fft.rfft(narrow) * ((hertz > 300) & (hertz < 3400)), len(narrow))
    band /= np.abs(band).max()
    levels = np.round(np.sign(band) * np.log1p(255 * np.abs(band)) / np.log(256) * 24) / 24
    return soxr.resample(np.sign(levels) * (256 ** np.abs(levels) - 1) / 255, 8000, 16000) / 2


def in_a_room(samples, rng):
    """Add half a second of reverberation, and noise or music 15 dB below the speech."""
    response = rng.normal(0, 0.03, 8000) * 10 ** (-3 * np.arange(8000) / 8000)
    response[0] = 1
    size = len(samples) + len(response)
    wet = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(response, size), size)
    noise = np.resize(clips("nonspeech")[rng.integers(26)].samples, size)
    mixed = wet + noise * wet.std() / noise.std() * 10 ** (-15 / 20)
    return mixed / np.abs(mixed).max() / 2


def recordings(name):
    if name not in MADE_FROM:
        return clips(name)
    rng, degrade = np.random.default_rng(0), {"telephone": by_telephone, "room": in_a_room}[name]
    return [
        Clip(x.name, x.text, degrade(x.samples, rng).astype(np.float32))
        for x in clips(MADE_FROM[name])[::4]
    ]


def without_samples(comparison):
    """Choosing needs only the number of samples, and they would make the cache large."""
    passage = comparison.passage
    passage.utterances = [x._replace(samples=range(len(x.samples))) for x in passage.utterances]
    del passage.samples
    return comparison


def comparisons(name):
    """Return each recording's text with its comparisons. In written form, Whisper reads all."""
    if not (path := cache_root() / "benchmarks" / f"comparisons-{name}.pickle").exists():
        share_scores(recognizer := wordpath.Recognizer(threads=1))
        found, choose = [], refiner.Refiner.choose
        refiner.Refiner.choose = lambda _, each, __: (
            found[-1][1].append(without_samples(each)) or []
        )
        for clip in recordings(name):
            found.append((clip.text, []))
            recognizer.transcribe(clip.samples, 16000, written=True)
        refiner.Refiner.choose = choose
        path.write_bytes(pickle.dumps(found))
    return pickle.loads(path.read_bytes())


def errors_of(text, parts, choices):
    """Count the errors if Whisper wins the disputes in `choices`, by (comparison, stretch)."""
    words = []
    for number, each in enumerate(parts):
        for index, stretch in enumerate(each.stretches):
            if (number, index) in choices:
                words += each.disputes[index].whisper.words
            else:
                words += [word.word for word in each.passage.words[stretch.words]]
    return Levenshtein.distance(normalized_words(text), normalized_words(" ".join(words)))


def dispute_rows(found):
    """Yield each dispute's evidence, and the errors that Whisper's side saves."""
    for text, parts in found:
        every = {(number, index) for number, each in enumerate(parts) for index in each.disputes}
        best = min(set(), every, key=lambda choices: errors_of(text, parts, choices))
        for key in [*sorted(every)] * 2:
            best = min(best, best ^ {key}, key=lambda choices: errors_of(text, parts, choices))
        for number, index in sorted(every):
            key, each = {(number, index)}, parts[number]
            saved = errors_of(text, parts, best - key) - errors_of(text, parts, best | key)
            yield kinds.dispute_evidence(each, index, kinds.passage_evidence(each)), saved


def logistic(rows_by_set):
    """Fit rows of (evidence, signed weight), with the same total weight for each set."""
    groups = [np.array([[*x, y] for x, y in rows if y], float) for rows in rows_by_set]
    groups = [group for group in groups if len(group)]
    for group in groups:
        group[:, -1] = np.clip(group[:, -1], -3, 3) * 200 / max(len(group), 60)
    table = np.concatenate(groups)
    x, target, weight = table[:, :-1], table[:, -1] > 0, np.abs(table[:, -1])
    fitted = np.zeros(x.shape[1])
    for _ in range(30):  # Newton's method, with a pull toward 0
        p = 1 / (1 + np.exp(-x @ fitted))
        curvature = (x.T * weight * p * (1 - p)) @ x + np.eye(len(fitted))
        fitted += np.linalg.solve(curvature, x.T @ (weight * (target - p)) - fitted)
    return fitted.round(3).tolist()


def final_words(chooser, parts):
    """Return the words that a user gets, who has not asked for the written form."""
    words = []
    for each in parts:
        if all(map(refiner.is_sure, each.passage.utterances)):
            words += refiner.unchecked([x for part in each.passage.utterances for x in part.words])
        else:
            words += in_spoken_form(chooser.choose(each), None)
    return words


def are_right(text, words):
    """A word is right if the alignment to the reference matches it, before or after normalizing."""
    said = [word.word for word in words]
    right = np.zeros(len(words), bool)
    pieces = [(i, piece) for i, word in enumerate(said) for piece in normalized_words(word)]
    for reference, own in (
        (scored_words(text), list(enumerate(said))),
        (normalized_words(text), pieces),
    ):
        edits = Levenshtein.editops(reference, [piece for _, piece in own])
        wrong = {own[x.dest_pos][0] for x in edits if x.tag != "delete"}
        right[[i for i, _ in own if i not in wrong]] = True
    return right


def word_rows(chooser, found):
    """Return the evidence on each final word, with 1 if the word is right and -1 if it is wrong."""
    rows, seen = [], []

    def remember(evidence):  # the word's confidence then says where its evidence is
        seen.append(evidence)
        return len(seen) - 1

    decide.probability = refiner.probability = remember
    for text, parts in found:
        words = final_words(chooser, parts)
        rows += [
            (seen[x.confidence], 2 * ok - 1)
            for x, ok in zip(words, are_right(text, words), strict=True)
        ]
    decide.probability = refiner.probability = probability
    return rows


def fit(names, disputes, words):
    WEIGHTS[kinds.DisputeEvidence] = logistic(disputes[name] for name in names)
    for kind in (
        (kinds.AgreedEvidence, kinds.ChosenEvidence, kinds.UncheckedEvidence) if words else ()
    ):
        WEIGHTS[kind] = logistic(
            [row for row in words[name] if type(row[0]) is kind] for name in names
        )


def report_confidence(rows):
    confidence, right = np.array(rows).T
    ranks = confidence.argsort().argsort()[right > 0]
    auc = (ranks.mean() - (len(ranks) - 1) / 2) / (len(right) - len(ranks))
    bins = np.minimum(confidence * 10, 9).astype(int)
    error = np.abs(np.bincount(bins, confidence - right)).sum() / len(right)
    return f"{auc:.3f} | {error:.3f}"


def main():
    names = [*SETS, *MADE_FROM]
    with ProcessPoolExecutor() as pool:  # not threads, since `comparisons` patches the refiner
        found = dict(zip(names, pool.map(comparisons, names), strict=True))
    disputes = {name: list(dispute_rows(each)) for name, each in found.items()}
    chooser = refiner.Refiner(load_whisper(DEFAULT_WHISPER, Runtime()), Engine(refine=False).graph)
    others = {
        name: [x for x in names if name not in (x, MADE_FROM.get(x)) and x != MADE_FROM.get(name)]
        for name in names
    }
    words = {}
    for name in names:
        fit(others[name], disputes, None)
        words[name] = word_rows(chooser, found[name])
    print("| Left out | Errors | WER | ROC AUC | Calibration error |\n|---|---|---|---|---|")
    pooled, rates = [], []
    for name in SETS:
        fit(others[name], disputes, words)
        counts = ErrorCounts()
        for text, parts in found[name]:
            counts.add(
                text, " ".join(x.word for x in final_words(chooser, parts)), normalized_words
            )
        pooled += (rows := [(probability(x), y > 0) for x, y in words[name]])
        rates.append(counts.percent)
        print(f"| `{name}` | {counts.errors} | {counts.percent:.2f} | {report_confidence(rows)} |")
    print(f"| All six | | {np.mean(rates):.2f} | {report_confidence(pooled)} |\n")
    fit(names, disputes, words)
    for kind, weights in WEIGHTS.items():
        named = (f"{name}={x}" for name, x in zip(kind._fields, weights, strict=True))
        print(f"{kind.__name__}({', '.join(named)}),")


if __name__ == "__main__":
    main()
