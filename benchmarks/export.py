"""The default LM's expanded TLG, exported: fstinfo reads it, and kaldi-decoder searches it."""

import os
import subprocess
import tempfile
import time

import kaldi_decoder
import kaldifst
import numpy as np
from common import WORDPATH, clips

import wordpath

BEAM = 20

with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    subprocess.run([*WORDPATH, "graph", "build", "--static", "-o", "static"], check=True)
    subprocess.run([*WORDPATH, "graph", "export", "static", "-o", "TLG.fst"], check=True)
    info = subprocess.check_output(["fstinfo", "TLG.fst"], text=True).splitlines()
    print(*(line for line in info if line.startswith("# of")), sep="\n")

    recognizer = wordpath.Recognizer(graph="static", lm_weight=1, beam=BEAM, max_active=1_000_000)
    space, fst = recognizer.decoder._space(None, None, {}), kaldifst.StdVectorFst.read("TLG.fst")
    decoder = kaldi_decoder.FasterDecoder(fst, kaldi_decoder.FasterDecoderOptions(beam=BEAM))
    gaps, seconds = [], np.zeros(2)
    for clip in clips("other")[::2]:
        scores = recognizer.model.log_probs(clip.samples)
        times = [time.perf_counter()]
        search = space.start()
        search.advance(scores)
        ours = search.best_path().cost
        times.append(time.perf_counter())
        decoder.decode(kaldi_decoder.DecodableCtc(scores))
        theirs = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[3]
        seconds += np.diff([*times, time.perf_counter()])
        gaps.append(ours - theirs.value1 - theirs.value2)
    gaps = np.array(gaps)
    print(
        f"best cost within 0.01 of kaldi-decoder's on {(abs(gaps) < 0.01).sum()} of {len(gaps)}; "
        f"lower on {(gaps <= -0.01).sum()}, higher on {(gaps >= 0.01).sum()}; "
        f"{seconds[1] / seconds[0]:.1f} times its speed"
    )
