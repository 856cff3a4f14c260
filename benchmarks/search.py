"""The search alone, against three peers, on the same scores and LM and on one core.

wordpath runs with its defaults, both as `transcribe` runs it and as `Decoder.decode`. Each peer
gets the best weights of a grid. Its pruning is then narrowed, one step of one setting at a time,
for as long as it stays within 3% of its fewest errors, and the quickest such setting is kept. One
more row shows what the same procedure does for wordpath.

In use, a search runs just after the network, which has pushed it out of the CPU's caches. So for
the table, the network runs before each search of each clip.
"""

import logging
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import kaldi_decoder
import numpy as np
from common import SETS, Row, clips, errors, scores, seconds_of
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary
from pyctcdecode import build_ctcdecoder
from same_graph import best_path, expanded_tlg, for_kaldi

import wordpath
from wordpath.decoder.searcher import ViterbiSearcher
from wordpath.engine.engine import Engine
from wordpath.graphs import read_lm, write_arpa
from wordpath.settings import Settings

TOLERANCE = 1.03
# No peer skips blank frames by itself, so each is offered that as a step before its search.
BLANK_SKIPS = (1, 0.999, 0.99)


class Contender(NamedTuple):
    make: Callable  # from weights and pruning settings to a function from scores to text
    weights: list[tuple]
    pruning: dict[str, tuple]  # the steps of each setting, from wide to narrow


def with_word_end(log_probs, tokens):
    """A closed lexicon needs its last word ended, which wordpath does for itself."""
    last = np.full((1, len(tokens)), -30, np.float32)
    last[0, [tokens.blank, tokens.word_end]] = 0
    return np.concatenate([log_probs, last])


def skipping_blanks(decode, tokens, threshold):
    """Keep only the first frame of each run in which the blank is likelier than the threshold."""

    def skipping(log_probs):
        is_blank = log_probs[:, tokens.blank] > np.log(threshold)
        return decode(log_probs[~(is_blank & np.append(False, is_blank[:-1]))])

    return decode if threshold == 1 else skipping


def greedy(tokens):
    def decode(log_probs):
        best = log_probs.argmax(axis=1)
        labels = best[np.append(True, best[1:] != best[:-1])] + 1
        return tokens.text(labels.tolist()).replace("|", " ")

    return decode


def pyctcdecode(arpa, words, tokens):
    labels = [{"<pad>": "", "|": " "}.get(token, token.lower()) for token in tokens.symbols]
    decoder = build_ctcdecoder(labels, str(arpa), words)

    def make(alpha, beta, unknown, *, blank_skip=1, **pruning):
        def decode(log_probs):
            decoder.reset_params(alpha=alpha, beta=beta, unk_score_offset=unknown)
            return decoder.decode(log_probs, **pruning)

        return skipping_blanks(decode, tokens, blank_skip)

    pruning = {
        "beam_width": (32, 16, 8, 4, 2),
        "beam_prune_logp": (-10, -8, -6, -4),
        "token_min_logp": (-7, -5, -4, -3),
        "blank_skip": BLANK_SKIPS,
    }
    weights = product((0.2, 0.3, 0.4, 0.5), (-1.5, 0.0, 1.5), (-16.0, -10.0, -4.0))
    return Contender(make, list(weights), pruning)


def kaldi(arpa, words, tokens):
    graph = expanded_tlg().graph
    fst = for_kaldi(graph)

    def make(lm_weight, blank_penalty, *, beam, max_active, blank_skip):
        options = kaldi_decoder.FasterDecoderOptions(beam=beam / lm_weight, max_active=max_active)
        decoder = kaldi_decoder.FasterDecoder(fst, options)

        def decode(log_probs):
            scaled = with_word_end(log_probs, tokens)
            scaled[:, tokens.blank] -= blank_penalty
            return " ".join(graph.words[x] for x in best_path(decoder, scaled / lm_weight)[0])

        return skipping_blanks(decode, tokens, blank_skip)

    pruning = {
        "beam": (16, 14, 12, 10, 8),
        "max_active": (7000, 1000, 300, 100, 30),
        "blank_skip": BLANK_SKIPS,
    }
    return Contender(make, list(product((0.6, 0.8, 1.0, 1.2), (-1, 0, 1))), pruning)


def flashlight_text(arpa, words, tokens):
    words = [word for word in words if tokens.spell(word)]
    table = Dictionary([*words, "<unk>"])
    lm, trie = KenLM(str(arpa), table), flashlight.Trie(len(tokens), tokens.word_end)
    for number, word in enumerate(words):
        columns = [label - 1 for label in tokens.spell(word)]
        trie.insert([*columns, tokens.word_end], number, lm.score(lm.start(True), number)[1])
    trie.smear(flashlight.SmearingMode.MAX)

    def make(lm_weight, word_score, *, beam_size, beam_size_token, beam_threshold, blank_skip):
        options = flashlight.LexiconDecoderOptions(
            beam_size, beam_size_token, beam_threshold, lm_weight, word_score, -np.inf, 0, False,
            flashlight.CriterionType.CTC,
        )  # fmt: skip
        decoder = flashlight.LexiconDecoder(
            options, trie, lm, tokens.word_end, tokens.blank, len(words), [], False
        )

        def decode(log_probs):
            padded = with_word_end(log_probs, tokens)
            best = decoder.decode(padded.ctypes.data, *padded.shape)[0]
            return " ".join(words[x] for x in best.words if x >= 0)

        return skipping_blanks(decode, tokens, blank_skip)

    pruning = {
        "beam_size": (50, 25, 15, 10, 5),
        "beam_size_token": (16, 10, 6, 4),
        "beam_threshold": (25, 20, 15, 12, 9),
        "blank_skip": BLANK_SKIPS,
    }
    return Contender(make, list(product((1.4, 1.8, 2.2, 2.6), (-1, 0, 1))), pruning)


def ours(decoder):
    pruning = {
        "beam": (10, 8.5, 7, 6),
        "token_beam": (8, 6.5, 5, 4),
        "max_active": (1000, 100, 30, 10),
        "blank_skip": BLANK_SKIPS[1:],
    }
    return Contender(lambda **options: lambda x: decoder.decode(x, **options).text, [()], pruning)


def tuned(contender, measure):
    """Return the best weights, the quickest good pruning, and a row for each pruning tried."""
    make, grid, pruning = contender

    def settings(steps):
        return {name: values[x] for (name, values), x in zip(pruning.items(), steps, strict=True)}

    second = settings([1] * len(pruning))
    weights = min(grid, key=lambda each: measure(make(*each, **second)).counts.errors)
    print("weights", weights, file=sys.stderr)
    tried = {}

    def row(steps):
        if steps not in tried:
            tried[steps] = measure(make(*weights, **settings(steps)))
            print(settings(steps), tried[steps].counts.errors, tried[steps].speed, file=sys.stderr)
        return tried[steps]

    def is_good(steps):
        fewest = min(each.counts.errors for each in tried.values())
        return tried[steps].counts.errors <= TOLERANCE * fewest

    steps = (0,) * len(pruning)
    while steps:
        row(steps)
        narrower = [
            (*steps[:i], steps[i] + 1, *steps[i + 1 :])
            for i, values in enumerate(pruning.values())
            if steps[i] + 1 < len(values)
        ]
        good = [each for each in narrower if row(each) and is_good(each)]
        steps = max(good, key=lambda each: tried[each].speed, default=None)
    best = max(filter(is_good, tried), key=lambda each: tried[each].speed)
    return weights, settings(best), list(tried.values())


def titled(name, pruning):
    return f"{name}: " + ", ".join(f"`{key}` {value}" for key, value in pruning.items())


@cache
def compare():
    """Return the rows of the table, and each decoder's rows for all the pruning that was tried."""
    logging.disable(logging.WARNING)
    every = [clip for name in SETS for clip in clips(name)]
    all_scores = [each for name in SETS for each in scores(name)]
    engine, decoder = (
        Engine(Settings(refine=False, threads=1)),
        wordpath.Recognizer(refine=False).decoder,
    )
    setup, tokens = engine.prepare(), engine.graph.tokens

    def timed(decoders, before=lambda: None):
        texts, seconds = defaultdict(list), defaultdict(float)
        for log_probs, (name, decode) in product(all_scores, decoders.items()):
            before()
            started = time.perf_counter()
            texts[name].append(decode(log_probs))
            seconds[name] += time.perf_counter() - started
        return [Row(x, errors(every, texts[x]), seconds_of(every) / seconds[x]) for x in decoders]

    chosen = {
        "wordpath, as `transcribe` runs it": lambda x: ViterbiSearcher(setup).decode(x).result.text,
        "wordpath, `Decoder.decode`": lambda x: decoder.decode(x).text,
    }
    with tempfile.TemporaryDirectory() as folder:
        write_arpa(lm := read_lm(), arpa := Path(folder, "lm.arpa"))
        makers = {"pyctcdecode": pyctcdecode, "kaldi-decoder": kaldi, "flashlight": flashlight_text}
        # Kaldi's decoder does not keep its FST alive, so the contenders must outlast the timing.
        contenders = {"`Decoder.decode`, narrowed": ours(decoder)}
        contenders |= {name: maker(arpa, lm.vocabulary, tokens) for name, maker in makers.items()}
    trials = {}
    for name, contender in contenders.items():
        weights, pruning, trials[name] = tuned(contender, lambda x: timed({"": x})[0])
        if name == "pyctcdecode":
            chosen["pyctcdecode, with 16 hypotheses"] = contender.make(*weights, beam_width=16)
        chosen[titled(name, pruning)] = contender.make(*weights, **pruning)
    chosen["Greedy, in NumPy with no LM"] = greedy(tokens)
    return timed(chosen, partial(engine.model.log_probs, every[0].samples[:4000])), trials


def show_searches():
    rows = compare()[0]
    print(
        "| | Errors | WER | Times real time | `transcribe` is faster by | `decode` is faster by |"
    )
    print("|---|---|---|---|---|---|")
    for name, counts, speed in rows:
        ratios = " | ".join(f"{each.speed / speed:.2g}" for each in rows[:2])
        print(f"| {name} | {counts.errors} | {counts.percent:.2f} | {speed:,.0f} | {ratios} |")


if __name__ == "__main__":
    show_searches()
