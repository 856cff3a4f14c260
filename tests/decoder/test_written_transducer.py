"""A transducer that writes capitals and punctuation, as Parakeet does. Its scores are scripted."""

import string
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

from wordpath.attention.forms import in_written_form, paired_forms
from wordpath.decoder.searcher import ViterbiSearcher
from wordpath.decoder.setup import compile_setup
from wordpath.decoder.transducer.search import TransducerSearch
from wordpath.graphs.recipes.choice import RecipeOptions
from wordpath.graphs.recipes.sources import WordOptions
from wordpath.kinds import KINDS
from wordpath.kinds.transducer.reader import TransducerReader
from wordpath.model_facts import ModelFacts
from wordpath.settings import Settings
from wordpath.text.languages import ENGLISH
from wordpath.text.tokens.table import TokenTable

LETTERS = [*string.ascii_letters, *string.digits, *"',.?-$%", "\u2581"]
TOKENS = TokenTable.from_symbols(["<|en|>", *LETTERS, "\u2581the", "<blk>"])
KIND = KINDS["transducer"]


class Nothing(NamedTuple):
    lm_log_probs: np.ndarray = np.zeros(len(TOKENS), np.float32)


class Script:
    """Each of its frames is already the logits."""

    history_tokens, most_symbols, durations = 2, 1, ()

    def start(self):
        return Nothing()

    def extended(self, before, tokens):
        return list(before)

    def join(self, frame, predictions):
        return np.array([frame] * len(predictions))


@pytest.fixture(scope="module")
def graphs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    (folder / "text.txt").write_text("yes the cat sat on the mat\nthe cat likes diesis\n" * 20)
    (folder / "lexicon.txt").write_text("diesis \u2581 s h a r p\n", "utf-8")
    words = WordOptions(None, folder / "text.txt", 1, folder / "lexicon.txt", None, None, False)
    model = ModelFacts(TOKENS, 0.08, is_english=False)
    with_lm = KIND.recipes().build(model, words, RecipeOptions())
    return {"loop": KIND.default_graph(model, greedy=False), "lm": with_lm}


def decoded(graph, text, doubts=(), language=ENGLISH, **given):
    """`doubts` maps a place in the text to a character that is a little less likely there."""
    symbols = ["<|en|>", *f" {text}".replace(" ", "\u2581")]
    frames = np.full((len(symbols), len(TOKENS)), -30, np.float32)
    frames[np.arange(len(symbols)), list(map(TOKENS.symbols.index, symbols))] = 0
    for place, other in dict(doubts).items():
        frames[place + 2, TOKENS.symbols.index(other)] = -0.5
    setup = compile_setup(graph, Settings().changed(given), KIND.search_defaults)
    reader = partial(TransducerReader, language=language)
    found = ViterbiSearcher(setup, partial(TransducerSearch, Script()), reader).decode(frames)
    written = in_written_form(paired_forms(found.written, found.spoken), setup.hotwords)
    return found.result, " ".join(word.word for word in written)


@pytest.mark.parametrize("graph", ["loop", "lm"])
@pytest.mark.parametrize(
    ("text", "spoken"),
    [
        ("Yes, the Cat sat.", "yes the cat sat"),
        ("It's well-known. Is it?", "it's well known is it"),
        ("Up 3.5% to $20.", "up three point five percent to twenty dollars"),
        ("Yes - the cat...", "yes the cat"),
    ],
)
def test_the_model_gives_the_written_form_and_the_spoken_one_follows(graphs, graph, text, spoken):
    result, written = decoded(graphs[graph], text)
    assert (result.text, written) == (spoken, text)


def test_numerals_stay_if_the_language_is_not_known(graphs):
    assert decoded(graphs["loop"], "Es sind 20.", language=None)[0].text == "es sind 20"


def test_the_lm_reads_words_in_any_case_and_across_punctuation(graphs):
    text, doubts = "Yes, the Cot sat.", {10: "a"}
    assert decoded(graphs["loop"], text, doubts)[1] == text
    assert decoded(graphs["lm"], text, doubts)[1] == "Yes, the Cat sat."
    result, written = decoded(graphs["lm"], "The cat likes sharp.")
    assert (result.text, written) == ("the cat likes diesis", "The cat likes diesis.")


@pytest.mark.parametrize("graph", ["loop", "lm"])
def test_a_hotword_matches_in_any_case_and_is_written_as_listed(graphs, graph):
    result, written = decoded(
        graphs[graph], "Yes, Mc, Allistar.", {15: "e"}, hotwords=["mC AllisteR"]
    )
    assert (result.text, written) == ("yes mC AllisteR", "Yes, mC AllisteR.")


def test_a_grammar_passes_over_punctuation_and_takes_numerals(graphs):
    result, _ = decoded(graphs["loop"], "Yes, set it to 20.", grammar=["yes set it to 20", "no"])
    assert (result.text, result.mismatch) == ("yes set it to 20", pytest.approx(0, abs=0.01))


@pytest.mark.parametrize("graph", ["loop", "lm"])
def test_an_n_best_list_does_not_differ_in_case_or_punctuation(graphs, graph):
    doubts = {0: "y", 3: ".", 5: "z", 6: "u", 9: "?"}
    result, _ = decoded(graphs[graph], "Yes, Zorb.", doubts, nbest=9)
    assert [x.text for x in result.alternatives] == ["yes zorb", "yes zurb"]


@pytest.mark.parametrize(
    ("symbols", "said", "expected"),
    [("ab|", "ab|ba", "ab ba"), ("\u4f60\u597d\u5417", "\u4f60\u597d\u597d", "\u4f60\u597d\u597d")],
)
def test_tokens_may_be_letters_or_characters_of_a_script_without_spaces(symbols, said, expected):
    tokens = TokenTable.from_symbols([*symbols, "<blk>"])
    graph = KIND.default_graph(ModelFacts(tokens, 0.08, is_english=False), greedy=False)
    setup = compile_setup(graph, Settings(search={"nbest": 2}), KIND.search_defaults)
    frames = np.where(np.array([*said])[:, None] == tokens.symbols, 0, -30).astype(np.float32)
    searcher = ViterbiSearcher(setup, partial(TransducerSearch, Script()), TransducerReader)
    result = searcher.decode(frames).result
    assert [result.text, *(x.text for x in result.alternatives)] == [expected, expected]
