"""wordpath against Kaldi on the systems of `kaldi-an4`. Kaldi's programs must be on the PATH."""

import subprocess
import tempfile
from contextlib import chdir
from pathlib import Path

from common import DATA, WORDPATH, table

from wordpath.text.wer import ErrorCounts

RECIPE = DATA / "kaldi-an4"
ROWS = {
    "{1}-{0}".format(*Path(row["path"]).stem.split("-")): row
    for row in table(DATA / "an4/manifest.tsv")
}


def shell(command):
    return subprocess.check_output(command, shell=True, text=True, stderr=subprocess.DEVNULL)


def keyed(text):
    return {line.split()[0]: " ".join(line.split()[1:]) for line in text.splitlines()}


def wer(texts):
    counts = ErrorCounts()
    for key, row in ROWS.items():
        counts.add(row["text"], texts.get(key, ""), str.split)
    return f"{counts.percent:.2f}"


def mbr(lattices, words):
    """Score lattices as Kaldi's recipes do, by minimum Bayes risk."""
    names, texts = {y: x for x, y in keyed(words.read_text()).items()}, {}
    ctm = shell(f"{lattices} | lattice-to-ctm-conf --acoustic-scale=0.1 ark:- -")
    for key, _, _, _, word, _ in map(str.split, ctm.splitlines()):
        texts[key] = f"{texts.get(key, '')} {names[word]}"
    return wer(texts)


def kaldi_lattices(system):
    steps = ["apply-cmvn --utt2spk=ark:utt2spk ark:cmvn.ark ark:mfcc.ark ark:-"]
    if (system / "final.mat").exists():
        steps += [f"splice-feats $(cat {system}/splice_opts) ark:- ark:-"]
        steps += [f"transform-feats {system}/final.mat ark:- ark:-"]
    else:
        steps += ["add-deltas ark:- ark:-"]
    options = "--max-active=7000 --beam=13 --lattice-beam=6 --acoustic-scale=0.1 --allow-partial"
    files = f"{system}/final.mdl {system}/graph/HCLG.fst ark:- ark:-"
    return " | ".join([*steps, f"gmm-latgen-faster {options} {files}"])


def best_paths(lattices, words):
    names = {y: x for x, y in keyed(words.read_text()).items()}
    found = keyed(shell(f"{lattices} | lattice-best-path --acoustic-scale=0.1 ark:- ark,t:-"))
    return {key: " ".join(map(names.get, ids.split())) for key, ids in found.items()}


with tempfile.TemporaryDirectory() as folder, chdir(folder):
    for key, row in ROWS.items():
        shell(f"ffmpeg -i {DATA / 'an4' / row['path']} -bitexact {key}.wav")
    Path("wav.scp").write_text("".join(f"{key} {folder}/{key}.wav\n" for key in sorted(ROWS)))
    Path("utt2spk").write_text("".join(f"{key} {key[:4]}\n" for key in sorted(ROWS)))
    speakers = {key[:4]: " ".join(x for x in ROWS if x[:4] == key[:4]) for key in sorted(ROWS)}
    Path("spk2utt").write_text("".join(f"{x} {keys}\n" for x, keys in speakers.items()))
    shell("compute-mfcc-feats --use-energy=false --dither=0 scp:wav.scp ark:mfcc.ark")
    shell("compute-cmvn-stats --spk2utt=ark:spk2utt ark:mfcc.ark ark:cmvn.ark")
    print("Same as Kaldi now | as heard.txt | WER | Kaldi's | MBR from our lattices | from its own")
    for name in ("tri1", "tri2", "tri3"):
        system = RECIPE / "exp" / name
        options = ["--model", system, "--graph", system / "graph", "--lattices", name]
        ours = keyed(subprocess.check_output([*WORDPATH, "transcribe", ".", *options], text=True))
        words, own = system / "graph/words.txt", None if name == "tri3" else kaldi_lattices(system)
        stored = keyed((system / "heard.txt").read_text())
        theirs = best_paths(own, words) if own else stored
        same = [sum(ours[key] == each[key] for key in ROWS) for each in (theirs, stored)]
        risks = mbr(f"cat {name}/*.lat", words), mbr(own, words) if own else ""
        print(name, *same, wer(ours), wer(theirs), *risks, sep=" | ", flush=True)
