"""Tiny random transducers, with the files, tensors and metadata of each published layout."""

import json
from typing import NamedTuple

import onnx
from tiny_models import PIECES, _count, _nemo_streaming, _zipformer2, export, torch

WIDTH, LAYERS, HIDDEN = 6, 2, 5
WRITTEN = [*PIECES[:-4], "\u2581A", "\u2581", ",", "."]


def _encoding(convolve, features, level, memory=0.0):
    hidden = convolve((features - level[0]) / level[1]).transpose(1, 2)
    return torch.sin(2 * hidden + memory * torch.arange(WIDTH) / WIDTH)


class _Encoder(torch.nn.Module):
    """Every feature and every state bears on the frames, each state in its own way."""

    def __init__(self, is_nemo, level, subsampling, frames=None, has_prompt=False):
        super().__init__()
        self.is_nemo, self.level, self.frames, self.has_prompt = is_nemo, level, frames, has_prompt
        self.convolve = torch.nn.Conv1d(80, WIDTH, subsampling + 1, subsampling, subsampling // 2)

    def forward(self, x, *others):
        has_length = self.is_nemo or self.frames is None
        states = others[has_length:]
        memory = sum(torch.sin(x.float().mean() * (i + 2)) for i, x in enumerate(states))
        features = x if self.is_nemo else x.transpose(1, 2)
        frames = _encoding(self.convolve, features, self.level, memory)[:, : self.frames]
        after = [
            x / 2 + frames[0, -1, i % WIDTH] / 4 if x.is_floating_point() else x + self.frames
            for i, x in enumerate(states[: len(states) - self.has_prompt])
        ]
        stride = self.convolve.stride[0]
        lengths = [(others[0] + stride - 1) // stride] * has_length
        return frames.transpose(1, 2) if self.is_nemo else frames, *lengths, *after


class _Stateless(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.embed = torch.nn.Embedding(len(PIECES) + 3, WIDTH)
        self.project = torch.nn.Linear(2 * WIDTH, WIDTH)

    def forward(self, y):
        return self.project(self.embed(y + 1).flatten(1))


class _Lstm(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.embed = torch.nn.Embedding(len(PIECES) + 1, HIDDEN)
        self.lstm = torch.nn.LSTM(HIDDEN, HIDDEN, LAYERS)
        for parameter in self.lstm.parameters():
            parameter.data *= 3

    def forward(self, targets, length, hidden, cells):
        outputs, states = self.lstm(self.embed(targets.long()).transpose(0, 1), (hidden, cells))
        return outputs.permute(1, 2, 0), length + 0, *states


class _Joiner(torch.nn.Module):
    def __init__(self, width, columns, blank):
        super().__init__()
        self.mix = torch.nn.Linear(width, WIDTH)
        self.project = torch.nn.Linear(WIDTH, columns)
        weights = self.project.weight.data.normal_()
        weights /= weights.norm(dim=1, keepdim=True)  # so that any column can be the highest
        self.project.bias.data.zero_()[blank] = 0.7

    def forward(self, frames, outputs):
        if frames.ndim == 3:
            frames, outputs = frames.transpose(1, 2)[:, None], outputs.transpose(1, 2)[:, None]
        return 6 * self.project(torch.sin(2 * frames + 3 * self.mix(outputs)))


class _Fused(torch.nn.Module):
    def __init__(self, predictor, joiner):
        super().__init__()
        self.predictor, self.joiner = predictor, joiner

    def forward(self, frames, *inputs):
        outputs, *others = self.predictor(*inputs)
        return self.joiner(frames, outputs), *others


def _zipformer():
    metadata = {
        "model_type": "zipformer", "num_encoder_layers": "1,2", "encoder_dims": "8,12",
        "attention_dims": "4,6", "cnn_module_kernels": "5,7", "left_context_len": "6,3", "T": 39,
        "decode_chunk_len": 32,
    }  # fmt: skip
    values, convolved = [(1, 6, 1, 2), (2, 3, 1, 3)], [(1, 1, 8, 4), (2, 1, 12, 6)]
    shapes = [(1, 1, 8), (2, 1, 12), (1, 6, 1, 4), (2, 3, 1, 6), *values * 2, *convolved * 2]
    lengths = [torch.zeros(x, 1, dtype=torch.int64) for x in (1, 2)]
    return [torch.zeros(1, 39, 80), *lengths, *map(torch.zeros, shapes)], metadata


def _save(network, inputs, path, names, outputs=(), metadata=(), axes=None):
    """Name the tensors. `axes` gives the axis of each that may have any length."""
    names = [*names, *(f"state{i}" for i in range(len(names), len(inputs)))]
    axes = {name: {axis: f"{name}_size"} for name, axis in (axes or {}).items()}
    options = {"input_names": names, "output_names": list(outputs), "dynamic_axes": axes}
    export(network, inputs, path, metadata, **options)


def _save_tokens(path, tokens):
    path.write_text("".join(f"{x} {i}\n" for i, x in enumerate(tokens)), "utf-8")


def _save_icefall(folder, kind):
    suffix, tokens = "-epoch-9-avg-1.onnx", ["<blk>", "<unk>", *PIECES]
    if kind == "offline":
        inputs, metadata = [torch.zeros(1, 100, 80), _count(100)], {"model_type": "zipformer2"}
        names, frames, axes = ["x", "x_lens"], None, {"x": 1}
    else:
        inputs, metadata = _zipformer() if kind == "zipformer" else _zipformer2()[1:]
        names, frames, axes = ["x"], 8, None
    outputs = ["encoder_out", *["encoder_out_lens"] * (kind == "offline")]
    encoder = _Encoder(False, (-7, 4), 4, frames)
    _save(encoder, inputs, folder / f"encoder{suffix}", names, outputs, metadata, axes)
    metadata = {"context_size": 2, "vocab_size": len(tokens)}
    inputs, path = [torch.zeros(1, 2, dtype=torch.int64)], folder / f"decoder{suffix}"
    _save(_Stateless(), inputs, path, ["y"], ["decoder_out"], metadata, {"y": 0})
    names, joiner = ["encoder_out", "decoder_out"], _Joiner(WIDTH, len(tokens), 0)
    joiner.project.bias.data[1] = 0.3
    inputs, path = [torch.zeros(1, WIDTH), torch.zeros(1, WIDTH)], folder / f"joiner{suffix}"
    _save(joiner, inputs, path, names, ["logit"], {"joiner_dim": WIDTH}, dict.fromkeys(names, 0))
    _save_tokens(folder / "tokens.txt", tokens)


def _save_nemo_encoder(path, kind, durations):
    metadata = {
        "model_type": "EncDecRNNTBPEModel", "vocab_size": len(PIECES), "subsampling_factor": 8,
        "pred_rnn_layers": LAYERS, "pred_hidden": HIDDEN, "feat_dim": 80,
        "normalize_type": "per_feature", "url": "tdt" if durations else "rnnt",
    }  # fmt: skip
    names, outputs = ["audio_signal", "length"], ["outputs", "encoded_lengths"]
    if kind == "offline":
        inputs, encoder = [torch.zeros(1, 80, 100), _count(100)], _Encoder(True, (0, 1), 8)
        _save(encoder, inputs, path, names, outputs, metadata, {"audio_signal": 2})
        return
    _, inputs, own = _nemo_streaming()
    names += ["cache_last_channel", "cache_last_time", "cache_last_channel_len"]
    if kind == "prompted":
        prompts = {"en-US": 0, "en-GB": 1, "de-DE": 9, "auto": 101}
        own |= {"prompt_dictionary": json.dumps(prompts), "auto_prompt_id": 101}
        inputs, names = [*inputs, _count(0)], [*names, "prompt_index"]
    encoder = _Encoder(True, (-10, 4), 8, 4, has_prompt=kind == "prompted")
    _save(encoder, inputs, path, names, outputs, metadata | own)


def _save_nemo(folder, kind, durations, is_fused):
    encoder = folder / ("encoder-model.onnx" if is_fused else "encoder.onnx")
    _save_nemo_encoder(encoder, kind, durations)
    model = onnx.load(encoder)
    if is_fused:
        model.ClearField("metadata_props")
    weights = f"{encoder.name}.data" if is_fused else "encoder.weights"
    onnx.save(model, encoder, save_as_external_data=True, location=weights)
    predictor, joiner = _Lstm(), _Joiner(HIDDEN, len(PIECES) + 1 + durations, len(PIECES))
    ids, states = torch.zeros(1, 1, dtype=torch.int32), torch.zeros(2, LAYERS, 1, HIDDEN)
    inputs, frame = [ids, ids[0] + 1, *states], torch.zeros(1, WIDTH, 1)
    names = ["targets", "target_length", "input_states_1", "input_states_2"]
    outputs = ["outputs", "prednet_lengths", "output_states_1", "output_states_2"]
    axes = {name: int("states" in name) for name in ["encoder_outputs", *names, *outputs]}
    _save_tokens(folder / ("vocab.txt" if is_fused else "tokens.txt"), [*WRITTEN, "<blk>"])
    if is_fused:
        path, names = folder / "decoder_joint-model.onnx", ["encoder_outputs", *names]
        _save(_Fused(predictor, joiner), [frame, *inputs], path, names, outputs, (), axes)
        config = {"model_type": f"nemo-conformer-{'tdt' if durations else 'rnnt'}"}
        (folder / "config.json").write_text(json.dumps(config | {"subsampling_factor": 8}))
        return
    del axes["encoder_outputs"], axes["input_states_2"]  # Real exports fix that state's batch too.
    _save(predictor, inputs, folder / "decoder.onnx", names, outputs, (), axes)
    inputs, names = [frame, torch.zeros(1, HIDDEN, 1)], ["encoder_outputs", "decoder_outputs"]
    _save(joiner, inputs, folder / "joiner.onnx", names, ["outputs"], (), dict.fromkeys(names, 0))


class Layout(NamedTuple):
    save: object
    arguments: tuple
    streams: bool = False


LAYOUTS = {
    "zipformer": Layout(_save_icefall, ("zipformer",), True),
    "zipformer2": Layout(_save_icefall, ("zipformer2",), True),
    "offline zipformer": Layout(_save_icefall, ("offline",)),
    "cache-aware": Layout(_save_nemo, ("streaming", 0, False), True),
    "prompted": Layout(_save_nemo, ("prompted", 0, False), True),
    "rnnt": Layout(_save_nemo, ("offline", 0, False)),
    "tdt": Layout(_save_nemo, ("offline", 5, False)),
    "fused rnnt": Layout(_save_nemo, ("offline", 0, True)),
    "fused tdt": Layout(_save_nemo, ("offline", 5, True)),
}


def save_transducer(folder, layout):
    folder.mkdir(exist_ok=True)
    torch.manual_seed(3)
    LAYOUTS[layout].save(folder, *LAYOUTS[layout].arguments)
    return folder


def save_parakeet(folder, kind="TDT", **changes):
    """As transformers saves one. Returns the network."""
    import transformers

    torch.manual_seed(4)
    encoder = {
        "hidden_size": 8, "num_hidden_layers": 2, "num_attention_heads": 2, "intermediate_size": 12,
        "conv_kernel_size": 5, "subsampling_conv_channels": 3, "num_mel_bins": 80,
    }  # fmt: skip
    config = getattr(transformers, f"Parakeet{kind}Config")(
        encoder_config=encoder | changes,
        vocab_size=len(WRITTEN) + 1,
        blank_token_id=len(WRITTEN),
        decoder_hidden_size=WIDTH,
    )
    network = getattr(transformers, f"ParakeetFor{kind}")(config).eval()
    for name, tensor in network.state_dict().items():
        if tensor.ndim > 1:
            tensor.normal_(0, 1.5 * tensor[0].numel() ** -0.5)
        elif tensor.is_floating_point():
            tensor += torch.randn_like(tensor).abs() / 5
        if name == "joint.head.weight":
            tensor *= 4
    network.save_pretrained(folder)
    vocabulary = {symbol: column for column, symbol in enumerate(WRITTEN)}
    added = [{"id": len(WRITTEN), "content": "<blank>"}]
    tokenizer = {"model": {"vocab": vocabulary}, "added_tokens": added}
    (folder / "tokenizer.json").write_text(json.dumps(tokenizer))
    return network
