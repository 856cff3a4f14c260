"""wordpath's default against faster-whisper, on whole conversations and on clips.

Name the parts to run: `accuracy`, `graphs`, `gap`, `live` or `written`. The peer is in int8, with
its default beam and its voice filter. Nothing is timed, so the parts reuse cached CTC scores and
the peer's cached texts.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import (
    DATA,
    WORDPATH,
    clips,
    converted_whisper,
    english_words,
    errors,
    live_text,
    on_all_cores,
    share_scores,
    transcribed,
)
from rapidfuzz.distance import Levenshtein

import wordpath
from wordpath.attention.recognition import Context
from wordpath.base.cache import cache_root
from wordpath.base.cores import count_cores
from wordpath.models.registry import DEFAULT_MODEL
from wordpath.models.whisper import model as whisper
from wordpath.models.whisper import prompts
from wordpath.text.scripts import split_punctuation

SETS = ("interviews", "clean", "other", "commonvoice", "voices", "phone", "meetings")
BASE = "openai/whisper-base"
FITTED = 3  # the weights were set on this many interviews, and the rest were left out


def peer(size, workers=1, **options):
    from faster_whisper import WhisperModel

    model = WhisperModel(converted_whisper(size), cpu_threads=1, num_workers=workers)
    return lambda samples: "".join(
        x.text for x in model.transcribe(samples, language="en", vad_filter=True, **options)[0]
    )


def peer_texts(name, size="small"):
    if not (path := cache_root() / "benchmarks" / f"faster-whisper-{size}-{name}.json").exists():
        found = on_all_cores(peer(size, count_cores()), [clip.samples for clip in clips(name)])
        path.write_text(json.dumps(found))
    return json.loads(path.read_text())


def ours(graph=None):
    share_scores(recognizer := wordpath.Recognizer(graph=graph, threads=1))
    return recognizer


@cache
def results(name, written=False):
    return transcribed(ours(), clips(name), written=written)


def texts(name, **options):
    return [result.text for result in results(name, **options)]


def cell(some_clips, found):
    counts = errors(some_clips, found, english_words)
    return counts.errors, f"{counts.percent:.1f} ({counts.errors})"


def longest_runs(some_clips, found):
    """Return the most words in a row that are missing, and the most that are extra."""
    pairs = zip(some_clips, found, strict=True)
    edits = [
        x for a, b in pairs for x in Levenshtein.opcodes(english_words(a.text), english_words(b))
    ]
    lost = [(x.src_end - x.src_start) - (x.dest_end - x.dest_start) for x in edits]
    return f"{max(lost)}, {-min(lost)}"


def accuracy():
    def show(title, some, own, other):
        (count, text), (their_count, theirs) = cell(some, own), cell(some, other)
        words = sum(len(english_words(clip.text)) for clip in some)
        runs = " | ".join(longest_runs(some, x) for x in (own, other))
        print(f"| {title} | {words:,} | {text} | {theirs} | {count / their_count:.2f} | {runs} |")
        return count / their_count

    print("| Set | Words | wordpath | faster-whisper | Ratio | Longest runs | The peer's |")
    ratios = [show(f"`{x}`", clips(x), texts(x), peer_texts(x)) for x in SETS]
    print(f"| Mean | | | | {np.mean(ratios):.2f} |")
    found = texts("nonspeech"), texts("nonspeech", written=True), peer_texts("nonspeech")
    print("Words for nonspeech: default, written, peer:", [len(" ".join(x).split()) for x in found])


def graphs():
    """Each interview gets a graph from the text of all the others, built as the manual says."""
    some = clips("interviews")
    with tempfile.TemporaryDirectory() as name:

        def made(*command):
            subprocess.run(
                [*WORDPATH, *command, "-o", folder := tempfile.mktemp(dir=name)], check=True
            )
            return folder

        def with_own_graph(clip):
            others = (DATA / "interviews" / x.name for x in some if x is not clip)
            turns = (x.with_suffix(".turns.tsv").read_text().splitlines()[1:] for x in others)
            text = "\n".join(line.split("\t")[1] for each in turns for line in each)
            (path := Path(name, f"{clip.name}.txt")).write_text(text)
            return ours(graph=made("graph", "build", "--text", path)).transcribe(
                clip.samples, 16000
            )

        def show(title, found):
            rows = (some, [result.text for result in found])
            print(
                f"| {title} | {cell(*rows)[1]} | {cell(*(x[FITTED:] for x in rows))[1]} |",
                flush=True,
            )

        print("| | All | Those left out |\n|---|---|---|")
        show("Default", results("interviews"))
        show("A graph from the other interviews", on_all_cores(with_own_graph, some))
        novels = made("graph", "build", "--text", DATA / "novels" / "novels.txt.xz")
        show("A graph from `novels`", transcribed(ours(graph=novels), some))
        imported = wordpath.Recognizer(made("model", "import", DEFAULT_MODEL), threads=1)
        same = [x.text for x in transcribed(imported, clips("phone"))] == texts("phone")
        print(f"The imported default model gives the same text for `phone`: {same}")


def gap():
    """Change one thing at a time in whisper-base alone, and in the peer."""
    some = clips("interviews")[:2]

    def own(title, model=BASE, **options):
        recognizer = wordpath.Recognizer(model, threads=1, language="en")
        show(title, [x.text for x in transcribed(recognizer, some, **options)])

    def theirs(title, **options):
        show(title, on_all_cores(peer("base", count_cores(), **options), [x.samples for x in some]))

    def show(title, found):
        counts = errors(some, found, english_words)
        kinds = counts.substitutions, counts.deletions, counts.insertions
        print(f"| {title} | {counts.errors} | {', '.join(map(str, kinds))} |", flush=True)

    print("| | Errors | Substituted, deleted, inserted |\n|---|---|---|")
    own("wordpath")
    with patch.object(prompts, "_VERBATIM", ""):
        own("Without the verbatim sample")
    with patch.object(Context, "after", lambda *_: Context()):
        own("Without that or the earlier text")
    own("Greedy", max_active=1)
    with patch.object(whisper, "_PADDING", whisper.Padding(30, 0)):
        own("With the whole padding")
    with tempfile.TemporaryDirectory() as folder:
        command = ["model", "import", BASE, "--fp32", "-o", stored := Path(folder, "fp32")]
        subprocess.run([*WORDPATH, *command], check=True)
        own("In fp32", stored)
    show("faster-whisper", peer_texts("interviews", "base")[:2])
    theirs("Without the earlier text", condition_on_previous_text=False)
    theirs("Without timestamps", without_timestamps=True)
    theirs("With 1 s around the voice, as wordpath keeps", vad_parameters={"speech_pad_ms": 1000})


def live():
    print("| Set | Live finals | `transcribe` |\n|---|---|---|")
    for name in ("phone", "meetings"):
        finals = on_all_cores(partial(live_text, ours()), clips(name))
        print(
            f"| `{name}` | {cell(clips(name), finals)[1]} | {cell(clips(name), texts(name))[1]} |"
        )


def marks(text):
    """Return each word in lower case, whether it has a capital, and the mark that follows it."""
    parts = [split_punctuation(word) for word in text.replace("-", " ").split()]
    return [
        (x.lower(), x != x.lower(), "".join(m for m in after if m in ".,?!")[:1])
        for _, x, after in parts
        if x
    ]


def f1_scores(some_clips, found):
    """Capitals and marks are compared on aligned words. Those of an unaligned word are errors."""
    counts = Counter()
    for clip, text in zip(some_clips, found, strict=True):
        expected, written = marks(clip.text), marks(text)
        blocks = Levenshtein.opcodes([x[0] for x in expected], [x[0] for x in written])
        pairs = [
            pair
            for x in blocks
            if x.tag in ("equal", "replace")
            for pair in zip(
                expected[x.src_start : x.src_end], written[x.dest_start : x.dest_end], strict=True
            )
        ]
        for field in (1, 2):
            counts["both", field] += sum(bool(a[field]) and a[field] == b[field] for a, b in pairs)
            counts["either", field] += sum(bool(x[field]) for x in expected + written)
    return " | ".join(f"{2 * counts['both', x] / counts['either', x]:.3f}" for x in (1, 2))


def written():
    print("| | F1 of capitals | F1 of punctuation | WER |\n|---|---|---|---|")
    for name in ("voices", "interviews"):
        both = {"wordpath": texts(name, written=True), "faster-whisper": peer_texts(name)}
        for title, found in both.items():
            scores = f1_scores(clips(name), found), cell(clips(name), found)[1]
            print(f"| `{name}`, {title} | {' | '.join(scores)} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, graphs, gap, live, written)}
    for part in sys.argv[1:] or parts:
        parts[part]()
