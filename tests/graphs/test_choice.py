"""Which language model a graph gets when the user names none."""

import string

import pytest
from helpers import FIXTURES, run

from wordpath import WordpathWarning
from wordpath.base.english import english_data
from wordpath.graphs.recipes.sources import WordOptions, choose_sources
from wordpath.graphs.runtime.storage import load_graph
from wordpath.models.registry import facts_of_tokens, read_model_facts
from wordpath.text.tokens.table import TokenTable

GERMAN = "die tür ist zu\ndas licht ist an\n"


def build(folder, letters, *options):
    (folder / "tokens.txt").write_text("\n".join(["<blk>", "|", *letters]), encoding="utf-8")
    (folder / "text.txt").write_text(GERMAN, encoding="utf-8")
    _, messages = run("graph", "build", "--tokens", "tokens.txt", *options, "-o", "g", cwd=folder)
    return set(load_graph(folder / "g").words[4:]), messages


def test_german_tokens_get_only_the_words_of_their_text(tmp_path):
    words, messages = build(tmp_path, string.ascii_lowercase + "äöüß", "--text", "text.txt")
    assert words == set(GERMAN.split())
    assert "--lm default" in messages


def chosen(facts, **given):
    options = {"lm": None, "text": FIXTURES / "any.txt", "text_weight": 0.5, "lexicon": None}
    return choose_sources(
        facts, WordOptions(**options | given, sentencepiece=None, grammar=None, allow_dropped=False)
    )


def facts_of(symbols):
    return facts_of_tokens(TokenTable.from_symbols(["<blk>", *symbols]), 0.02)


def test_english_tokens_and_a_named_lm_are_still_mixed():
    assert chosen(facts_of("|" + string.ascii_lowercase)).text_weight == 0.5
    assert chosen(facts_of("|äöü" + string.ascii_lowercase), lm="default").text_weight == 0.5


def test_the_english_lm_alone_for_german_tokens_gives_a_warning():
    with pytest.warns(WordpathWarning, match="The default LM is English"):
        assert chosen(facts_of("|äöü" + string.ascii_lowercase), text=None).lm == "default"


@pytest.mark.parametrize("is_hmm", [False, True])
def test_phones_are_judged_by_their_lexicon(is_hmm, tmp_path):
    facts = read_model_facts(FIXTURES / "model-2") if is_hmm else facts_of(["AA", "B"])
    (small := tmp_path / "small").write_text("lights AA\non B\noff B AA\n")
    cmudict = english_data().dictionary
    assert (
        chosen(facts, lexicon=small).text_weight
        == chosen(facts, lexicon=cmudict).text_weight
        == 0.5
    )
    small.write_text("".join(f"{word} AA\n" for word in GERMAN.split()), encoding="utf-8")
    with pytest.warns(WordpathWarning, match="not to be for English"):
        assert chosen(facts, lexicon=small).text_weight == 1
