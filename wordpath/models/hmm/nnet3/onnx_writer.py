"""Writing one step of an nnet3 network as ONNX.

The step takes `features`, `ivector`, `state` and `time`, which is the time of its first output. It
returns `scores` and `next_state`. A recurrence is unrolled over the frames of the step.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from wordpath.models.hmm.nnet3.components import LAYERS, Layer, columns
from wordpath.models.hmm.nnet3.descriptors import (
    INPUT,
    IVECTOR,
    OUTPUT,
    Append,
    Const,
    Descriptor,
    Failover,
    Read,
    Scale,
    Sum,
    parse_descriptor,
    reads,
    schedule,
)
from wordpath.models.hmm.nnet3.model import Step
from wordpath.models.hmm.nnet3.network import Network
from wordpath.models.onnx.builder import OnnxBuilder


class UnsupportedError(ValueError):
    """The network has a type of component that wordpath cannot run."""


class StepWriter:
    """Compiles a network. It raises ValueError or LookupError if the network is malformed."""

    def __init__(self, network: Network, stride: int, chunk: int) -> None:
        self._net = net = OnnxBuilder(int8=False)
        self._layers, self._inputs = _needed_layers(net, network)
        self._plan = plan = schedule(self._inputs, stride, chunk)
        self._sizes = {name: layer.size for name, layer in self._layers.items()}
        for name in (INPUT, IVECTOR):
            self._sizes[name] = int(network.nodes.get(name, {"dim": 0})["dim"])
        self._sizes[OUTPUT] = self._size(self._inputs[OUTPUT])
        self.feature_size, self.num_pdfs = self._sizes[INPUT], self._sizes[OUTPUT]
        state_size = sum(len(times) * self._sizes[name] for name, times in plan.kept.items())
        first_input = plan.fresh[INPUT][0]
        first_time = min(int(plan.first[INPUT] - first_input) // chunk, 0) * chunk
        self.step = Step(chunk, stride, first_input, first_time, state_size, self._sizes[IVECTOR])

        self._time, self._ivector = net.input("time", [1]), net.input(IVECTOR, [1, "size"])
        # The tensors that hold each node's output, with the time of each of their rows.
        self._pieces: dict[str, list[tuple[str, Sequence[int]]]] = {x: [] for x in plan.fresh}
        self._unpack(net.input("state", [state_size]))
        features = net.input("features", [chunk, self.feature_size])
        self._pieces[INPUT].append((features, plan.fresh[INPUT]))
        self._compute_all()
        scores = self._rows(OUTPUT, plan.fresh[OUTPUT])
        if len(network.priors):
            scores = net.op("Sub", scores, np.log(np.maximum(network.priors, 1e-20)))
        net.output("scores", scores, [chunk // stride, self.num_pdfs])
        net.output("next_state", self._packed(chunk), [state_size])

    def write(self, path: Path) -> None:
        self._net.save(path)

    def _unpack(self, state: str) -> None:
        start = 0
        for name, times in self._plan.kept.items():
            if count := len(times) * self._sizes[name]:
                flat = self._net.op("Slice", state, [start], [start := start + count])
                self._pieces[name].append((self._net.op("Reshape", flat, [len(times), -1]), times))

    def _packed(self, chunk: int) -> str:
        kept = [self._rows(x, [t + chunk for t in ts]) for x, ts in self._plan.kept.items() if ts]
        flat = [self._net.op("Reshape", each, [-1]) for each in kept]
        return self._net.op("Concat", *flat, axis=0) if flat else "state"

    def _compute_all(self) -> None:
        """Compute each node's frames together, or as few at a time as a recurrence demands."""
        waiting = {name: list(self._plan.fresh[name]) for name in self._inputs}

        def ready(name: str) -> list[int]:
            needs = [(x.offset, waiting.get(x.node, ())) for x in reads(self._inputs[name])]
            return [t for t in waiting[name] if all(t + by not in late for by, late in needs)]

        while waiting:
            name = next((x for x in waiting if ready(x) == waiting[x]), None)
            if (name := name or next(filter(ready, waiting), None)) is None:
                raise ValueError(f"{next(iter(waiting))} depends on itself")
            times = ready(name)
            output = self._layers[name].apply(self._value(self._inputs[name], times))
            self._pieces[name].append((output, times))
            waiting[name] = [t for t in waiting[name] if t not in times]
            if not waiting[name]:
                del waiting[name]

    def _value(self, descriptor: Descriptor, times: Sequence[int]) -> str:
        net, value = self._net, partial(self._value, times=times)
        match descriptor:
            case Read(node) if node == IVECTOR:
                return net.op("Expand", self._ivector, [len(times), self._sizes[IVECTOR]])
            case Read(node, offset):
                return self._rows(node, [t + offset for t in times])
            case Const(constant, size):
                return net.constant(np.full((len(times), size), float(constant)))
            case Append(parts):
                return net.op("Concat", *map(value, parts), axis=1)
            case Sum(parts):
                return net.op("Sum", *map(value, parts))
            case Scale([part], factor):
                return net.op("Mul", value(part), factor)
            case Failover([part, *others]):
                least = self._plan.first_of(part) - np.array(times, np.float32)[:, None]
                is_defined = net.op("GreaterOrEqual", self._time, least)
                return net.op("Where", is_defined, value(part), value(others[0]) if others else 0.0)
        raise AssertionError(descriptor)

    def _rows(self, node: str, times: Sequence[int]) -> str:
        """Return a tensor with the node's output at these times."""
        tensors, held = [], list[int]()
        for tensor, own in self._pieces[node]:
            if not set(own).isdisjoint(times):
                tensors.append(tensor)
                held += own
        joined = self._net.op("Concat", *tensors, axis=0) if len(tensors) > 1 else tensors[0]
        if held == list(times):
            return joined
        return self._net.op("Gather", joined, [held.index(t) for t in times], axis=0)

    def _size(self, descriptor: Descriptor) -> int:
        match descriptor:
            case Read(node):
                return self._sizes[node]
            case Const(_, size):
                return size
            case Append(parts):
                return sum(map(self._size, parts))
        return self._size(descriptor.parts[0])


def _needed_layers(
    net: OnnxBuilder, network: Network
) -> tuple[dict[str, Layer], dict[str, Descriptor]]:
    """Return the layer and the input of each node that the output needs, in the file's order."""
    layers, inputs, pending = dict[str, Layer](), dict[str, Descriptor](), [OUTPUT]
    while pending:
        if (name := pending.pop()) not in network.nodes:
            raise ValueError(f"the network has no node {name!r}")
        if name not in layers and name not in (INPUT, IVECTOR):
            layers[name], inputs[name] = _layer(net, network, name)
            pending += (read.node for read in reads(inputs[name]))
    return layers, {name: inputs[name] for name in network.nodes if name in inputs}


def _layer(net: OnnxBuilder, network: Network, name: str) -> tuple[Layer, Descriptor]:
    node = network.nodes[name]
    if node["kind"] == "dim-range-node":
        first, size = int(node["dim-offset"]), int(node["dim"])
        return Layer(size, lambda x: columns(net, x, first, size)), Read(node["input-node"])
    if node["kind"] == "input-node":
        raise UnsupportedError(f"the further input {name}")
    layer = Layer(0)  # an output node, whose size is that of its input
    if node["kind"] == "component-node":
        if (component := network.components[node["component"]]).kind not in LAYERS:
            raise UnsupportedError(f"a {component.kind} ({name})")
        layer = LAYERS[component.kind](net, component)
    return layer, layer.splice(parse_descriptor(node["input"]))
