"""Train a tiny model with CTC or LF-MMI, export it to ONNX, and decode a speaker it never heard.

python examples/train_tiny_model.py fsdd/manifest.tsv [ctc|lfmmi] [epochs]

The manifest lists the Free Spoken Digit Dataset's files, which are named digit_speaker_take.wav.
This example needs `pip install "wordpath[torch]"`.
"""

import csv
import string
import sys
import tempfile
import wave
from pathlib import Path

import kaldi_native_fbank as knf
import numpy as np
import onnxruntime
import torch
from torch import nn

import wordpath
from wordpath import graphs
from wordpath.training.torch import ctc_loss, lfmmi_loss

BINS, STRIDE = 23, 2


def features(path):
    """Return the normalized log-mel filterbank features of a WAV file, as (frames, bins)."""
    with wave.open(str(path)) as file:
        rate, samples = file.getframerate(), np.frombuffer(file.readframes(-1), "<i2")
    options = knf.FbankOptions()
    options.frame_opts.samp_freq, options.frame_opts.dither = rate, 0
    fbank = knf.OnlineFbank(options)
    fbank.accept_waveform(rate, samples.tolist())
    frames = np.array([fbank.get_frame(i) for i in range(fbank.num_frames_ready)])
    frames = np.maximum(frames - frames.max(), -12)  # the same range, however loud or noisy
    return torch.tensor((frames - frames.mean(axis=0)) / 3)


class Network(nn.Module):
    def __init__(self, num_tokens, width=96):
        super().__init__()
        layers = [nn.Conv1d(BINS, width, 5, STRIDE, 2), nn.ReLU()]
        for dilation in (1, 2, 4, 8):
            layers += [nn.BatchNorm1d(width), nn.Dropout(0.15)]
            layers += [nn.Conv1d(width, width, 3, 1, dilation, dilation), nn.ReLU()]
        self.layers = nn.Sequential(*layers, nn.Conv1d(width, num_tokens, 1))

    def forward(self, batch):
        return self.layers(batch.transpose(1, 2)).transpose(1, 2).log_softmax(2)


def varied(frames):
    """Augment features with a random speed and vocal tract length, since five speakers are few."""
    size = (
        round(len(frames) * (0.8 + 0.5 * torch.rand(1).item())),
        BINS + torch.randint(3, ()).item(),
    )
    stretched = nn.functional.interpolate(frames[None, None], size, mode="bilinear")[0, 0]
    first = torch.randint(size[1] - BINS + 1, ()).item()
    return stretched[:, first : first + BINS] + 0.2 * torch.randn(BINS)


def train(examples, num_tokens, objective, epochs):
    network, bigram = Network(num_tokens), nn.Parameter(torch.zeros(num_tokens, num_tokens))
    optimizer = torch.optim.AdamW([*network.parameters(), bigram])
    steps = epochs * -(-len(examples) // 16)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 5e-3, total_steps=steps)
    for epoch in range(epochs):
        for rows in torch.randperm(len(examples)).split(16):
            inputs, targets = zip(
                *((varied(examples[i][0]), examples[i][1]) for i in rows), strict=True
            )
            log_probs = network(nn.utils.rnn.pad_sequence(inputs, batch_first=True))
            lengths = [-(-len(frames) // STRIDE) for frames in inputs]
            if objective == "ctc":
                losses = ctc_loss(log_probs, targets, lengths)
            else:
                losses = lfmmi_loss(log_probs, targets, lengths, bigram=bigram.log_softmax(1))
            loss = losses[losses.isfinite()].mean()  # a clip can be too short for its letters
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
        if (epoch + 1) % 10 == 0:
            print(f"epoch {epoch + 1}: loss {loss.item():.3f}")
    return network.eval()


def main(manifest, objective="ctc", epochs=40):
    torch.manual_seed(0)
    with open(manifest) as file:
        rows = [
            (Path(manifest).parent / x["path"], x["text"])
            for x in csv.DictReader(file, delimiter="\t")
        ]
    words = sorted({text for _, text in rows})
    tokens = ["<blk>", *(x for x in string.ascii_lowercase if x in "".join(words))]
    held_out = max(path.stem.split("_")[1] for path, _ in rows)
    examples = [
        (features(x), list(map(tokens.index, text))) for x, text in rows if held_out not in x.stem
    ]
    network = train(examples, len(tokens), objective, int(epochs))

    with tempfile.TemporaryDirectory() as folder:
        onnx_file, graph = f"{folder}/tiny.onnx", f"{folder}/graph"
        axes = {"input_names": ["x"], "dynamic_axes": {"x": {1: "frames"}}}
        torch.onnx.export(network, (examples[0][0][None],), onnx_file, dynamo=False, **axes)
        lexicon = graphs.make_lexicon(tokens, words)
        graphs.save(graphs.build_tlg(lexicon, graphs.train_lm(words, 2)), lexicon, graph)
        session, decoder = onnxruntime.InferenceSession(onnx_file), wordpath.Decoder(graph, beam=50)
        right = [
            decoder.decode(session.run(None, {"x": features(x)[None].numpy()})[0]).text == text
            for x, text in rows
            if held_out in x.stem
        ]
    print(f"{objective}: {sum(right)} of {len(right)} digits by {held_out} are right")


if __name__ == "__main__":
    main(*sys.argv[1:])
