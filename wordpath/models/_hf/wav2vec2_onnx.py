"""Writes a checkpoint of the wav2vec2 family as two ONNX graphs, without PyTorch.

`features.onnx` is the convolutional front end. If it has a group norm, it takes the statistics as
an input, which leaves it local in time: it can run tile by tile, on a file or on live audio.

`encoder.onnx` is the transformer. It attends to the keys and values of past frames that it is
given, so one copy of the weights serves whole utterances (no past) and live chunks.
"""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from wordpath._arrays import Floats
from wordpath.models._onnx_builder import CONTRIB, OnnxBuilder

Config = Mapping[str, Any]

_TORCH_EPSILON = 1e-5  # of the norms that the config has no say in


class Weights(Protocol):
    def __contains__(self, name: str) -> bool: ...

    def __getitem__(self, name: str) -> Floats: ...


def write_features(weights: Weights, config: Config, path: Path, int8: bool) -> None:
    """(windows of samples less their mean, perhaps their covariance) -> (frames, hidden_size)."""
    net, has_group_norm = OnnxBuilder(int8), config.get("feat_extract_norm", "group") == "group"
    x = net.input("windows", ["steps", config["conv_kernel"][0]])
    for layer, stride in enumerate(config["conv_stride"]):
        name = f"feature_extractor.conv_layers.{layer}"
        kernel = weights[f"{name}.conv.weight"]
        bias = weights[f"{name}.conv.bias"] if config.get("conv_bias") else None
        if layer:
            x = _strided_convolution(net, x, kernel, bias, stride)
        elif has_group_norm:  # which cancels the bias
            x = _group_normed_convolution(net, x, weights, name)
        else:
            x = net.linear(x, kernel[:, 0, :], bias)
        if not has_group_norm:
            x = _layer_norm(net, x, weights, f"{name}.layer_norm", _TORCH_EPSILON)
        x = _gelu(net, x)
    if config.get("feat_proj_layer_norm", True):
        x = _layer_norm(net, x, weights, "feature_projection.layer_norm", config["layer_norm_eps"])
    x = _linear(net, x, weights, "feature_projection.projection", exact=True)
    net.output("features", x, ["frames", config["hidden_size"]])
    net.save(path)


def write_encoder(weights: Weights, config: Config, path: Path, int8: bool) -> None:
    """(features with their margins, past keys and values) -> (log_probs, new keys and values)."""
    net, width = OnnxBuilder(int8), config["hidden_size"]
    norm_first = config.get("do_stable_layer_norm", False)

    def norm(x: str, name: str) -> str:
        return _layer_norm(net, x, weights, name, config["layer_norm_eps"])

    x = _add_positions(net, net.input("features", [1, "padded_frames", width]), weights, config)
    x = x if norm_first else norm(x, "encoder.layer_norm")
    for layer in range(config["num_hidden_layers"]):
        name = f"encoder.layers.{layer}"
        blocks = {
            "layer_norm": partial(_attention, net, weights=weights, layer=layer, config=config),
            "final_layer_norm": partial(_feed_forward, net, weights=weights, layer=name),
        }
        for norm_name, block in blocks.items():
            if norm_first:
                x = net.op("Add", x, block(norm(x, f"{name}.{norm_name}")))
            else:
                x = norm(net.op("Add", x, block(x)), f"{name}.{norm_name}")
        if f"{name}.adapter_layer.norm.weight" in weights:
            x = net.op("Add", x, _adapter(net, x, weights, f"{name}.adapter_layer"))
    x = norm(x, "encoder.layer_norm") if norm_first else x
    log_probs = net.op("LogSoftmax", _linear(net, x, weights, "lm_head", exact=True), axis=-1)
    net.output("log_probs", log_probs, [1, "frames", config["vocab_size"]])
    net.save(path)


def _group_normed_convolution(net: OnnxBuilder, windows: str, weights: Weights, name: str) -> str:
    """The convolution is linear, so channel c has variance w_c' C w_c: fold the norm into w."""
    taps = weights[f"{name}.conv.weight"][:, 0, :].T
    covariance, kernel = net.input("covariance", [len(taps)] * 2), net.constant(taps)
    variance = net.op("ReduceSum", net.op("Mul", net.op("MatMul", covariance, kernel), kernel), [0])
    deviation = net.op("Sqrt", net.op("Add", net.op("Relu", variance), _TORCH_EPSILON))
    scaled = net.op("Mul", kernel, net.op("Div", weights[f"{name}.layer_norm.weight"], deviation))
    return net.op("Gemm", windows, scaled, weights[f"{name}.layer_norm.bias"])


def _strided_convolution(
    net: OnnxBuilder, x: str, kernel: Floats, bias: Floats | None, stride: int
) -> str:
    """A convolution over (steps, channels) as one matrix product, which has an int8 kernel."""
    outputs, channels, span = kernel.shape
    steps = net.op("Gather", net.op("Shape", x), 0)
    starts = net.op("Range", 0, net.op("Sub", steps, span - 1), stride)
    rows = net.op("Add", net.op("Unsqueeze", starts, [1]), np.arange(span))
    patches = net.op("Reshape", net.op("Gather", x, rows), [-1, span * channels])
    return net.linear(patches, kernel.transpose(0, 2, 1).reshape(outputs, -1), bias)


def _add_positions(net: OnnxBuilder, padded: str, weights: Weights, config: Config) -> str:
    """The caller supplies the convolution's margins: zeros, or live the frames that came before."""
    name = "encoder.pos_conv_embed.conv"
    if f"{name}.weight_g" in weights:
        length, direction = weights[f"{name}.weight_g"], weights[f"{name}.weight_v"]
    else:
        length = weights[f"{name}.parametrizations.weight.original0"]
        direction = weights[f"{name}.parametrizations.weight.original1"]
    kernel = direction * (length / np.sqrt(np.square(direction).sum(axis=(0, 1), keepdims=True)))
    positions = net.op(
        "Conv", net.op("Transpose", padded, perm=[0, 2, 1]), kernel, weights[f"{name}.bias"],
        group=config["num_conv_pos_embedding_groups"],
    )  # fmt: skip
    span = kernel.shape[2]
    x = net.op("Slice", padded, [span // 2], [-((span - 1) // 2)], [1])
    return net.op("Add", x, _gelu(net, net.op("Transpose", positions, perm=[0, 2, 1])))


def _attention(net: OnnxBuilder, x: str, weights: Weights, layer: int, config: Config) -> str:
    name = f"encoder.layers.{layer}.attention"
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


def _feed_forward(net: OnnxBuilder, x: str, weights: Weights, layer: str) -> str:
    inner = _gelu(net, _linear(net, x, weights, f"{layer}.feed_forward.intermediate_dense"))
    return _linear(net, inner, weights, f"{layer}.feed_forward.output_dense")


def _adapter(net: OnnxBuilder, x: str, weights: Weights, name: str) -> str:
    """What MMS has for each language."""
    normed = _layer_norm(net, x, weights, f"{name}.norm", _TORCH_EPSILON)
    inner = net.op("Relu", _linear(net, normed, weights, f"{name}.linear_1"))
    return _linear(net, inner, weights, f"{name}.linear_2")


def _linear(net: OnnxBuilder, x: str, weights: Weights, name: str, exact: bool = False) -> str:
    return net.linear(x, weights[f"{name}.weight"], weights[f"{name}.bias"], exact)


def _layer_norm(net: OnnxBuilder, x: str, weights: Weights, name: str, epsilon: float) -> str:
    scale, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
    return net.op("LayerNormalization", x, scale, bias, epsilon=epsilon)


def _gelu(net: OnnxBuilder, x: str) -> str:
    return net.op("Gelu", x, domain=CONTRIB)
