"""Word boundaries, against those that phoneticians checked for TIMIT."""

import csv

import numpy as np
import pytest
from helpers import manifest_rows, read_audio
from rapidfuzz.distance import Levenshtein

from wordpath import Aligner


def share_within_50_ms(data, words_of):
    with open(data / "timit/words.tsv", encoding="utf-8") as file:
        table, errors = list(csv.DictReader(file, delimiter="\t")), []
    for path, text in manifest_rows(data / "timit")[::3]:
        true, words = [x for x in table if x["path"] == path.name], words_of(path, text)
        texts = [x["word"] for x in true], [x.word for x in words]
        for a, b, size in Levenshtein.opcodes(*texts).as_matching_blocks():
            for row, word in zip(true[a : a + size], words[b : b + size], strict=True):
                errors += word.start - float(row["start"]), word.end - float(row["end"])
    assert len(errors) > 300
    return np.mean(np.abs(errors) <= 0.05)


@pytest.mark.parametrize("written", [False, True])
def test_transcribed_words_have_their_true_times(recognizer, data, written):
    def words_of(path, text):
        words = recognizer.transcribe(path, written=written).words
        return [type(x)(x.word.strip(".,?").lower(), x.start, x.end, 1) for x in words]

    assert share_within_50_ms(data, words_of) > 0.8


@pytest.mark.parametrize(
    ("model", "gain", "least"),
    [(None, 1, 0.8), ("sphinx:en-us", 1, 0.85), ("sphinx:en-us", 0.05, 0.85)],
)
def test_aligned_words_have_their_true_times_however_quiet(data, model, gain, least):
    aligner = Aligner(model)

    def words_of(path, text):
        return aligner.align(read_audio(path) * gain, text, 16000).words

    assert share_within_50_ms(data, words_of) > least
