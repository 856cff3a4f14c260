"""Writes a wav2vec2 checkpoint as two ONNX graphs, without PyTorch.

`features.onnx` is the convolutional front end. It takes the statistics of its one group norm as
an input, which leaves it local in time: it can run tile by tile, on a file or on live audio.

`encoder.onnx` is the transformer. It attends to the keys and values of past frames that it is
given, so one copy of the weights serves whole utterances (no past) and live chunks.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wordpath._arrays import Floats
from wordpath.models._onnx_builder import CONTRIB, OnnxBuilder

Weights = Callable[[str], Floats]  # raises KeyError for a name that the checkpoint lacks
Config = Mapping[str, Any]

_GROUP_NORM_EPSILON = 1e-5


def write_features(weights: Weights, config: Config, path: Path, int8: bool) -> None:
    """(windows of samples less their mean, their covariance) -> (frames, hidden_size)."""
    net = OnnxBuilder(int8)
    x = _first_convolution(net, weights, config["conv_kernel"][0])
    for layer, stride in enumerate(config["conv_stride"][1:], start=1):
        kernel = weights(f"wav2vec2.feature_extractor.conv_layers.{layer}.conv.weight")
        x = _gelu(net, _strided_convolution(net, x, kernel, stride))
    x = _layer_norm(net, x, weights, "wav2vec2.feature_projection.layer_norm", config)
    x = _linear(net, x, weights, "wav2vec2.feature_projection.projection", exact=True)
    net.output("features", x, ["frames", config["hidden_size"]])
    net.save(path)


def write_encoder(weights: Weights, config: Config, path: Path, int8: bool) -> None:
    """(features with their margins, past keys and values) -> (log_probs, new keys and values)."""
    net = OnnxBuilder(int8)
    width = config["hidden_size"]
    x = _add_positions(net, net.input("features", [1, "padded_frames", width]), weights, config)
    x = _layer_norm(net, x, weights, "wav2vec2.encoder.layer_norm", config)
    for layer in range(config["num_hidden_layers"]):
        name = f"wav2vec2.encoder.layers.{layer}"
        x = net.op("Add", x, _attention(net, x, weights, layer, config))
        x = _layer_norm(net, x, weights, f"{name}.layer_norm", config)
        inner = _gelu(net, _linear(net, x, weights, f"{name}.feed_forward.intermediate_dense"))
        x = net.op("Add", x, _linear(net, inner, weights, f"{name}.feed_forward.output_dense"))
        x = _layer_norm(net, x, weights, f"{name}.final_layer_norm", config)
    log_probs = net.op("LogSoftmax", _linear(net, x, weights, "lm_head", exact=True), axis=-1)
    net.output("log_probs", log_probs, [1, "frames", config["vocab_size"]])
    net.save(path)


def _first_convolution(net: OnnxBuilder, weights: Weights, span: int) -> str:
    """The convolution is linear, so channel c has variance w_c' C w_c: fold the norm into w."""
    name = "wav2vec2.feature_extractor.conv_layers.0"
    windows = net.input("windows", ["steps", span])
    covariance = net.input("covariance", [span, span])
    kernel = net.constant(weights(f"{name}.conv.weight")[:, 0, :].T)
    variance = net.op("ReduceSum", net.op("Mul", net.op("MatMul", covariance, kernel), kernel), [0])
    deviation = net.op("Sqrt", net.op("Add", net.op("Relu", variance), _GROUP_NORM_EPSILON))
    scaled = net.op("Mul", kernel, net.op("Div", weights(f"{name}.layer_norm.weight"), deviation))
    return _gelu(net, net.op("Gemm", windows, scaled, weights(f"{name}.layer_norm.bias")))


def _strided_convolution(net: OnnxBuilder, x: str, kernel: Floats, stride: int) -> str:
    """A convolution over (steps, channels) as one matrix product, which has an int8 kernel."""
    outputs, channels, span = kernel.shape
    steps = net.op("Gather", net.op("Shape", x), 0)
    starts = net.op("Range", 0, net.op("Sub", steps, span - 1), stride)
    rows = net.op("Add", net.op("Unsqueeze", starts, [1]), np.arange(span))
    patches = net.op("Reshape", net.op("Gather", x, rows), [-1, span * channels])
    return net.linear(patches, kernel.transpose(0, 2, 1).reshape(outputs, -1))


def _add_positions(net: OnnxBuilder, padded: str, weights: Weights, config: Config) -> str:
    """The caller supplies the convolution's margins: zeros, or live the frames that came before."""
    name = "wav2vec2.encoder.pos_conv_embed.conv"
    try:
        length, direction = weights(f"{name}.weight_g"), weights(f"{name}.weight_v")
    except KeyError:
        length = weights(f"{name}.parametrizations.weight.original0")
        direction = weights(f"{name}.parametrizations.weight.original1")
    kernel = direction * (length / np.sqrt(np.square(direction).sum(axis=(0, 1), keepdims=True)))
    positions = net.op(
        "Conv", net.op("Transpose", padded, perm=[0, 2, 1]), kernel, weights(f"{name}.bias"),
        group=config["num_conv_pos_embedding_groups"],
    )  # fmt: skip
    span = kernel.shape[2]
    x = net.op("Slice", padded, [span // 2], [-((span - 1) // 2)], [1])
    return net.op("Add", x, _gelu(net, net.op("Transpose", positions, perm=[0, 2, 1])))


def _attention(net: OnnxBuilder, x: str, weights: Weights, layer: int, config: Config) -> str:
    name = f"wav2vec2.encoder.layers.{layer}.attention"
    width = config["hidden_size"]
    memory = []
    for role, projection in (("keys", "k_proj"), ("values", "v_proj")):
        past = net.input(f"past_{role}_{layer}", [1, "past_frames", width])
        new = _linear(net, x, weights, f"{name}.{projection}")
        net.output(f"{role}_{layer}", new, [1, "frames", width])
        memory.append(net.op("Concat", past, new, axis=1))
    attended = net.op(
        "MultiHeadAttention", _linear(net, x, weights, f"{name}.q_proj"), *memory,
        domain=CONTRIB, num_heads=config["num_attention_heads"],
    )  # fmt: skip
    return _linear(net, attended, weights, f"{name}.out_proj")


def _linear(net: OnnxBuilder, x: str, weights: Weights, name: str, exact: bool = False) -> str:
    return net.linear(x, weights(f"{name}.weight"), weights(f"{name}.bias"), exact)


def _layer_norm(net: OnnxBuilder, x: str, weights: Weights, name: str, config: Config) -> str:
    scale, bias = weights(f"{name}.weight"), weights(f"{name}.bias")
    return net.op("LayerNormalization", x, scale, bias, epsilon=config["layer_norm_eps"])


def _gelu(net: OnnxBuilder, x: str) -> str:
    return net.op("Gelu", x, domain=CONTRIB)
