"""Whisper's tokenizer, which must give the same tokens with either interface of its library."""

import json

import pytest
from helpers import FIXTURES

from wordpath import InputError
from wordpath.models.sources.files import local_files
from wordpath.models.whisper.importer import _tokenizer
from wordpath.models.whisper.vocabulary import Vocabulary

STORED = FIXTURES / "whisper-model-5"
HEADER = {"suppressed_tokens": [], "is_multilingual": True}


@pytest.fixture
def older_files(tmp_path):
    whole = json.loads((STORED / "tokenizer.json").read_text("utf-8"))
    added = {token["content"]: token["id"] for token in whole["added_tokens"]}
    (tmp_path / "vocab.json").write_text(json.dumps(whole["model"]["vocab"]))
    (tmp_path / "added_tokens.json").write_text(json.dumps(added))
    (tmp_path / "merges.txt").write_text("#version: 0.2\n\u0120 a\n", "utf-8")
    return tmp_path


def assert_tokens_are_right(folder):
    vocabulary = Vocabulary(folder, HEADER)
    assert vocabulary.tokenize("b a ba.") == [2, 4, 0, 2, 1, 3]
    assert vocabulary.prompt("en") == [6, 7, 8, 10]
    assert [vocabulary.symbol(token) for token in (4, 5, 99)] == ["\u0120a", "<|endoftext|>", ""]


def test_an_earlier_releases_tokenizer_gives_the_same_tokens():
    assert_tokens_are_right(STORED)


@pytest.mark.parametrize("is_older", [False, True])
def test_a_tokenizer_is_stored_in_the_form_that_every_version_reads(is_older, older_files):
    text = _tokenizer(local_files(older_files if is_older else STORED, int8=True))
    assert json.loads(text)["version"] == "1.0"
    (older_files / "tokenizer.json").write_text(text, "utf-8")
    assert_tokens_are_right(older_files)


@pytest.mark.parametrize("merges", ["a z\n", "three at once\n"])
def test_damaged_merges_are_named(merges, older_files):
    (older_files / "merges.txt").write_text(merges)
    with pytest.raises(InputError, match=r"merges\.txt.* cannot be read"):
        _tokenizer(local_files(older_files, int8=True))
