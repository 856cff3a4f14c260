"""wordpath's default, against its graph search alone and against faster-whisper, on real speech.

Name the parts to run: `accuracy`, `live`, `written`, `small`, `cpu` or `memory`. Errors are counted
after Whisper's English normalizer. The peer has whisper-base in int8, its default beam and its
voice filter. Only `cpu` and `memory` are timed, and the other parts reuse cached CTC scores.
"""

import json
import sys
import tempfile
import time
from collections import Counter
from functools import cache, partial

import numpy as np
from common import (
    WORDPATH,
    clips,
    converted_whisper,
    errors,
    live_text,
    measure_process,
    on_all_cores,
    seconds_of,
    share_scores,
    transcribed,
    write_wav,
)
from fit_refiner import SETS, are_right, report_confidence
from rapidfuzz.distance import Levenshtein

import wordpath
from wordpath.base.cache import cache_root
from wordpath.models.onnx.runtime import count_cores
from wordpath.text.punctuation import split_punctuation
from wordpath.text.wer import normalized_words


@cache
def peer(workers=1):
    from faster_whisper import WhisperModel

    model = WhisperModel(converted_whisper(), cpu_threads=1, num_workers=workers)
    return lambda samples: "".join(
        x.text for x in model.transcribe(samples, language="en", vad_filter=True)[0]
    )


def peer_texts(name):
    if not (path := cache_root() / "benchmarks" / f"faster-whisper-{name}.json").exists():
        found = on_all_cores(peer(count_cores()), [clip.samples for clip in clips(name)])
        path.write_text(json.dumps(found))
    return json.loads(path.read_text())


@cache
def ours(refine="auto"):
    share_scores(recognizer := wordpath.Recognizer(threads=1, refine=refine))
    return recognizer


@cache
def results(name, refine="auto", written=False):
    return transcribed(ours(refine), clips(name), written=written)


def texts(*arguments):
    return [result.text for result in results(*arguments)]


def cell(some_clips, found):
    counts = errors(some_clips, found, normalized_words)
    return counts.percent, f"{counts.percent:.1f} ({counts.errors})"


def accuracy():
    print("| Set | Words | wordpath | `--refine off` | faster-whisper |\n|---|---|---|---|---|")
    rates, judged = [], []
    for name in SETS:
        row = [cell(clips(name), x) for x in (texts(name), texts(name, False), peer_texts(name))]
        rates.append([rate for rate, _ in row])
        words = sum(len(normalized_words(clip.text)) for clip in clips(name))
        print(f"| `{name}` | {words:,} | {' | '.join(text for _, text in row)} |", flush=True)
        for clip, result in zip(clips(name), results(name), strict=True):
            judged += zip(
                (x.confidence for x in result.words),
                are_right(clip.text, result.words),
                strict=True,
            )
    print(f"| Mean | | {' | '.join(f'{x:.2f}' for x in np.mean(rates, axis=0))} |")
    print(f"Confidence, AUC and calibration error: {report_confidence(judged)}")
    found = (
        texts("nonspeech"),
        texts("nonspeech", "auto", True),
        texts("nonspeech", False),
        peer_texts("nonspeech"),
    )
    print(
        "Words for nonspeech: default, written, off, peer:",
        [len(" ".join(x).split()) for x in found],
    )


def live():
    print("| Set | Live finals | `transcribe` |\n|---|---|---|")
    for name in ("phone", "meetings", "long"):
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
    for name, found in (
        ("wordpath `--written`", texts("voices", "auto", True)),
        ("faster-whisper", peer_texts("voices")),
    ):
        print(
            f"| {name} | {f1_scores(clips('voices'), found)} | {cell(clips('voices'), found)[1]} |"
        )


def small():
    print("| Set | whisper-base | whisper-small |\n|---|---|---|")
    for name in SETS:
        some = clips(name)[:: 4 if len(clips(name)) > 100 else 1]
        row = [
            cell(some, [result.text for result in transcribed(ours(x), some)])[1]
            for x in ("auto", "openai/whisper-small")
        ]
        print(f"| `{name}` | {' | '.join(row)} |", flush=True)


def cpu():
    def system(refine):
        recognizer = wordpath.Recognizer(threads=1, refine=refine)
        return lambda samples: recognizer.transcribe(samples, 16000)

    systems = {"wordpath": system("auto"), "`--refine off`": system(False)}
    systems |= {"whisper-small": system("openai/whisper-small"), "faster-whisper": peer()}
    print(f"| Set | {' | '.join(systems)} |\n|---|---|---|---|---|")
    for name, step in (("clean", 8), ("phone", 2), ("voices", 8)):
        some, seconds = clips(name)[::step], Counter()
        for clip in some:
            for title, transcribe in systems.items():  # by turns, so that noise falls on all alike
                started = time.process_time()
                transcribe(clip.samples)
                seconds[title] += time.process_time() - started
        print(
            f"| `{name}` | {' | '.join(f'{x / seconds_of(some):.3f}' for x in seconds.values())} |",
            flush=True,
        )


def memory():
    speech = np.concatenate(
        [clip.samples for name in ("long", "phone", "meetings") for clip in clips(name)]
    )
    for seconds in (3, 3600):
        with tempfile.NamedTemporaryFile(suffix=".wav") as file:
            write_wav(file.name, np.resize(speech, seconds * 16000))
            spent, peak = measure_process(*WORDPATH, "transcribe", "--written", file.name)
        print(f"{seconds} s of speech: {spent:.1f} s, peak {peak:.0f} MB", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, live, written, small, cpu, memory)}
    for part in sys.argv[1:] or parts:
        parts[part]()
