"""A thin layer over `onnx.helper` for writing feed-forward graphs by hand."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

from wordpath._arrays import Floats, Ints

CONTRIB = "com.microsoft"  # onnxruntime's own operators
_OPSET = 17
_IR_VERSION = 8
_ROTATION_BLOCK = 64
_LEAST_INT8_WIDTH = 256  # a narrower product gains less than its levelling costs


class OnnxBuilder:
    """Collects nodes. Tensors are referred to by the names that the methods return."""

    def __init__(self, int8: bool) -> None:
        self._int8 = int8
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []
        self._levelled: dict[str, tuple[str, str]] = {}  # layers with one input share the work

    def input(self, name: str, shape: Sequence[int | str]) -> str:
        self._inputs.append(helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape))
        return name

    def output(self, name: str, tensor: str, shape: Sequence[int | str]) -> None:
        self._nodes.append(helper.make_node("Identity", [tensor], [name]))
        self._outputs.append(helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape))

    def constant(self, value: ArrayLike) -> str:
        array = np.asarray(value)
        if array.dtype.kind == "f":
            array = array.astype(np.float32, copy=False)
        name = f"constant_{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(array, name))
        return name

    def op(self, kind: str, *inputs: str | ArrayLike, domain: str = "", **attributes: Any) -> str:
        """Add a node with one output. An input that is not a name becomes a constant."""
        names = [x if isinstance(x, str) else self.constant(x) for x in inputs]
        result = f"{kind}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, names, [result], domain=domain, **attributes))
        return result

    def linear(
        self, x: str, weight: Floats, bias: Floats | None = None, exact: bool = False
    ) -> str:
        """x @ weight.T + bias, in int8 if the builder is and the layer need not be `exact`."""
        if (
            exact
            or not self._int8
            or weight.shape[1] % _ROTATION_BLOCK
            or min(weight.shape) < _LEAST_INT8_WIDTH
        ):
            product = self.op("MatMul", x, weight.T)
        else:
            levelled, peaks = self._level(x)
            rotated = (weight.reshape(-1, _ROTATION_BLOCK) @ _rotation()).reshape(weight.shape)
            product = self.op("DynamicQuantizeMatMul", levelled, *quantize(rotated), domain=CONTRIB)
            product = self.op("Mul", product, peaks)
        return product if bias is None else self.op("Add", product, bias)

    def _level(self, x: str) -> tuple[str, str]:
        """Rows made fit for the fast int8 kernel, which has one scale for its whole input.

        A few channels are far larger than the rest, and some frames far larger than others. An
        orthogonal rotation, which the weights undo, spreads the channels' outliers; then each
        row is divided by its peak. Returns the rows and their peaks.
        """
        if x not in self._levelled:
            blocks = self.op("MatMul", self.op("Reshape", x, [-1, _ROTATION_BLOCK]), _rotation())
            rotated = self.op("Reshape", blocks, self.op("Shape", x))
            highest = self.op("ReduceMax", rotated, axes=[-1])
            lowest = self.op("ReduceMin", rotated, axes=[-1])
            peaks = self.op("Max", highest, self.op("Neg", lowest), 1e-9)
            self._levelled[x] = self.op("Mul", rotated, self.op("Reciprocal", peaks)), peaks
        return self._levelled[x]

    def save(self, path: Path) -> None:
        """Write the graph, with its weights in a file beside it that onnxruntime can map."""
        graph = helper.make_graph(
            self._nodes, path.stem, self._inputs, self._outputs, self._constants
        )
        opsets = [helper.make_opsetid("", _OPSET), helper.make_opsetid(CONTRIB, 1)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
        onnx.save(model, path, save_as_external_data=True, location=f"{path.stem}.weights")


@cache
def _rotation() -> Floats:
    """A Hadamard matrix with the signs of its rows scrambled, so that no even input piles up."""
    index = np.arange(_ROTATION_BLOCK)
    hadamard = (-1.0) ** np.bitwise_count(index[:, None] & index)
    signs = np.where(index**2 % 67 < 34, 1, -1)[:, None]
    return np.asarray(signs * hadamard / np.sqrt(_ROTATION_BLOCK), np.float32)


def quantize(weight: Floats) -> tuple[Ints, Floats]:
    """Signed 8-bit codes as (inputs, outputs), and a scale for each output.

    Without VNNI, x86 adds the products of two neighbouring inputs (each up to 255) in 16 bits,
    and clips. Keeping each such pair of codes within 128 rules that out, on every CPU.
    """
    pairs = weight[:, ::2] + weight[:, 1::2]
    peaks = np.maximum(np.abs(weight).max(axis=1), np.abs(pairs).max(axis=1))
    scales = np.maximum(peaks, 1e-12) / 127
    return np.rint(weight / scales[:, None]).astype(np.int8).T, scales
