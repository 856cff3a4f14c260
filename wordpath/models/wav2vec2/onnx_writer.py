"""Writing a checkpoint of the wav2vec2 family as two ONNX graphs, without PyTorch.

`features.onnx` is the convolutional front end. If it has a group norm, it takes the statistics as
an input, which leaves it local in time: it can run tile by tile, on a file or on live audio.

`encoder.onnx` is the transformer. It attends to the keys and values of past frames that it is
given, so one copy of the weights serves whole utterances (no past) and live chunks. The keys and
values take most of a stream's memory, so they pass in and out in half precision.
"""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.models.onnx.builder import (
    CONTRIB,
    FLOAT,
    HALF,
    INT64,
    LARGEST_BLOCK,
    OnnxBuilder,
    rotated_rows,
)
from wordpath.models.onnx.layers import Weights, large_layers, layer_norm, quick_gelu, read_layer

Config = Mapping[str, Any]

# How many channels are rotated together. The full block is too slow on the two largest activations.
_BLOCK, _CHEAP_BLOCK = LARGEST_BLOCK, 16
# The input that says how many frames' keys and values to return. It saves memory, because
# onnxruntime holds every output, even those that were not requested.
_KEPT = "kept"
_TORCH_EPSILON = 1e-5  # PyTorch's default, for the norms whose epsilon the config does not set


def write_features(weights: Weights, config: Config, path: Path, int8: bool) -> None:
    """Write the convolutional front end, which outputs (frames, hidden_size) features.

    Its inputs are the first convolution's windows of samples, with their mean subtracted, and, if
    the model has a group norm, their covariance.
    """
    net, has_group_norm = OnnxBuilder(int8), config.get("feat_extract_norm", "group") == "group"
    x = net.input("windows", ["steps", config["conv_kernel"][0]])
    for layer, stride in enumerate(config["conv_stride"]):
        name = f"feature_extractor.conv_layers.{layer}"
        kernel = weights[f"{name}.conv.weight"]
        bias = weights[f"{name}.conv.bias"] if config.get("conv_bias") else None
        if layer:
            block = _CHEAP_BLOCK if layer == 1 else _BLOCK
            x = _strided_convolution(net, x, kernel, bias, stride, block)
        elif has_group_norm:  # the norm cancels the bias
            x = _group_normed_convolution(net, x, weights, name)
        else:
            x = net.linear(x, kernel[:, 0, :], bias)
        if not has_group_norm:
            x = layer_norm(net, x, weights, f"{name}.layer_norm", _TORCH_EPSILON)
        x = quick_gelu(net, x, len(kernel))
    if config.get("feat_proj_layer_norm", True):
        x = layer_norm(net, x, weights, "feature_projection.layer_norm", config["layer_norm_eps"])
    x = _linear(net, x, weights, "feature_projection.projection")
    net.output("features", x, ["frames", config["hidden_size"]])
    net.save(path)


def write_encoder(weights: Weights, config: Config, path: Path, int8: bool) -> None:
    """Write the transformer, which outputs log-probabilities and new keys and values.

    Its inputs are features padded for the position convolution, the past keys and values, and the
    number of frames whose keys and values to return.
    """
    net, width = OnnxBuilder(int8), config["hidden_size"]
    norm_first = config.get("do_stable_layer_norm", False)

    def norm(x: str, name: str) -> str:
        return layer_norm(net, x, weights, name, config["layer_norm_eps"])

    x = _add_positions(net, net.input("features", [1, "padded_frames", width]), weights, config)
    net.input(_KEPT, [1], INT64)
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
    log_probs = net.op("LogSoftmax", _linear(net, x, weights, "lm_head"), axis=-1)
    net.output(
        "log_probs", net.op("Unsqueeze", log_probs, [0]), [1, "frames", config["vocab_size"]]
    )
    net.save(path)


def _group_normed_convolution(net: OnnxBuilder, windows: str, weights: Weights, name: str) -> str:
    """Add the first convolution, with its group norm folded into its weights.

    The convolution is linear, so channel c has the variance w_c' C w_c, where C is the covariance
    of the windows.
    """
    taps = weights[f"{name}.conv.weight"][:, 0, :].T
    covariance, kernel = net.input("covariance", [len(taps)] * 2), net.constant(taps)
    variance = net.op("ReduceSum", net.op("Mul", net.op("MatMul", covariance, kernel), kernel), [0])
    deviation = net.op("Sqrt", net.op("Add", net.op("Relu", variance), _TORCH_EPSILON))
    scaled = net.op("Mul", kernel, net.op("Div", weights[f"{name}.layer_norm.weight"], deviation))
    return net.op("Gemm", windows, scaled, weights[f"{name}.layer_norm.bias"])


def _strided_convolution(
    net: OnnxBuilder, x: str, kernel: Floats, bias: Floats | None, stride: int, block: int
) -> str:
    """Add a convolution over (steps, channels) as one matrix product, so that it can use int8."""
    outputs, channels, span = kernel.shape
    steps = net.op("Gather", net.op("Shape", x), 0)
    starts = net.op("Range", 0, net.op("Sub", steps, span - 1), stride)
    rows = net.op("Add", net.op("Unsqueeze", starts, [1]), np.arange(span))
    weight = kernel.transpose(0, 2, 1).reshape(outputs, -1)

    def patches(x: str) -> str:
        return net.op("Reshape", net.op("Gather", x, rows), [-1, span * channels])

    if not net.is_worth_int8(kernel):
        return net.linear(patches(x), weight, bias)
    x = net.rotated(x, channels, block)
    peaks = net.op("ReduceMax", net.op("Gather", net.peaks(x), rows), axes=[1], keepdims=0)
    return net.int8_linear(net.quantized(patches(x), peaks), rotated_rows(weight, block), bias)


def _add_positions(net: OnnxBuilder, padded: str, weights: Weights, config: Config) -> str:
    """Add the convolutional position embedding to the features, and strip their padding.

    The caller supplies the padding, which is zeros or, for live audio, the preceding frames.
    """
    name = "encoder.pos_conv_embed.conv"
    if f"{name}.weight_g" in weights:
        length, direction = weights[f"{name}.weight_g"], weights[f"{name}.weight_v"]
    else:
        length = weights[f"{name}.parametrizations.weight.original0"]
        direction = weights[f"{name}.parametrizations.weight.original1"]
    kernel = direction * (length / np.sqrt(np.square(direction).sum(axis=(0, 1), keepdims=True)))
    # onnxruntime has a fast kernel only for 2-D convolutions, so time becomes an image's width.
    image = net.op("Unsqueeze", net.op("Transpose", padded, perm=[0, 2, 1]), [2])
    groups = config["num_conv_pos_embedding_groups"]
    positions = net.op("Conv", image, kernel[:, :, None], weights[f"{name}.bias"], group=groups)
    positions = net.op("Transpose", net.op("Squeeze", positions, [0, 2]))
    span = kernel.shape[2]
    x = net.op("Slice", net.op("Squeeze", padded, [0]), [span // 2], [-((span - 1) // 2)], [0])
    return net.op("Add", x, quick_gelu(net, positions, len(kernel)))


def _attention(net: OnnxBuilder, x: str, weights: Weights, layer: int, config: Config) -> str:
    name, heads = f"encoder.layers.{layer}.attention", config["num_attention_heads"]
    width = config["hidden_size"]
    query, key, value, out = (
        read_layer(weights, f"{name}.{role}_proj") for role in ("q", "k", "v", "out")
    )
    # The keys' bias cancels in the softmax, and the values' passes through the average unchanged.
    value_bias, out_bias = (weights[f"{name}.{role}_proj.bias"] for role in ("v", "out"))
    out = out._replace(bias=out.weight @ value_bias + out_bias)
    key, value = key._replace(bias=None), value._replace(bias=None)
    if net.is_worth_int8(out.weight) and not width // heads % _BLOCK:
        # Attention only averages a head's values, so rotating those rotates its output for free.
        value = value._replace(weight=rotated_rows(value.weight.T, _BLOCK).T)
        out = out._replace(weight=rotated_rows(out.weight, _BLOCK))
    queries, *memory = (
        net.op("Unsqueeze", y, [0]) for y in large_layers(net, x, _BLOCK, query, key, value)
    )
    for index, role in enumerate(("keys", "values")):
        past = net.input(f"past_{role}_{layer}", [1, "past_frames", width], HALF)
        kept = net.op("Slice", memory[index], [0], _KEPT, [1])
        net.output(f"{role}_{layer}", kept, [1, "kept_frames", width], HALF)
        memory[index] = net.op("Concat", net.op("Cast", past, to=FLOAT), memory[index], axis=1)
    attended = net.op("MultiHeadAttention", queries, *memory, domain=CONTRIB, num_heads=heads)
    return large_layers(net, net.op("Squeeze", attended, [0]), 1, out)[0]


def _feed_forward(net: OnnxBuilder, x: str, weights: Weights, layer: str) -> str:
    up, down = (
        read_layer(weights, f"{layer}.feed_forward.{x}_dense") for x in ("intermediate", "output")
    )
    [wide] = large_layers(net, x, _BLOCK, up._replace(bias=None))
    return large_layers(
        net, quick_gelu(net, wide, up.weight.shape[1], up.bias), _CHEAP_BLOCK, down
    )[0]


def _adapter(net: OnnxBuilder, x: str, weights: Weights, name: str) -> str:
    """Add the language-specific adapter layer of an MMS model."""
    normed = layer_norm(net, x, weights, f"{name}.norm", _TORCH_EPSILON)
    inner = net.op("Relu", _linear(net, normed, weights, f"{name}.linear_1"))
    return _linear(net, inner, weights, f"{name}.linear_2")


def _linear(net: OnnxBuilder, x: str, weights: Weights, name: str) -> str:
    return net.linear(x, *read_layer(weights, name))
