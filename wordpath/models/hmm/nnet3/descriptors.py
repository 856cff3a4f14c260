"""The expressions by which nnet3's nodes name their inputs, and the frames that one step needs.

A step gives the output for `chunk` frames of input. Each node computes only the frames that the
output needs, each of them once, and keeps those that later steps read. Times are in input frames,
and are those of the step whose first output is at time 0.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

IVECTOR = "ivector"  # the one input that is the same at all times

_SYMBOL = re.compile(r"[(),]|[^(),\s]+")

INPUT, OUTPUT = "input", "output"

_MOST_CONTEXT = 2000  # frames


@dataclass(frozen=True)
class Read:
    """The output of a node, `offset` frames later."""

    node: str
    offset: int = 0


@dataclass(frozen=True)
class Const:
    value: float
    size: int


@dataclass(frozen=True)
class Append:
    parts: tuple["Descriptor", ...]


@dataclass(frozen=True)
class Sum:
    parts: tuple["Descriptor", ...]


@dataclass(frozen=True)
class Scale:
    parts: tuple["Descriptor"]
    factor: float


@dataclass(frozen=True)
class Failover:
    """The first part where it can be computed, and elsewhere the second, or zeros without one."""

    parts: tuple["Descriptor", ...]


Descriptor = Read | Const | Append | Sum | Scale | Failover


def shifted(descriptor: Descriptor, frames: int) -> Descriptor:
    """Return Kaldi's Offset(descriptor, frames), with the offset moved onto each `Read`."""
    if isinstance(descriptor, Read):
        return Read(descriptor.node, descriptor.offset + frames)
    if isinstance(descriptor, Const):
        return descriptor
    return replace(descriptor, parts=tuple(shifted(x, frames) for x in descriptor.parts))  # type: ignore[arg-type]


def reads(descriptor: Descriptor, only_required: bool = False) -> Iterator[Read]:
    """Yield what a descriptor reads. A read is not required if something can stand in for it."""
    if isinstance(descriptor, Read):
        yield descriptor
    elif not isinstance(descriptor, Const):
        for part in descriptor.parts[only_required and isinstance(descriptor, Failover) :]:
            yield from reads(part, only_required)


def parse_descriptor(text: str) -> Descriptor:
    """Parse a descriptor. Raise ValueError or IndexError if it is malformed or not supported."""
    symbols = _SYMBOL.findall(text)[::-1]
    descriptor = _parse(symbols)
    if symbols:
        raise ValueError(f"the descriptor {text[:60]!r} goes on after its end")
    return descriptor


def _parse(symbols: list[str]) -> Descriptor:
    """Take one expression off the end of `symbols`. A number is at first read as a node's name."""
    name = symbols.pop()
    if symbols[-1:] != ["("]:
        return Read(name)
    parts = []
    while symbols.pop() != ")":
        parts.append(_parse(symbols))
    match name, parts:
        case "Append", _:
            return Append(tuple(parts))
        case "Sum", _:
            return Sum(tuple(parts))
        case ("IfDefined", [_]) | ("Failover", [_, _]):
            return Failover(tuple(parts))
        case "Offset", [part, Read(frames)] | [part, Read(frames), Read("0")]:
            return shifted(part, int(frames))
        case "Scale", [Read(factor), part]:
            return Scale((part,), float(factor))
        case "Const", [Read(value), Read(size)]:
            return Const(float(value), int(size))
        case "ReplaceIndex" | "Round", [part, *_] if all(x.node == IVECTOR for x in reads(part)):
            return part
    raise ValueError(f"this use of the descriptor {name} is not supported")


class Schedule(NamedTuple):
    """The times of each node that a step computes, and those that it takes from earlier steps."""

    fresh: Mapping[str, Sequence[int]]
    kept: Mapping[str, Sequence[int]]
    # The earliest time at which a node can be computed. Before it, a recurrence reads zeros.
    first: Mapping[str, float]

    def first_of(self, descriptor: Descriptor) -> float:
        return _first_of(descriptor, self.first)


def schedule(inputs: Mapping[str, Descriptor], stride: int, chunk: int) -> Schedule:
    """Schedule a network that gives output at every `stride` frames, given each node's input."""
    last, phases = _latest_times(inputs, stride, chunk)
    phases[INPUT] = set(range(stride))

    def times(node: str, start: int, stop: int) -> list[int]:
        return [t for t in range(start, stop) if t % stride in phases[node]]

    fresh = {node: times(node, time + 1 - chunk, time + 1) for node, time in last.items()}
    earliest = {node: each[0] for node, each in fresh.items()}
    for node, descriptor in inputs.items():
        for read in (x for x in reads(descriptor) if x.node != IVECTOR):
            earliest[read.node] = min(earliest[read.node], fresh[node][0] + read.offset)
    kept = {node: times(node, time, fresh[node][0]) for node, time in earliest.items()}
    first = _first_times(inputs)
    left_context = max(first[OUTPUT], 0)
    return Schedule(fresh, kept, {node: time - left_context for node, time in first.items()})


def _latest_times(
    inputs: Mapping[str, Descriptor], stride: int, chunk: int
) -> tuple[dict[str, int], dict[str, set[int]]]:
    """Return the latest time that the step needs of each node, and its times modulo `stride`."""
    last, phases, pending = {OUTPUT: chunk - stride}, {OUTPUT: {0}}, [OUTPUT]
    while pending:
        node = pending.pop()
        for read in reads(inputs[node]) if node != INPUT else ():
            if abs(time := last[node] + read.offset) > _MOST_CONTEXT:
                raise ValueError(
                    f"{node} needs over {_MOST_CONTEXT:,} frames of context, as a bidirectional "
                    "layer does, so the network cannot stream"
                )
            wanted = {(phase + read.offset) % stride for phase in phases[node]}
            known = last.get(read.node, time - 1), phases.get(read.node, set())
            if read.node != IVECTOR and (time > known[0] or wanted - known[1]):
                last[read.node], phases[read.node] = max(time, known[0]), wanted | known[1]
                pending.append(read.node)
    if INPUT not in last:
        raise ValueError("the output does not depend on the input")
    return last, phases


def _first_times(inputs: Mapping[str, Descriptor]) -> dict[str, float]:
    """Return the earliest time at which each node can be computed, if the input starts at 0."""
    first = {**dict.fromkeys([*inputs, IVECTOR], -math.inf), INPUT: 0.0}
    for _ in range(len(inputs) + 1):
        before = dict(first)
        for node, descriptor in inputs.items():
            first[node] = _first_of(descriptor, first)
        if first == before:
            return first
    raise ValueError("a recurrence lacks IfDefined, so it has no start")


def _first_of(descriptor: Descriptor, first: Mapping[str, float]) -> float:
    required = reads(descriptor, only_required=True)
    return max((first[read.node] - read.offset for read in required), default=-math.inf)
