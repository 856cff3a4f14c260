"""CMU's English data: which package gives it, and what the cache keeps of it."""

import numpy as np
import pytest
from helpers import pocketsphinx_models

from wordpath import InputError, WordpathError, WordpathWarning
from wordpath.base import english
from wordpath.base.english import cached_english, english_data
from wordpath.graphs.recipes import defaults
from wordpath.models.registry import load_model, locate_model, read_model_facts
from wordpath.models.runtime import Runtime

SETTING = "WORDPATH_ENGLISH_DATA"


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("WORDPATH_CACHE", str(tmp_path))
    monkeypatch.delenv(SETTING, raising=False)


def installed(monkeypatch, *packages):
    monkeypatch.setattr(english, "find_spec", packages.__contains__)


def test_an_installed_pocketsphinx_serves_only_if_it_is_named_or_alone(monkeypatch):
    theirs = pocketsphinx_models()
    assert all("speech_recognition" in path.parts for path in english_data())
    monkeypatch.setenv(SETTING, "pocketsphinx")
    assert {path.parent for path in english_data()} == {theirs}
    monkeypatch.delenv(SETTING)
    installed(monkeypatch, "pocketsphinx")
    assert {path.parent for path in english_data()} == {theirs}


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
    monkeypatch.setattr(english, "cached", lambda name, recipe, build: tmp_path / name)

    def folders():
        return [
            locate_model("sphinx:en-us").name,
            defaults.default_graph("tokens", 0.02).name,
            defaults.default_hclg(None, 0.01, b"model").name,
        ]

    usual = folders()
    monkeypatch.setenv(SETTING, "pocketsphinx")
    assert not {*usual} & {*folders()}
    assert folders()[0] == "sphinx--en-us"  # as earlier releases named it


def test_an_earlier_releases_folder_serves_only_if_none_can_be_built(monkeypatch, tmp_path):
    def fail(folder):
        raise WordpathError("Cannot write.")

    with pytest.raises(WordpathError, match="Cannot write"):
        cached_english("graph", 2, fail)
    (former := tmp_path / "graph.2").mkdir()
    with pytest.warns(WordpathWarning, match="Cannot write.*made from pocketsphinx's data"):
        assert cached_english("graph", 2, fail) == former
    monkeypatch.setenv(SETTING, "speech_recognition")
    with pytest.raises(WordpathError, match="Cannot write"):
        cached_english("graph", 2, fail)
    monkeypatch.delenv(SETTING)
    assert cached_english("graph", 2, lambda folder: folder.mkdir()) != former


def test_the_hmm_model_scores_as_the_one_in_pocketsphinxs_folder(speech):
    sources = "sphinx:en-us", pocketsphinx_models() / "en-us"
    ours, theirs = (load_model(x, Runtime())[0].log_probs(speech[:16000]) for x in sources)
    np.testing.assert_array_equal(ours, theirs)
    assert read_model_facts("sphinx:en-us").hmm.lexicon
