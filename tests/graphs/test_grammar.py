import itertools
import math
import re

import numpy as np
import pytest
from helpers import DEMO, DEMO_TEXT, TOKENS, manifest_rows, prepare_search, scores_for, silence

from wordpath import InputError
from wordpath.graphs.per_call.grammar import compile_grammar

TIMER = """#JSGF V1.0 UTF-8 en;
grammar home.timer;
/* Numbers may be written as digits. */
<number> = one | two | ten | 25;
public <set> = [please] (set | start) {action=set} a timer for <timer.number> {amount}
               (minutes | "light years") {unit};  // a quoted token may hold spaces
public <stop> = (stop+ <NULL>) {action=stop} | <VOID> never;
"""


def accepts(space, sentence):
    return not space.decode(scores_for(sentence + " ", off=-60)).result.rejected


def exact(decoder, grammar):
    return prepare_search(decoder._graph, None, grammar, {"reject_threshold": 0.01})


def test_a_phrase_comes_out_as_written(toy):
    phrases = ["Turn on the TV, please!", "Channel 21 - now", "turn on"]
    assert toy.decode(scores_for("turn on the t v please"), grammar=phrases).text == phrases[0]
    assert toy.decode(scores_for("turn on"), grammar=phrases).text == "turn on"
    result = toy.decode(scores_for("channel twenty one now"), grammar=phrases)
    assert [word.word for word in result.words] == ["Channel", "21 -", "now"]
    assert result.text == phrases[1]


def test_word_order_is_enforced_and_other_speech_rejected(toy):
    phrases = ["lights on", "music off"]
    for text in ("on lights", "lights", "what a day", "lights on lights on"):
        result = toy.decode(scores_for(text), grammar=phrases)
        assert (result.text, result.words, result.rejected) == ("", [], True), text
        assert (
            toy.decode(scores_for(text), grammar=phrases, reject_threshold=math.inf).text in phrases
        )


def test_the_threshold_is_held_to_the_mismatch(toy):
    scores = scores_for("lights an", {7: ("o", -2)})
    result = toy.decode(scores, grammar=["lights on"])
    assert (result.text, result.rejected) == ("lights on", False)
    for factor, rejected in ((1.01, False), (0.99, True)):
        threshold = factor * result.mismatch
        assert (
            toy.decode(scores, grammar=["lights on"], reject_threshold=threshold).rejected
            is rejected
        )


def test_one_wrong_word_in_a_long_clear_sentence_is_rejected(toy):
    grammar = ["please turn on all of the lights in the kitchen"]
    assert toy.decode(scores_for(grammar[0].replace(" on ", " off ")), grammar=grammar).rejected


def test_a_homophone_counts_unless_the_grammar_has_it_too(toy):
    assert toy.decode(scores_for("for"), grammar=["four", "fog"]).text == "four"
    assert toy.decode(scores_for("for"), grammar=["four", "for"]).text == "for"


def test_tags_come_back_as_slots(toy):
    def slots(text):
        return toy.decode(scores_for(text), grammar=TIMER).slots

    assert slots("set a timer for ten minutes") == {
        "action": "set",
        "amount": "ten",
        "unit": "minutes",
    }
    assert slots("please start a timer for twenty five light years")["amount"] == "25"
    assert slots("stop stop") == {"action": "stop"}
    assert toy.decode(scores_for("never"), grammar=TIMER).rejected


def test_tags_nest_and_an_unspoken_option_fills_no_slot(toy):
    grammar = "public <a> = (go [fast] {speed} (up | down) {way}) {all};"
    assert toy.decode(scores_for("go up"), grammar=grammar).slots == {"way": "up", "all": "go up"}


def test_weights_decide_between_doubtful_alternatives(toy):
    scores = scores_for("cat", {2: ("p", -1)})
    assert toy.decode(scores, grammar="public <a> = /1/ cat | /1/ cap;").text == "cat"
    assert toy.decode(scores, grammar="public <a> = /1/ cat | /50/ cap;").text == "cap"
    assert toy.decode(scores, grammar="public <a> = /0/ cat | /1/ cap;").text == "cap"


def random_expansion(rng, depth):
    """The same language as JSGF and as a regular expression."""
    if depth == 0:
        return (word := str(rng.choice(["x", "z"]))), word
    (a, a_re), (b, b_re) = (random_expansion(rng, rng.integers(depth)) for _ in "ab")
    return [
        (f"({a} {b})", f"({a_re}{b_re})"),
        (f"({a} {{t}} {b})", f"({a_re}{b_re})"),
        (f"({a} | {b})", f"({a_re}|{b_re})"),
        (f"[{a}]", f"({a_re})?"),
        (f"({a})*", f"({a_re})*"),
        (f"({a})+", f"({a_re})+"),
    ][rng.integers(6)]


def assert_same_language(space, pattern):
    for length in range(1, 5):
        for words in itertools.product("xz", repeat=length):
            assert accepts(space, " ".join(words)) == bool(re.fullmatch(pattern, "".join(words))), (
                words
            )


@pytest.mark.parametrize("seed", range(40))
def test_random_grammars_accept_what_their_regular_expressions_do(toy, seed):
    rng = np.random.default_rng(seed)
    (a, a_re), (b, b_re) = random_expansion(rng, 3), random_expansion(rng, 3)
    space = exact(toy, f"public <s> = <a> {b} | <a>; <a> = {a};")
    assert_same_language(space, f"{a_re}({b_re})?")


@pytest.mark.parametrize(
    ("rules", "pattern"),
    [
        ("public <s> = x [<s>];", "x+"),
        ("public <s> = <s> x | z;", "zx*"),
        ("public <s> = x <s> | <s> z | x;", "x+z*"),
        ("public <s> = <s> z <s> | x;", "x(zx)*"),
        ("public <s> = x <t> | x; <t> = z <s>;", "x(zx)*"),
        ("public <s> = <t> x | z; <t> = <s> z;", "z(zx)*"),
        ("public <s> = <t> z <t>; <t> = x <t> | x;", "x+zx+"),
    ],
)
def test_recursion_at_an_edge_is_a_loop(toy, rules, pattern):
    assert_same_language(exact(toy, rules), pattern)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grammar", "message"),
    [
        ("public <s> = x <s> z | x;", "line 1, column 16: this recursion into <s>"),
        ("public <s> = <t> | x;\n<t> = x <t> | <s> z;", "line 2, column 15: this recursion"),
        ("public <s> = x <s>;", "matches no sentence"),
        ("#JSGF V1.0;\n\npublic <s> = (a | b;", r"line 3, column 20: expected \), but found ';'"),
        ("public <s> = a |\n  | b;", "line 2, column 3: expected a word"),
        ("public <s> = a\npublic <t> = b;", "line 2, column 12: expected ; at the end of the rule"),
        ("public <s> = a <t>;", "line 1, column 16: <t> is not defined"),
        ("public <s> = a {open;", "line 1, column 16: this tag is never closed"),
        ("public <s> = /-1/ a | /2/ b;", "column 14: a weight is a number"),
        ("public <s> = a;\n<s> = b;", "line 2, column 1: <s> is already defined"),
        ("<s> = a;", "no rule is public"),
        ("#JSGF V1.0;\nimport <a.*>;", "line 2, column 8: only a grammar in a file"),
        ("public <s> = go 北京;", "column 17: the model's tokens cannot spell '北京'"),
        ("public <s> = " + "(" * 500 + "a" + ")" * 500 + ";", "nest over 100 deep"),
        ("public <r0> = a" + "+" * 5000 + ";", "nest over 300 deep"),
        (
            "public "
            + "".join(f"<r{i}> = <r{i + 1}> <r{i + 1}>;" for i in range(60))
            + "<r60> = a;",
            "over the limit",
        ),
        (["go", "go 北京"], "line 2: the model's tokens cannot spell"),
        ([], "no phrases"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_grammar_is_refused_with_its_place(grammar, message):
    with pytest.raises(InputError, match=message):
        compile_grammar(grammar, TOKENS, 0.02)


def test_random_edits_to_a_grammar_compile_or_are_refused(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(300):
        characters = list(TIMER)
        characters[rng.integers(len(characters))] = rng.choice([*'<>{}()[]|*+;="/ 9', ""])
        (tmp_path / "grammar").write_text("".join(characters))
        try:
            compile_grammar(tmp_path / "grammar", TOKENS, 0.02).check()
        except InputError:
            refused += 1
    assert 100 < refused < 300


def test_a_trillion_sentences_make_a_small_graph(toy):
    digits = "zero one two three four five six seven eight nine"
    space = exact(toy, f"<d> = {digits.replace(' ', '|')}; public <code> = {'<d>' * 12};")
    assert len(space.graph.fst.arcs) < 2000
    assert accepts(space, digits + " two two")
    assert not accepts(space, digits + " two")


def test_real_sentences_are_accepted_and_outsiders_rejected(recognizer, data):
    rows = manifest_rows(data / "commonvoice")[:20]
    phrases = [text for _, text in rows[:10]]
    results = [recognizer.transcribe(path, grammar=phrases) for path, _ in rows]
    assert sum(result.text == text for result, text in zip(results, phrases, strict=False)) >= 9
    assert all(result.rejected for result in results[10:])


def test_a_file_is_cut_only_where_a_sentence_can_end(recognizer, speech):
    def transcribe(pause_seconds, count, phrase):
        audio = np.tile(np.append(speech, silence(pause_seconds)), count)
        return recognizer.transcribe(audio, 16000, grammar=[phrase]).text

    twice, four_times = " ".join([DEMO_TEXT] * 2), " ".join([DEMO_TEXT] * 4)
    assert transcribe(1, 2, DEMO_TEXT) == transcribe(1, 2, twice) == twice
    assert transcribe(0.2, 4, four_times) == four_times


def test_a_stream_accepts_rejects_and_changes_its_grammar(recognizer, speech):
    audio = np.append(speech, silence(2))
    stream = recognizer.stream(grammar=["open the door", DEMO_TEXT.upper()])
    assert stream.accept(audio)[0].text == DEMO_TEXT.upper()
    stream.set_grammar(["open the door"])
    (result,) = stream.accept(audio)
    assert (result.is_final, result.rejected, result.text) == (True, True, "")
    assert recognizer.transcribe(DEMO, grammar=["open the door"]).rejected
    stream.set_grammar(None)
    assert stream.accept(audio)[0].text == DEMO_TEXT
