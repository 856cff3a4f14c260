"""Replacing folders within the rules of Windows and macOS, and after a writer was killed."""

import errno
import os
import shutil
import sys
from pathlib import Path

import pytest
from helpers import DEMO, FIXTURES, run

from wordpath import InputError, WordpathError
from wordpath.base import atomic
from wordpath.batch.evaluation import tune_graph
from wordpath.batch.pools import Scaling
from wordpath.batch.sources.recording import Recording
from wordpath.graphs.runtime.storage import load_graph, save_graph
from wordpath.settings import Settings

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what is mapped")


@pytest.fixture
def graph(toy_graph, tmp_path):
    return shutil.copytree(toy_graph, tmp_path / "graph")


@on_linux
@pytest.mark.usefixtures("windows_renames")
def test_the_rule_of_windows_is_imitated(graph):
    with pytest.raises(AssertionError, match=r"\.npy"):
        save_graph(load_graph(graph), graph)


@pytest.mark.slow
@pytest.mark.usefixtures("windows_renames")
@pytest.mark.parametrize(("jobs", "static"), [(1, False), (2, True)])
def test_tuning_lets_go_of_the_graph_that_it_replaces(jobs, static, tmp_path):
    model, folder, lm = str(FIXTURES / "model-1"), tmp_path / "graph", tmp_path / "lm.arpa"
    lm.write_text("\\data\\\nngram 1=3\n\n\\1-grams:\n-1 <s>\n-1 </s>\n-1 a\n\n\\end\\\n")
    run("graph", "build", "--model", model, "--lm", lm, *["--static"] * static, "-o", folder)
    before = {x.name: x.read_bytes() for x in folder.glob("*.npy")}
    settings = Settings(model=model, graph=folder)
    recordings = [Recording("demo", DEMO, "a")]
    tuned = tune_graph(recordings, settings, Scaling(jobs), folder, lambda *_: None, str.split)
    assert load_graph(folder).search_defaults == tuned.weights
    assert {x.name: x.read_bytes() for x in folder.glob("*.npy")} == before


@on_linux
def test_a_failed_draft_is_no_longer_mapped_when_it_is_deleted(toy_graph, tmp_path, monkeypatch):
    def fail(draft):
        mapped = load_graph(shutil.copytree(toy_graph, draft, dirs_exist_ok=True))
        raise InputError(f"{mapped.num_words} words")

    maps = []
    monkeypatch.setattr(
        shutil, "rmtree", lambda *_, **__: maps.append(Path("/proc/self/maps").read_text())
    )
    with pytest.raises(InputError), atomic.replacing_folder(tmp_path / "graph") as draft:
        fail(draft)
    assert str(draft) not in maps[0]


def test_a_rename_waits_a_little_for_a_file_that_is_in_use(tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if refusals:
            raise refusals.pop()
        real(source, target)

    (in_use := PermissionError(errno.EACCES, "Access is denied")).winerror = 5
    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(atomic.time, "sleep", lambda seconds: None)
    refusals = [in_use] * 3
    atomic.write_text(tmp_path / "a", "first")
    refusals = [in_use] * 100
    with pytest.raises(WordpathError, match="Close any program that uses it"):
        atomic.write_text(tmp_path / "a", "second")
    assert {x.name: x.read_text() for x in tmp_path.iterdir()} == {"a": "first"}


def test_what_a_killed_writer_left_is_named_and_later_removed(graph, toy_graph, tmp_path):
    former = graph.rename(tmp_path / ".graph.0123abcd.former")
    (of_another := tmp_path / ".graph.2.0123abcd.former").mkdir()
    with pytest.raises(InputError, match=rf"Rename .*{former.name} back"):
        load_graph(graph)
    save_graph(load_graph(toy_graph), graph)
    assert {*tmp_path.iterdir()} == {graph, of_another}


def test_a_file_managers_own_files_do_not_keep_a_folder_from_being_replaced(graph, toy_graph):
    for name in (".DS_Store", "._words.json", "Thumbs.db"):
        (graph / name).touch()
    save_graph(load_graph(toy_graph), graph)
    assert sorted(os.listdir(graph)) == sorted(os.listdir(toy_graph))
