"""Each kind of graph has one set of defaults."""

import dataclasses

import numpy as np
import pytest
from helpers import FIXTURES, TOKENS, log_softmax, prepare_search

from wordpath import Decoder
from wordpath.graphs.runtime.storage import load_graph


@pytest.mark.parametrize("name", ["graph-1", "graph-2", "grammar-1", "hclg-2"])
def test_naming_a_default_changes_no_option(name):
    graph = load_graph(FIXTURES / name)
    defaults = prepare_search(graph).options
    for option, value in dataclasses.asdict(defaults).items():
        assert prepare_search(graph, options={option: value}).options == defaults


def test_naming_a_default_changes_no_result_where_the_beams_matter(toy_graph):
    rng, decoder = np.random.default_rng(0), Decoder(toy_graph)
    narrower = 0
    for _ in range(20):
        scores = log_softmax(rng.normal(0, 2, (60, len(TOKENS))))
        bare = decoder.decode(scores)
        assert bare == decoder.decode(scores, lm_weight=0.6)
        assert bare == decoder.decode(scores, beam=10, token_beam=8, max_active=1000)
        narrower += bare != decoder.decode(scores, beam=8.5, token_beam=6.5, max_active=100)
    assert narrower
