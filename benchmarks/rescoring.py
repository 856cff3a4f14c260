"""WER of `transcribe` on `other`, with the novels' n-grams and with GPT-2.

A graph that `wordpath graph build --text novels.txt.xz` made may be named, to save building it.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from common import DATA, WORDPATH, clips, errors, share_scores

import wordpath

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from rescore_with_gpt2 import SentenceScorer


def remembering(scorer):
    known = {}

    def scores(sentences):
        if new := [x for x in sentences if x not in known]:
            known.update(zip(new, scorer(new), strict=True))
        return [known[x] for x in sentences]

    return scores


def report(title, recognizer, **options):
    texts = [recognizer.transcribe(x.samples, 16000, **options).text for x in clips("other")]
    counts = errors(clips("other"), texts)
    print(f"{title:50} WER {counts.percent:.2f} ({counts.errors} errors)")


with tempfile.TemporaryDirectory() as folder:
    if not (novels := "".join(sys.argv[1:])):
        text, novels = DATA / "novels" / "novels.txt.xz", folder
        subprocess.run([*WORDPATH, "graph", "build", "--text", text, "-o", novels], check=True)
    greedy, default = wordpath.Recognizer(greedy=True), wordpath.Recognizer(refine=False)
    mixed, gpt2 = (
        wordpath.Recognizer(graph=novels),
        remembering(SentenceScorer("openai-community/gpt2")),
    )
    share_scores(greedy, default, mixed)
    report("greedy", greedy)
    report("default LM", default)
    report("default LM, rescored with the mixed one", default, rescore=novels)
    report("mixed LM", mixed)
    for weight in (0.2, 0.3, 0.4, 0.6):
        report(f"mixed LM, then gpt2 at {weight}", mixed, rescore=gpt2, rescore_weight=weight)
