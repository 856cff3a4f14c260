"""A thin layer over `onnx.helper` for writing feed-forward graphs by hand."""

import shutil
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

from wordpath.base.arrays import Floats, Ints

CONTRIB = "com.microsoft"  # onnxruntime's own operators
FLOAT, HALF, INT64 = onnx.TensorProto.FLOAT, onnx.TensorProto.FLOAT16, onnx.TensorProto.INT64
_OPSET = 17
_IR_VERSION = 8
LARGEST_BLOCK = 64
_ZERO_POINT = np.uint8(128)
_LEAST_INT8_WIDTH = 256  # narrower products gain less than rotating and quantizing cost


class Quantized(NamedTuple):
    """The names of the tensors that hold a matrix of activations quantized to 8 bits."""

    codes: str
    scales: str  # a column with one scale for each row


class OnnxBuilder:
    """Builds an ONNX graph node by node. Its methods take and return the names of tensors."""

    def __init__(self, int8: bool) -> None:
        self._int8 = int8
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []

    def input(self, name: str, shape: Sequence[int | str], dtype: int = FLOAT) -> str:
        self._inputs.append(helper.make_tensor_value_info(name, dtype, shape))
        return name

    def output(
        self, name: str, tensor: str, shape: Sequence[int | str], dtype: int = FLOAT
    ) -> None:
        if dtype == FLOAT:  # onnxruntime drops this node, whereas a Cast always copies.
            self._nodes.append(helper.make_node("Identity", [tensor], [name]))
        else:
            self._nodes.append(helper.make_node("Cast", [tensor], [name], to=dtype))
        self._outputs.append(helper.make_tensor_value_info(name, dtype, shape))

    def constant(self, value: ArrayLike) -> str:
        array = np.asarray(value)
        if array.dtype.kind == "f":
            array = array.astype(np.float32, copy=False)
        name = f"constant_{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(array, name))
        return name

    def op(self, kind: str, *inputs: str | ArrayLike, domain: str = "", **attributes: Any) -> str:
        """Add a node with one output. An input that is not a name becomes a constant."""
        return self.node(kind, inputs, 1, domain=domain, **attributes)[0]

    def node(
        self, kind: str, inputs: Sequence[str | ArrayLike], num_outputs: int, **attributes: Any
    ) -> list[str]:
        """Add a node with any number of outputs."""
        names = [x if isinstance(x, str) else self.constant(x) for x in inputs]
        results = [f"{kind}_{len(self._nodes)}" + "_" * index for index in range(num_outputs)]
        self._nodes.append(helper.make_node(kind, names, results, **attributes))
        return results

    def linear(self, x: str, weight: Floats, bias: Floats | None = None) -> str:
        """Add nodes that compute x @ weight.T + bias."""
        return self._biased(self.op("MatMul", x, weight.T), bias)

    def quantizes(self, width: int) -> bool:
        """Return whether int8 is enabled, and layers of this width gain from it."""
        return self._int8 and width >= _LEAST_INT8_WIDTH

    def is_worth_int8(self, weight: Floats) -> bool:
        """Return whether int8 is enabled, and this weight has a shape that gains from it."""
        return self.quantizes(min(weight.shape[:2])) and not weight.shape[1] % LARGEST_BLOCK

    def rotated(self, x: str, width: int, block: int) -> str:
        """Add nodes that rotate each `block` of a matrix's `width` channels by a Hadamard matrix.

        A few channels are far larger than the rest. The rotation spreads them over their blocks, so
        that quantization loses less.
        """
        if block == 1:
            return x
        blocks = self.op("MatMul", self.op("Reshape", x, [-1, block]), _rotation(block))
        return self.op("Reshape", blocks, [-1, width])

    def peaks(self, x: str) -> str:
        """Add nodes that compute the largest magnitude in each row."""
        highest, lowest = (
            self.op(f"Reduce{end}", x, axes=[1], keepdims=0) for end in ("Max", "Min")
        )
        return self.op("Max", highest, self.op("Neg", lowest), 1e-9)

    def quantized(self, x: str, peaks: str) -> Quantized:
        """Add nodes that quantize a matrix to 8 bits, given the `peaks` of its rows.

        Each row has its own scale, because some frames are far larger than others.
        """
        scales = self.op("Div", peaks, 127.0)
        zeros = self.op("Expand", _ZERO_POINT, self.op("Shape", scales))
        codes = self.op("QuantizeLinear", x, scales, zeros, axis=0)
        return Quantized(codes, self.op("Unsqueeze", scales, [1]))

    def int8_linear(self, x: Quantized, weight: Floats, bias: Floats | None) -> str:
        """Add nodes that compute x @ weight.T + bias, with the product in 8-bit integers."""
        codes, scales = quantize(weight)
        product = self.op(
            "MatMulIntegerToFloat", x.codes, codes, 1.0, scales, _ZERO_POINT, domain=CONTRIB
        )
        return self._biased(self.op("Mul", product, x.scales), bias)

    def coarse_int8_linear(self, x: str, weight: Floats, bias: Floats | None) -> str:
        """Add `int8_linear` as a single node, which has one scale for all the rows of `x`."""
        codes, scales = quantize(weight)
        biases = () if bias is None else ("", bias)  # The empty name skips the zero points.
        return self.op("DynamicQuantizeMatMul", x, codes, scales, *biases, domain=CONTRIB)

    def _biased(self, x: str, bias: Floats | None) -> str:
        return x if bias is None else self.op("Add", x, bias)

    def save(self, path: Path) -> None:
        """Write the graph, with its weights in a file beside it that onnxruntime can memory-map."""
        save_network(self.model(path.stem), path)

    def model(self, name: str) -> onnx.ModelProto:
        """Return the graph with its weights inside it."""
        graph = helper.make_graph(self._nodes, name, self._inputs, self._outputs, self._constants)
        opsets = [helper.make_opsetid("", _OPSET), helper.make_opsetid(CONTRIB, 1)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)


def save_network(model: onnx.ModelProto, path: Path) -> None:
    """Write a network, with its weights in a file beside it that has the suffix .weights."""
    weights = path.with_suffix(".weights")
    onnx.save(model, path, save_as_external_data=True, location=weights.name)
    if weights.exists():  # onnx lets only the owner read it, but users may share a cache
        shutil.copymode(path, weights)


def rotated_rows(matrix: Floats, block: int) -> Floats:
    """Rotate each row of a matrix as `OnnxBuilder.rotated` rotates activations.

    The rotation is orthogonal, so rotating both a weight and its input preserves their product.
    """
    return np.asarray((matrix.reshape(-1, block) @ _rotation(block)).reshape(matrix.shape))


@cache
def _rotation(size: int) -> Floats:
    """Return an orthonormal Hadamard matrix with the signs of its rows scrambled.

    The scrambling keeps a constant input from being concentrated in one channel.
    """
    index = np.arange(size)
    hadamard = (-1.0) ** np.bitwise_count(index[:, None] & index)
    signs = np.where(index**2 % 67 < 34, 1, -1)[:, None]
    return np.asarray(signs * hadamard / np.sqrt(size), np.float32)


def quantize(weight: Floats) -> tuple[Ints, Floats]:
    """Quantize a weight to signed 8-bit codes as (inputs, outputs), with a scale for each output.

    Without VNNI, x86 adds the products of two neighbouring inputs (each up to 255) in 16 bits, and
    saturates. Keeping the sum of each such pair of codes within 128 rules that out on every CPU.
    """
    pairs = weight[:, ::2] + weight[:, 1::2]
    peaks = np.maximum(np.abs(weight).max(axis=1), np.abs(pairs).max(axis=1))
    scales = np.maximum(peaks, 1e-12) / 127
    return np.rint(weight / scales[:, None]).astype(np.int8).T, scales
