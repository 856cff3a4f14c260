"""CMU's English data: which package gives it, and what the cache keeps of it."""

import sys
from importlib.util import find_spec

import numpy as np
import pytest
from helpers import FIXTURES, manifest_rows, pocketsphinx_models

from wordpath import InputError, Recognizer, WordpathError, WordpathWarning
from wordpath.base import english
from wordpath.base.english import cached_english, english_data
from wordpath.graphs.recipes import defaults
from wordpath.graphs.runtime.storage import GRAPH_FORMAT
from wordpath.models.registry import load_model, locate_model, read_model_facts
from wordpath.models.runtime import Runtime
from wordpath.text.wer import ErrorCounts

SETTING, TIMER = "WORDPATH_ENGLISH_DATA", "set a timer for ten minutes"


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("WORDPATH_CACHE", str(tmp_path))
    monkeypatch.delenv(SETTING, raising=False)


def installed(monkeypatch, *packages):
    monkeypatch.setattr(english, "find_spec", lambda x: find_spec(x) if x in packages else None)


def is_of_speech_recognition():
    return all("speech_recognition" in path.parts for path in english_data())


def test_an_installed_pocketsphinx_serves_unless_the_other_is_named(monkeypatch):
    theirs = pocketsphinx_models()
    assert {path.parent for path in english_data()} == {theirs}
    monkeypatch.setenv(SETTING, "speech_recognition")
    assert is_of_speech_recognition()


def test_a_pocketsphinx_that_is_absent_or_lacks_the_files_is_passed_over(monkeypatch, tmp_path):
    (tmp_path / "pocketsphinx").mkdir()
    (tmp_path / "pocketsphinx" / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pocketsphinx", raising=False)
    assert is_of_speech_recognition()
    installed(monkeypatch, "speech_recognition")
    assert is_of_speech_recognition()


@pytest.mark.parametrize(
    ("value", "message"),
    [("sphinx", "is 'sphinx'. Set it to"), ("pocketsphinx", "pocketsphinx, which is missing")],
)
def test_a_package_that_cannot_serve_is_named(value, message, monkeypatch):
    installed(monkeypatch, "speech_recognition")
    monkeypatch.setenv(SETTING, value)
    with pytest.raises(InputError, match=f"{SETTING}.* {message}"):
        english_data()


def test_each_package_has_its_own_model_and_graphs(monkeypatch, tmp_path):
    pocketsphinx_models()
    # Only the folders matter here.
    monkeypatch.setattr(english, "cached", lambda name, *_: tmp_path / name)

    def folders():
        return [
            locate_model("sphinx:en-us").name,
            defaults.default_graph("tokens", 0.02).name,
            defaults.default_hclg(None, 0.01, b"model").name,
        ]

    former = folders()
    assert former[0] == "sphinx--en-us"  # as earlier releases named it
    installed(monkeypatch, "speech_recognition")
    assert not {*former} & {*folders()}


def test_an_earlier_releases_folder_serves_only_if_none_can_be_built(monkeypatch, tmp_path):
    def fail(folder):
        raise WordpathError("Cannot write.")

    installed(monkeypatch, "speech_recognition")
    with pytest.raises(WordpathError, match="Cannot write"):
        cached_english("graph", 2, GRAPH_FORMAT, fail)
    (former := tmp_path / "graph.2").mkdir()
    with pytest.warns(WordpathWarning, match="Cannot write.*made from pocketsphinx's data"):
        assert cached_english("graph", 2, GRAPH_FORMAT, fail) == former
    monkeypatch.setenv(SETTING, "speech_recognition")
    with pytest.raises(WordpathError, match="Cannot write"):
        cached_english("graph", 2, GRAPH_FORMAT, fail)
    monkeypatch.delenv(SETTING)
    assert cached_english("graph", 2, GRAPH_FORMAT, lambda folder: folder.mkdir()) != former


def test_the_hmm_model_scores_as_the_one_in_pocketsphinxs_folder(speech, monkeypatch):
    monkeypatch.setenv(SETTING, "speech_recognition")
    sources = "sphinx:en-us", pocketsphinx_models() / "en-us"
    ours, theirs = (load_model(x, Runtime())[0].log_probs(speech[:16000]) for x in sources)
    np.testing.assert_array_equal(ours, theirs)
    assert read_model_facts("sphinx:en-us").hmm.lexicon


@pytest.mark.slow
@pytest.mark.parametrize(("model", "step"), [(None, 8), ("sphinx:en-us", 16)])
def test_both_packages_make_about_as_many_errors(model, step, data, cache, monkeypatch):
    """The other tests run with pocketsphinx's data, since they install it as an oracle."""
    monkeypatch.setenv("WORDPATH_CACHE", str(cache))
    pocketsphinx_models()
    errors = {}
    for package in ("pocketsphinx", "speech_recognition"):
        monkeypatch.setenv(SETTING, package)
        recognizer, errors[package] = Recognizer(model, refine=False), ErrorCounts()
        for path, text in manifest_rows(data / "clean")[::step]:
            errors[package].add(text, recognizer.transcribe(path).text)
        assert recognizer.transcribe(FIXTURES / "set-a-timer.flac", grammar=[TIMER]).text == TIMER
    assert errors["speech_recognition"].errors <= 1.2 * errors["pocketsphinx"].errors + 2
    assert errors["speech_recognition"].percent < (35 if model else 5)
