"""The search alone, against three peers: the same scores, the same LM, one core.

Each peer's weights are the best of a grid. Its beam is then the quickest that is within 2% of its
fewest errors, except that pyctcdecode keeps 16 hypotheses.
"""

import logging
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import kaldi_decoder
import numpy as np
from common import SETS, Row, best_seconds, clips, errors, scores, seconds_of, show
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary
from pyctcdecode import build_ctcdecoder
from same_graph import best_path, expanded_tlg, for_kaldi

import wordpath
from wordpath.graphs import read_lm, write_arpa
from wordpath.models.registry import read_model_facts


class Peer(NamedTuple):
    make: Callable  # from a beam and weights to a function of scores
    weights: list
    beams: tuple  # the second is the one at which the weights are chosen


def with_word_end(log_probs, tokens):
    """A closed lexicon needs its last word ended, which wordpath does for itself."""
    last = np.full((1, len(tokens)), -30, np.float32)
    last[0, [tokens.blank, tokens.word_end]] = 0
    return np.concatenate([log_probs, last])


def pyctcdecode(arpa, words, tokens):
    labels = [{"<pad>": "", "|": " "}.get(token, token.lower()) for token in tokens.symbols]
    decoder = build_ctcdecoder(labels, str(arpa), words)

    def make(beam, alpha, beta, unknown):
        decoder.reset_params(alpha=alpha, beta=beta, unk_score_offset=unknown)
        return partial(decoder.decode, beam_width=beam)

    return Peer(make, list(product((0.4, 0.5, 0.6), (0.0, 1.5), (-10.0, -4.0))), (4, 16, 48))


def kaldi(arpa, words, tokens):
    graph = expanded_tlg().graph
    fst = for_kaldi(graph)

    def make(beam, lm_weight, blank_penalty):
        options = kaldi_decoder.FasterDecoderOptions(beam=beam / lm_weight, max_active=7000)
        decoder = kaldi_decoder.FasterDecoder(fst, options)

        def decode(log_probs):
            scaled = with_word_end(log_probs, tokens)
            scaled[:, tokens.blank] -= blank_penalty
            return " ".join(graph.words[x] for x in best_path(decoder, scaled / lm_weight)[0])

        return decode

    return Peer(make, list(product((0.5, 0.6, 0.8), (0, 1))), (8, 16, 12, 20))


def flashlight_text(arpa, words, tokens):
    words = [word for word in words if tokens.spell(word)]
    table = Dictionary([*words, "<unk>"])
    lm, trie = KenLM(str(arpa), table), flashlight.Trie(len(tokens), tokens.word_end)
    for number, word in enumerate(words):
        columns = [label - 1 for label in tokens.spell(word)]
        trie.insert([*columns, tokens.word_end], number, lm.score(lm.start(True), number)[1])
    trie.smear(flashlight.SmearingMode.MAX)

    def make(beam, lm_weight, word_score):
        options = flashlight.LexiconDecoderOptions(
            beam, 10, 20, lm_weight, word_score, -np.inf, 0, False, flashlight.CriterionType.CTC
        )
        decoder = flashlight.LexiconDecoder(
            options, trie, lm, tokens.word_end, tokens.blank, len(words), [], False
        )

        def decode(log_probs):
            padded = with_word_end(log_probs, tokens)
            best = decoder.decode(padded.ctypes.data, *padded.shape)[0]
            return " ".join(words[x] for x in best.words if x >= 0)

        return decode

    return Peer(make, list(product((1.0, 1.4, 1.8), (-1, 0, 1))), (10, 25, 50, 100))


def compare():
    """The rows of the table, and each decoder's rows for all its beams."""
    logging.disable(logging.WARNING)
    every = [clip for name in SETS for clip in clips(name)]
    all_scores = [each for name in SETS for each in scores(name)]
    decoder = wordpath.Recognizer().decoder

    def run(decode):
        return errors(every, [decode(each) for each in all_scores])

    def measure(name, decode):
        counts = []
        seconds = best_seconds({name: lambda: counts.append(run(decode))}, rounds=1)[name]
        return Row(name, counts[0], seconds_of(every) / seconds)

    def ours(**options):
        return lambda log_probs: decoder.decode(log_probs, **options).text

    chosen = {"wordpath": ours()}
    settings = [{"beam": x, "token_beam": x - 2} for x in (6, 7, 10, 13)]
    curves = {"wordpath": [measure("wordpath", ours(**each)) for each in [*settings, {}]]}
    with tempfile.TemporaryDirectory() as folder:
        write_arpa(lm := read_lm(), arpa := Path(folder, "lm.arpa"))
        makers = {"pyctcdecode": pyctcdecode, "kaldi-decoder": kaldi, "flashlight": flashlight_text}
        # Kaldi's decoder does not keep its FST alive, so the peers must outlast the loop.
        peers = {
            x: maker(arpa, lm.vocabulary, read_model_facts(None).tokens)
            for x, maker in makers.items()
        }
        for name, (make, grid, beams) in peers.items():
            weights = min(grid, key=lambda x: run(make(beams[1], *x)).errors)
            curves[name] = rows = [measure(name, make(beam, *weights)) for beam in beams]
            fewest = min(row.counts.errors for row in rows)
            good = [
                x for x, row in zip(beams, rows, strict=True) if row.counts.errors <= 1.02 * fewest
            ]
            beam = 16 if name == "pyctcdecode" else min(good)
            chosen[f"{name}, beam {beam}"] = make(beam, *weights)
    runs = {name: lambda x=decode: list(map(x, all_scores)) for name, decode in chosen.items()}
    seconds = best_seconds(runs)
    return [Row(x, run(chosen[x]), seconds_of(every) / seconds[x]) for x in chosen], curves


if __name__ == "__main__":
    show(compare()[0])
