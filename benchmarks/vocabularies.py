"""Static graphs for Mandarin and for 5,000 word pieces, on scores made from known sentences."""

import os
import tempfile

import numpy as np
import sentencepiece
from common import DATA, WORDPATH, clips, measure_process

import wordpath
from wordpath.graphs import read_lm
from wordpath.graphs.runtime.storage import load_graph

HKUST, WENET = DATA / "lexicons" / "athena-hkust", DATA / "lexicons" / "wenet"
PIECES = WENET / "librispeech.train_960_unigram5000.bpemodel"
rng = np.random.default_rng(0)


def noisy(columns, width):
    logits = rng.normal(0, 1, (len(columns), width))
    logits[np.arange(len(columns)), columns] += 18
    return (logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)).astype(np.float32)


def decode(decoder, graph, symbols):
    columns = [graph.tokens.symbols.index(symbol) for symbol in symbols]
    if graph.kind == "attention":
        end = len(graph.tokens)
        rows = noisy([*columns, end], end + 1)
        return decoder.decode_attention(
            lambda x: [rows[min(len(x[0]), len(columns))]] * len(x), end
        )[0]
    frames = [x for column in columns for x in (column, graph.tokens.blank)]
    return decoder.decode(noisy(frames, len(graph.tokens)))


def measure(title, options, sentences, tokens_of):
    seconds, peak = measure_process(*WORDPATH, "graph", "build", *options, "-o", "graph")
    graph, decoder = load_graph("graph"), wordpath.Decoder("graph")
    known = [x for x in sentences if set(x.split()) <= set(graph.words)][:100]
    right = sum(tokens_of(decode(decoder, graph, tokens_of(x)).text) == tokens_of(x) for x in known)
    print(
        f"{title}: {graph.num_words:,} words, {len(graph.fst.arcs):,} arcs, {seconds:.1f} s, "
        f"{peak:.0f} MB; {right} of {len(known)} sentences right"
    )


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    lm = read_lm(arpa := HKUST / "2020-01" / "lm_hkust.arpa")
    trigrams = [
        " ".join(lm.vocabulary[x] for x in row) for row in rng.permutation(lm.orders[2].words)
    ]
    trigrams = [text for text in trigrams if "<" not in text]
    mandarin = ["--tokens", HKUST / "vocab", "--lexicon", HKUST / "lexicon.txt", "--lm", arpa]
    for title, options in {"TLG": ["--static", "--blank", "last"], "SG": ["--attention"]}.items():
        measure(
            f"Mandarin {title}", mandarin + options, trigrams, lambda x: list(x.replace(" ", ""))
        )
    cut = sentencepiece.SentencePieceProcessor(str(PIECES)).EncodeAsPieces
    options = ["--tokens", WENET / "librispeech.words.txt", "--sentencepiece", PIECES, "--static"]
    measure("WeNet TLG", options, [clip.text for clip in clips("clean")], lambda x: cut(x.upper()))
