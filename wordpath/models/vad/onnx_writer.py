"""Silero's network, written anew so that one call takes any number of successive windows.

The published graph takes one window, and most of its time is the overhead of each call. Here each
convolution over a window's few steps is one matrix product, and the LSTM runs over the windows.
"""

from pathlib import Path

import numpy as np
import onnx
from onnx import numpy_helper

from wordpath.base.arrays import Floats
from wordpath.models.onnx.builder import OnnxBuilder

_STEPS, _STEP_SAMPLES = 4, 128  # A window's spectrogram has these frames and this hop.
_STRIDES = (1, 2, 2, 1)
_GATE_ORDER = [0, 3, 1, 2]  # This reorders PyTorch's input, forget, cell and output gates for ONNX.


def write_network(published: Path, window_samples: int, state_shape: tuple[int, ...]) -> bytes:
    """Return the network from `windows`, `hidden` and `cell` to probabilities and the new state."""
    stored = onnx.load(published).graph.initializer
    weights = {x.name.removeprefix("model."): numpy_helper.to_array(x) for x in stored}
    net = OnnxBuilder(int8=False)
    x = _magnitudes(net, window_samples, weights["stft.forward_basis_buffer"][:, 0])
    steps = _STEPS
    for layer, stride in enumerate(_STRIDES):
        kernel, bias = (weights[f"encoder.{layer}.reparam_conv.{x}"] for x in ("weight", "bias"))
        matrix = _unrolled(kernel, steps, stride)
        steps = len(matrix) // len(kernel)
        x = net.op("Relu", net.linear(x, matrix, np.tile(bias, steps)))
    state = [net.input(name, state_shape) for name in ("hidden", "cell")]
    outputs, *state = _lstm(net, x, state, weights)
    weight, bias = (weights[f"decoder.decoder.2.{x}"] for x in ("weight", "bias"))
    # A sum, unlike a product with one column, rounds alike for any number of windows.
    logits = net.op("ReduceSum", net.op("Mul", net.op("Relu", outputs), weight.ravel()), [3])
    probabilities = net.op("Reshape", net.op("Sigmoid", net.op("Add", logits, bias)), [-1])
    net.output("probabilities", probabilities, ["windows"])
    for name, tensor in zip(("next_hidden", "next_cell"), state, strict=True):
        net.output(name, tensor, state_shape)
    return bytes(net.model("voice").SerializeToString())


def _magnitudes(net: OnnxBuilder, window_samples: int, basis: Floats) -> str:
    """Add each window's spectrogram as one row. Its last step runs into a mirror image."""
    last = window_samples - 1
    places = _STEP_SAMPLES * np.arange(_STEPS)[:, None] + np.arange(basis.shape[1])
    windows = net.input("windows", ["windows", window_samples])
    frames = net.op("Gather", windows, last - abs(last - places), axis=1)
    parts = [net.linear(frames, half) for half in np.split(basis, 2)]
    power = net.op("Add", *(net.op("Mul", part, part) for part in parts))
    return net.op("Reshape", net.op("Sqrt", power), [0, -1])


def _unrolled(kernel: Floats, steps: int, stride: int) -> Floats:
    """Return the matrix of a convolution of three taps over so many steps, padded by one."""
    taps = [np.kron(np.eye(steps, k=tap - 1)[::stride], kernel[:, :, tap]) for tap in range(3)]
    return np.asarray(sum(taps), np.float32)


def _lstm(net: OnnxBuilder, x: str, state: list[str], weights: dict[str, Floats]) -> list[str]:
    def gates(name: str) -> Floats:
        tensor = weights[f"decoder.rnn.{name}"]
        return tensor.reshape(4, -1)[_GATE_ORDER].reshape(1, *tensor.shape)

    biases = np.concatenate([gates("bias_ih"), gates("bias_hh")], axis=1)
    matrices = (net.constant(x) for x in (gates("weight_ih"), gates("weight_hh"), biases))
    inputs = [net.op("Unsqueeze", x, [1]), *matrices, "", *state]
    return net.node("LSTM", inputs, 3, hidden_size=weights["decoder.rnn.weight_hh"].shape[1])
