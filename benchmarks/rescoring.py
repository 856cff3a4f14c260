"""WER of `transcribe` on `other`, rescored with the novels' n-grams and then with GPT-2.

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

with tempfile.TemporaryDirectory() as folder:
    if not (novels := "".join(sys.argv[1:])):
        text, novels = DATA / "novels" / "novels.txt.xz", folder
        subprocess.run([*WORDPATH, "graph", "build", "--text", text, "-o", novels], check=True)
    recognizers = {
        "greedy": wordpath.Recognizer(greedy=True),
        "default LM": wordpath.Recognizer(),
        "rescored with the mixed LM": wordpath.Recognizer(rescore=novels),
        "and with distilgpt2": wordpath.Recognizer(rescore=[novels, SentenceScorer()]),
    }
    share_scores(*recognizers.values())
    for title, recognizer in recognizers.items():
        counts = errors(
            clips("other"), [recognizer.transcribe(x.samples, 16000).text for x in clips("other")]
        )
        print(f"{title:28} WER {counts.percent:.2f} ({counts.errors} errors)")
