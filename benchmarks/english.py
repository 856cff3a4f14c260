"""The errors with the English LM and dictionary of each package that holds them. Nothing is timed.

Name the packages to measure, or none for both.
"""

import os
import sys

from common import clips, english_words, errors, share_scores, transcribed
from refine import SETS

import wordpath

for package in sys.argv[1:] or ["speech_recognition", "pocketsphinx"]:
    os.environ["WORDPATH_ENGLISH_DATA"] = package
    share_scores(recognizer := wordpath.Recognizer(threads=1))
    for name in SETS:
        texts = [x.text for x in transcribed(recognizer, clips(name))]
        counts = errors(clips(name), texts, english_words)
        print(f"{package}, {name}: {counts.percent:.1f} ({counts.errors})", flush=True)
    sphinx, some = wordpath.Recognizer("sphinx:en-us", threads=1), clips("clean")[::3]
    counts = errors(some, [x.text for x in transcribed(sphinx, some)])
    print(f"{package}, Sphinx on clean: {counts.percent:.1f} ({counts.errors})", flush=True)
