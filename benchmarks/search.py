"""The search alone against pyctcdecode with 16 hypotheses: same scores, same LM, one core."""

import logging
import tempfile
from itertools import product

from common import best_seconds, clips, errors
from pyctcdecode import build_ctcdecoder

import wordpath
from wordpath.graphs import read_lm, write_arpa

logging.disable(logging.WARNING)
recognizer = wordpath.Recognizer()
every = [clip for name in ("clean", "other", "commonvoice") for clip in clips(name)]
scores = [recognizer.model.log_probs(clip.samples) for clip in every]
audio_seconds = sum(len(clip.samples) for clip in every) / 16000

names = {"<pad>": "", "|": " "}
labels = [names.get(token, token.lower()) for token in recognizer.model.tokens]
with tempfile.NamedTemporaryFile(suffix=".arpa") as arpa:
    write_arpa(lm := read_lm(), arpa.name)
    peer = build_ctcdecoder(labels, arpa.name, lm.vocabulary)

contenders = {
    "wordpath": lambda: [recognizer.decoder.decode(each).text for each in scores],
    "pyctcdecode": lambda: [peer.decode(each, beam_width=16) for each in scores],
}


def peer_errors(weights):
    peer.reset_params(**weights)
    return errors(every, contenders["pyctcdecode"]()).errors


grid = product((0.4, 0.5, 0.6, 0.7), (0.0, 1.5), (-10.0, -4.0))
weights = min(({"alpha": a, "beta": b, "unk_score_offset": u} for a, b, u in grid), key=peer_errors)
peer.reset_params(**weights)
print(f"pyctcdecode's best of 16 settings: {weights}")
seconds = best_seconds(contenders)
for name, decode in contenders.items():
    counts = errors(every, decode())
    speed = audio_seconds / seconds[name]
    print(f"{name:12} {counts.errors} errors, WER {counts.percent:.2f}, {speed:,.0f}x real time")
print(f"speed ratio {seconds['pyctcdecode'] / seconds['wordpath']:.1f}")
