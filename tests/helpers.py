"""What several test files share."""

import contextlib
import csv
import dataclasses
import json
import re
import shutil
import string
import subprocess
import sys
import textwrap
import wave
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import av
import numpy as np
import pytest
import soxr

from wordpath.audio.file import decode_audio
from wordpath.base.stopping import Background
from wordpath.decoder.searcher import ViterbiSearcher
from wordpath.decoder.setup import compile_setup
from wordpath.result import Word
from wordpath.settings import Settings
from wordpath.text.tokens.table import TokenTable
from wordpath.text.wer import ErrorCounts

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
DEMO = ROOT / "wordpath" / "cli" / "demo.flac"
DEMO_TEXT = "welcome this short recording shows how speech becomes text on your own computer"
TOKENS = TokenTable.from_symbols(["<blk>", "|", "'", *string.ascii_uppercase])
WORDPATH = [sys.executable, "-m", "wordpath"]


def scores_for(text, doubts=None, off=-20.0):
    """Log-probabilities that spell `text`: a frame for each character, then a blank frame.

    `doubts` maps a character's position to (another character, its log-odds against it).
    """
    logits = np.full((2 * len(text), len(TOKENS)), off, np.float32)
    logits[1::2, TOKENS.blank] = 0
    columns = {" ": TOKENS.word_end} | {x.lower(): i for i, x in enumerate(TOKENS.symbols)}
    for position, character in enumerate(text):
        logits[2 * position, columns[character]] = 0
    for position, (character, log_odds) in (doubts or {}).items():
        logits[2 * position, columns[character]] = log_odds
    return log_softmax(logits)


def log_softmax(logits):
    return (logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)).astype(np.float32)


def read_audio(path):
    with open(path, "rb") as file:
        return np.concatenate(list(decode_audio(file, str(path))))


def write_audio(path, samples, rate=16000, codec="pcm_s16le", channels=1, container=None):
    """Write 16 kHz mono `samples` at another rate and in another codec."""
    layout = {1: "mono", 2: "stereo", 6: "5.1"}[channels]
    resampled = soxr.resample(np.asarray(samples, np.float32), 16000, rate)
    with av.open(str(path), "w", format=container) as file:
        stream = file.add_stream(codec, rate, layout=layout)
        frame = av.AudioFrame.from_ndarray(np.tile(resampled, (channels, 1)), "fltp", layout)
        frame.sample_rate, frame.pts = rate, 0
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return path


def silence(seconds):
    return np.zeros(round(seconds * 16000), np.float32)


def pcm(samples):
    return (np.asarray(samples) * 32767).astype("<i2").tobytes()


def manifest_rows(folder):
    with open(folder / "manifest.tsv", encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        return [(folder / row["path"], row["text"]) for row in rows]


def run(*arguments, stdin=b"", code=0, **options):
    """Run the command, and return its standard output and error."""
    done = subprocess.run(
        [*WORDPATH, *map(str, arguments)], input=stdin, capture_output=True, timeout=300, **options
    )
    output, messages = done.stdout.decode(), done.stderr.decode()
    assert done.returncode == code, messages
    assert "Traceback" not in messages
    return output, messages


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"{missing} not installed")


def pocketsphinx_models():
    """The folder of the English models that come with pocketsphinx."""
    return Path(pytest.importorskip("pocketsphinx").__file__).parent / "model" / "en-us"


def in_own_process(program, folder):
    """Run an oracle that links its own OpenFst, and return what it prints, read as JSON."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(program)],
        cwd=folder,
        capture_output=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout.splitlines()[-1])


def frames_for(symbols, tokens, off=-12.0):
    """Log-probabilities with a frame for each symbol."""
    logits = np.full((len(symbols), len(tokens)), off, np.float32)
    logits[np.arange(len(symbols)), [tokens.index(symbol) for symbol in symbols]] = 0
    return log_softmax(logits)


def timed(result):
    return [(word.word, word.start, word.end) for word in result.words]


def assert_times_are_sound(words, seconds):
    last_end = 0.0
    for word in words:
        assert last_end <= word.start < word.end <= seconds, word
        assert 0 <= word.confidence <= 1
        last_end = word.end


def assert_no_word_lost_or_doubled(text, expected):
    """A few words may be misheard: which ones varies with the CPU's rounding."""
    counts = ErrorCounts()
    counts.add(expected, text)
    assert (counts.deletions, counts.insertions) == (0, 0), text
    assert counts.substitutions <= 1 + counts.words // 30, text


def prepare_search(graph, hotwords=None, grammar=None, options=None):
    """Return the Viterbi searcher that a call with these arguments gets."""
    settings = Settings(hotwords=hotwords, grammar=grammar, search=options or {})
    return ViterbiSearcher(compile_setup(graph, settings))


def open_model(source, threads=1):
    from wordpath.models.registry import load_model
    from wordpath.models.runtime import Runtime

    return load_model(source, Runtime.of(threads))[0]


def assert_runs_soundly(folder, samples, text):
    """An imported HMM model gives finite scores and aligns a text, or else raises InputError."""
    from wordpath import Aligner

    scores = open_model(folder).log_probs(samples)
    assert len(scores) and np.isfinite(scores).all()
    words = Aligner(folder, least_heard=0, threads=1).align(samples, text, 16000).words
    assert [word.word for word in words] == text.split()
    assert_times_are_sound(words, len(samples) / 16000)


@contextlib.contextmanager
def serving(*options, **popen):
    """The server's process, and its address as host:port."""
    command = [*WORDPATH, "serve", "--port", "0", *map(str, options)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **popen) as process:
        try:
            found = (re.search("ws://([^/]+)/", line) for line in process.stderr)
            yield process, next(filter(None, found))[1]
        finally:
            process.terminate()
            messages = process.communicate(timeout=60)[1]
    assert "Traceback" not in messages, messages


def write_channels(path, channels):
    with wave.open(str(path), "wb") as file:
        file.setparams((len(channels), 2, 16000, 0, "NONE", ""))
        file.writeframes(pcm(np.stack(channels, axis=1)))
    return path


def svg_texts(path):
    return [node.text for node in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def entries(model):
    return {
        tuple(model.vocabulary[word] for word in words): (prob, backoff)
        for ngrams in model.orders
        for words, prob, backoff in zip(*(column.tolist() for column in ngrams), strict=True)
    }


def random_words(seed, count=200, more=()):
    """Return timed words of all lengths, with some punctuation and pauses."""
    rng, words, end = np.random.default_rng(seed), [], 0.0
    usual = ["a", "the", "Mr.", "so,", "end.", "word", "longer", "extraordinarily"]
    for _ in range(count):
        start = end + rng.choice([0, 0.125, 0.75, 2], p=[0.7, 0.2, 0.07, 0.03])
        text = rng.choice([*usual, *more])
        end = start + (len(text) + 1 + rng.random()) / 16
        words.append(Word(str(text), float(start), float(end), 1.0))
    return words


def spoken_by(words, seed):
    """Return the words in turns of random lengths, among three speakers."""
    speakers = np.cumsum(np.random.default_rng(seed).random(len(words)) < 0.1) % 3 + 1
    return [dataclasses.replace(x, speaker=str(y)) for x, y in zip(words, speakers, strict=True)]


def dialogue(data):
    """Return a man and a woman who read two sentences each in turn, mixed and on two channels."""
    names = ["61-70968-0030", "1221-135766-0004", "61-70968-0057", "1221-135766-0002"]
    texts = {path.stem: text for path, text in manifest_rows(data / "clean")}
    turns = [(read_audio(data / "clean" / f"{name}.flac"), texts[name]) for name in names]
    sides = np.concatenate(
        [np.outer(np.pad(x[0], (0, 16000)), np.eye(2)[i % 2]) for i, x in enumerate(turns)]
    ).astype(np.float32)
    return SimpleNamespace(sides=sides, mixed=sides.sum(1), text=" ".join(x[1] for x in turns))


def finished_background(work):
    """Run work on its own thread as a stream does, and wait for it, so that no timing matters."""
    (background := Background(work)).outcome.exception()
    return background
