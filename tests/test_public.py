"""What programs written against an earlier release rely on."""

import dataclasses
import importlib.metadata
import pickle
import subprocess
import sys

import pytest
from helpers import DEMO, FIXTURES

import wordpath
from wordpath import graphs

# The release 29b27d7 pickled one value of each public class into this file. Never write it again.
PICKLE = FIXTURES / "values-1.pickle"


@pytest.mark.parametrize("again", [False, True], ids=["as stored", "pickled again"])
def test_the_pickles_of_the_first_release_load(again):
    values = pickle.loads(PICKLE.read_bytes())
    values = pickle.loads(pickle.dumps(values)) if again else values
    result, lattice = values["result"], values["result"].lattice
    assert (type(result), type(lattice)) == (wordpath.Result, wordpath.Lattice)
    assert [word.word for word in result.words] == result.text.split() != []
    assert lattice.nbest(3) == result.alternatives
    assert lattice.arcs() == values["arcs"]
    assert lattice.kaldi_text("u", {}) == values["kaldi_text"]
    assert values["aligned"].words[0].phones == (wordpath.Phone("AH", 0.0, 0.5),)
    assert all(word.found for word in values["aligned"].words)
    assert type(values["error"]) is wordpath.InputError
    assert values["endpoints"] == wordpath.Endpoints()
    assert graphs.build_tlg(values["lexicon"], values["lm"]).arcs() == values["tlg"].arcs()
    assert graphs.score_lm(values["lm"], ["a"]) == values["score"]


# The release 4dda8bf pickled these. Never write the file again.
SECOND_PICKLE = FIXTURES / "values-2.pickle"


@pytest.mark.parametrize("again", [False, True], ids=["as stored", "pickled again"])
def test_the_pickles_of_the_second_release_load(again):
    values = pickle.loads(SECOND_PICKLE.read_bytes())
    values = pickle.loads(pickle.dumps(values)) if again else values
    assert len(values["decoders"]) == 5
    for decoder, scores, result in values["decoders"]:
        found = decoder.decode(scores)
        assert (found.text, found.alternatives) == (result.text, result.alternatives)
    assert values["result"].lattice.arcs() == values["arcs"] != []
    word = wordpath.Word("a", 0.0, 0.5, 0.9, True, (wordpath.Phone("AH", 0.0, 0.5),), found=False)
    assert values["aligned"] == wordpath.Result("a", [word], language="de")
    batch = values["batch"]
    assert (batch.result, batch.warnings, batch.channel) == (values["aligned"], ("w",), None)
    assert values["endpoints"] == wordpath.Endpoints([wordpath.EndpointRule(1.0)], 10)
    assert graphs.build_tlg(values["lexicon"], values["lm"]).arcs() == values["tlg"].arcs()


@pytest.mark.slow
def test_a_recognizer_that_the_second_release_pickled_keeps_its_arguments():
    recognizer = pickle.loads(SECOND_PICKLE.read_bytes())["recognizer"]
    twin = wordpath.Recognizer(greedy=True, threads=1, word_cost=0.5)
    assert recognizer._engine.settings == twin._engine.settings
    assert "speech" in recognizer.transcribe(DEMO).text


def test_a_field_that_a_pickle_lacks_has_its_default(monkeypatch):
    word = wordpath.Word("a", 0.0, 0.5, 0.9, stable=False, found=False)
    added = [("speaker", str | None, dataclasses.field(default=None))]
    later = dataclasses.make_dataclass("Word", added, bases=(wordpath.Word,), frozen=True)
    data = pickle.dumps(word)
    monkeypatch.setattr("wordpath.result.Word", later)
    assert dataclasses.asdict(pickle.loads(data)) == dataclasses.asdict(word) | {"speaker": None}


def test_a_pickle_loads_in_a_program_that_has_not_imported_wordpath():
    program = f"import pickle; print(pickle.load(open({str(PICKLE)!r}, 'rb'))['aligned'].text)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "a\n"


def test_the_version_is_that_of_the_installed_package():
    assert wordpath.__version__ == importlib.metadata.version("wordpath")
