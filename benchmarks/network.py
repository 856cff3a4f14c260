"""Our int8 network against PyTorch's stock fp32 ONNX export, on one thread.

With --wer, also the errors of each on all of clean, other and commonvoice.
"""

import sys
import tempfile
from functools import partial

import numpy as np
import onnxruntime
import torch
from common import best_seconds, clips, errors
from transformers import Wav2Vec2ForCTC

import wordpath
from wordpath.models._import import DEFAULT_MODEL

recognizer = wordpath.Recognizer(threads=1)
with tempfile.NamedTemporaryFile(suffix=".onnx") as file:
    torch.onnx.export(
        Wav2Vec2ForCTC.from_pretrained(DEFAULT_MODEL).eval(), (torch.randn(1, 16000),), file.name,
        input_names=["samples"], dynamic_axes={"samples": {1: "length"}}, dynamo=False,
    )  # fmt: skip
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(file.name, options)


def stock(samples):
    normalized = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
    return session.run(None, {"samples": normalized[None]})[0][0]


def score(network, some_clips):
    return [network(clip.samples) for clip in some_clips]


networks = {"wordpath": recognizer.model.log_probs, "stock fp32": stock}
timed = clips("clean")[::20] + clips("other")[::20]
seconds = best_seconds({name: partial(score, each, timed) for name, each in networks.items()})
for name in networks:
    print(f"{name:11} {sum(len(x.samples) for x in timed) / 16000 / seconds[name]:.1f}x real time")
print(f"speed ratio {seconds['stock fp32'] / seconds['wordpath']:.2f}")

if "--wer" in sys.argv:
    every = [clip for name in ("clean", "other", "commonvoice") for clip in clips(name)]
    for name, network in networks.items():
        counts = errors(every, [recognizer.decoder.decode(x).text for x in score(network, every)])
        print(f"{name:11} {counts.errors} errors, WER {counts.percent:.2f}")
