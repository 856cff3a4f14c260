"""Our int8 network against PyTorch's stock fp32 ONNX export, on one thread."""

import tempfile
from functools import partial

import numpy as np
import onnxruntime
import torch
from common import SETS, Row, best_seconds, clips, errors, remembered, scores, seconds_of, show
from transformers import Wav2Vec2ForCTC

import wordpath
from wordpath.models.registry import DEFAULT_MODEL


def stock_network():
    with tempfile.NamedTemporaryFile(suffix=".onnx") as file:
        torch.onnx.export(
            Wav2Vec2ForCTC.from_pretrained(DEFAULT_MODEL).eval(), (torch.randn(1, 16000),),
            file.name, input_names=["samples"], dynamic_axes={"samples": {1: "length"}},
            dynamo=False,
        )  # fmt: skip
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        session = onnxruntime.InferenceSession(file.name, options)

    def logits(samples):
        normalized = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
        return session.run(None, {"samples": normalized[None]})[0][0]

    return logits


def compare():
    recognizer, stock = wordpath.Recognizer(threads=1, refine=False), stock_network()
    every = [clip for name in SETS for clip in clips(name)]
    scored = {
        "wordpath, int8": [each for name in SETS for each in scores(name)],
        "Stock, fp32": [remembered(stock, b"stock")(clip.samples) for clip in every],
    }
    timed, seconds = every[::40], np.zeros(2)
    for clip in timed:
        runs = (partial(x, clip.samples) for x in (recognizer.model.log_probs, stock))
        seconds += list(best_seconds(dict(enumerate(runs))).values())
    rows = []
    for (name, all_scores), spent in zip(scored.items(), seconds, strict=True):
        texts = [recognizer.decoder.decode(each).text for each in all_scores]
        rows.append(Row(name, errors(every, texts), seconds_of(timed) / spent))
    return rows


if __name__ == "__main__":
    show(compare())
