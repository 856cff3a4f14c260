"""The checks of arguments, and the warnings for options that can have no effect."""

import numpy as np
import pytest
from helpers import DEMO, FIXTURES, run, scores_for, write_channels

import wordpath
from wordpath import Decoder, EndpointRule, Endpoints, InputError, Recognizer, graphs
from wordpath.settings import SearchArguments, SearchOptions

TINY = FIXTURES / "model-1"
TINY_GRAPH = "--model", TINY, "--graph", FIXTURES / "graph-1"


@pytest.fixture(scope="module")
def tiny():
    return Recognizer(TINY, FIXTURES / "graph-1", blank_penalty=9)  # or this model writes nothing


def no_effect(name):
    return pytest.warns(wordpath.WordpathWarning, match=f"{name} has no effect")


def test_numpy_scalars_count_as_the_values_that_they_hold(tiny):
    given = {"nbest": 2, "max_active": 50, "lattice": True, "beam": 9.5, "written": False}
    expected = tiny.transcribe(DEMO, channel=1, **given)
    as_numpy = {name: np.array([value])[0] for name, value in given.items()}
    other = Recognizer(TINY, FIXTURES / "graph-1", np.int64(1), greedy=np.False_, blank_penalty=9)
    result = other.transcribe(DEMO, channel=np.int8(1), **as_numpy)
    assert result == expected and len(result.alternatives) == 2
    assert result.lattice.nbest(np.int32(2)) == expected.alternatives
    assert len(graphs.train_lm(["a b c"], order=np.int64(2)).orders) == 2
    fst = graphs.linear_fst(["a", "b"])
    assert graphs.determinize(fst, max_states=np.int32(9)).num_arcs == 2


def test_a_count_of_hypotheses_may_be_a_whole_float(toy):
    assert toy.decode(scores_for("the cat"), max_active=1e4).text == "the cat"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("threads", True),
        ("threads", 0),
        ("threads", 1.0),
        ("nbest", 2.0),
        ("nbest", np.True_),
        ("max_active", 1.5),
        ("max_active", float("inf")),
        ("beam", "10"),
        ("beam", float("nan")),
        ("lattice", "yes"),
        ("greedy", "no"),
        ("graph", 3),
        ("language", 3),
        ("provider", ["cpu"]),
        ("refine", True),
    ],
)
def test_a_wrong_argument_is_named_before_anything_is_loaded(name, value):
    for call in (Recognizer, lambda **given: next(wordpath.transcribe_batch(DEMO, **given))):
        with pytest.raises(InputError, match=f"{name} must be"):
            call(model="no/such-model", **{name: value})


@pytest.mark.parametrize(
    "call",
    [
        lambda: Decoder(3),
        lambda: Endpoints(max_utterance_seconds="3"),
        lambda: Endpoints(rules=0.5),
        lambda: EndpointRule("1"),
        lambda: EndpointRule(1, max_final_cost=None),
        lambda: wordpath.Aligner(least_heard="all"),
        lambda: wordpath.Aligner(threads=True),
        lambda: next(wordpath.transcribe_batch(DEMO, jobs=True)),
        lambda: graphs.train_lm(["a"], order=True),
        lambda: graphs.draw(graphs.linear_fst(["a"]), max_states="9"),
    ],
)
def test_other_wrong_arguments_get_our_own_error(call):
    with pytest.raises(InputError, match="must be"):
        call()


def test_an_option_is_taken_only_where_it_can_be_obeyed(tiny):
    with pytest.raises(TypeError, match="'threads'"):
        tiny.transcribe(DEMO, threads=2)
    with pytest.raises(TypeError, match="'hotwords'"):
        Recognizer(TINY, hotwords=["a"])
    with pytest.raises(TypeError, match="'may_start_process'"):
        Recognizer(TINY, may_start_process=True)


def test_type_checkers_know_every_search_option():
    assert SearchArguments.__annotations__ == SearchOptions.__annotations__


def test_a_batch_takes_a_channel(tiny, tmp_path, speech):
    write_channels(path := tmp_path / "call.wav", [np.zeros_like(speech), speech])
    given = {"model": TINY, "graph": FIXTURES / "graph-1", "blank_penalty": 9}
    [second] = wordpath.transcribe_batch(path, channel=2, **given)
    assert second.result == tiny.transcribe(path, channel=2) and second.result.words
    each = wordpath.transcribe_batch(path, channel="each", **given)
    assert [(x.channel, x.result.text) for x in each] == [(1, ""), (2, second.result.text)]


@pytest.mark.parametrize("name", ["reject_threshold", "rescore_weight"])
def test_an_option_that_needs_another_warns_only_in_the_call_that_lacks_it(name, tiny, toy):
    with no_effect(name):
        tiny.transcribe(DEMO, **{name: 2})
    with no_effect(name):
        toy.decode(scores_for("the"), **{name: 2})
    with no_effect(name):
        next(wordpath.transcribe_batch(DEMO, model=TINY, greedy=True, **{name: 2}))
    Recognizer(TINY, FIXTURES / "graph-1", **{name: 2}).transcribe(DEMO)
    tiny.transcribe(DEMO, grammar=["ab"], reject_threshold=2)
    tiny.transcribe(DEMO, rescore=lambda texts: [0.0] * len(texts), rescore_weight=2)


def test_a_file_needs_no_sample_rate(tiny):
    with no_effect("sample_rate"):
        assert tiny.transcribe(DEMO, 8000) == tiny.transcribe(DEMO)


@pytest.mark.filterwarnings("ignore:The model .* is not working")  # Its weights are random.
@pytest.mark.parametrize("name", ["blank_penalty", "min_active", "blank_skip", "lattice_beam"])
def test_whisper_warns_of_the_options_of_frames(name):
    with no_effect(name):
        whisper = Recognizer(FIXTURES / "whisper-model-5", **{name: 1})
    with no_effect(name):
        whisper.stream(**{name: 1})


def test_a_static_graph_has_no_blank_to_penalize():
    with no_effect("blank_penalty"):
        Decoder(FIXTURES / "graph-2", blank_penalty=1)
    Decoder(FIXTURES / "graph-2", blank_penalty=0, blank_skip=1)  # These ask for nothing.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        (["transcribe", DEMO, "--nbest", 2, "--format", "srt"], "--nbest adds nothing"),
        (["transcribe", DEMO, "--nbest", 2, "--format", "ctm"], "--nbest adds nothing"),
        (["transcribe", DEMO, "--nbest", 2, "--written"], "no effect on an n-best list"),
        (["transcribe", DEMO, "--reject-threshold", 2], "reject_threshold has no effect"),
        (["listen", "--stdin", "--nbest", 2], "--nbest adds nothing"),
        (["eval", "a.tsv", "--tune", "-o", "g", "--lattices", "l"], "--lattices has no effect"),
        (["transcribe", DEMO, "--nbest", 2, "--format", "json"], None),
    ],
)
def test_the_commands_warn_of_flags_that_do_nothing(arguments, warning, tmp_path):
    (tmp_path / "a.tsv").write_text(f"path\ttext\n{DEMO}\tab\n")
    messages = run(*arguments, *TINY_GRAPH, cwd=tmp_path)[1]
    assert warning in messages if warning else "Warning" not in messages


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--text-weight", "--frame-seconds", "--silence-probability"])
def test_graph_build_warns_of_flags_that_do_nothing(flag, tmp_path):
    (lm := tmp_path / "lm.arpa").write_text(
        "\\data\\\nngram 1=3\n\n\\1-grams:\n-1 <s>\n-1 </s>\n-1 a\n\n\\end\\\n"
    )
    done = run("graph", "build", "--model", TINY, "--lm", lm, flag, 0.3, "-o", tmp_path / "graph")
    assert f"{flag} has no effect" in done[1]
