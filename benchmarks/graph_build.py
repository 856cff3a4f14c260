"""`wordpath graph build` against the textbook recipe in kaldilm and kaldifst."""

import subprocess
import sys
import tempfile
from pathlib import Path

from common import WORDPATH, measure_process

from wordpath.graphs import read_lm, write_arpa
from wordpath.models.registry import locate_model, read_model_facts


def acceptor_of_arpa(folder, words):
    """G, from a process of its own: kaldilm and kaldifst each link an OpenFst."""
    import kaldifst

    symbols = ["<eps>", *words, "#0", "<s>", "</s>"]
    (folder / "words.txt").write_text("".join(f"{x} {i}\n" for i, x in enumerate(symbols)))
    call = "arpa2fst('lm.arpa', 'G.fst', disambig_symbol='#0', read_symbol_table='words.txt')"
    program = f"from kaldilm import arpa2fst; {call}"
    subprocess.run([sys.executable, "-c", program], cwd=folder, check=True, capture_output=True)
    return kaldifst.StdVectorFst.read(str(folder / "G.fst"))


def textbook_recipe(folder):
    """TLG = T o min(det(L o G)). The word end keeps L prefix-free, so only #0 is needed."""
    import kaldifst

    tokens = read_model_facts(None).tokens
    words = [word for word in (folder / "vocabulary").read_text().split() if tokens.spell(word)]
    grammar = acceptor_of_arpa(folder, words)
    backoff = len(tokens) + 1
    lines, states = [f"0 0 {backoff} {len(words) + 1}"], 0
    for number, word in enumerate(words, 1):
        source = 0
        for label in tokens.spell(word):
            states += 1
            lines.append(f"{source} {states} {label} {0 if source else number}")
            source = states
        lines.append(f"{source} 0 {tokens.word_end_label} 0")
    lexicon = kaldifst.compile("\n".join([*lines, "0"]))
    labels = range(1, len(tokens) + 1)  # the blank is 1, and the state after label x is x - 1
    lines = [f"{a - 1} {b - 1} {b} {0 if b in (1, a) else b}" for a in labels for b in labels]
    lines += [f"{a - 1} {a - 1} 0 {backoff}\n{a - 1}" for a in labels]
    topology = kaldifst.compile("\n".join(lines))

    def compose(left, right):
        kaldifst.arcsort(left, sort_type="olabel")
        kaldifst.arcsort(right, sort_type="ilabel")
        return kaldifst.compose(left, right)

    graph = compose(lexicon, grammar)
    kaldifst.determinize_star(graph)
    kaldifst.minimize_encoded(graph)
    compose(topology, graph).write(str(folder / "TLG.fst"))


if len(sys.argv) > 1:
    textbook_recipe(Path(sys.argv[1]))
    sys.exit()

locate_model(None)
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    write_arpa(lm := read_lm(), folder / "lm.arpa")
    (folder / "vocabulary").write_text("\n".join(lm.vocabulary))
    ours = [*WORDPATH, "graph", "build"]
    static = [*ours, "--static", "--lm", folder / "lm.arpa", "-o", folder / "c"]
    runs = {
        "wordpath": ([*ours, "-o", folder / "a"], "a/*"),
        "wordpath, from ARPA": ([*ours, "--lm", folder / "lm.arpa", "-o", folder / "b"], "b/*"),
        "--static, from ARPA": (static, "c/*"),
        "textbook recipe": ([sys.executable, __file__, folder], "TLG.fst"),
    }
    seconds = {}
    for title, (command, written) in runs.items():
        seconds[title], peak = measure_process(*command)
        size = sum(file.stat().st_size for file in folder.glob(written)) / 1e6
        print(f"{title:20} {seconds[title]:6.1f} s, peak {peak:5.0f} MB, {size:4.0f} MB on disk")
    print({title: round(seconds["textbook recipe"] / x, 1) for title, x in seconds.items()})
