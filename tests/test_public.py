"""What programs written against an earlier release rely on."""

import importlib.metadata
import pickle
import subprocess
import sys

import pytest
from helpers import FIXTURES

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


def test_a_pickle_loads_in_a_program_that_has_not_imported_wordpath():
    program = f"import pickle; print(pickle.load(open({str(PICKLE)!r}, 'rb'))['aligned'].text)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "a\n"


def test_the_version_is_that_of_the_installed_package():
    assert wordpath.__version__ == importlib.metadata.version("wordpath")
