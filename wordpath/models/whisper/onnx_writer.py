"""Writes a Whisper checkpoint as two ONNX graphs, without PyTorch.

`encoder.onnx` computes only the positions of the window that it is asked for, and adds a bias to
each one's attention logits. One position can so stand for several. It returns the keys and values
that each layer of the decoder attends to.

`decoder.onnx` takes any number of new tokens, the cached keys and values of earlier ones, and a
mask. One call can so extend a text, check a draft, or score several branches of a text. It also
returns where in the audio each new token attends.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import onnx
from onnx import helper

from wordpath.models.onnx.builder import CONTRIB, FLOAT, INT64, LARGEST_BLOCK, OnnxBuilder
from wordpath.models.onnx.layers import Layer, Weights, gelu, large_layers, layer_norm, read_layer

Config = Mapping[str, Any]

_EPSILON = 1e-5
_HEAD_SIZE = 64  # Every Whisper of OpenAI's has this.
_CHEAP_BLOCK = 16  # The rotation before a feed-forward layer's second product has this block size.


def write_encoder(weights: Weights, config: Config, path: Path, int8: bool) -> None:
    """Write the graph from log-mel features to the decoder's cross-attention keys and values."""
    net, heads = OnnxBuilder(int8), config["encoder_attention_heads"]
    features = net.input("features", [config["num_mel_bins"], "frames"])
    rows, positions = (net.input(name, ["audio"], INT64) for name in ("rows", "positions"))
    bias = net.input("audio_bias", ["audio"])
    x = net.op("Gather", _convolved(net, features, weights), rows)
    x = net.op("Add", x, net.op("Gather", weights["encoder.embed_positions.weight"], positions))
    x = _encoder_layers(net, x, bias, weights, config["encoder_layers"], heads)
    x = layer_norm(net, x, weights, "encoder.layer_norm", _EPSILON)
    names = [f"decoder.layers.{layer}.encoder_attn" for layer in range(config["decoder_layers"])]
    memory = _projections(net, x, weights, names, "kv", config["decoder_attention_heads"])
    for index, tensor in enumerate(memory):
        net.output(f"audio_{index}", net.op("Unsqueeze", tensor, [1]), _audio_shape(config, index))
    net.save(path)


def write_early_layers(weights: Weights, path: Path) -> None:
    """Write an int8 graph that gives the output of the convolutions and of the second layer.

    The two stand side by side in each row, and the second is without the position's embedding.
    """
    net, (width, bins, _) = OnnxBuilder(int8=True), weights["encoder.conv1.weight"].shape
    convolved = _convolved(net, net.input("features", [bins, "frames"]), weights)
    positions = net.input("positions", ["audio"], INT64)
    embedded = net.op("Gather", weights["encoder.embed_positions.weight"], positions)
    no_bias, x = (
        net.op("Expand", 0.0, net.op("Shape", positions)),
        net.op("Add", convolved, embedded),
    )
    x = net.op("Sub", _encoder_layers(net, x, no_bias, weights, 2, width // _HEAD_SIZE), embedded)
    net.output("layers", net.op("Concat", convolved, x, axis=1), ["audio", 2 * width])
    net.save(path)


def write_decoder(
    weights: Weights, config: Config, timing_heads: Sequence[Sequence[int]], path: Path, int8: bool
) -> None:
    """Write the graph from embedded tokens to the logits of the token after each.

    Its last output is the mean cross-attention of `timing_heads`, which are (layer, head) pairs.
    """
    net, heads = OnnxBuilder(int8), config["decoder_attention_heads"]
    x, positions = (
        net.input("embedded", ["new", config["d_model"]]),
        net.input("positions", ["new"], INT64),
    )
    mask, bias = net.input("mask", ["new", "text"]), net.input("audio_bias", ["audio"])
    x = net.op("Add", x, net.op("Gather", weights["decoder.embed_positions.weight"], positions))
    timing = []
    for layer in range(config["decoder_layers"]):
        name, pair = f"decoder.layers.{layer}", (2 * layer, 2 * layer + 1)
        normed = layer_norm(net, x, weights, f"{name}.self_attn_layer_norm", _EPSILON)
        queries, *new = _projections(net, normed, weights, [f"{name}.self_attn"], "qkv", heads)
        text = []
        for index, tensor, time_axis in zip(pair, new, (2, 1), strict=True):
            past = net.input(f"past_{index}", _shape(config, index, "past"))
            text.append(net.op("Concat", past, tensor, axis=time_axis))
            net.output(f"text_{index}", text[-1], _shape(config, index, "text"))
        by_head = _attention(net, [queries, *text], mask)[1]
        x = _with_heads(net, x, by_head, weights, f"{name}.self_attn")
        normed = layer_norm(net, x, weights, f"{name}.encoder_attn_layer_norm", _EPSILON)
        [queries] = _projections(net, normed, weights, [f"{name}.encoder_attn"], "q", heads)
        audio = [net.input(f"audio_{index}", _audio_shape(config, index)) for index in pair]
        shares, by_head = _attention(net, [net.op("Unsqueeze", queries, [2]), *audio], bias)
        shares, by_head = (net.op("Squeeze", each, [2]) for each in (shares, by_head))
        x = _with_heads(net, x, by_head, weights, f"{name}.encoder_attn")
        if own := [head for at, head in timing_heads if at == layer]:
            timing.append(net.op("Gather", shares, own))
        x = _feed_forward(net, x, weights, name)
    x = layer_norm(net, x, weights, "decoder.layer_norm", _EPSILON)
    # As in transformers, an output layer that the checkpoint has is used, whatever its config says.
    is_tied = config.get("tie_word_embeddings", True) and "proj_out.weight" not in weights
    output = weights["decoder.embed_tokens.weight" if is_tied else "proj_out.weight"]
    [logits] = large_layers(net, x, LARGEST_BLOCK, Layer(output, None))
    net.output("logits", logits, ["new", config["vocab_size"]])
    mean = net.op("ReduceMean", net.op("Concat", *timing, axis=0), axes=[0], keepdims=0)
    net.output("attention", mean, ["new", "audio"])
    net.save(path)


def with_attention(path: Path) -> bytes:
    """Return a decoder that was stored without its last output, with that output added.

    It is the mean cross-attention of all the heads of the later half of the layers.
    """
    model = onnx.load(path)
    softmaxes = [node.output[0] for node in model.graph.node if node.op_type == "Softmax"]
    cross = softmaxes[1::2]  # each layer attends to the text first
    model.graph.node.extend(
        [
            helper.make_node("Concat", cross[len(cross) // 2 :], ["heads"], axis=0),
            helper.make_node("ReduceMean", ["heads"], ["attention"], axes=[0], keepdims=0),
        ]
    )
    model.graph.output.append(helper.make_tensor_value_info("attention", FLOAT, ["new", "audio"]))
    return bytes(model.SerializeToString())


def _convolved(net: OnnxBuilder, features: str, weights: Weights) -> str:
    """Return the output of the encoder's convolutions, with a row for each position."""
    x = net.op("Unsqueeze", features, [0, 2])
    for name, stride in (("encoder.conv1", 1), ("encoder.conv2", 2)):
        # onnxruntime has a fast kernel only for images, so time becomes an image's width.
        kernel, offsets = weights[f"{name}.weight"], weights[f"{name}.bias"]
        x = net.op("Conv", x, kernel[:, :, None], offsets, pads=[0, 1, 0, 1], strides=[1, stride])
        x = gelu(net, x)
    return net.op("Transpose", net.op("Squeeze", x, [0, 2]))


def _encoder_layers(
    net: OnnxBuilder, x: str, bias: str, weights: Weights, count: int, heads: int
) -> str:
    # The bias joins each head's keys as one more channel, which a constant 1 in the queries reads.
    extra = net.op("Expand", net.op("Unsqueeze", bias, [1, 2]), [1, heads, 1])
    for layer in range(count):
        name = f"encoder.layers.{layer}"
        normed = layer_norm(net, x, weights, f"{name}.self_attn_layer_norm", _EPSILON)
        x = _attend_in_blocks(net, x, normed, extra, weights, f"{name}.self_attn", heads)
        x = _feed_forward(net, x, weights, name)
    return x


def _shape(config: Config, index: int, time: str) -> list[int | str]:
    """Return the shape of a decoder layer's keys, at an even index, or of its values."""
    heads = config["decoder_attention_heads"]
    size = config["d_model"] // heads
    return [heads, time, size] if index % 2 else [heads, size, time]


def _audio_shape(config: Config, index: int) -> list[int | str]:
    """The extra axis has each new token multiplied alone, which spares onnxruntime from repacking
    the keys and values at every step."""
    heads, *rest = _shape(config, index, "audio")
    return [heads, 1, *rest]


def _split_projections(
    net: OnnxBuilder, x: str, weights: Weights, names: list[str], roles: str, heads: int
) -> list[str]:
    """Project `x` to queries, keys or values, each with the axes (time, head, channel)."""
    layers = []
    for name in names:
        for role in roles:
            weight = weights[f"{name}.{role}_proj.weight"]
            scale = (len(weight) // heads) ** -0.5 if role == "q" else 1
            bias = None if role == "k" else scale * weights[f"{name}.{role}_proj.bias"]
            layers.append(Layer(scale * weight, bias))
    return [
        net.op("Reshape", y, [0, heads, -1]) for y in large_layers(net, x, LARGEST_BLOCK, *layers)
    ]


def _projections(
    net: OnnxBuilder, x: str, weights: Weights, names: list[str], roles: str, heads: int
) -> list[str]:
    """Return `_split_projections` with the head as the first axis. Keys come transposed."""
    orders = [[1, 2, 0] if role == "k" else [1, 0, 2] for role in roles] * len(names)
    pairs = zip(_split_projections(net, x, weights, names, roles, heads), orders, strict=True)
    return [net.op("Transpose", y, perm=order) for y, order in pairs]


def _attention(net: OnnxBuilder, projected: list[str], bias: str) -> tuple[str, str]:
    """Return the attention's weights and its output, both by head."""
    queries, keys, values = projected
    shares = net.op("Softmax", net.op("Add", net.op("MatMul", queries, keys), bias), axis=-1)
    return shares, net.op("MatMul", shares, values)


def _with_heads(net: OnnxBuilder, x: str, by_head: str, weights: Weights, name: str) -> str:
    joined = net.op("Reshape", net.op("Transpose", by_head, perm=[1, 0, 2]), [0, -1])
    return _with_output(net, x, joined, weights, name)


def _with_output(net: OnnxBuilder, x: str, joined: str, weights: Weights, name: str) -> str:
    [output] = large_layers(net, joined, LARGEST_BLOCK, read_layer(weights, f"{name}.out_proj"))
    return net.op("Add", x, output)


def _attend_in_blocks(
    net: OnnxBuilder, x: str, normed: str, extra: str, weights: Weights, name: str, heads: int
) -> str:
    """Return `x` plus its self-attention. `extra` is one more channel for each head's keys.

    onnxruntime's fused operator never holds all the weights at once, but only if it has no bias.
    """
    queries, keys, values = _split_projections(net, normed, weights, [name], "qkv", heads)
    queries = net.op("Pad", queries, [0, 0, 0, 0, 0, 1], 1.0)
    keys = net.op("Concat", keys, extra, axis=2)
    batch = [
        net.op("Unsqueeze", net.op("Reshape", y, [0, -1]), [0]) for y in (queries, keys, values)
    ]
    joined = net.op("MultiHeadAttention", *batch, num_heads=heads, scale=1.0, domain=CONTRIB)
    return _with_output(net, x, net.op("Squeeze", joined, [0]), weights, name)


def _feed_forward(net: OnnxBuilder, x: str, weights: Weights, name: str) -> str:
    normed = layer_norm(net, x, weights, f"{name}.final_layer_norm", _EPSILON)
    [wide] = large_layers(net, normed, LARGEST_BLOCK, read_layer(weights, f"{name}.fc1"))
    [narrow] = large_layers(net, gelu(net, wide), _CHEAP_BLOCK, read_layer(weights, f"{name}.fc2"))
    return net.op("Add", x, narrow)
