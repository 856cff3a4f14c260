"""Training, pruning, mixing and scoring, against their formulas and KenLM."""

import gzip
import json
import lzma
import math
import os
from collections import Counter, defaultdict
from itertools import islice

import numpy as np
import pytest
from helpers import FIXTURES, entries, run, scores_for
from random_models import arpa_text, random_ngrams
from reference_search import ArpaModel

import wordpath
from wordpath import InputError, WordpathWarning
from wordpath.graphs import mix_lms, prune_lm, read_lm, score_lm, train_lm, write_arpa


def probability(arpa, history, word):
    return math.exp(-arpa.cost(history, word)) if (word,) in arpa.entries else 0.0


def assert_every_history_sums_to_one(model):
    arpa = ArpaModel(entries(model))
    for history in [(), *(ngram for ngram in arpa.entries if len(ngram) < arpa.order)]:
        total = sum(probability(arpa, history, word) for word in model.vocabulary)
        assert total == pytest.approx(1, abs=1e-4), history


def random_text(seed, sentences, words=40):
    rng = np.random.default_rng(seed)
    odds = 1 / np.arange(1, words + 1) ** 1.5
    return [
        " ".join(f"w{x}" for x in rng.choice(words, rng.integers(1, 9), p=odds / odds.sum()))
        for _ in range(sentences)
    ]


def kneser_ney(sentences, order):
    """Chen and Goodman's formulas, in dictionaries. Also how many orders fell back."""
    seen = Counter()
    for words in (["<s>", *sentence.split(), "</s>"] for sentence in sentences):
        for n in range(1, order + 1):
            seen.update(tuple(words[i : i + n]) for i in range(len(words) - n + 1))
    del seen["<s>",]
    counts = Counter({x: count for x, count in seen.items() if len(x) == order or x[0] == "<s>"})
    counts.update(x[1:] for x in seen if len(x) > 1)
    counts["<unk>",] = 0
    prob, fallbacks = {(): 1 / sum(len(x) == 1 for x in counts)}, 0
    for length in range(1, order + 1):
        level = {x: count for x, count in counts.items() if len(x) == length}
        n = Counter(level.values())
        y = n[1] / max(n[1] + 2 * n[2], 1)
        discounts = [0, *(k - (k + 1) * y * n[k + 1] / n[k] if n[k] else -1 for k in (1, 2, 3))]
        if min(discounts[1:]) <= 0:
            discounts, fallbacks = [0, 0.5, 1, 1.5], fallbacks + 1
        total, freed = defaultdict(int), defaultdict(float)
        for x, count in level.items():
            total[x[:-1]] += count
            freed[x[:-1]] += discounts[min(count, 3)]
        for x, count in level.items():
            prob[x] = (count - discounts[min(count, 3)] + freed[x[:-1]] * prob[x[1:]]) / total[
                x[:-1]
            ]
    del prob[()]
    return prob, fallbacks


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("sentences", [1, 600])
def test_training_is_modified_kneser_ney(order, sentences):
    text = random_text(order, sentences, words=200) + ["a b c"] * (sentences == 1)
    expected, fallbacks = kneser_ney(text, order)
    assert (fallbacks > 0) if sentences == 1 else (fallbacks < order or order == 1)
    model = train_lm(text, order)
    found = {x: 10**prob for x, (prob, _) in entries(model).items() if x != ("<s>",)}
    assert found == pytest.approx(expected, rel=1e-5)
    if order <= 2 or sentences == 1:
        assert_every_history_sums_to_one(model)


def models_to_write():
    big, other = train_lm(random_text(0, 300), 4), train_lm(["w1 w2 x y", "x w0"], 2)
    return {
        "unigram": train_lm(random_text(0, 20), 1),
        "one word, order 6": train_lm(["w1"], 6),
        "trained": big,
        "pruned": prune_lm(big, 1e-3),
        "pruned away": prune_lm(big, 10),
        "mixed": mix_lms([big, other], [3, 1]),
    }


@pytest.mark.parametrize("name", models_to_write())
def test_kenlm_loads_what_is_written_and_scores_alike(name, tmp_path):
    kenlm = pytest.importorskip("kenlm")
    model, text = models_to_write()[name], [*random_text(9, 50, words=60), "x y w1"]
    write_arpa(model, tmp_path / "lm.arpa")
    assert_every_history_sums_to_one(read_lm(tmp_path / "lm.arpa"))
    oracle = kenlm.Model(str(tmp_path / "lm.arpa"))
    scores = [each for sentence in text for each in oracle.full_scores(sentence)]
    known = [log10_prob for log10_prob, _, is_unknown in scores if not is_unknown]
    found = score_lm(model, text)
    assert found.unknown_words == len(scores) - len(known) > 0
    assert found.words + found.sentences == len(scores)
    assert found.perplexity == pytest.approx(10 ** -np.mean(known), rel=1e-5)


def test_missing_contexts_are_written_out_and_change_no_score(tmp_path):
    (tmp_path / "in").write_text(
        arpa_text(given := random_ngrams(np.random.default_rng(3), 4, False))
    )
    write_arpa(prune_lm(read_lm(tmp_path / "in"), 0), tmp_path / "out.gz")
    assert gzip.decompress((tmp_path / "out.gz").read_bytes()).startswith(b"\\data\\")
    written = entries(read_lm(tmp_path / "out.gz"))
    assert len(written) > len(given)
    for ngram, (log10_prob, _) in written.items():
        assert ngram[:-1] in written or len(ngram) == 1
        expected = ArpaModel(given).cost(ngram[:-1], ngram[-1])
        assert -math.log(10) * log10_prob == pytest.approx(expected, abs=1e-4)


def test_pruning_drops_just_the_ngrams_whose_loss_costs_less_than_the_threshold():
    model, threshold = train_lm(random_text(1, 200, words=12), 2), 2e-4
    arpa, kept = ArpaModel(entries(model)), entries(prune_lm(model, threshold))
    words = [word for word in model.vocabulary if word != "<s>"]
    bigrams = [ngram for ngram in arpa.entries if len(ngram) == 2]
    for history, word in bigrams:
        before = {x: probability(arpa, (history,), x) for x in words}
        backed_off = [x for x in words if x == word or (history, x) not in arpa.entries]
        weight = sum(map(before.get, backed_off)) / sum(
            probability(arpa, (), x) for x in backed_off
        )
        entropy = sum(
            before[x] * math.log(before[x] / weight / probability(arpa, (), x)) for x in backed_off
        )
        entropy *= probability(arpa, (), "</s>" if history == "<s>" else history)
        assert ((history, word) in kept) == (math.expm1(entropy) >= threshold)
    assert 0 < sum(ngram in kept for ngram in bigrams) < len(bigrams)


def test_a_mixture_gives_each_ngram_the_weighted_mean():
    models = [train_lm(random_text(2, 100), 3), train_lm(["w1 new w2", "new w0"], 2)]
    first, second = (ArpaModel(entries(model)) for model in models)
    mixed = entries(mix_lms(models, [0.8, 0.2]))
    assert mixed.keys() == first.entries.keys() | second.entries.keys()
    for (*history, word), (log10_prob, _) in mixed.items():
        parts = [probability(arpa, tuple(history), word) for arpa in (first, second)]
        assert 10**log10_prob == pytest.approx(0.8 * parts[0] + 0.2 * parts[1], rel=1e-5)


def test_a_model_in_capitals_is_mixed_in_lower_case():
    assert "A" not in mix_lms([train_lm(["A B"]), train_lm(["a c"])]).vocabulary
    assert "A" in mix_lms([train_lm(["A B"]), train_lm(["A C"])]).vocabulary


@pytest.mark.parametrize(
    "content",
    [
        "\ufeffcafé b\r\n\r\n b\tc \r\n".encode(),
        "cafe\u0301 b\rb c".encode("utf-16"),
        "<s> café b </s>\n<s> b c </s>\n".encode(),
        lzma.compress("café b\nb c\n".encode()),
    ],
)
def test_other_ways_to_save_a_corpus_train_the_same(content, tmp_path, monkeypatch):
    monkeypatch.setattr("wordpath.text.files._BLOCK_CHARACTERS", 7)
    (tmp_path / "text").write_bytes(content)
    assert entries(train_lm(tmp_path / "text")) == entries(train_lm(["café b", "b c"]))


def test_normalizing_reads_numbers_and_names_the_signs_that_it_leaves_out():
    written = ["It fell \N{MINUS SIGN}5% to $5 million in the 1990s \N{SNOWMAN}"] * 2
    spoken = ["it fell minus five percent to five million dollars in the nineteen nineties"] * 2
    with pytest.warns(WordpathWarning, match="\N{SNOWMAN}"):
        assert entries(train_lm(written, normalize=True)) == entries(train_lm(spoken))


def test_text_is_normalized_only_on_request():
    written = ['Dr. Who said: "Take 2 pills." It\u2019s well-known!']
    spoken = ["doctor who said take two pills", "it's well known"]
    assert entries(train_lm(written, normalize=True)) == entries(train_lm(spoken))
    with pytest.warns(WordpathWarning, match="'said:'.*--normalize"):
        assert "Dr." in train_lm(written).vocabulary


@pytest.mark.parametrize(
    ("arguments", "content", "message"),
    [
        ("train IN", b" \n\n", "has no words"),
        ("train IN", "fine\nшапка\n".encode("cp1251"), "line 2: not UTF-8"),
        ("train IN", gzip.compress(b"a b c\n" * 99, mtime=0)[:-9], "cut short"),
        ("train IN", (FIXTURES / "toy.arpa").read_bytes(), "is a language model"),
        ("train IN --order 0", b"a", "order must be"),
        ("prune IN --threshold 1e-7", b"a b\n", "lm train"),
        ("prune IN --threshold -1", (FIXTURES / "toy.arpa").read_bytes(), "0 or more"),
        ("mix IN IN --weight 1", (FIXTURES / "toy.arpa").read_bytes(), "one weight"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(arguments, content, message, tmp_path):
    (tmp_path / "IN").write_bytes(content)
    assert message in run("lm", *arguments.split(), "-o", "out", code=1, cwd=tmp_path)[1]
    assert [file.name for file in tmp_path.iterdir()] == ["IN"]


def test_a_corpus_over_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("wordpath.graphs.lm.corpus.MAX_CORPUS_WORDS", 10)
    with pytest.raises(InputError, match="lm mix"):
        train_lm(iter(lambda: "for ever", None))


def test_the_commands_chain_on_real_text(data, tmp_path):
    with lzma.open(data / "novels" / "novels.txt.xz", "rt") as file:
        lines = list(islice(file, 10_000))
    (tmp_path / "train").write_text("".join(line for i, line in enumerate(lines) if i % 20))
    (tmp_path / "test").write_text("".join(lines[::20]))

    def perplexity(*command):
        run("lm", *command, cwd=tmp_path)
        output = run("lm", "score", command[-1], "test", "--json", cwd=tmp_path)[0]
        return json.loads(output)["perplexity"]

    trigram = perplexity("train", "train", "-o", "3.arpa")
    bigram = perplexity("train", "train", "--order", "2", "-o", "2.arpa")
    pruned = perplexity("prune", "3.arpa", "--threshold", "1e-5", "-o", "pruned.arpa.xz")
    mixed = perplexity("mix", "3.arpa", "pruned.arpa.xz", "-o", "mixed.arpa")
    assert trigram < bigram
    assert trigram < mixed < pruned


def test_plain_text_adapts_a_graph(tmp_path):
    (tmp_path / "notes").write_text("The cot sat. Take 2 warfarin!\n" * 3)
    (tmp_path / "tokens").write_text("\n".join(["<blk>", "|", "'", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ"]))
    build = ["graph", "build", "--tokens", "tokens", "--lm", FIXTURES / "toy.arpa", "--static"]
    run(*build, "--text", "notes", "-o", "graph", cwd=tmp_path)
    decoder = wordpath.Decoder(tmp_path / "graph")
    assert (
        decoder.decode(scores_for("take two warfarin", {13: ("o", 1.0)})).text
        == "take two warfarin"
    )
    assert decoder.decode(scores_for("the cat sat")).text == "the cat sat"


def test_a_link_or_a_pipe_is_written_through_and_not_replaced(tmp_path):
    model = train_lm(["a b"])
    (tmp_path / "link").symlink_to(tmp_path / "file")
    write_arpa(model, tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_arpa(model, tmp_path / "pipe")
    assert os.read(reader, 1 << 16) == (tmp_path / "file").read_bytes()
    os.close(reader)
