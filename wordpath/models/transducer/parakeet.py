"""Writing a Parakeet checkpoint in Hugging Face's layout as ONNX networks, without PyTorch.

The encoder is a FastConformer. The three networks have the tensors of an export for sherpa-onnx.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.models.nemo import HOP
from wordpath.models.onnx.builder import FLOAT, INT64, LARGEST_BLOCK, OnnxBuilder
from wordpath.models.onnx.layers import Layer, Weights, large_layers, layer_norm
from wordpath.models.sources.checkpoint import SafetensorsWeights
from wordpath.models.sources.ctc import writing_ctc
from wordpath.models.sources.files import CONFIG_FILE, ModelFiles, read_json
from wordpath.models.transducer.exports import MOST_RNNT_SYMBOLS
from wordpath.text.tokens.files import token_columns

Config = Mapping[str, Any]

_TOKENIZER_FILE = "tokenizer.json"
_EPSILON = 1e-5  # This is PyTorch's default, for every norm.
_END = 1 << 30  # A slice that ends here goes to the end of its axis.
_SUPPORTED = {"hidden_act": "relu"}
_SUPPORTED_ENCODER = {"hidden_act": "silu", "subsampler_hidden_act": "relu"}


def import_checkpoint(files: ModelFiles, destination: Path) -> None:
    """Convert a ParakeetForTDT or a ParakeetForRNNT to a stored model."""
    config = read_json(path := files.fetch([CONFIG_FILE]) / CONFIG_FILE)
    for given, supported in (
        (config, _SUPPORTED),
        (config.get("encoder_config"), _SUPPORTED_ENCODER),
    ):
        if not isinstance(given, dict) or any(given.get(x, y) != y for x, y in supported.items()):
            raise InputError(
                f"{path} describes layers that are not converted. Use the model's export for "
                "sherpa-onnx or onnx-asr."
            )
    with writing_ctc(files, [_TOKENIZER_FILE, *files.safetensors], destination) as draft:
        try:
            draft.header.update(_header(config, draft.source), source_file=files.safetensors[0])
            weights = SafetensorsWeights([draft.source / x for x in files.safetensors], False)
            for name, write in _WRITERS.items():
                write(_Writer(net := OnnxBuilder(files.int8), weights), config)
                net.save(draft.folder / f"{name}.onnx")
        except KeyError as error:
            raise InputError(f"{files.label} lacks {error}. Use a whole checkpoint.") from None
        except (SafetensorError, TypeError, FileNotFoundError) as error:
            raise InputError(f"{files.label} cannot be read ({error}). Copy it again.") from None


def _header(config: Config, folder: Path) -> dict[str, Any]:
    tokenizer, encoder = read_json(path := folder / _TOKENIZER_FILE), config["encoder_config"]
    added = {token["content"]: token["id"] for token in tokenizer.get("added_tokens", ())}
    symbols = token_columns(tokenizer["model"]["vocab"] | added, path)
    return {
        "family": "transducer",
        "architecture": "NeMo",
        "tokens": [symbols[column] for column in range(config["vocab_size"])],
        "blank": config["blank_token_id"],
        "hop": HOP * encoder["subsampling_factor"],
        "encoder": "log-mel",
        "features": {"style": "nemo", "bins": encoder["num_mel_bins"], "per_feature": True},
        "width": config["decoder_hidden_size"],
        "joiner": "lstm",
        "state_shape": [config["num_decoder_layers"], config["decoder_hidden_size"]],
        "most_symbols": config.get("max_symbols_per_step", MOST_RNNT_SYMBOLS),
        "durations": list(config.get("durations", ())),
    }


class _Writer:
    """Adds a checkpoint's layers to a network. Activations have the shape (rows, channels)."""

    def __init__(self, net: OnnxBuilder, weights: Weights) -> None:
        self.net, self.op, self.weights = net, net.op, weights

    def layer(self, name: str, scale: float = 1.0) -> Layer:
        """Return a layer's parameters times `scale`. A pointwise convolution gives a matrix."""
        weight, bias = self.weights[f"{name}.weight"], f"{name}.bias"
        weight = weight[:, :, 0] if weight.shape[2:] == (1,) else weight
        return Layer(weight * scale, self.weights[bias] * scale if bias in self.weights else None)

    def linear(self, x: str, layer: Layer) -> str:
        return large_layers(self.net, x, LARGEST_BLOCK, layer)[0]

    def norm(self, x: str, name: str) -> str:
        return layer_norm(self.net, x, self.weights, name, _EPSILON)

    def silu(self, x: str) -> str:
        return self.op("Mul", x, self.op("Sigmoid", x))

    def rows(self, x: str, width: int) -> str:
        return self.op("Reshape", x, [-1, width])


def _write_encoder(writer: _Writer, whole: Config) -> None:
    net, op, config = writer.net, writer.op, whole["encoder_config"]
    features = net.input("audio_signal", [1, config["num_mel_bins"], "features"])
    x = _subsampled(
        writer, op("Slice", features, [0], net.input("length", [1], INT64), [2]), config
    )
    count = op("Shape", x, end=1)
    positions = _positions(writer, count, config["hidden_size"])
    for index in range(config["num_hidden_layers"]):
        name = f"encoder.layers.{index}"
        x = op("Add", x, _feed_forward(writer, x, name, 1))
        normed = writer.norm(x, f"{name}.norm_self_att")
        x = op("Add", x, _attention(writer, normed, positions, count, f"{name}.self_attn"))
        x = op("Add", x, _convolution(writer, writer.norm(x, f"{name}.norm_conv"), f"{name}.conv"))
        x = writer.norm(op("Add", x, _feed_forward(writer, x, name, 2)), f"{name}.norm_out")
    x = op("Transpose", net.linear(x, *writer.layer("encoder_projector")))
    net.output("outputs", op("Unsqueeze", x, [0]), [1, whole["decoder_hidden_size"], "frames"])
    net.output("encoded_lengths", count, [1], INT64)


def _subsampled(writer: _Writer, features: str, config: Config) -> str:
    """Add the strided convolutions. Each but the first is depthwise, and then pointwise."""
    op, name = writer.op, "encoder.subsampling"
    pads = [config["subsampling_conv_kernel_size"] // 2] * 4
    strided = {"strides": [config["subsampling_conv_stride"]] * 2, "pads": pads}

    def convolved(x: str, index: int, **attributes: Any) -> str:
        parameters = (writer.weights[f"{name}.layers.{index}.{x}"] for x in ("weight", "bias"))
        return op("Conv", x, *parameters, **attributes)

    x = op("Unsqueeze", op("Transpose", features, perm=[0, 2, 1]), [0])
    x = op("Relu", convolved(x, 0, **strided))
    for stage in range(1, int(config["subsampling_factor"]).bit_length() - 1):
        x = convolved(x, 3 * stage - 1, group=config["subsampling_conv_channels"], **strided)
        x = op("Relu", convolved(x, 3 * stage))
    scale = config["hidden_size"] ** 0.5 if config.get("scale_input", True) else 1.0
    layer = writer.layer(f"{name}.linear", scale)
    x = writer.rows(op("Transpose", x, perm=[0, 2, 1, 3]), layer.weight.shape[1])
    return writer.net.linear(x, *layer)


def _positions(writer: _Writer, count: str, width: int) -> str:
    """Add the sinusoids of each distance between two of `count` frames, from the largest down."""
    op, frames = writer.op, writer.op("Squeeze", count)
    distances = op("Cast", op("Range", op("Sub", frames, 1), op("Neg", frames), -1), to=FLOAT)
    rates = 1e4 ** (-np.arange(0, width, 2) / width)
    angles = op("Mul", op("Reshape", distances, [-1, 1, 1]), rates[:, None])
    return writer.rows(op("Concat", op("Sin", angles), op("Cos", angles), axis=2), width)


def _feed_forward(writer: _Writer, x: str, block: str, number: int) -> str:
    x, name = writer.norm(x, f"{block}.norm_feed_forward{number}"), f"{block}.feed_forward{number}"
    x = writer.silu(writer.linear(x, writer.layer(f"{name}.linear1")))
    return writer.linear(x, writer.layer(f"{name}.linear2", scale=0.5))


def _attention(writer: _Writer, x: str, positions: str, count: str, name: str) -> str:
    """Add self-attention with the relative positions of Transformer-XL."""
    op, (heads, size) = writer.op, writer.weights[f"{name}.bias_u"].shape
    scale = size**-0.5

    def by_head(x: str, *order: int) -> str:
        return op("Transpose", op("Reshape", x, [-1, heads, size]), perm=order)

    def scores(query: str, bias: str, keys: str) -> str:
        biased = op("Add", query, scale * writer.weights[f"{name}.{bias}"][:, None])
        return op("MatMul", biased, by_head(keys, 1, 2, 0))

    layers = (
        writer.layer(f"{name}.{x}_proj", y) for x, y in zip("qkv", (scale, 1, 1), strict=True)
    )
    query, keys, values = large_layers(writer.net, x, LARGEST_BLOCK, *layers)
    query = by_head(query, 1, 0, 2)
    distances = writer.linear(positions, writer.layer(f"{name}.relative_k_proj"))
    by_distance = scores(query, "bias_v", distances)
    # Without its first `count` numbers, each padded matrix has its rows shifted one by one.
    flat = op("Reshape", op("Pad", by_distance, [0, 0, 1, 0, 0, 0]), [heads, -1])
    shifted = op("Reshape", op("Slice", flat, count, [_END], [1]), op("Shape", by_distance))
    total = op("Add", scores(query, "bias_u", keys), op("Slice", shifted, [0], count, [2]))
    mixed = op("MatMul", op("Softmax", total), by_head(values, 1, 0, 2))
    mixed = writer.rows(op("Transpose", mixed, perm=[1, 0, 2]), heads * size)
    return writer.linear(mixed, writer.layer(f"{name}.o_proj"))


def _convolution(writer: _Writer, x: str, name: str) -> str:
    op, (kernel, bias) = writer.op, writer.layer(f"{name}.depthwise_conv")
    x = writer.linear(x, writer.layer(f"{name}.pointwise_conv1"))
    x, gate = writer.net.node("Split", [x], 2, axis=1)
    x = op("Unsqueeze", op("Transpose", op("Mul", x, op("Sigmoid", gate))), [0, 2])
    kernel, bias = _with_batch_norm(kernel, bias, writer.weights, f"{name}.norm")
    pads = [0, kernel.shape[2] // 2] * 2
    x = op("Conv", x, kernel[:, :, None], bias, group=len(kernel), pads=pads)
    x = writer.silu(op("Transpose", op("Squeeze", x, [0, 2])))
    return writer.linear(x, writer.layer(f"{name}.pointwise_conv2"))


def _with_batch_norm(
    kernel: Floats, bias: Floats | None, weights: Weights, name: str
) -> tuple[Floats, Floats]:
    """Return a convolution that also does the work of the batch norm after it."""
    scale = weights[f"{name}.weight"] / np.sqrt(weights[f"{name}.running_var"] + _EPSILON)
    shift = (0 if bias is None else bias) - weights[f"{name}.running_mean"]
    return kernel * scale[:, None, None], shift * scale + weights[f"{name}.bias"]


def _write_decoder(writer: _Writer, config: Config) -> None:
    net, op, weights = writer.net, writer.op, writer.weights
    shape = [config["num_decoder_layers"], "rows", width := config["decoder_hidden_size"]]
    tokens, lengths = net.input("targets", ["rows", 1], INT64), net.input("target_length", ["rows"])
    hidden, cells = net.input("hidden", shape), net.input("cells", shape)
    x, after = writer.rows(op("Gather", weights["decoder.embedding.weight"], tokens), width), []
    for index in range(config["num_decoder_layers"]):
        weight, bias = (
            [weights[f"decoder.lstm.{part}_{x}_l{index}"] for x in ("ih", "hh")]
            for part in ("weight", "bias")
        )
        both = op("Concat", x, op("Gather", hidden, index), axis=1)
        gates = writer.linear(both, Layer(np.hstack(weight), bias[0] + bias[1]))
        enter, forget, new, leave = net.node("Split", [gates], 4, axis=1)
        kept = op("Mul", op("Sigmoid", forget), op("Gather", cells, index))
        cell = op("Add", kept, op("Mul", op("Sigmoid", enter), op("Tanh", new)))
        x = op("Mul", op("Sigmoid", leave), op("Tanh", cell))
        after.append([op("Unsqueeze", each, [0]) for each in (x, cell)])
    x = writer.linear(x, writer.layer("decoder.decoder_projector"))
    net.output("outputs", op("Unsqueeze", x, [2]), ["rows", width, 1])
    net.output("prednet_lengths", lengths, ["rows"], INT64)
    for name, layers in zip(("next_hidden", "next_cells"), zip(*after, strict=True), strict=True):
        net.output(name, op("Concat", *layers, axis=0), shape)


def _write_joiner(writer: _Writer, config: Config) -> None:
    net, op, width = writer.net, writer.op, config["decoder_hidden_size"]
    inputs = (net.input(f"{x}_outputs", ["rows", width, 1]) for x in ("encoder", "decoder"))
    head = writer.layer("joint.head")
    logits = writer.linear(op("Relu", writer.rows(op("Add", *inputs), width)), head)
    net.output("outputs", op("Unsqueeze", logits, [1, 2]), ["rows", 1, 1, len(head.weight)])


_WRITERS = {"encoder": _write_encoder, "decoder": _write_decoder, "joiner": _write_joiner}
