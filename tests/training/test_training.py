"""Dense intersection, CTC and LF-MMI, against published numbers, brute force and PyTorch."""

import itertools
import math
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, log_softmax
from random_models import random_graph

from wordpath import InputError, graphs
from wordpath.graphs.runtime.arrays import ArcList, assemble, sources
from wordpath.training import ctc_loss, intersect, lfmmi_loss, total_scores

FORMS = ["standard", "phi", "eesen", "modified"]
ZOO = np.log(
    [[0.1, 0.2, 0.7], [0.3, 0.4, 0.3], [0.8, 0.1, 0.1], [0.2, 0.2, 0.6], [0.9, 0.08, 0.02]]
)


def test_the_published_zoo_example():
    spelling = graphs.lexicon_fst(
        graphs.make_lexicon(["<blk>", "Z", "O"], ["ZOO"]), disambiguate=False
    )
    graph = graphs.compose(
        graphs.ctc_topology(["<blk>", "Z", "O"]),
        graphs.compose(spelling, graphs.linear_fst(["ZOO"])),
    )
    [lattice] = intersect(graph, [ZOO])
    expected = [0, -2.3026, -1.6094, -2.1203, -2.8134, -2.8134, -3.7297]
    expected += [-3.0366, -4.2405, -3.5474, -7.0539, -3.6527, -3.6200]
    assert lattice.num_states == 13
    assert sorted(lattice.forward_scores()) == pytest.approx(sorted(expected), abs=1e-4)
    assert (
        lattice.total_score()
        == pytest.approx(lattice.backward_scores()[0])
        == pytest.approx(-3.62, abs=1e-4)
    )
    assert ctc_loss([ZOO], [[1, 2, 2]]).losses == pytest.approx([3.62], abs=1e-4)
    assert [each.text for each in lattice.nbest(5)] == ["ZOO"]
    # With all of P at 0 the numerator is the CTC total, and the denominator is 1.
    assert lfmmi_loss([ZOO], [[1, 2, 2]], bigram=np.zeros((3, 3))).losses == pytest.approx(
        [3.62], abs=1e-4
    )


def random_transducer(rng):
    """Its epsilon arcs, which may lead to the start too, form no cycle."""
    graph = random_graph(rng, "expanded", states=4)
    fst, rank = graph.fst, rng.permutation(4)
    kept = (fst.arcs["ilabel"] > 0) | (rank[sources(fst)] < rank[fst.arcs["next_state"]])
    acyclic = assemble([ArcList(sources(fst)[kept], fst.arcs[kept])], fst.final_cost)
    return graphs.Transducer(acyclic, graph.input_symbols, graph.words), len(graph.tokens)


def all_paths(graph, matrix):
    """Each one's score, the cells that it reads, and its arcs."""
    pending, arcs = [(0, 0.0, (), ())], graph.arcs()
    while pending:
        state, score, cells, taken = pending.pop()
        if len(cells) == len(matrix) and graph._fst.final_cost[state] < np.inf:
            yield score - graph._fst.final_cost[state], cells, taken
        for index, (source, target, symbol, _, cost) in enumerate(arcs):
            label = graph.input_symbols.index(symbol)
            if source == state and not label:
                pending.append((target, score - cost, cells, (*taken, index)))
            elif source == state and len(cells) < len(matrix):
                cell = len(cells), label - 1
                pending.append(
                    (target, score - cost + matrix[cell], (*cells, cell), (*taken, index))
                )


@pytest.mark.parametrize("semiring", ["log", "tropical"])
def test_totals_and_gradients_are_those_of_all_paths(semiring):
    rng, checked = np.random.default_rng(0), 0
    for _ in range(30):
        graph, width = random_transducer(rng)
        batch, lengths = rng.normal(0, 2, (3, 4, width)), [3, 0, 2]
        found = total_scores(graph, batch, lengths, semiring=semiring)
        for index, lattice in enumerate(intersect(graph, batch, lengths)):
            paths = list(all_paths(graph, batch[index, : lengths[index]]))
            scores = np.array([path[0] for path in paths])
            total = (
                np.logaddexp.reduce(scores) if semiring == "log" else scores.max(initial=-np.inf)
            )
            assert found.scores[index] == pytest.approx(total, abs=1e-5)
            assert lattice.total_score(semiring) == pytest.approx(total, abs=1e-5)
            assert lattice.backward_scores(semiring)[0] == pytest.approx(total, abs=1e-5)
            by_cell, by_arc = np.zeros((4, width)), np.zeros(graph.num_arcs)
            for score, cells, taken in paths:
                share = math.exp(score - total) if semiring == "log" else score == total
                np.add.at(by_arc, list(taken), share)
                for cell in cells:
                    by_cell[cell] += share
            if semiring == "log" or (scores > total - 1e-5).sum() == 1:
                np.testing.assert_allclose(found.score_gradients[index], by_cell, atol=1e-5)
                np.testing.assert_allclose(found.arc_gradients[index], by_arc, atol=1e-5)
                checked += bool(paths)
    assert checked > 30


def test_a_beam_keeps_most_of_the_total_in_a_smaller_lattice():
    graph = graphs.ctc_topology(["<blk>", *"abcdefg"])
    batch = [log_softmax(np.random.default_rng(0).normal(0, 5, (40, 8)))]
    [exact], [pruned] = intersect(graph, batch), intersect(graph, batch, beam=6)
    assert len(pruned.arcs()) < len(exact.arcs()) / 2
    assert exact.total_score() - 0.1 < pruned.total_score() < exact.total_score()
    assert pruned.total_score("tropical") == pytest.approx(exact.total_score("tropical"))


@pytest.mark.slow
@pytest.mark.parametrize("blank", [0, 6])
@pytest.mark.parametrize("topology", ["standard", "phi"])
def test_ctc_loss_and_gradient_equal_torchs(blank, topology):
    torch = pytest.importorskip("torch")
    from wordpath.training.torch import ctc_loss as ours

    rng, lengths = np.random.default_rng(blank), [60, 31, 8, 5]
    targets = [rng.choice(np.delete(np.arange(7), blank), n) for n in (20, 9, 0, 2)]
    logits, weights = torch.tensor(rng.normal(0, 3, (4, 60, 7)), requires_grad=True), torch.rand(4)
    joined, sizes = torch.tensor(np.concatenate(targets)), list(map(len, targets))
    expected = torch.nn.functional.ctc_loss(
        logits.log_softmax(2).transpose(0, 1), joined, lengths, sizes, blank, "none"
    )
    found = ours(
        logits.float().log_softmax(2),
        targets,
        torch.tensor(lengths),
        blank=blank,
        topology=topology,
    )
    torch.testing.assert_close(found.double(), expected, atol=1e-4, rtol=0)
    gradients = [torch.autograd.grad((x * weights).sum(), logits)[0] for x in (found, expected)]
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=0)


@pytest.mark.parametrize("topology", ["eesen", "modified"])
def test_topologies_that_need_no_blank_between_repeats(topology):
    matrix, total = log_softmax(np.random.default_rng(0).normal(0, 1, (5, 3))).astype(float), 0
    for frames in itertools.product(range(3), repeat=5):
        runs = [(token, len(list(run))) for token, run in itertools.groupby(frames) if token]
        # A run of n equal frames can be cut into k tokens in (n - 1 choose k - 1) ways.
        for counts in itertools.product(*(range(1, n + 1) for _, n in runs)):
            if [token for (token, _), k in zip(runs, counts, strict=True) for _ in range(k)] == [
                1,
                2,
                2,
            ]:
                ways = math.prod(
                    math.comb(n - 1, k - 1) for (_, n), k in zip(runs, counts, strict=True)
                )
                total += ways * np.exp(matrix[range(5), frames].sum())
    assert ctc_loss([matrix], [[1, 2, 2]], topology=topology).losses == pytest.approx(
        [-math.log(total)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("topology", FORMS)
def test_lfmmi_gradients_pass_finite_differences(topology):
    torch = pytest.importorskip("torch")
    from wordpath.training.torch import lfmmi_loss as loss

    torch.manual_seed(0)
    scores, bigram = (
        torch.randn(shape, dtype=torch.double, requires_grad=True) for shape in [(2, 6, 4), (4, 4)]
    )
    options = {"targets": [[0, 3, 3], [1]], "lengths": [6, 4], "blank": 2, "topology": topology}
    assert torch.autograd.gradcheck(
        lambda x, p: loss(x, bigram=p, denominator_scale=0.7, **options), (scores, bigram)
    )
    assert (loss(scores, bigram=bigram, **options) > 0).all()  # the objective is never positive


def test_lfmmi_is_a_distribution_over_transcripts():
    rng = np.random.default_rng(0)
    targets = [x for n in range(4) for x in itertools.product([1, 2], repeat=n)]
    found = lfmmi_loss(
        [rng.normal(0, 1, (3, 3))] * len(targets), targets, bigram=rng.normal(0, 1, (3, 3))
    )
    assert np.exp(-found.losses).sum() == pytest.approx(1)


@pytest.mark.slow
def test_arc_weights_are_learnable():
    torch = pytest.importorskip("torch")
    from wordpath.training.torch import total_scores as totals

    graph = graphs.ctc_topology(["<blk>", "a", "b"], "eesen")
    graph = graphs.compose(graph, graphs.linear_fst(["a", "b"]))
    inputs = [
        torch.randn(shape, dtype=torch.double, requires_grad=True)
        for shape in [(2, 4, 3), graph.num_arcs]
    ]
    assert torch.autograd.gradcheck(lambda x, w: totals(graph, x, [4, 3], arc_scores=w), inputs)


def test_an_impossible_transcript_has_an_infinite_loss_and_no_gradient():
    batch = np.array([ZOO] * 4)
    batch[2, :, 1] = -np.inf
    targets, lengths = [[1, 2, 2], [2, 2, 2, 2], [1], [1]], [5, 5, 5, 0]
    for found in (
        ctc_loss(batch, targets, lengths),
        lfmmi_loss(batch, targets, lengths, bigram=np.ones((3, 3))),
    ):
        assert np.isfinite(found.losses[0])
        assert found.losses[1:].tolist() == [np.inf] * 3
        for gradients in (x for x in found[1:] if x is not None):
            assert np.isfinite(gradients).all()
            assert gradients[0].any()
            assert not gradients[1:].any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ctc_loss(ZOO, [[1]]), r"\(batch, frames, columns\)"),
        (lambda: ctc_loss([ZOO], [[1]], [6]), "lengths"),
        (lambda: ctc_loss([ZOO], [[1, 0]]), "no blank"),
        (lambda: ctc_loss([ZOO], [[3]]), "below 3"),
        (lambda: ctc_loss([ZOO * np.nan], [[1]]), "NaN"),
        (lambda: ctc_loss([ZOO], [[1]], topology="round"), "no topology"),
        (lambda: lfmmi_loss([ZOO], [[1]], bigram=np.zeros(3)), r"\(3, 3\)"),
        (lambda: intersect(graphs.ctc_topology(["<blk>", "a", "b"], "phi"), [ZOO]), "<phi>"),
        (
            lambda: intersect(graphs.ctc_topology(["<blk>", "a", "b"], "eesen"), [ZOO], beam=0),
            "beam",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("objective", ["ctc", "lfmmi"])
def test_the_example_learns_digits(objective, data):
    pytest.importorskip("torch")
    command = [
        ROOT / "examples" / "train_tiny_model.py",
        data / "fsdd" / "manifest.tsv",
        objective,
        "30",
    ]
    output = subprocess.check_output([sys.executable, *command], text=True)
    assert int(re.search(r"(\d+) of 50 digits", output)[1]) >= 20  # chance is 5
