"""The layers that transformer networks share, written from a checkpoint's weights."""

from typing import NamedTuple, Protocol

from wordpath.base.arrays import Floats
from wordpath.models.onnx.builder import CONTRIB, OnnxBuilder, rotated_rows


class Weights(Protocol):
    """A checkpoint's tensors by name."""

    def __contains__(self, name: str) -> bool: ...

    def __getitem__(self, name: str) -> Floats: ...


class Layer(NamedTuple):
    """The parameters of a linear layer."""

    weight: Floats
    bias: Floats | None


def read_layer(weights: Weights, name: str) -> Layer:
    return Layer(weights[f"{name}.weight"], weights[f"{name}.bias"])


def large_layers(net: OnnxBuilder, x: str, block: int, *layers: Layer) -> list[str]:
    """Add linear layers that share the input `x`, in int8 if they gain from it.

    `block` is the number of channels that are rotated together. A block of 1 means no rotation.
    """
    if not net.is_worth_int8(layers[0].weight):
        return [net.linear(x, *layer) for layer in layers]
    rotated = net.rotated(x, layers[0].weight.shape[1], block)
    codes = net.quantized(rotated, net.peaks(rotated))
    return [net.int8_linear(codes, rotated_rows(weight, block), bias) for weight, bias in layers]


def coarse_layers(net: OnnxBuilder, x: str, block: int, *layers: Layer) -> list[str]:
    """Add `large_layers` in far fewer nodes, for an input whose rows are of much the same size."""
    if not net.is_worth_int8(layers[0].weight):
        return large_layers(net, x, block, *layers)
    x = net.rotated(x, layers[0].weight.shape[1], block)
    return [net.coarse_int8_linear(x, rotated_rows(weight, block), bias) for weight, bias in layers]


def layer_norm(net: OnnxBuilder, x: str, weights: Weights, name: str, epsilon: float) -> str:
    scale, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
    return net.op("LayerNormalization", x, scale, bias, epsilon=epsilon)


def gelu(net: OnnxBuilder, x: str) -> str:
    return net.op("Gelu", x, domain=CONTRIB)


def quick_gelu(net: OnnxBuilder, x: str, width: int, bias: Floats | None = None) -> str:
    """Add GELU of `x + bias`. Where layers of this width are int8, it is the quicker tanh form.

    That form differs by under 0.0005, which is far less than quantizing does.
    """
    biases = [] if bias is None else [bias]
    exact = "BiasGelu" if biases else "Gelu"
    return net.op("FastGelu" if net.quantizes(width) else exact, x, *biases, domain=CONTRIB)
