"""Accuracy and rejection with grammars, and the time to compile large ones. MODEL may be set."""

import math

import numpy as np
from common import DATA, MODEL, best_seconds, clips, errors, network_seconds, share_scores

import wordpath
from wordpath.settings import SearchOptions
from wordpath.text.wer import scored_words

DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]

recognizer, greedy = (
    wordpath.Recognizer(MODEL, refine=False),
    wordpath.Recognizer(MODEL, greedy=True),
)
rng, running_text = np.random.default_rng(0), " ".join(x.text for x in clips("clean")).split()
large = {
    "10,000 phrases of 3 to 8 words": [
        " ".join(running_text[i] for i in rng.integers(len(running_text), size=rng.integers(3, 9)))
        for _ in range(10_000)
    ],
    "10^12 sentences": f"<d> = {' | '.join(DIGITS)}; public <code> = {'<d> ' * 12};",
}
if not MODEL:
    network = network_seconds(recognizer)
    # One round, since the first grammar of a process also pays for reading CMUdict.
    ready = best_seconds({n: lambda x=x: recognizer.stream(grammar=x) for n, x in large.items()}, 1)
    for name, seconds in ready.items():
        print(f"{name}: {seconds * 1000:.0f} ms, {seconds / network:.0%} of the network's 10 s")
    share_scores(recognizer, greedy)


def decode(name, grammar=None, using=recognizer, **options):
    return [using.transcribe(x.samples, 16000, grammar=grammar, **options) for x in clips(name)]


def right(name, results):
    return np.array([x.text == clip.text for clip, x in zip(clips(name), results, strict=True)])


plain, bound = decode("fsdd", using=greedy), decode("fsdd", DIGITS, reject_threshold=math.inf)
print(f"fsdd: {right('fsdd', bound).mean():.1%} right; greedy {right('fsdd', plain).mean():.1%}")

vocabulary = {line.split()[0] for line in (DATA / "an4" / "an4.dic").read_text().splitlines()}
loop = f"public <any> = ({' | '.join(sorted(x for x in vocabulary if x.isalpha()))})+;"
ours, theirs = (
    errors(clips("an4"), [result.text for result in results])
    for results in (decode("an4", loop), decode("an4", using=greedy))
)
print(f"an4, a word loop: {ours.errors} errors, WER {ours.percent:.2f}; greedy {theirs.errors}")

for half in (0, 1):
    phrases = [clip.text for clip in clips("commonvoice")[25 * half :][:25]]
    results = decode("commonvoice", phrases)
    # One sentence is in both halves, and so is no outsider.
    known = [scored_words(phrase) for phrase in phrases]
    outsiders = np.array([scored_words(x.text) not in known for x in clips("commonvoice")])
    accepted = np.array([bool(result.text) for result in results])
    print(
        f"commonvoice, half {half + 1} as the grammar: "
        f"{right('commonvoice', results)[25 * half :][:25].sum()} of 25 right, "
        f"{accepted[outsiders].sum()} of {outsiders.sum()} outsiders accepted"
    )

short = [clip for clip in clips("other") if len(clip.text.split()) <= 12]
exact = near = 0
for clip in short:
    words = clip.text.split()
    words[rng.integers(len(words))] = rng.choice([x for x in running_text if x not in words])
    exact += not recognizer.transcribe(clip.samples, 16000, grammar=[clip.text]).rejected
    near += not recognizer.transcribe(clip.samples, 16000, grammar=[" ".join(words)]).rejected
print(f"other, {len(short)} short sentences: {exact} accepted; with one word changed, {near}")

print("fsdd with five digits as the grammar, over both halves:\nthreshold  right  false accepts")
halves = [(x, decode("fsdd", x, reject_threshold=math.inf)) for x in (DIGITS[:5], DIGITS[5:])]
for threshold in sorted({1, 2, 3, 4, 5, 7, SearchOptions.reject_threshold}):
    hits = false = 0
    for grammar, results in halves:
        accepted = np.array([bool(x.text) and x.mismatch <= threshold for x in results])
        hits += (right("fsdd", results) & accepted).sum()
        false += accepted[[clip.text not in grammar for clip in clips("fsdd")]].sum()
    print(f"{threshold:9.2f}{hits / 300:7.1%}{false / 300:15.1%}")
