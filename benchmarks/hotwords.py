"""Hotwords on the lists of Le et al. (2021), and the time to make lists ready."""

from collections import Counter

from common import DATA, best_seconds, clips, network_seconds, on_all_cores, share_scores, table
from rapidfuzz.distance import Levenshtein

import wordpath
from wordpath.text.wer import scored_words

LISTS = {row["path"]: row for row in table(DATA / "clean" / "hotwords.tsv")}
_POOL = sorted({word for row in LISTS.values() for word in row["hotwords"].split()})
SAMPLES = {size: _POOL[:: len(_POOL) // size][:size] for size in (100, 10_000)}
CHOICES = {
    "no hotwords": lambda listed, said: None,
    "the lists": lambda listed, said: listed,
    "the lists less spoken words": lambda listed, said: [x for x in listed if x not in said],
    "the lists and 10,000 more": lambda listed, said: listed + SAMPLES[10_000],
}


def report(title, transcribe):
    """B-WER is over the rare words, and an inserted word of the list counts toward it."""

    def count(clip):
        rare, listed = (LISTS[clip.name][key].split() for key in ("rare_words", "hotwords"))
        said = scored_words(clip.text)
        heard = scored_words(transcribe(clip, CHOICES[title](listed, said)))
        return [word in rare for word in said], [
            heard[place] in listed if tag == "insert" else said[source] in rare
            for tag, source, place in Levenshtein.editops(said, heard)
        ]

    counts = zip(*on_all_cores(count, clips("clean")), strict=True)
    words, wrong = (Counter(x for each in column for x in each) for column in counts)
    biased, unbiased = (100 * wrong[key] / words[key] for key in (True, False))
    total = 100 * wrong.total() / words.total()
    print(f"{title:28} B-WER {biased:5.2f}  U-WER {unbiased:.2f}  WER {total:.2f}", flush=True)


def main():
    recognizer = wordpath.Recognizer()
    network = network_seconds(recognizer)
    ready = best_seconds({n: lambda x=x: recognizer.stream(hotwords=x) for n, x in SAMPLES.items()})
    for size, seconds in ready.items():
        share = seconds / network
        print(f"{size:,} hotwords: {seconds * 1000:.1f} ms, {share:.1%} of the network's 10 s")
    share_scores(recognizer)
    for title in CHOICES:
        report(title, lambda clip, x: recognizer.transcribe(clip.samples, 16000, hotwords=x).text)


if __name__ == "__main__":
    main()
