"""Counts the words that go to the wrong speaker, and times speaker labels against sherpa-onnx's.

Usage: speakers.py [recordings] [live] [mixtures] [meetings] [channels]

Each recording is decoded once, with the built-in speaker model. The same finals then go through
the same step again with CAM++, and with the number of speakers given. Speakers are matched one to
one with the true ones, so the words of a speaker too many are wrong.
"""

import re
import sys
import threading
import time
from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import NamedTuple

import numpy as np
from common import DATA, clips, cpu_name, on_all_cores, table
from rapidfuzz.distance import Levenshtein

import wordpath
from wordpath.audio.file import Part
from wordpath.audio.source import audio_blocks
from wordpath.base.cache import cache_root
from wordpath.models.runtime import Runtime
from wordpath.models.speakers.exported import mended_network
from wordpath.models.speakers.loading import LazySpeakerModel
from wordpath.stream.finishing import FINISHERS, SpeakerLabels
from wordpath.text.wer import ErrorCounts, scored_words

CAMPPLUS = DATA / "models" / "speakers" / "campplus.onnx"
SEGMENTATION = CAMPPLUS.with_name("segmentation-3.0.int8.onnx")
RATE = 16000

# These are the turns in the first 30 s of five meetings, as speaker, start and end. They are from
# the AMI Consortium's annotations (CC BY 4.0), as pyannote and BUT Speech@FIT give them in RTTM.
MEETING_TURNS = {
    "EN2001a": "A 10.45 10.95, B 11.04 15.63, C 20.94 21.39, B 21.39 25.86, A 22.93 23.31, "
    "A 25.00 27.47, B 28.03 30.00",
    "EN2001e": "A 0.00 1.18, B 1.10 30.00",
    "EN2003a": "A 14.03 15.78, B 14.35 16.82, C 16.74 23.95, B 21.16 21.77, C 25.20 25.94, "
    "C 26.99 27.26",
    "EN2004a": "A 0.00 0.38, B 0.00 1.47, C 1.46 2.11, B 5.94 6.28, B 8.02 30.00, C 8.50 9.28, "
    "D 19.16 19.58",
    "ES2003a": "A 2.13 13.18, B 13.24 16.81, B 18.09 18.34, A 18.43 20.56, B 20.58 21.52, "
    "A 21.97 26.16, B 23.09 23.70, B 26.30 28.26, A 28.50 30.19",
}


class Recording(NamedTuple):
    name: str
    samples: np.ndarray
    count: int
    truth: object  # This function gives each word's true speaker, or None if that is unknown.


class Watched(SpeakerLabels):
    """The step that users run, which here also keeps what it was given and counts its CPU time."""

    latest = threading.local()

    def __init__(self, loaded, live):
        super().__init__(loaded, live)
        self.finals, self.cpu_seconds, Watched.latest.step = [], 0.0, self

    def accept(self, final, setup):
        self.finals.append(final)
        self.setup = setup
        return self._timed(super().accept, final, setup)

    def flush(self, setup):
        return self._timed(super().flush, setup)

    def _timed(self, method, *arguments):
        before, started = self.cpu_seconds, time.thread_time()
        finals = method(*arguments)
        self.cpu_seconds = before + time.thread_time() - started
        return finals

    def again(self, model=None, speakers="auto"):
        """Return the words with the labels that another model or a given number would bring."""
        loaded = self._loaded._replace(speaker_model=model) if model else self._loaded
        step = SpeakerLabels(loaded, self._live)
        setup = replace(self.setup, settings=replace(self.setup.settings, speakers=speakers))
        finals = [ready for final in self.finals for ready in step.accept(final, setup)]
        return [word for final in finals + step.flush(setup) for word in final.result.words]


class Score(NamedTuple):
    wrong: int
    words: int
    found: int  # the number of speakers

    def __str__(self):
        return f"{100 * self.wrong / self.words:.1f} ({self.found})"


def score(labels, truth):
    pairs = Counter(pair for pair in zip(labels, truth, strict=True) if pair[1] is not None)
    people = list({person for _, person in pairs})
    own = [label for label, _ in Counter(labels).most_common(len(people) + 2)]
    matchings = permutations([*own, *[None] * (len(people) - len(own))], len(people))
    right = max(sum(map(pairs.__getitem__, zip(x, people, strict=True))) for x in matchings)
    return Score(pairs.total() - right, pairs.total(), len(set(labels)))


def percent(scores):
    return f"{100 * sum(x.wrong for x in scores) / sum(x.words for x in scores):.1f}"


def by_text(turns):
    """A word's true speaker is that of the reference's word with which it aligns."""

    def split(text):
        return scored_words(re.sub(r"(?i)\buhm\b", "um", re.sub(r"(?i)\bok\b", "okay", text)))

    def truth(words):
        said = [(x, turn["speaker"]) for turn in turns for x in split(turn["text"])]
        own = [(x, index) for index, word in enumerate(words) for x in split(word.word)]
        speakers = [None] * len(words)
        for edit in Levenshtein.opcodes([x for x, _ in said], [x for x, _ in own]):
            sides = said[edit.src_start : edit.src_end], own[edit.dest_start : edit.dest_end]
            for (_, speaker), (_, index) in zip(*sides, strict=False):
                speakers[index] = speaker
        return speakers

    return truth


def by_time(turns):
    """A word's speaker is that of the turn which it overlaps most, or else is nearest to."""

    def speaker(word):
        overlaps = [
            round(min(word.end, end) - max(word.start, start), 3) for _, start, end in turns
        ]
        return turns[int(np.argmax(overlaps))][0]

    return lambda words: list(map(speaker, words))


def by_channel(channels):
    """A word's true speaker is the channel that is louder in it, for its usual level."""
    powers = np.square(channels / np.percentile(abs(channels), 99, axis=0))
    return lambda words: [
        int(powers[round(x.start * RATE) : round(x.end * RATE) + 1].sum(0).argmax()) for x in words
    ]


def interviews():
    for clip in clips("interviews"):
        turns = table((DATA / "interviews" / clip.name).with_suffix(".turns.tsv"))
        yield Recording(clip.name, clip.samples, 2, by_text(turns))


def channels_of(call):
    blocks = audio_blocks(DATA / "calls" / call.name, None, Part(splits=True))
    return np.concatenate([block for block in blocks if len(block)])


def mixture(voices, rng):
    """Join the clips of some voices in a random order, with pauses of 0.2 to 0.6 s."""
    order = [(who, clip) for who, own in enumerate(voices) for clip in own]
    parts, turns, seconds = [], [], 0.0
    for who, clip in (order[index] for index in rng.permutation(len(order))):
        parts.append(np.pad(clip.samples, (0, rng.integers(RATE // 5, RATE * 3 // 5))))
        turns.append((who, seconds, seconds := seconds + len(parts[-1]) / RATE))
    return Recording("", np.concatenate(parts), len(voices), by_time(turns))


def mixtures(name, counts, turns, in_one_session=False):
    """Yield mixtures in which each voice has up to this many turns, of up to 10 s each."""
    rng, sessions = np.random.default_rng(1), defaultdict(lambda: defaultdict(list))
    for clip in clips(name):
        first, second, _ = clip.name.split("-")
        person, chapter = (second, "") if name == "timit" else (first, second)
        if len(clip.samples) < 10 * RATE:
            sessions[person][chapter * in_one_session].append(clip)
    people = [x for own in sessions.values() if len(x := max(own.values(), key=len)) >= 3]
    for count in counts:
        voices = [people[index] for index in rng.choice(len(people), count, replace=False)]
        yield mixture([[x[i] for i in rng.permutation(len(x))[:turns]] for x in voices], rng)


class Run(NamedTuple):
    words: list
    scores: list  # These are for the built-in model, for that with the number, and for CAM++.
    cpu_seconds: float
    own_cpu_seconds: float  # This is the part that went to speakers.


def runs(recordings, live=False, refines=True):
    recognizer = wordpath.Recognizer(threads=1, refine="auto" if refines else False)
    campplus = LazySpeakerModel(CAMPPLUS, Runtime())
    start = recognizer.stream if live else partial(recognizer.transcribe, np.zeros(RATE), RATE)
    start(speakers="auto")  # This loads the models.

    def run(recording):
        started, options = time.thread_time(), {"written": refines, "speakers": "auto"}
        if live:
            stream = recognizer.stream(partials=False, **options)
            words = [x for y in stream.accept(recording.samples) + stream.finish() for x in y.words]
        else:
            words = recognizer.transcribe(recording.samples, RATE, **options).words
        cpu_seconds, step = time.thread_time() - started, Watched.latest.step
        variants = words, step.again(speakers=recording.count), step.again(campplus)
        scores = [score([x.speaker for x in each], recording.truth(words)) for each in variants]
        return Run(words, scores, cpu_seconds, step.cpu_seconds)

    return on_all_cores(run, recordings)


def peer(recording):
    """Return sherpa-onnx's turns and its CPU time. It is told the number of speakers."""
    import sherpa_onnx as so

    # Its own onnxruntime computes CAM++ wrongly from the file as it is published.
    mended = cache_root() / "benchmarks" / f"campplus-{threading.get_ident()}.onnx"
    mended.parent.mkdir(parents=True, exist_ok=True)
    mended.write_bytes(mended_network(CAMPPLUS))
    pyannote = so.OfflineSpeakerSegmentationPyannoteModelConfig(str(SEGMENTATION))
    pipeline = so.OfflineSpeakerDiarization(
        so.OfflineSpeakerDiarizationConfig(
            so.OfflineSpeakerSegmentationModelConfig(pyannote),
            so.SpeakerEmbeddingExtractorConfig(str(mended)),
            so.FastClusteringConfig(num_clusters=recording.count),
        )
    )
    mended.unlink()
    started = time.thread_time()
    found = pipeline.process(recording.samples).sort_by_start_time()
    return [(x.speaker, x.start, x.end) for x in found], time.thread_time() - started


def show(name, cells):
    print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)


def whole_recordings():
    talks = list(interviews())
    talks += [Recording(x.name, x.samples, 2, by_channel(channels_of(x))) for x in clips("calls")]
    books = [Recording(x.name, x.samples, 1, lambda y: [0] * len(y)) for x in clips("long")]
    ours = runs(talks + books)
    theirs = on_all_cores(peer, talks)
    show("Wrong words (speakers)", ["Built-in", "With the number", "CAM++", "sherpa-onnx"])
    for recording, run, (turns, _) in zip(talks, ours, theirs, strict=False):
        run.scores.append(score(by_time(turns)(run.words), recording.truth(run.words)))
    for recording, run in zip(talks + books, ours, strict=True):
        show(recording.name, run.scores)
    ours, seconds = ours[: len(talks)], sum(len(x.samples) for x in talks) / RATE
    show("Interviews and calls", map(percent, zip(*(run.scores for run in ours), strict=True)))
    own, whole = sum(x.own_cpu_seconds for x in ours), sum(x.cpu_seconds for x in ours)
    print(
        f"On {cpu_name()}, speakers take {own / seconds:.4f} s of CPU for each second, and add "
        f"{own / (whole - own):.1%}. sherpa-onnx takes {sum(x for _, x in theirs) / seconds:.3f} s."
    )


def live():
    talks = list(interviews())
    ours = runs(talks, live=True)
    for recording, run in zip(talks, ours, strict=True):
        show(f"{recording.name}, live", run.scores)
    show("Live", map(percent, zip(*(run.scores for run in ours), strict=True)))
    own, whole = sum(x.own_cpu_seconds for x in ours), sum(x.cpu_seconds for x in ours)
    print(f"Speakers add {own / (whole - own):.1%} to the CPU time of the finals.")


def mixed_voices():
    """These run without Whisper, to save time. There is then no punctuation to help."""
    one_to_six = [number % 6 + 1 for number in range(50)]
    kinds = {
        "Four readers of clean": mixtures("clean", [4] * 10, 5),
        "One to six, each in one chapter": mixtures("clean", one_to_six, 3, in_one_session=True),
        "One to six, in any chapters": mixtures("clean", one_to_six, 3),
        "Two to four in one studio (timit)": mixtures("timit", [2, 3, 4] * 4, 8),
    }
    for name, recordings in kinds.items():
        recordings = list(recordings)
        columns = zip(*(run.scores for run in runs(recordings, refines=False)), strict=True)
        counts = np.array([recording.count for recording in recordings])
        show(
            name, (f"{percent(x)} ({np.mean(counts == [y.found for y in x]):.0%})" for x in columns)
        )


def meetings():
    recordings = []
    for name, text in MEETING_TURNS.items():
        turns = [(x, float(start), float(end)) for x, start, end in map(str.split, text.split(","))]
        samples = np.zeros(31 * RATE, np.float32)
        for clip in (clip for clip in clips("meetings") if clip.name.startswith(name)):
            first = int(clip.name[8:12]) * RATE // 100  # The name has the start in centiseconds.
            samples[first : first + len(clip.samples)] = clip.samples
        recordings.append(Recording(name, samples, len({x for x, _, _ in turns}), by_time(turns)))
    ours = runs(recordings)
    for recording, run in zip(recordings, ours, strict=True):
        labels = by_time(peer(recording)[0])(run.words), [0] * len(run.words)
        run.scores.extend(score(each, recording.truth(run.words)) for each in labels)
        show(f"{recording.name} ({recording.count})", run.scores)
    print("The last two columns are for sherpa-onnx, and for giving all words to one speaker.")
    show("Meetings", map(percent, zip(*(run.scores for run in ours), strict=True)))


def leaking_channels():
    """Each side's words are compared with those that its channel gives alone, without the leak."""
    own, calls = wordpath.Recognizer(threads=1), list(map(channels_of, clips("calls")))
    alone = on_all_cores(lambda x: [own.transcribe(y, RATE).text for y in x.T], calls)
    for name, gain, delay in (("No leak", 0, 0), ("-12 dB", 0.25, 80), ("An echo", 0.1, 4000)):
        leaky = [x + gain * np.pad(x[:, ::-1], ((delay, 0), (0, 0)))[: len(x)] for x in calls]
        results = on_all_cores(lambda x: own.transcribe(x, RATE, speakers="channels"), leaky)
        counts = ErrorCounts()
        for texts, result in zip(alone, results, strict=True):
            sides = [" ".join(x.word for x in result.words if x.speaker == y) for y in "12"]
            for text in texts:
                counts.add(text, min(sides, key=partial(Levenshtein.distance, text)))
        show(name, [counts])


if __name__ == "__main__":
    FINISHERS[FINISHERS.index(SpeakerLabels)] = Watched
    parts = {"recordings": whole_recordings, "live": live, "mixtures": mixed_voices}
    parts |= {"meetings": meetings, "channels": leaking_channels}
    for part in sys.argv[1:] or parts:
        parts[part]()
