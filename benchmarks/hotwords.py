"""Hotwords on the lists of Le et al. (2021), and the time to make lists ready."""

from collections import Counter

from common import DATA, best_seconds, clips, network_seconds, share_scores, table
from rapidfuzz.distance import Levenshtein

import wordpath
from wordpath.text.wer import scored_words

recognizer = wordpath.Recognizer()
lists = {row["path"]: row for row in table(DATA / "clean" / "hotwords.tsv")}
pool = sorted({word for row in lists.values() for word in row["hotwords"].split()})

network = network_seconds(recognizer)
sizes = {size: pool[:: len(pool) // size][:size] for size in (100, 10_000)}
ready = best_seconds({n: lambda x=x: recognizer.stream(hotwords=x) for n, x in sizes.items()})
for size, seconds in ready.items():
    print(
        f"{size:,} hotwords: {seconds * 1000:.1f} ms, {seconds / network:.1%} of the network's 10 s"
    )


def report(title, choose):
    """B-WER is over the rare words, and an inserted word of the list counts toward it."""
    words, wrong = Counter(), Counter()
    for clip in clips("clean"):
        rare, listed = (lists[clip.name][key].split() for key in ("rare_words", "hotwords"))
        said = scored_words(clip.text)
        result = recognizer.transcribe(clip.samples, 16000, hotwords=choose(listed, said))
        heard = scored_words(result.text)
        words.update(word in rare for word in said)
        for tag, source, place in Levenshtein.editops(said, heard):
            wrong[heard[place] in listed if tag == "insert" else said[source] in rare] += 1
    biased, unbiased = (100 * wrong[key] / words[key] for key in (True, False))
    total = 100 * wrong.total() / words.total()
    print(f"{title:28} B-WER {biased:5.2f}  U-WER {unbiased:.2f}  WER {total:.2f}")


share_scores(recognizer)
report("no hotwords", lambda listed, said: None)
report("the lists", lambda listed, said: listed)
report("the lists less spoken words", lambda listed, said: [x for x in listed if x not in said])
report("the lists and 10,000 more", lambda listed, said: listed + sizes[10_000])
