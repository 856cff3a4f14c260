"""Reading language models, and their costs against KenLM and pocketsphinx."""

import bz2
import contextlib
import gzip
import lzma
import math

import numpy as np
import pytest
from helpers import FIXTURES, pocketsphinx_models
from random_models import arpa_text, random_ngrams

from wordpath import InputError
from wordpath.base.files import open_decompressed
from wordpath.decoder.viterbi.kernels.lm import lm_step
from wordpath.graphs.lm.acceptor import compile_lm
from wordpath.graphs.lm.formats.read import default_lm_path, read_lm

TOY = (FIXTURES / "toy.arpa").read_text()


def log10_probs(model, lm, sentence):
    state = lm.start
    for word in [*sentence, "</s>"]:
        cost, state = lm_step(lm, state, model.vocabulary.index(word))
        yield -cost / math.log(10)


def sentences(model, rng, count):
    """Strung together from the model's own n-grams, so that every order is reached."""
    orders = [ngrams for ngrams in model.orders if len(ngrams.words)]
    for _ in range(count):
        picked = [orders[i].words for i in rng.integers(len(orders), size=4)]
        words = [model.vocabulary[x] for rows in picked for x in rows[rng.integers(len(rows))]]
        yield [word for word in words if word.lower() not in ("<s>", "</s>", "<unk>")]


def assert_agrees_with_kenlm(path, theirs=None):
    oracle = pytest.importorskip("kenlm").Model(str(theirs or path))
    model = read_lm(path)
    lm = compile_lm(model)
    lm.check(len(model.vocabulary))
    for sentence in sentences(model, np.random.default_rng(0), 200):
        expected = [score for score, _, _ in oracle.full_scores(" ".join(sentence))]
        assert list(log10_probs(model, lm, sentence)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("order", [2, 3, 4, 6])
def test_random_models_score_as_kenlm(order, tmp_path):
    entries = random_ngrams(np.random.default_rng(order), order, closed=True)
    (tmp_path / "lm.arpa").write_text(arpa_text(entries))
    assert_agrees_with_kenlm(tmp_path / "lm.arpa")


def test_other_toolkits_models_score_as_kenlm_wherever_it_reads_them(data, tmp_path):
    compared = 0
    for path in [*data.glob("arpa/*/*.arpa"), *data.glob("arpa/*/*.lm*"), data / "an4" / "an4.lm"]:
        # KenLM wants no preamble, tabs between the fields, and an uncompressed file.
        with open_decompressed(path) as file:
            text = file.read().decode()
        lines, order = [], 0
        for line in text[text.rindex("\\data\\") :].splitlines():
            order = int(line[1]) if line.endswith("-grams:") else order
            if order and (fields := line.split())[1:]:
                line = "\t".join([fields[0], " ".join(fields[1 : order + 1]), *fields[order + 1 :]])
            lines.append(line.replace("<UNK>", "<unk>") + "\n")
        (tmp_path / "tidy.arpa").write_text("".join(lines))
        with contextlib.suppress(OSError):  # KenLM's refusal
            assert_agrees_with_kenlm(path, tmp_path / "tidy.arpa")
            compared += 1
    assert compared >= 10


@pytest.mark.parametrize(
    "changes",
    [
        {"cap": "ca\N{NO-BREAK SPACE}p\N{IDEOGRAPHIC SPACE}\x85s"},
        {"-1.6\tcap": "-inf\tcap"},
        {"\n\n\\1-grams": "\nngram 3=0\n\n\\1-grams", "\\end\\": "\\3-grams:\n\n\\end\\"},
    ],
    ids=["unicode spaces", "-inf", "empty order"],
)
def test_odd_but_valid_models_score_as_kenlm(changes, tmp_path):
    text = TOY
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "odd").write_text(text, "utf-8")
    (tmp_path / "theirs").write_text(text.replace("-inf", "-99"), "utf-8")
    assert_agrees_with_kenlm(tmp_path / "odd", tmp_path / "theirs")


def test_every_well_formed_file_loads_and_the_broken_ones_get_a_line(data):
    paths = [*data.glob("arpa/*/*.arpa"), *data.glob("arpa/*/*.lm*"), data / "an4" / "an4.lm"]
    assert len(paths) > 15
    for path in paths:
        if path.name[:3] in ("105", "106", "107"):
            with pytest.raises(InputError, match=r"\.gz, line \d+"):
                read_lm(path)
        else:
            assert len(read_lm(path).vocabulary) > 2


@pytest.mark.parametrize(
    ("package", "counts"),
    [
        ("speech_recognition", [72_354, 2_334_667, 1_577_579]),
        ("pocketsphinx", [72_547, 2_051_541, 1_669_625]),
    ],
)
def test_the_default_lm_scores_as_pocketsphinx(package, counts, monkeypatch):
    pocketsphinx = pytest.importorskip("pocketsphinx")
    monkeypatch.setenv("WORDPATH_ENGLISH_DATA", package)
    oracle = pocketsphinx.NGramModel.readfile(str(default_lm_path()))
    model = read_lm(default_lm_path())
    assert [len(ngrams.words) for ngrams in model.orders] == counts
    lm = compile_lm(model)
    for sentence in sentences(model, np.random.default_rng(0), 100):
        words = ["<s>", *sentence, "</s>"]
        expected = [
            oracle.prob(words[max(i - 2, 0) : i + 1][::-1]) * math.log10(1.0001)
            for i in range(1, len(words))
        ]
        assert list(log10_probs(model, lm, sentence)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(TOY.encode()),
        bz2.compress(TOY.encode()),
        lzma.compress(TOY.encode()),
        TOY.replace("\n", "\r\n").encode("utf-8-sig"),
        TOY.encode("utf-16"),
        TOY.replace("\t", "  ").replace("ngram 1=", "ngram  1 =   ").encode(),
        ("Notes:\n\\data\\\nngram 1=count\n\n" + TOY).encode(),
    ],
    ids=["gzip", "bzip2", "xz", "crlf and bom", "utf-16", "spaces", "preamble"],
)
def test_other_ways_to_save_a_model_read_the_same(content, tmp_path):
    (tmp_path / "lm").write_bytes(content)
    actual, expected = read_lm(tmp_path / "lm"), read_lm(FIXTURES / "toy.arpa")
    assert actual.vocabulary == expected.vocabulary
    np.testing.assert_equal(actual.orders, expected.orders)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TOY.replace("-1.6\tcap", "x\tcap").encode(), "line 10: expected a log10 probability"),
        (TOY.replace("-1.6\tcap", "nan\tcap").encode(), "line 10: expected a log10 probability"),
        (TOY.replace("cap", "cat").encode(), "line 10: 'cat' is listed twice"),
        (TOY.replace("cap", "шапка").encode("cp1251"), "line 10: not UTF-8"),
        (TOY.replace("cat sat", "dog sat").encode(), "line 23: 'dog' is not among the 1-grams"),
        (TOY.replace("2=6", "2=7").encode(), "promises 7 2-grams, but there are 6"),
        (TOY.replace("2=6", "2=999999999999").encode(), "over the limit"),
        (TOY.replace("\\end\\", "").encode(), "cut short"),
        (gzip.compress(TOY.encode())[:-30], "damaged or cut short"),
        (b"the cat sat\n", "not a language model"),
        (b"mmap lm http://kheafield.com/code format version 5\n", "KenLM binary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_model_is_named(content, message, tmp_path):
    (tmp_path / "lm").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_lm(tmp_path / "lm")


@pytest.mark.parametrize("form", ["arpa", "sphinx"])
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_random_damage_is_refused_or_harmless(form, tmp_path):
    source = FIXTURES / "toy.arpa"
    if form == "sphinx":
        source = pocketsphinx_models() / "en-us-phone.lm.bin"
    original, rng = source.read_bytes(), np.random.default_rng(0)
    refused = 0
    for _ in range(100):
        damaged = bytearray(original[: rng.integers(len(original)) if rng.random() < 0.2 else None])
        for _ in range(2):
            reach = min(len(damaged), rng.choice([40, 80_000]))
            damaged[rng.choice([1, -1]) * rng.integers(reach)] = rng.integers(256)
        (tmp_path / "lm").write_bytes(damaged)
        try:
            model = read_lm(tmp_path / "lm")
        except InputError:
            refused += 1
        else:
            words = tuple({*model.vocabulary, "<s>", "</s>"})
            compile_lm(model.over(words, np.zeros(len(words), "f"))).check(len(words))
    assert refused > 20
