"""A thin layer over `onnx.helper` for writing feed-forward graphs by hand."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

from wordpath._arrays import Floats

CONTRIB = "com.microsoft"  # onnxruntime's own operators
_OPSET = 17
_IR_VERSION = 8
_INT8_BLOCK = 128


class OnnxBuilder:
    """Collects nodes. Tensors are referred to by the names that the methods return."""

    def __init__(self, int8: bool) -> None:
        self._int8 = int8
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []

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
        outputs, inputs = weight.shape
        if exact or not self._int8 or inputs % _INT8_BLOCK:
            product = self.op("MatMul", x, weight.T)
        else:
            # Activations are quantized block by block too (accuracy level 4), so an outlier
            # costs precision only in its own block.
            product = self.op(
                "MatMulNBits", x, *_quantize_blocks(weight), domain=CONTRIB,
                K=inputs, N=outputs, bits=8, block_size=_INT8_BLOCK, accuracy_level=4,
            )  # fmt: skip
        return product if bias is None else self.op("Add", product, bias)

    def save(self, path: Path) -> None:
        """Write the graph, with its weights in a file beside it that onnxruntime can map."""
        graph = helper.make_graph(
            self._nodes, path.stem, self._inputs, self._outputs, self._constants
        )
        opsets = [helper.make_opsetid("", _OPSET), helper.make_opsetid(CONTRIB, 1)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
        onnx.save(model, path, save_as_external_data=True, location=f"{path.stem}.weights")


def _quantize_blocks(weight: Floats) -> tuple[np.ndarray, Floats]:
    """Symmetric 8-bit codes around 128, and one scale for each block of a row."""
    blocks = weight.reshape(len(weight), -1, _INT8_BLOCK)
    scales = np.maximum(np.abs(blocks).max(axis=2), 1e-12) / 127
    codes = np.rint(blocks / scales[:, :, None]) + 128
    return codes.astype(np.uint8), scales
