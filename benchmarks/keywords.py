"""Keyword spotting with `[unk]`: how many keywords are found, and how many false alarms there are.

The clips of `clean` and `other` are streamed with a Vosk phrase list, in pieces of 250 ms. A false
alarm is a keyword beyond those that the clip has, in its finals or a partial's stable words.
Partials need the network anew for each list, so only `--partials` counts them, for the first list.

`--tune` tries other costs for the filler, on keywords that are kept apart from those that are
reported. `--hmm` does either for the Sphinx model and for Vosk's Korean model.
"""

import sys
from collections import Counter
from itertools import product

from common import clips, korean_model, on_all_cores, seconds_of, share_scores

import wordpath
from wordpath.compat.vosk.conversation import Conversation, SearchSettings, StreamSettings
from wordpath.graphs.per_call import grammar as compiler
from wordpath.graphs.per_call.hmm import grammar as hmm_grammar
from wordpath.graphs.per_call.hmm.speller import speller_of

PIECE_BYTES = 8000


def commonest(some_clips, letters):
    """Return the words with at least this many letters, from the commonest down."""
    counts = Counter(x for clip in some_clips for x in clip.text.split() if x.isalpha())
    return sorted((x for x in counts if len(x) >= letters), key=lambda x: (-counts[x], x))


def heard(engine, clip, keywords):
    """Count each word in the finals, and the most times that finals and stable words showed it."""
    search = SearchSettings([*keywords, "[unk]"])
    talk = Conversation(engine, engine.prepare, StreamSettings(16000), search)
    data = (clip.samples * 32768).clip(-32768, 32767).astype("<i2").tobytes()
    shown = Counter()
    for first in range(0, len(data), PIECE_BYTES):
        talk.accept(data[first : first + PIECE_BYTES], partials="--partials" in sys.argv)
        shown |= Counter(x.word for y in (*talk.finals, talk.partial) for x in y.words if x.stable)
    talk.end_stream()
    finals = Counter(talk.take_finals().text.split())
    return finals, shown | finals


def report(name, engine, some_clips, keywords):
    said, found, false = Counter(), Counter(), Counter()
    counts = on_all_cores(lambda clip: heard(engine, clip, keywords), some_clips)
    for clip, (finals, shown) in zip(some_clips, counts, strict=True):
        truth = Counter(x for x in clip.text.split() if x in keywords)
        del shown["[unk]"]
        said, found, false = said + truth, found + (truth & finals), false + (shown - truth)
    print(
        f"{name}: {found.total()} of {said.total()} found ({found.total() / said.total():.1%}), "
        f"{false.total()} false alarms in {seconds_of(some_clips) / 60:.0f} minutes "
        f"{dict(false.most_common(6))}",
        flush=True,
    )


def engine_of(recognizer):
    return recognizer._engine  # noqa: SLF001


def ctc(tune):
    share_scores(recognizer := wordpath.Recognizer(threads=1, refine=False))
    engine, every = engine_of(recognizer), clips("clean") + clips("other")
    words = commonest(every, 6)
    if tune:
        for costs in product((3.5, 5), (0, 0.25, 0.5, 0.75, 1)):
            compiler.WORD_COST, compiler.LETTER_COST = costs
            report(f"word and letter costs {costs}", engine, every, words[50:150])
        return
    for first in range(0, 10 if "--partials" in sys.argv else 50, 10):
        report(" ".join(keywords := words[first : first + 10]), engine, every, keywords)


def hmm(tune):
    for model, every, letters in (
        ("sphinx:en-us", clips("clean")[::2], 6),
        (korean_model(), clips("korean"), 3),
    ):
        engine = engine_of(wordpath.Recognizer(model))
        words = list(filter(speller_of(engine.graph).word, commonest(every, letters)))
        for cost in (2.5, 3, 3.5, 4) if tune else (hmm_grammar.FILLER_PHONE_COST,):
            hmm_grammar.FILLER_PHONE_COST = cost
            keywords = words[10:50] if tune else words[:10]
            report(f"{model[-19:]}, phone cost {cost}", engine, every, keywords)


if __name__ == "__main__":
    (hmm if "--hmm" in sys.argv else ctc)("--tune" in sys.argv)
