"""Alignment: clips joined into one recording, CTC against Sphinx, and texts that do not match.

With `times`, the share of word boundaries within 50 ms of those of `timit`. MODEL may be set.
With `hour`, the time and memory of `wordpath align` on an hour of audio, with the default model.
"""

import sys
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from common import (
    ALIGNERS,
    DATA,
    MODEL,
    WORDPATH,
    clips,
    measure_process,
    on_all_cores,
    table,
    untimed_aligner,
    write_wav,
)
from rapidfuzz.distance import Levenshtein

import wordpath

warnings.simplefilter("ignore", wordpath.WordpathWarning)


def joined(aligners, some):
    """Every other clip is followed by half a second of digital silence."""
    pieces = [np.pad(x.samples, (0, 8000 * (i % 2))) for i, x in enumerate(some)]
    samples, text = np.concatenate(pieces), " ".join(x.text for x in some)
    edges = np.cumsum([0, *(len(piece) / 16000 for piece in pieces)])
    lengths = np.array([len(x.samples) / 16000 for x in some])
    owner = np.repeat(np.arange(len(some)), [len(x.text.split()) for x in some])
    times, aligned = {}, on_all_cores(lambda x: x.align(samples, text, 16000), aligners.values())
    for name, result in zip(aligners, aligned, strict=True):
        words = result.words
        times[name] = starts, ends = np.array([(word.start, word.end) for word in words]).T
        inside = (starts >= edges[owner]) & (ends <= edges[owner] + lengths[owner])
        print(f"  {name}: {inside.sum()} of {len(words)} words inside their clip")
    gaps = 1000 * (np.array(times["ctc"]) - times["sphinx"])
    starts, ends = np.median(gaps, axis=1)
    print(
        f"  ctc less sphinx: median size {np.median(abs(gaps)):.0f} ms, 90th percentile "
        f"{np.quantile(abs(gaps), 0.9):.0f} ms; offset {starts:.0f} at starts, {ends:.0f} at ends"
    )


def refused(aligner, some, shift):
    def is_refused(index):
        try:
            aligner.align(some[index].samples, some[(index + shift) % len(some)].text, 16000)
        except wordpath.InputError:
            return True
        return False

    return sum(on_all_cores(is_refused, range(len(some))))


def hour(folder):
    some, audio, text = clips("long") * 5, folder / "hour.wav", folder / "hour.txt"
    write_wav(audio, np.concatenate([clip.samples for clip in some]))
    text.write_text("\n".join(clip.text for clip in some))
    print("{:.0f} s, peak {:.0f} MB".format(*measure_process(*WORDPATH, "align", audio, text)))


def boundaries(title, words_of):
    """Only the words that are right count. The offsets were set on every other speaker."""
    rows, errors = table(DATA / "timit" / "words.tsv"), defaultdict(list)
    for clip, words in zip(clips("timit"), on_all_cores(words_of, clips("timit")), strict=True):
        true = [row for row in rows if row["path"] == clip.name]
        texts = [row["word"] for row in true], [word.word for word in words]
        for a, b, size in Levenshtein.opcodes(*texts).as_matching_blocks():
            for row, word in zip(true[a : a + size], words[b : b + size], strict=True):
                speaker = errors[clip.name.split("-")[1]]
                speaker += word.start - float(row["start"]), word.end - float(row["end"])
    by_speaker = [errors[speaker] for speaker in sorted(errors)]
    shares = (np.mean(np.abs(np.concatenate(x)) <= 0.05) for x in (by_speaker, by_speaker[1::2]))
    print("| {} | {:.1%} | {:.1%} |".format(title, *shares))


if sys.argv[1:] == ["times"]:
    recognizer = wordpath.Recognizer(MODEL, threads=1)
    boundaries("`transcribe`", lambda x: recognizer.transcribe(x.samples, 16000).words)
    for name in () if MODEL else ALIGNERS:
        aligner = untimed_aligner(name)
        boundaries(name, lambda x, a=aligner: a.align(x.samples, x.text, 16000).words)
    sys.exit()
if sys.argv[1:] == ["hour"]:
    with tempfile.TemporaryDirectory() as name:
        hour(Path(name))
    sys.exit()

aligners = {name: untimed_aligner(name) for name in ALIGNERS}
for name in sys.argv[1:] or ["clean", "other"]:
    print(f"{name}, 50 clips joined")
    joined(aligners, clips(name)[::4][:50])
for name in [] if sys.argv[1:] else ["other", "commonvoice"]:
    some = clips(name)[:: len(clips(name)) // 50][:50]
    for title, aligner in aligners.items():
        own, wrong = (refused(aligner, some, shift) for shift in (0, 1))
        print(
            f"{name}, {title}: of 50, {own} refused with their own text and {wrong} with the next"
        )
