"""A quiet speaker beside a loud one, against each alone: errors in 100 words, by default settings.

Pairs of short clips of `clean` are joined with no pause but their own, at 35 dB apart or as given.
"""

import sys
from functools import partial

import numpy as np
from common import Clip, clips, errors, live_text, on_all_cores, share_scores, transcribed

import wordpath

DECIBELS = float(sys.argv[1]) if sys.argv[1:] else 35.0


def at_peak(clip, decibels):
    """Scale a clip to a peak this far below full scale, and round it to 16 bits."""
    scaled = clip.samples / np.abs(clip.samples).max() * 10 ** (-decibels / 20)
    return clip._replace(samples=np.round(scaled * 32767).astype(np.float32) / 32768)


def joined(first, second):
    return Clip("", f"{first.text} {second.text}", np.append(first.samples, second.samples))


share_scores(recognizer := wordpath.Recognizer(threads=1))
short = [clip for clip in clips("clean") if len(clip.samples) < 5 * 16000][:40]
loud, quiet = [at_peak(x, 1) for x in short[:20]], [at_peak(x, 1 + DECIBELS) for x in short[20:]]
cases = {
    "Each alone": loud + quiet,
    "Loud, then quiet": list(map(joined, loud, quiet)),
    "Quiet, then loud": list(map(joined, quiet, loud)),
}
print("| | `transcribe` | Live |\n|---|---|---|")
for title, some in cases.items():
    as_files = [result.text for result in transcribed(recognizer, some)]
    live = on_all_cores(partial(live_text, recognizer), some)
    counts = [errors(some, texts) for texts in (as_files, live)]
    print(
        f"| {title} | {' | '.join(f'{x.percent:.1f} ({x.errors})' for x in counts)} |", flush=True
    )
