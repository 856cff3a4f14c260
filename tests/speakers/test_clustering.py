"""Cutting words into pieces and grouping those by voice, with made-up voices."""

from itertools import combinations, pairwise, product
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import random_words

from wordpath import Word
from wordpath.speakers import clustering, diarizer
from wordpath.speakers.clustering import Heard, cluster
from wordpath.speakers.pieces import pieces

SEPARATION = 0.245


def unit(rows):
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


def heard_of(who, seed=0, seconds=None):
    """Return pieces in these voices. A second's noise is as large as the voice, as in real ones."""
    rng, who = np.random.default_rng(seed), np.array(who)
    seconds = rng.uniform(0.3, 2.5, len(who)) if seconds is None else np.array(seconds)
    voices, noise = (rng.normal(size=(count, 96)) for count in (who.max() + 1, len(who)))
    vectors = unit(voices[who] + noise * np.sqrt(0.3 + 0.5 / seconds)[:, None])
    return Heard(vectors, seconds, np.full(len(who), 0.5))


def taking_turns(count, turns, seed):
    rng = np.random.default_rng(seed)
    return np.repeat(rng.permutation(np.arange(count * turns) % count), 4)


def in_order(labels):
    numbers = {}
    return [numbers.setdefault(label, len(numbers)) for label in np.asarray(labels).tolist()]


@pytest.mark.parametrize("count", [1, 2, 3, 6, 12])
@pytest.mark.parametrize("seed", range(3))
def test_the_voices_are_counted_and_told_apart(count, seed):
    who = taking_turns(count, 4, seed)
    assert in_order(cluster(heard_of(who, seed), SEPARATION, 1, 50)) == in_order(who)


def test_one_who_speaks_once_in_an_hour_is_found():
    who = taking_turns(2, 250, 0)
    who[1200:1206] = 2
    assert in_order(cluster(heard_of(who), SEPARATION, 1, 50)) == in_order(who)


@pytest.mark.parametrize(("true", "given"), [*product([1, 3], [1, 2, 3, 5])])
def test_a_given_number_is_obeyed(true, given):
    assert len(set(cluster(heard_of(taking_turns(true, 4, 0)), SEPARATION, given, given))) == given


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_few_short_or_equal_pieces_are_no_fault(size):
    heard = Heard(np.zeros((size, 8), np.float32), np.full(size, 0.001), np.zeros(size))
    assert cluster(heard, SEPARATION, 1, 50).tolist() == [0] * size
    assert len(set(cluster(heard, SEPARATION, 2, 2))) == min(size, 2)


@pytest.mark.parametrize("seed", range(5))
def test_the_second_of_two_may_say_only_yes(seed):
    who = [0] * 6 + [1] + [0] * 6
    heard = heard_of(who, seed, [0.35 if x else 1.5 for x in who])
    assert in_order(cluster(heard, SEPARATION, 2, 2)) == who


@pytest.mark.parametrize("seed", range(10))
def test_the_best_path_is_that_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    heard = Heard(unit(rng.normal(size=(7, 4))), rng.uniform(0.3, 2, 7), rng.uniform(0, 20, 7))
    means = unit(rng.normal(size=(3, 4)))

    def cost(path):
        acoustic = heard.weights @ np.square(heard.vectors - means[list(path)]).sum(axis=1)
        return clustering._ACOUSTIC_SCALE * acoustic + heard.change_costs[1:] @ (np.diff(path) != 0)

    best = min(product(range(3), repeat=7), key=cost)
    assert in_order(clustering._best_path(heard, means)) == in_order(best)


@pytest.mark.parametrize("seed", range(5))
def test_wards_method_follows_its_definition(seed):
    rng = np.random.default_rng(seed)
    vectors, weights = rng.normal(size=(14, 3)), rng.uniform(0.3, 2, 14)

    def scatter(group):
        spread = vectors[group] - np.average(vectors[group], 0, weights[group])
        return weights[group] @ np.square(spread).sum(axis=1)

    groups = [[index] for index in range(14)]
    while len(groups) > 4:
        pairs = combinations(groups, 2)
        a, b = min(pairs, key=lambda x: scatter(x[0] + x[1]) - scatter(x[0]) - scatter(x[1]))
        groups = [group for group in groups if group not in (a, b)] + [a + b]
    expected = [next(i for i, group in enumerate(groups) if x in group) for x in range(14)]
    assert in_order(clustering._ward(vectors, weights, 4)) == in_order(expected)


def followed(live, heard, size=4):
    finals = (Heard(*(x[i : i + size] for x in heard)) for i in range(0, len(heard[0]), size))
    return np.concatenate(list(map(live._voices, finals))).tolist()


def test_a_stream_remembers_a_speaker_who_has_long_been_silent(monkeypatch):
    monkeypatch.setattr(diarizer, "_REMEMBERED_PIECES", 40)
    who = [0] * 8 + [1, 1, 1, 1, 2, 2, 2, 2] * 20 + [0] * 4
    live = diarizer.LiveDiarizer(SimpleNamespace(least_separation=SEPARATION), None)
    assert followed(live, heard_of(who, seconds=[1.5] * len(who))) == who
    assert len(live._past.vectors) == 40


def test_a_stream_has_no_more_speakers_than_it_was_told_of():
    live = diarizer.LiveDiarizer(SimpleNamespace(least_separation=SEPARATION), 2)
    assert set(followed(live, heard_of(taking_turns(5, 3, 0)))) == {0, 1}


@pytest.mark.parametrize("seed", range(10))
def test_pieces_are_short_and_end_at_pauses_and_marks(seed):
    words = random_words(seed)
    found = pieces([Word(x.word.strip(".,").lower(), x.start, x.end, 1) for x in words], words)
    edges = np.cumsum([0, *(piece.size for piece in found)])
    assert edges[-1] == len(words)
    for piece, (first, end) in zip(found, pairwise(edges), strict=True):
        assert (piece.start, piece.end) == (words[first].start, words[end - 1].end)
        assert piece.seconds <= 2.5
        assert piece.ends_sentence == (words[end - 1].word == "end.")
        for word, following in pairwise(words[first:end]):
            assert word.word not in ("so,", "end.")
            assert following.start - word.end <= 0.2
