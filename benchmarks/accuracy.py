"""WER of `transcribe` with default settings, and of greedy decoding on the same scores."""

import numpy as np
from common import clips, errors, share_scores
from rapidfuzz.distance import Levenshtein

import wordpath
from wordpath._stream._utterances import file_utterances
from wordpath._wer import scored_words

ours, greedy = wordpath.Recognizer(), wordpath.Recognizer(greedy=True)
share_scores(ours, greedy)

print("set          words    WER  greedy  fewer errors")
for name in ("clean", "other", "commonvoice", "long"):
    graph, plain = (
        errors(clips(name), [each.transcribe(clip.samples, 16000).text for clip in clips(name)])
        for each in (ours, greedy)
    )
    gain = 1 - graph.errors / plain.errors
    print(f"{name:12}{graph.words:6}{graph.percent:7.2f}{plain.percent:8.2f}{gain:14.1%}")

print("\nWords lost or added next to a cut in the long recordings:")
cuts = faults = 0
for clip in clips("long"):
    utterances = file_utterances(ours.model, ours.decoder._space(None, None, {}))
    pieces = [scored_words(x.text) for x in utterances.accept(clip.samples) + utterances.finish()]
    expected, words = scored_words(clip.text), [word for piece in pieces for word in piece]
    seams = np.cumsum([len(piece) for piece in pieces])[:-1]
    cuts += len(seams)
    for tag, source, place in Levenshtein.editops(expected, words):
        if (tag != "replace" and place in seams) or (tag == "insert" and place + 1 in seams):
            faults += 1
            said, heard = expected[source - 2 : source + 3], words[place - 2 : place + 3]
            print(f"  {tag}: said {' '.join(said)!r}, heard {' '.join(heard)!r}")
print(f"  {faults} at {cuts} cuts")
