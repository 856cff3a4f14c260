"""Working out which frames of each node one step of a streaming network computes.

A step gives the output for `chunk` frames of input. Each node computes only the frames that the
output needs, each of them once, and keeps those that later steps read. Times are in input frames,
and are those of the step whose first output is at time 0.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from wordpath.models.hmm.nnet3.descriptors import IVECTOR, Descriptor, reads

INPUT, OUTPUT = "input", "output"

_MOST_CONTEXT = 2000  # frames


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
