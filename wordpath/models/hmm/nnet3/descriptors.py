"""Descriptors, the expressions by which a node of an nnet3 network names its input."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

IVECTOR = "ivector"  # the one input that is the same at all times

_SYMBOL = re.compile(r"[(),]|[^(),\s]+")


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
