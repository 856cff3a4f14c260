"""`[unk]` in a grammar, which reads any other speech."""

import itertools
import re
from collections import Counter

import numpy as np
import pytest
from helpers import (
    FIXTURES,
    TOKENS,
    assert_times_are_sound,
    frames_for,
    manifest_rows,
    prepare_search,
    read_audio,
    scores_for,
    timed,
)
from toy_hmm import ToyHmm, frames_of

from wordpath import Decoder, InputError, Recognizer
from wordpath.graphs.per_call import grammar as compiler
from wordpath.graphs.per_call.grammar import compile_grammar
from wordpath.graphs.recipes.hclg.graphs import HclgRecipe
from wordpath.graphs.runtime.storage import save_graph
from wordpath.models.registry import read_model_facts
from wordpath.text.tokens.table import TokenTable

KEYWORDS = ["computer", "lights on", "[unk]"]


def jsgf(rule):
    return f"#JSGF V1.0; grammar g; public <s> = {rule};"


@pytest.mark.parametrize(
    ("said", "text"),
    [
        ("computer", "computer"),
        ("on your own computer", "[unk] computer"),
        ("computer put the lights on now", "computer [unk] lights on [unk]"),
        ("computer computer", "computer computer"),
        ("nothing of the kind", "[unk]"),
        ("the lights are on", "[unk]"),
        ("computers compute on a minicomputer", "[unk]"),
    ],
)
def test_keywords_are_found_anywhere(toy, said, text):
    result = toy.decode(scores_for(said), grammar=KEYWORDS)
    assert (result.text, result.rejected) == (text, False)


def test_a_run_of_other_words_is_one_word_with_their_times(toy):
    scores = scores_for(said := "to be computer or not")
    to, be, computer, or_, not_ = timed(toy.decode(scores, grammar=[said]))
    expected = [("[unk]", to[1], be[2]), computer, ("[unk]", or_[1], not_[2])]
    assert timed(toy.decode(scores, grammar=KEYWORDS)) == expected


def test_random_sentences_are_read_as_a_regular_expression_reads_them(toy):
    rng, setup = np.random.default_rng(0), prepare_search(toy._graph, grammar=KEYWORDS)
    words = ["computer", "lights", "on", "compute", "a", "onto", "commuter", "light"]
    for _ in range(60):
        said = " ".join(rng.choice(words, rng.integers(1, 9)))
        marked = re.sub(r"(computer|lights on)\b|\S+", lambda x: x[1] or "[unk]", said)
        expected = re.sub(r"(\[unk\] )+(?=\[unk\])", "", marked)
        assert setup.decode(scores_for(said)).result.text == expected, said


def test_a_keyword_may_be_heard_a_little_worse_than_other_letters(toy):
    def text(log_odds):
        return toy.decode(scores_for("my computor", {9: ("e", log_odds)}), grammar=KEYWORDS).text

    assert (text(-3), text(-9)) == ("[unk] computer", "[unk]")


def test_within_a_phrase_the_other_words_are_still_required(toy):
    for grammar in (["call [unk] now"], ["call[unk]now"], jsgf("call [unk] now")):
        for said, text in (
            ("call my old friend now", "call [unk] now"),
            ("call now", "call now"),
            ("ring my old friend", ""),
        ):
            result = toy.decode(scores_for(said), grammar=grammar)
            assert (result.text, result.rejected) == (text, not text)


def test_a_tag_may_follow_it_and_spaced_brackets_are_an_optional_word(toy):
    grammar = jsgf("[unk] (play {do=play} | stop {do=stop}) [unk] {what}")
    result = toy.decode(scores_for("please play some jazz"), grammar=grammar)
    assert result.slots == {"do": "play", "what": "[unk]"}
    assert toy.decode(scores_for("go unk"), grammar=jsgf("go [ unk ]")).text == "go unk"


def test_alternatives_differ_in_more_than_their_count_of_fillers(toy):
    scores = scores_for("it is my computer now", {16: ("d", -1), 2: ("e", -1)})
    result = toy.decode(scores, grammar=KEYWORDS, nbest=5, lattice=True)
    assert [x.text for x in result.alternatives] == ["[unk] computer [unk]", "[unk]"]
    assert [x.text for x in result.lattice.nbest(5)] == ["[unk] computer [unk]", "[unk]"]


def test_partials_show_a_keyword_only_once_it_is_said_and_keep_their_stable_words(toy):
    setup = prepare_search(toy._graph, grammar=KEYWORDS)
    scores, search = scores_for("we compute a lot on the computer all day "), setup.start()
    stable = []
    for frame in range(len(scores)):
        search.advance(scores[frame : frame + 1])
        partial = setup.partial(search, scores[: frame + 1], 0.0, search.settled_words()).result
        assert ("computer" in partial.text) == (
            frame >= 2 * len("we compute a lot on the computer")
        )
        before, stable = stable, [word.word for word in partial.words if word.stable]
        assert stable[: len(before)] == before
    assert partial.text == "[unk] computer [unk]"


def test_word_pieces_and_a_stored_graph(tmp_path):
    many = ["".join(x) for x in itertools.product("bdfgk", repeat=3)]
    symbols = ["<blk>", "▁", "▁com", "put", "er", "s", "▁my", "▁a", *many]
    tokens = TokenTable.from_symbols(symbols)
    save_graph(compile_grammar(["computer", "[unk]"], tokens, 0.04), tmp_path / "g")
    for pieces, text in (
        ("▁my ▁ bdf ▁com put er ▁a", "[unk] computer [unk]"),
        ("▁a ▁com put er s", "[unk]"),
        ("▁com put er", "computer"),
    ):
        assert Decoder(tmp_path / "g").decode(frames_for(pieces.split(), symbols)).text == text


def test_too_many_fillers_are_refused(monkeypatch):
    monkeypatch.setattr(compiler, "MAX_FILLER_ARCS", 2 * len(TOKENS))
    compile_grammar([f"{x} [unk]" for x in "abcdef"], TOKENS, 0.02)  # these share one loop
    with pytest.raises(InputError, match=r"\[unk\] in 3 places, .* limit is 2"):
        compile_grammar(["[unk] a [unk] b [unk] c"], TOKENS, 0.02)


@pytest.mark.parametrize("is_stored", [False, True], ids=["for one call", "composed"])
def test_an_hmm_models_filler_reads_phones(is_stored, tmp_path):
    (grammar := tmp_path / "keywords").write_text("ache\n[unk]\n")
    if is_stored:
        system = read_model_facts(ToyHmm().write(tmp_path / "model")).hmm
        decoder, grammar = Decoder(HclgRecipe(system, 0.01).from_grammar(grammar, None)), None
    else:
        decoder = Decoder(FIXTURES / "hclg-3")
    for phones, text in (
        ([1, 3, 3, 1, 2, 3, 1, 2, 2, 1], "[unk] ache [unk]"),
        ([1, 3, 2, 1], "[unk]"),
        ([1, 2, 3, 1], "ache"),
    ):
        assert decoder.decode(frames_of(ToyHmm(), phones), grammar=grammar).text == text


def test_a_real_hmm_model_spots_a_word(data):
    recognizer = Recognizer(data / "kaldi-an4" / "exp" / "tri2")
    rows = manifest_rows(data / "an4")
    found = Counter()
    for path, said in [row for row in rows if "NINETEEN" in row[1]] + rows[::20]:
        samples = read_audio(path)
        result = recognizer.transcribe(samples, 16000, grammar=["NINETEEN", "[unk]"])
        assert not result.rejected
        assert_times_are_sound(result.words, len(samples) / 16000)
        found["NINETEEN" in said, "NINETEEN" in result.text] += 1
    assert found[True, True] >= 6 and found[False, False] >= 5
    assert found[False, True] == 0
