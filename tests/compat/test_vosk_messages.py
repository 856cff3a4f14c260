"""The parsers of Vosk's JSON messages and phrase lists, on seeded random input."""

import json
import math
import random

import pytest
from helpers import scores_for

from wordpath import InputError, WordpathWarning
from wordpath.base.errors import collecting_warnings
from wordpath.compat.vosk.conversation import phrase_grammar
from wordpath.compat.vosk.session import Config, Message, parse_message
from wordpath.graphs.per_call.lists import MAX_ALTERNATIVES

BEFORE = Config(8000, hotwords=["kept"])
SCALARS = [None, True, False, 0, -1, 3, 2.5, 16000, 44100.0, 10**400, math.nan, math.inf]
SCALARS += ["", "3", "16000.0", "1e4", "٣", "yes", "[unk]", "\ud800", "\0", "x" * 5000]
KEYS = [*Config._fields, "config", "eof", "reset", "model"]


def random_value(rng, depth=2):
    kind = rng.randrange(5 if depth else 3)
    if kind < 3:
        return rng.choice(SCALARS)
    items = [random_value(rng, depth - 1) for _ in range(rng.randrange(3))]
    return items if kind == 3 else {rng.choice(KEYS): item for item in items}


def random_config(rng):
    config = {
        "sample_rate": rng.choice([8000, 16000.0, 44100]),
        "max_alternatives": rng.randrange(MAX_ALTERNATIVES + 1),
        "phrase_list": rng.sample(["yes", "é 北", 'a"b', "[unk]", ""], 2),
        "hotwords": rng.sample(["Lee", "k8s = kubernetes"], rng.randrange(3)),
    } | {name: rng.random() < 0.5 for name in ("words", "partial_words", "written")}
    return dict(rng.sample(list(config.items()), rng.randrange(len(config) + 1)))


def is_accepted(text):
    """A message must give settings that can be used, or else a short error that can be sent."""
    try:
        config, eof, reset = parse_message(text, BEFORE)
    except InputError as error:
        assert 0 < len(str(error).encode()) <= 123  # the room in a websocket's closing frame
        return False
    assert 1000 <= config.sample_rate <= 1_000_000
    assert type(config.max_alternatives) is int
    assert 0 <= config.max_alternatives <= MAX_ALTERNATIVES
    assert {*map(type, (eof, reset, config.words, config.partial_words, config.written))} == {bool}
    for entries in (config.phrase_list, config.hotwords):
        assert entries is None or (type(entries) is list and {*map(type, entries)} <= {str})
    return True


def test_a_good_config_changes_its_own_keys_and_no_others():
    rng = random.Random(0)
    for _ in range(300):
        config = random_config(rng)
        message = {"config": config | {"model": "/a/folder"}}
        text = json.dumps(message, indent=rng.choice([None, 1]), ensure_ascii=rng.random() < 0.5)
        assert parse_message(text, BEFORE) == Message(BEFORE._replace(**config), False, False)


def test_any_json_is_read_or_refused():
    rng, outcomes = random.Random(1), []
    for _ in range(1500):
        config = random_config(rng) | {rng.choice(KEYS): random_value(rng)}
        outcomes += [is_accepted(json.dumps(x)) for x in ({"config": config}, random_value(rng))]
    assert 0.1 < sum(outcomes) / len(outcomes) < 0.9


def test_a_damaged_message_is_read_or_refused():
    rng, outcomes = random.Random(2), []
    for _ in range(3000):
        text = json.dumps({"config": random_config(rng), "eof": 0})
        at = rng.randrange(len(text))
        inserted = rng.choice(["", *'{}[]",:-.e9\\\n', "9" * 5000, "[" * 5000])
        outcomes.append(is_accepted(text[:at] + inserted + text[at + rng.randrange(3) :]))
    assert 0.1 < sum(outcomes) / len(outcomes) < 0.9


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('{"eof" : 1}', Message(BEFORE, True, False)),
        ('{"reset" : 1}', Message(BEFORE, False, True)),
        ('{"config": {"words": 0}, "eof": 1}', Message(BEFORE._replace(words=False), True, False)),
        ('{"config": {"words": "false"}}', Message(BEFORE._replace(words=False), False, False)),
        ('{"config": {"sample_rate": "8000.0", "hotwords": null}}', Message(BEFORE, False, False)),
    ],
)
def test_the_forms_that_clients_send(text, expected):
    assert parse_message(text, BEFORE) == expected


def test_no_phrase_list_is_an_error_in_a_grammar_that_the_client_never_wrote(toy):
    rng = random.Random(3)
    parts = [*"\"\\/*|;=<>{}()[]+#$%&-.,'? \t\n\r\0\x1b\x85北é½😀", "\x1b[1m", "[unk]", "//", "/*"]
    parts += ["go", "Dr.", "St.", "No.", "5", "kg", "May", "<NULL>", "\ud800", " ", " ", " "]
    for _ in range(120):
        phrases = ["".join(rng.choices(parts, k=rng.randrange(6))) for _ in range(3)]
        with collecting_warnings():
            grammar = phrase_grammar([*phrases, "yesterday"], toy._graph)
        result = toy.decode(scores_for("yesterday"), grammar=grammar, nbest=2)
        assert "yesterday" in result.text, phrases


def test_words_that_cannot_be_spelled_are_named_and_left_out(toy):
    with pytest.warns(WordpathWarning, match="left out: '北京', '😀'. "):
        grammar = phrase_grammar(["go to 北京 now", "😀", "北京"], toy._graph)
    assert toy.decode(scores_for("go to now"), grammar=grammar).text == "go to now"
    with pytest.warns(WordpathWarning, match="and 5 more"):
        grammar = phrase_grammar(["北" * count for count in range(1, 16)], toy._graph)
    assert toy.decode(scores_for("go"), grammar=grammar, reject_threshold=math.inf).text == ""
