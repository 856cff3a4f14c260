"""Transducers: a small streaming Zipformer against sherpa-onnx, and Parakeet.

Name the parts to run: `accuracy`, `cpu`, `delay`, `hotwords`, `hour`, `refined` or `parakeet`. Both
systems get live audio in pieces of 100 ms, on one thread, and give a partial after each piece. Only
`cpu` and `delay` are timed.
"""

import ctypes
import sys
import time
from functools import cache, partial

import hotwords
import numpy as np
from common import (
    DATA,
    clips,
    cpu_name,
    english_words,
    errors,
    live_text,
    on_all_cores,
    seconds_of,
    table,
    transcribed,
)
from pacing import resident_megabytes
from rapidfuzz.distance import Levenshtein

import wordpath
from wordpath.text.wer import scored_words

ZIPFORMER, PARAKEET = DATA / "models" / "zipformer-3m", "nvidia/parakeet-tdt-0.6b-v3"
SETS = ("other", "clean", "commonvoice", "voices")  # All weights are chosen on the first.
SEARCHES = ("greedy_search", "modified_beam_search")
PIECE = 1600
TAIL = 10_560  # sherpa-onnx's examples end the audio with this much silence.


@cache
def ours(**options):
    return wordpath.Recognizer(ZIPFORMER, threads=1, **options)


@cache
def peer(search, blank_penalty=0.0):
    import sherpa_onnx

    files = {
        x: str(next(ZIPFORMER.glob(f"{x}*"))) for x in ("encoder", "decoder", "joiner", "tokens")
    }
    return sherpa_onnx.OnlineRecognizer.from_transducer(
        **files, num_threads=1, decoding_method=search, blank_penalty=blank_penalty
    )


def pieces(samples):
    return np.split(samples, range(PIECE, len(samples), PIECE))


def our_texts(samples):
    """Yield all the text so far after each piece, and once more at the end."""
    stream, finals, shown = ours().stream(), [], ""
    for piece in [*pieces(samples), None]:
        for result in stream.finish() if piece is None else stream.accept(piece):
            finals += [result.text] * result.is_final
            shown = "" if result.is_final else result.text
        yield " ".join([*finals, shown])


def peer_texts(recognizer, samples):
    stream = recognizer.create_stream()
    for piece in [*pieces(samples), np.zeros(TAIL, np.float32)]:
        stream.accept_waveform(16000, piece)
        while recognizer.is_ready(stream):
            recognizer.decode_stream(stream)
        yield recognizer.get_result(stream)


def systems():
    return {"wordpath": our_texts} | {x: partial(peer_texts, peer(x)) for x in SEARCHES}


def count(name, texts_of):
    found = on_all_cores(lambda clip: list(texts_of(clip.samples))[-1], clips(name))
    return errors(clips(name), found).errors


def accuracy():
    """sherpa-onnx also runs with the blank penalty that suits it best."""
    rows = systems()
    for search in SEARCHES:
        tuned = {x: partial(peer_texts, peer(search, x)) for x in (0.0, 0.5, 1.0, 1.5)}
        best = min(tuned, key=lambda penalty: count(SETS[0], tuned[penalty]))
        rows[f"{search}, blank penalty {best}"] = tuned[best]
    words = (sum(len(scored_words(clip.text)) for clip in clips(name)) for name in SETS)
    print("| |", " | ".join(SETS), "| All |\n| Words |", " | ".join(map(str, words)), "|")
    for title, texts_of in rows.items():
        counts = [count(name, texts_of) for name in SETS]
        print(f"| {title} |", " | ".join(map(str, [*counts, sum(counts)])), "|", flush=True)


def cpu():
    """The systems take turns at each recording, so that noise falls on all of them alike."""
    for texts_of in systems().values():
        list(texts_of(clips("long")[0].samples[:16000]))
    for title, some in ("clips", [x for s in SETS for x in clips(s)[::3]]), ("long", clips("long")):
        seconds = dict.fromkeys(systems(), 0.0)
        for clip in some:
            for name, texts_of in systems().items():
                started = time.process_time()
                list(texts_of(clip.samples))
                seconds[name] += time.process_time() - started
        shown = (f"{name} {1000 * x / seconds_of(some):.1f}" for name, x in seconds.items())
        print(f"{title}, ms of CPU for a second of audio on {cpu_name()}:", ", ".join(shown))


def first_showings(texts, true):
    """Yield the index of each true word with the time at which it first showed in its place."""
    said, seen, started = [row["word"] for row in true], set(), time.perf_counter()
    for number, text in enumerate(texts, 1):
        seconds = number * PIECE / 16000 + time.perf_counter() - started
        for first, _, size in Levenshtein.opcodes(said, scored_words(text)).as_matching_blocks():
            yield from ((x, seconds) for x in range(first, first + size) if x not in seen)
            seen.update(range(first, first + size))
        started = time.perf_counter()


def delay():
    """From a word's true end to its first showing, for the words of `timit` that all systems show.

    Each clip comes at several phases of the encoder's windows, and is followed by faint noise.
    """
    rows, rng = table(DATA / "timit" / "words.tsv"), np.random.default_rng(0)
    delays = {name: [] for name in systems()}
    for clip, lead in ((x, y) for x in clips("timit") for y in rng.integers(8000, 24_000, 4)):
        true = [row for row in rows if row["path"] == clip.name]
        samples = np.pad(clip.samples, (lead, 32_000))
        samples += rng.normal(0, 1e-4, len(samples)).astype(np.float32)
        shown = {name: dict(first_showings(x(samples), true)) for name, x in systems().items()}
        for index in set.intersection(*map(set, shown.values())):
            for name, seconds in shown.items():
                delays[name].append(seconds[index] - lead / 16000 - float(true[index]["end"]))
    for name, found in delays.items():
        median, late = np.percentile(found, [50, 90])
        print(
            f"{name}: {len(found)} words, mean {np.mean(found):.3f} s, {median=:.3f}, {late=:.3f}"
        )


def with_hotwords():
    for title in hotwords.CHOICES:
        hotwords.report(title, lambda clip, listed: live_text(ours(), clip, hotwords=listed))


class Heap(ctypes.Structure):
    """glibc's mallinfo2, in which hblkhd and uordblks count the bytes that are in use."""

    _fields_ = (("counts", ctypes.c_size_t * 10),)

    @property
    def megabytes(self):
        return (self.counts[4] + self.counts[7]) / 1e6


def hour():
    """An hour of conversation through one stream, with partials, as fast as it will go."""
    speech = [x.samples for name in ("interviews", "phone", "meetings") for x in clips(name)]
    samples, stream = np.resize(np.concatenate(speech), 3600 * 16000), ours().stream()
    (heap := ctypes.CDLL(None).mallinfo2).restype, medians = Heap, []
    for part in np.split(samples, 6):
        megabytes = []
        for second in np.split(part, 600):
            for piece in pieces(second):
                stream.accept(piece)
            megabytes.append([heap().megabytes, resident_megabytes()])
        medians.append(np.median(megabytes, axis=0))
    used, resident = np.subtract(medians, medians[0]).round(1).T
    print(f"MB more than in the first ten minutes: {used} allocated, {resident} resident")


def refined():
    """Whisper corrects only the finals here, as it does on a machine with no time to spare."""
    some = {name: clips(name)[::8] for name in SETS} | {"interview": clips("interviews")[3:4]}
    for title, recognizer in {
        "Zipformer": ours(),
        "with whisper-tiny": ours(refine="openai/whisper-tiny"),
        "with whisper-base": ours(refine="openai/whisper-base"),
        "The default model": wordpath.Recognizer(threads=1),
    }.items():
        live_text(recognizer, clips("commonvoice")[0])
        started, cells = time.process_time(), []
        for each in some.values():
            found = on_all_cores(partial(live_text, recognizer), each)
            cells.append(f"{errors(each, found, english_words).percent:.1f}")
        cost = (time.process_time() - started) / sum(map(seconds_of, some.values()))
        print(f"| {title} |", " | ".join(cells), f"| {cost:.2f} |", flush=True)


def parakeet():
    recognizer = wordpath.Recognizer(PARAKEET, language="en", threads=1)
    noises = [x.text for x in transcribed(recognizer, clips("nonspeech"))]
    print("Words for `nonspeech`:", len(" ".join(noises).split()))
    for name in (*SETS, "phone", "meetings", "interviews"):
        started = time.process_time()
        found = [x.text for x in transcribed(recognizer, clips(name), written=True)]
        cost = (time.process_time() - started) / seconds_of(clips(name))
        counts = errors(clips(name), found, english_words)
        print(f"| `{name}` | {counts.percent:.1f} ({counts.errors}) | {cost:.2f} |", flush=True)


if __name__ == "__main__":
    parts = {x.__name__: x for x in (accuracy, cpu, delay, hour, refined, parakeet)}
    for part in sys.argv[1:]:
        (parts | {"hotwords": with_hotwords})[part]()
