"""Sending a Recognizer to other processes."""

import multiprocessing
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor

import pytest
from helpers import DEMO, FIXTURES, timed

from wordpath import InputError, Recognizer
from wordpath.engine import portable


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    """A recognizer that was made from relative paths, in a folder that has since been left."""
    for name in ("model-1", "graph-1"):
        shutil.copytree(FIXTURES / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    options = {"nbest": 2, "lattice": True, "blank_penalty": 9}  # or this model writes nothing
    recognizer = Recognizer("model-1", "graph-1", threads=2, language="en", **options)
    monkeypatch.chdir(FIXTURES.parent)
    return recognizer


def as_in_a_new_process(recognizer, monkeypatch):
    data = pickle.dumps(recognizer)
    monkeypatch.setattr(portable, "_known", {})
    return lambda: pickle.loads(data)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_a_pool_gives_the_same_results(tiny, method):
    expected = tiny.transcribe(DEMO)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        results = list(pool.map(tiny.transcribe, [DEMO, DEMO], timeout=200))
    for result in results:
        assert timed(result) == timed(expected) != []
        assert result.lattice.nbest(2) == expected.lattice.nbest(2) == result.alternatives


def test_a_process_loads_the_models_once_with_every_argument(tiny, monkeypatch):
    receive, engine, made = as_in_a_new_process(tiny, monkeypatch), tiny._engine, []
    monkeypatch.setattr(portable, "Engine", lambda given: made.append(given) or engine)
    assert receive().model is receive().model
    (given,) = made
    assert (given.language, given.threads, given.search["nbest"]) == ("en", 2, 2)
    assert len(pickle.dumps(tiny)) < 2000


def test_a_model_that_has_gone_fails_the_call_and_not_the_worker(tiny, tmp_path, monkeypatch):
    shutil.move(tmp_path / "graph-1", tmp_path / "moved")
    received = as_in_a_new_process(tiny, monkeypatch)()
    with pytest.raises(InputError, match="graph-1"):
        received.transcribe(DEMO)
