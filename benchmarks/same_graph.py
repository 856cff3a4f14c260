"""Our search and kaldi-decoder's FasterDecoder on the very same FST, at the same beam."""

import functools
import subprocess
import tempfile
from pathlib import Path

import kaldi_decoder
import kaldifst
import numpy as np
from common import WORDPATH, best_seconds, clips, scores

import wordpath
from wordpath.base.atomic import write_blocks
from wordpath.decoder.searcher import ViterbiSearcher
from wordpath.engine.engine import Engine
from wordpath.graphs.runtime.arrays import relabeled
from wordpath.graphs.transducers.binary import binary_blocks
from wordpath.settings import Settings

MAX_ACTIVE = 7000


def built(model, *options):
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["--model", model] if model else []
        command = [*WORDPATH, "graph", "build", "--static", *arguments, *options, "-o", folder]
        subprocess.run(command, check=True)
        return Engine(Settings(model=model, graph=folder))


@functools.cache
def expanded_tlg():
    return built(None)


def expanded_hclg():
    with tempfile.TemporaryDirectory() as folder:
        lm = Path(folder, "small.arpa")
        prune = [*WORDPATH, "lm", "prune", "default", "--threshold", "3e-7", "-o", lm]
        subprocess.run(prune, check=True)
        return built("sphinx:en-us", "--lm", lm)


def for_kaldi(graph):
    """Its decodable reads the column that is the label less 1, so transition-ids become pdfs."""
    with tempfile.TemporaryDirectory() as folder:
        fst = relabeled(graph.fst, np.append(0, graph.columns[1:] + 1))
        write_blocks(path := Path(folder, "graph.fst"), binary_blocks(fst))
        return kaldifst.StdVectorFst.read(str(path))


def best_path(decoder, log_probs):
    """Its words and its cost."""
    decoder.decode(kaldi_decoder.DecodableCtc(log_probs))
    _, _, words, cost = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])
    return words, cost.value1 + cost.value2


def race(title, engine, all_scores, beam):
    options = {"lm_weight": 1, "word_cost": 0, "beam": beam, "max_active": MAX_ACTIVE}
    setup = engine.prepare(options=options)
    fst = for_kaldi(setup.graph)
    decoder = kaldi_decoder.FasterDecoder(fst, kaldi_decoder.FasterDecoderOptions(beam, MAX_ACTIVE))

    def our_cost(log_probs):
        (search := ViterbiSearcher(setup).start()).advance(log_probs)
        return search.best_path().cost

    ours, costs = wordpath.Decoder(engine.graph, **options), {}
    seconds = best_seconds(
        {
            "ours": lambda: list(map(ours.decode, all_scores)),
            "theirs": lambda: costs.update(theirs=[best_path(decoder, x)[1] for x in all_scores]),
        }
    )
    gaps = np.subtract(list(map(our_cost, all_scores)), costs["theirs"])
    counts = f"{(abs(gaps) <= 0.05).sum()}, {(gaps < -0.05).sum()}, {(gaps > 0.05).sum()}"
    ratio = seconds["theirs"] / seconds["ours"]
    print(
        f"| {title} | {len(setup.graph.fst.arcs):,} | {beam} | {counts} | {ratio:.1f} |", flush=True
    )


def show_races():
    print("| | Arcs | Beam | Our best cost is the same, lower, higher | wordpath is faster by |")
    print("|---|---|---|---|---|")
    race("TLG", expanded_tlg(), scores("other"), 20)
    sphinx = expanded_hclg()
    race(
        "HCLG", sphinx, [0.1 * sphinx.model.log_probs(x.samples) for x in clips("clean")[::20]], 13
    )


if __name__ == "__main__":
    show_races()
