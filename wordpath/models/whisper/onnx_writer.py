"""Writes a Whisper checkpoint as two ONNX graphs, without PyTorch.

`encoder.onnx` computes only the positions of the window that it is asked for, and adds a bias to
each one's attention logits. One position can so stand for several. It returns the keys and values
that each layer of the decoder attends to.

`decoder.onnx` takes any number of new tokens, the cached keys and values of earlier ones, and a
mask. One call can so extend a text, check a draft, or score several branches of a text. It also
returns where in the audio each new token attends. A step has so few rows that the number of nodes
decides much of its time.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import onnx
from onnx import helper

from wordpath.models.onnx.builder import CONTRIB, FLOAT, INT64, LARGEST_BLOCK, OnnxBuilder
from wordpath.models.onnx.layers import (
    Layer,
    Weights,
    coarse_layers,
    gelu,
    large_layers,
    layer_norm,
    quick_gelu,
    read_layer,
)

Config = Mapping[str, Any]
Products = Callable[..., list[str]]  # It is `large_layers` or `coarse_layers`.

_EPSILON = 1e-5
_HEAD_SIZE = 64  # Every Whisper of OpenAI's has this.
_CHEAP_BLOCK = 16  # The rotation before a feed-forward layer's second product has this block size.
_MOST_LONE_TOKENS = 8


class _Audio(NamedTuple):
    """The tensors that the cross-attentions of all the decoder's layers share."""

    bias: str
    query_shape: str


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
    heads = config["decoder_attention_heads"]
    names = [f"decoder.layers.{layer}.encoder_attn" for layer in range(config["decoder_layers"])]
    projections = [layer for name in names for layer in _projections(weights, name, "kv", heads)]
    for index, y in enumerate(large_layers(net, x, LARGEST_BLOCK, *projections)):
        order = [1, 0, 2] if index % 2 else [1, 2, 0]
        by_head = net.op("Transpose", net.op("Reshape", y, [0, heads, -1]), perm=order)
        net.output(f"audio_{index}", net.op("Unsqueeze", by_head, [1]), _audio_shape(config, index))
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
    net = OnnxBuilder(int8)
    x, positions = (
        net.input("embedded", ["new", config["d_model"]]),
        net.input("positions", ["new"], INT64),
    )
    mask = net.op("Unsqueeze", net.input("mask", ["new", "text"]), [0, 1])
    audio = _Audio(net.input("audio_bias", ["audio"]), _query_shape(net, positions, config))
    x = net.op("Add", x, net.op("Gather", weights["decoder.embed_positions.weight"], positions))
    timing = []
    for layer in range(config["decoder_layers"]):
        x = _attend_to_text(net, x, mask, weights, config, layer)
        x, shares = _attend_to_audio(net, x, audio, weights, config, layer)
        if own := [head for at, head in timing_heads if at == layer]:
            timing.append(net.op("Gather", shares, own))
        x = _feed_forward(net, x, weights, f"decoder.layers.{layer}", coarse_layers)
    x = layer_norm(net, x, weights, "decoder.layer_norm", _EPSILON)
    # As in transformers, an output layer that the checkpoint has is used, whatever its config says.
    is_tied = config.get("tie_word_embeddings", True) and "proj_out.weight" not in weights
    output = weights["decoder.embed_tokens.weight" if is_tied else "proj_out.weight"]
    [logits] = coarse_layers(net, x, LARGEST_BLOCK, Layer(output, None))
    net.output("logits", logits, ["new", config["vocab_size"]])
    mean = net.op("ReduceMean", net.op("Concat", *timing, axis=0), axes=[0], keepdims=0)
    net.output("attention", net.op("Flatten", mean, axis=2), ["new", "audio"])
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
        x = _attend_in_blocks(net, x, extra, weights, f"{name}.self_attn", heads)
        x = _feed_forward(net, x, weights, name, large_layers)
    return x


def _attend_in_blocks(
    net: OnnxBuilder, x: str, extra: str, weights: Weights, name: str, heads: int
) -> str:
    """Return `x` plus its self-attention. `extra` is one more channel for each head's keys.

    onnxruntime's fused operator never holds all the weights at once, but only if it has no bias.
    """
    normed = layer_norm(net, x, weights, f"{name}_layer_norm", _EPSILON)
    projected = large_layers(net, normed, LARGEST_BLOCK, *_projections(weights, name, "qkv", heads))
    queries, keys, values = (net.op("Reshape", y, [0, heads, -1]) for y in projected)
    queries = net.op("Pad", queries, [0, 0, 0, 0, 0, 1], 1.0)
    keys = net.op("Concat", keys, extra, axis=2)
    batch = [
        net.op("Unsqueeze", net.op("Reshape", y, [0, -1]), [0]) for y in (queries, keys, values)
    ]
    joined = net.op("MultiHeadAttention", *batch, num_heads=heads, scale=1.0, domain=CONTRIB)
    return _with_output(net, x, net.op("Squeeze", joined, [0]), weights, name, large_layers)


def _attend_to_text(
    net: OnnxBuilder, x: str, mask: str, weights: Weights, config: Config, layer: int
) -> str:
    """Return `x` plus its self-attention. This adds the layer's cache as inputs and outputs."""
    name, heads = f"decoder.layers.{layer}.self_attn", config["decoder_attention_heads"]
    indices, size = (2 * layer, 2 * layer + 1), config["d_model"] // heads
    normed = layer_norm(net, x, weights, f"{name}_layer_norm", _EPSILON)
    new = coarse_layers(net, normed, LARGEST_BLOCK, *_projections(weights, name, "qkv", heads))
    past = [net.input(f"past_{index}", [1, heads, "past", size]) for index in indices]
    inputs = [*(net.op("Unsqueeze", y, [0]) for y in new), "", "", mask, *past]
    joined, *text = net.node(
        "MultiHeadAttention", inputs, 3, num_heads=heads, scale=1.0, domain=CONTRIB
    )
    for index, tensor in zip(indices, text, strict=True):
        net.output(f"text_{index}", tensor, [1, heads, "text", size])
    return _with_output(net, x, net.op("Squeeze", joined, [0]), weights, name, coarse_layers)


def _attend_to_audio(
    net: OnnxBuilder, x: str, audio: _Audio, weights: Weights, config: Config, layer: int
) -> tuple[str, str]:
    """Return `x` plus its cross-attention, and the attention's weights by head."""
    name, heads = f"decoder.layers.{layer}.encoder_attn", config["decoder_attention_heads"]
    keys, values = (
        net.input(f"audio_{index}", _audio_shape(config, index))
        for index in (2 * layer, 2 * layer + 1)
    )
    normed = layer_norm(net, x, weights, f"{name}_layer_norm", _EPSILON)
    [queries] = coarse_layers(net, normed, LARGEST_BLOCK, *_projections(weights, name, "q", heads))
    queries = net.op("Transpose", net.op("Reshape", queries, audio.query_shape), perm=[2, 0, 1, 3])
    logits = net.op("Add", net.op("MatMul", queries, keys), audio.bias)
    shares = net.op("Softmax", logits, axis=-1)
    by_token = net.op("Transpose", net.op("MatMul", shares, values), perm=[1, 2, 0, 3])
    joined = net.op("Reshape", by_token, [-1, config["d_model"]])
    return _with_output(net, x, joined, weights, name, coarse_layers), shares


def _query_shape(net: OnnxBuilder, positions: str, config: Config) -> str:
    """Return the shape of the cross-attention's queries, as (groups, tokens, head, channel).

    onnxruntime repacks the keys and values for a group of several tokens, but not for one of a
    single token. So each token is a group of its own, unless there are many.
    """
    heads = config["decoder_attention_heads"]
    head = [heads, config["d_model"] // heads]
    are_many = net.op("Greater", net.op("Size", positions), _MOST_LONE_TOKENS)
    return net.op("Where", are_many, [1, -1, *head], [-1, 1, *head])


def _audio_shape(config: Config, index: int) -> list[int | str]:
    """Return the shape of a decoder layer's keys, at an even index, or of its values."""
    heads = config["decoder_attention_heads"]
    size = config["d_model"] // heads
    return [heads, 1, "audio", size] if index % 2 else [heads, 1, size, "audio"]


def _projections(weights: Weights, name: str, roles: str, heads: int) -> list[Layer]:
    """Return the layers that make an attention's scaled queries, its keys or its values."""
    layers = []
    for role in roles:
        weight = weights[f"{name}.{role}_proj.weight"]
        scale = (len(weight) // heads) ** -0.5 if role == "q" else 1
        bias = None if role == "k" else scale * weights[f"{name}.{role}_proj.bias"]
        layers.append(Layer(scale * weight, bias))
    return layers


def _with_output(
    net: OnnxBuilder, x: str, joined: str, weights: Weights, name: str, products: Products
) -> str:
    [output] = products(net, joined, LARGEST_BLOCK, read_layer(weights, f"{name}.out_proj"))
    return net.op("Add", x, output)


def _feed_forward(net: OnnxBuilder, x: str, weights: Weights, name: str, products: Products) -> str:
    """The second product always scales each row, because its input has a few huge ones."""
    normed = layer_norm(net, x, weights, f"{name}.final_layer_norm", _EPSILON)
    up = read_layer(weights, f"{name}.fc1")
    [wide] = products(net, normed, LARGEST_BLOCK, up._replace(bias=None))
    wide = quick_gelu(net, wide, up.weight.shape[1], up.bias)
    [narrow] = large_layers(net, wide, _CHEAP_BLOCK, read_layer(weights, f"{name}.fc2"))
    return net.op("Add", x, narrow)
