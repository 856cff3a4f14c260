"""What each type of nnet3 component computes at test time, as ONNX nodes.

Every tensor is a matrix with a row for each frame.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.errors import warn
from wordpath.models.hmm.nnet3.descriptors import Append, Const, Descriptor, Failover, shifted
from wordpath.models.hmm.nnet3.network import Component
from wordpath.models.onnx.builder import OnnxBuilder

_LEAST_SQUARED_NORM = 2.0**-66
_LEAST_SCALE = 1e-4  # Kaldi floors a ScaleAndOffsetComponent's scales to keep it invertible.


class Layer(NamedTuple):
    """A component whose parameters are in the ONNX graph, so that it can be applied many times."""

    size: int  # This is the dimension of the output.
    apply: Callable[[str], str] = lambda x: x
    # Turns the node's descriptor into what `apply` takes, which may span several frames.
    splice: Callable[[Descriptor], Descriptor] = lambda x: x


def _dense(net: OnnxBuilder, weight: Floats, bias: Floats) -> Layer:
    parameters = [net.constant(weight.T), *([net.constant(bias)] if len(bias) else [])]
    return Layer(len(weight), lambda x: net.op("Gemm", x, *parameters))


def _affine(net: OnnxBuilder, part: Component) -> Layer:
    return _dense(net, part.field("LinearParams").matrix(), part.field("BiasParams").vector())


def _linear(net: OnnxBuilder, part: Component) -> Layer:
    return _dense(net, part.field("Params").matrix(), np.empty(0))


def _tdnn(net: OnnxBuilder, part: Component) -> Layer:
    offsets = part.field("TimeOffsets").integers()
    return _affine(net, part)._replace(
        splice=lambda x: Append(tuple(shifted(x, t) for t in offsets))
    )


def _convolution(net: OnnxBuilder, part: Component) -> Layer:
    """Convolve over time and height. A row holds the filters of each height in turn."""
    filters, height = part.size("NumFiltersIn"), part.size("HeightIn")
    heights = np.arange(part.size("HeightOut"))[:, None] * part.size("HeightSubsampleOut")
    time_offsets, height_offsets = np.array(part.field("Offsets").integer_pairs()).T
    times, required = np.unique(time_offsets), part.field("RequiredTimeOffsets").integers()
    wanted, padding = heights + height_offsets, len(times) * height
    inside = np.searchsorted(times, time_offsets) * height + wanted
    places = net.constant(np.where((wanted >= 0) & (wanted < height), inside, padding))
    dense = _affine(net, part)

    def apply(x: str) -> str:
        cells = net.op("Pad", net.op("Reshape", x, [0, padding, filters]), [0, 0, 0, 0, 1, 0])
        patches = net.op("Gather", cells, places, axis=1)
        products = dense.apply(net.op("Reshape", patches, [-1, len(time_offsets) * filters]))
        return net.op("Reshape", products, [-1, len(heights) * dense.size])

    def splice(x: Descriptor) -> Descriptor:
        frames = ((shifted(x, t), t in required) for t in times.tolist())
        return Append(tuple(y if is_required else Failover((y,)) for y, is_required in frames))

    return Layer(len(heights) * dense.size, apply, splice)


def _lstm(net: OnnxBuilder, part: Component) -> Layer:
    """Turn the gates' inputs and the last cell state into the new cell state and the output."""
    peepholes = part.field("Params").matrix()
    size, masks = peepholes.shape[1], int(part.flag("UseDropout"))
    to_input, to_forget, to_output = map(net.constant, peepholes)

    def apply(x: str) -> str:
        entry, forget, cell, output, last = (columns(net, x, i * size, size) for i in range(5))

        def gate(index: int, given: str, peephole: str, state: str) -> str:
            opened = net.op("Sigmoid", net.op("Add", given, net.op("Mul", peephole, state)))
            return net.op("Mul", opened, columns(net, x, 5 * size + index, 1)) if masks else opened

        added = net.op("Mul", gate(0, entry, to_input, last), net.op("Tanh", cell))
        state = net.op("Add", net.op("Mul", gate(1, forget, to_forget, last), last), added)
        emitted = net.op("Mul", gate(2, output, to_output, state), net.op("Tanh", state))
        return net.op("Concat", state, emitted, axis=1)

    return Layer(2 * size, apply)


def _scaled(net: OnnxBuilder, size: int, scale: Floats | float, offset: Floats | float) -> Layer:
    """Scale and offset each column. Shorter vectors are repeated, one for each block."""
    steps = [
        (kind, net.constant(np.resize(values, size)))
        for kind, values, neutral in (("Mul", scale, 1), ("Add", offset, 0))
        if np.any(values != neutral)
    ]

    def apply(x: str) -> str:
        for kind, values in steps:
            x = net.op(kind, x, values)
        return x

    return Layer(size, apply)


def _batch_norm(net: OnnxBuilder, part: Component) -> Layer:
    if part.real("Count", 1) == 0:
        warn(
            "The network seems untrained: a BatchNormComponent has no statistics, and is left out."
        )
        return Layer(part.size("Dim"))
    variance = np.maximum(part.field("StatsVar").vector(), 0) + part.real("Epsilon", 1e-3)
    scale = part.real("TargetRms", 1) / np.sqrt(variance)
    return _scaled(net, part.size("Dim"), scale, -scale * part.field("StatsMean").vector())


def _scale_and_offset(net: OnnxBuilder, part: Component) -> Layer:
    scale = part.field("Scales").vector()
    scale = np.where(scale < 0, -1, 1) * np.maximum(np.abs(scale), _LEAST_SCALE)
    return _scaled(net, part.size("Dim"), scale, part.field("Offsets").vector())


def _element_scale(net: OnnxBuilder, part: Component) -> Layer:
    scale = part.field("Scales" if "Scales" in part else "Params").vector()
    return _scaled(net, len(scale), scale, 0.0)


def _element_offset(net: OnnxBuilder, part: Component) -> Layer:
    offset = part.field("Bias" if "Bias" in part else "Offsets").vector()
    return _scaled(net, part.size("Dim") if "Dim" in part else len(offset), 1.0, offset)


def _dropout(net: OnnxBuilder, part: Component) -> Layer:
    return _scaled(net, part.size("Dim"), 1 - part.real("DropoutProportion", 0), 0.0)


def _dropout_mask(net: OnnxBuilder, part: Component) -> Layer:
    kept = 1 if part.flag("Continuous") else 1 - part.real("DropoutProportion", 0)
    return Layer(size := part.size("OutputDim"), splice=lambda _: Const(kept, size))


def _truncation(net: OnnxBuilder, part: Component) -> Layer:
    return _scaled(net, part.size("Dim"), part.real("Scale", 1), 0.0)


def _normalize(net: OnnxBuilder, part: Component) -> Layer:
    size = part.size("InputDim", "Dim")
    block, adds_log = part.size("BlockDim", "InputDim", "Dim"), part.flag("AddLogStddev")
    target, size = part.real("TargetRms", 1), size + size // block * adds_log

    def apply(x: str) -> str:
        x = net.op("Reshape", x, [-1, block])
        power = net.op("ReduceMean", net.op("Mul", x, x), axes=[1])
        rms = net.op("Sqrt", net.op("Max", power, _LEAST_SQUARED_NORM * target**2))
        x = net.op("Mul", x, net.op("Div", target, rms))
        x = net.op("Concat", x, net.op("Log", rms), axis=1) if adds_log else x
        return net.op("Reshape", x, [-1, size])

    return Layer(size, apply)


def _reduction(kind: str, by_groups: bool) -> Callable[[OnnxBuilder, Component], Layer]:
    """Reduce groups of adjacent columns to one each, or else blocks of columns to one block."""

    def build(net: OnnxBuilder, part: Component) -> Layer:
        size = part.size("OutputDim")
        shape, axis = ([0, size, -1], 2) if by_groups else ([0, -1, size], 1)
        return Layer(
            size, lambda x: net.op(kind, net.op("Reshape", x, shape), axes=[axis], keepdims=0)
        )

    return build


def _permute(net: OnnxBuilder, part: Component) -> Layer:
    given = part.field("ColumnMap")
    order = np.rint(given.vector() if given.peek() == "FV" else given.integers()).astype(np.int64)
    return Layer(len(order), lambda x: net.op("Gather", x, order, axis=1))


def _function(kind: str | None) -> Callable[[OnnxBuilder, Component], Layer]:
    return lambda net, part: Layer(part.size("Dim"), lambda x: net.op(kind, x) if kind else x)


def columns(net: OnnxBuilder, x: str, first: int, count: int) -> str:
    return net.op("Slice", x, [first], [first + count], [1])


LAYERS: dict[str, Callable[[OnnxBuilder, Component], Layer]] = {
    "AffineComponent": _affine,
    "FixedAffineComponent": _affine,
    "NaturalGradientAffineComponent": _affine,
    "LinearComponent": _linear,
    "TdnnComponent": _tdnn,
    "TimeHeightConvolutionComponent": _convolution,
    "LstmNonlinearityComponent": _lstm,
    "BatchNormComponent": _batch_norm,
    "NormalizeComponent": _normalize,
    "ScaleAndOffsetComponent": _scale_and_offset,
    "FixedScaleComponent": _element_scale,
    "PerElementScaleComponent": _element_scale,
    "NaturalGradientPerElementScaleComponent": _element_scale,
    "FixedBiasComponent": _element_offset,
    "PerElementOffsetComponent": _element_offset,
    "ElementwiseProductComponent": _reduction("ReduceProd", by_groups=False),
    "PnormComponent": _reduction("ReduceL2", by_groups=True),
    "PermuteComponent": _permute,
    "RectifiedLinearComponent": _function("Relu"),
    "SigmoidComponent": _function("Sigmoid"),
    "TanhComponent": _function("Tanh"),
    "SoftmaxComponent": _function("Softmax"),
    "LogSoftmaxComponent": _function("LogSoftmax"),
    "DropoutComponent": _dropout,
    "DropoutMaskComponent": _dropout_mask,
    "BackpropTruncationComponent": _truncation,
    "ClipGradientComponent": _function(None),
    "GeneralDropoutComponent": _function(None),
    "NoOpComponent": _function(None),
    "SpecAugmentTimeMaskComponent": _function(None),
}
