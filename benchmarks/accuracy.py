"""WER of the graph search with no refining, and of greedy decoding on the same scores."""

import sys

import numpy as np
from common import clips, errors, share_scores
from rapidfuzz.distance import Levenshtein

import wordpath
from wordpath.engine.engine import Engine
from wordpath.settings import Settings
from wordpath.text.wer import scored_words

ours, greedy = wordpath.Recognizer(refine=False), wordpath.Recognizer(greedy=True)
share_scores(ours, greedy)

print("set          words    WER  greedy  fewer errors")
for name in sys.argv[1:] or ["clean", "other", "commonvoice", "long"]:
    graph, plain = (
        errors(clips(name), [each.transcribe(clip.samples, 16000).text for clip in clips(name)])
        for each in (ours, greedy)
    )
    gain = 1 - graph.errors / plain.errors
    print(f"{name:12}{graph.words:6}{graph.percent:7.2f}{plain.percent:8.2f}{gain:14.1%}")

print("\nDeletions and insertions next to a cut in the long recordings:")
cuts, faults, engine = 0, 0, Engine(Settings(refine=False))
share_scores(engine)
setup = engine.prepare()
for clip in clips("long"):
    pieces = [final.words for final in engine.finals([clip.samples], setup)]
    expected, words = scored_words(clip.text), [word for piece in pieces for word in piece]
    texts, seams = [word.word for word in words], np.cumsum([len(piece) for piece in pieces])[:-1]
    cuts += len(seams)
    for tag, source, place in Levenshtein.editops(expected, texts):
        if (tag != "replace" and place in seams) or (tag == "insert" and place + 1 in seams):
            faults += 1
            nearby = words[max(place - 8, 0) : place + 9]
            start, end = max(nearby[0].start - 0.1, 0), nearby[-1].end + 0.1
            whole = ours.model.log_probs(clip.samples[int(start * 16000) : int(end * 16000)])
            print(f"  said:   {' '.join(expected[max(source - 8, 0) : source + 9])}")
            print(f"  heard:  {' '.join(word.word for word in nearby)}")
            print(f"  no cut: {ours.decoder.decode(whole).text}")
print(f"  {faults} at {cuts} cuts")
