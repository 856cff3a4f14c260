"""Grammars as acceptors of written words, from phrase lists and from JSGF rules."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from wordpath.base.errors import InputError
from wordpath.graphs.per_call.jsgf import (
    Choice,
    Expansion,
    Reference,
    Repeat,
    Rules,
    Series,
    Tagged,
    Terminal,
)
from wordpath.text.filler import FILLER

MAX_GRAMMAR_ARCS = 1_000_000
MAX_DEPTH = 300  # the deepest nesting of expansions, counting rule references


class Tag(NamedTuple):
    """A label that marks the start or the end of a tagged span."""

    name: str | None  # None opens a span, and a name closes the latest open one


Label = str | Tag | None  # a written word, a tag, or epsilon


@dataclass
class WordGraph:
    """A weighted acceptor of written words, whose start state is 0.

    The four lists run parallel, with an entry for each arc. An arc whose label is FILLER reads any
    one word. It is always a self-loop.
    """

    sources: list[int] = field(default_factory=list)
    next_states: list[int] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    finals: set[int] = field(default_factory=set)
    num_states: int = 1
    # This maps the state to which each filler loop leads to the loop's own state.
    fillers: dict[int, int] = field(default_factory=dict)

    def new_state(self) -> int:
        self.num_states += 1
        return self.num_states - 1

    def add(self, source: int, next_state: int, label: Label, cost: float = 0.0) -> None:
        if max(len(self.labels), self.num_states) >= MAX_GRAMMAR_ARCS:
            raise _too_large()
        self.sources.append(source)
        self.next_states.append(next_state)
        self.labels.append(label)
        self.costs.append(cost)

    def add_word(self, source: int, next_state: int, word: str, cost: float = 0.0) -> None:
        """Add a path for a written word. FILLER matches any number of words, or none."""
        if word != FILLER:
            self.add(source, next_state, word, cost)
            return
        if (loop := self.fillers.get(next_state)) is None:
            loop = self.fillers[next_state] = self.new_state()
            self.add(loop, loop, FILLER)
            self.add(loop, next_state, None)
        self.add(source, loop, None, cost)

    def accepts_anything(self) -> bool:
        """Return whether any final state is reachable from the start."""
        successors: dict[int, list[int]] = {}
        for source, next_state in zip(self.sources, self.next_states, strict=True):
            successors.setdefault(source, []).append(next_state)
        pending = [0]
        while pending and pending[-1] not in self.finals:
            pending += successors.pop(pending.pop(), [])
        return bool(pending)


def _too_large() -> InputError:
    return InputError(
        f"The grammar is over the limit of {MAX_GRAMMAR_ARCS:,} word arcs once its rules are "
        "written out. Use fewer phrases, or fewer references to large rules."
    )


def from_phrases(phrases: Sequence[list[str]]) -> WordGraph:
    """Return the prefix tree that accepts exactly these phrases.

    If one of them is FILLER alone, it accepts any sequence of them instead.
    """
    graph = WordGraph()
    children: dict[tuple[int, str], int] = {}
    is_loop = [FILLER] in phrases
    open_end = None  # the phrases that end in FILLER share their last state, and so one loop
    for words in phrases:
        state = 0
        for word in words[:-1] if words[-1] == FILLER else words:
            if (child := children.get((state, word))) is None:
                child = children[state, word] = graph.new_state()
                graph.add_word(state, child, word)
            state = child
        if words[-1] == FILLER:
            open_end = open_end or graph.new_state()
            graph.add_word(state, open_end, FILLER)
            state = open_end
        graph.finals.add(state)
    for state in sorted(graph.finals) if is_loop else ():
        graph.add(state, 0, None)
    return graph


def from_rules(rules: Rules) -> WordGraph:
    """Return the acceptor of a JSGF grammar's public rules, with all references expanded."""
    writer = _RuleWriter(rules)
    final = writer.graph.new_state()
    writer.graph.finals.add(final)
    for reference in rules.public:
        writer.write(reference, 0, final, 0.0, _Position(0, 0, 0))
    return writer.graph


@dataclass
class _Instance:
    """One use of a rule that is being expanded. It has its own states for recursion to loop on."""

    rule: str
    entry: int
    exit: int
    sides: set[str] = field(default_factory=set)  # the sides on which it has been recursed through
    mutual: bool = False  # whether that recursion involved other rules


class _Position(NamedTuple):
    """The position of an expansion in its enclosing rules, which tells left from right recursion.

    `head` and `tail` are indices into the stack of instances.
    """

    head: int  # the expansion comes first in every instance from this index on
    tail: int  # the expansion comes last in every instance from this index on
    depth: int


class _RuleWriter:
    """Expands JSGF rules into a WordGraph, turning left and right recursion into loops."""

    def __init__(self, rules: Rules) -> None:
        self.graph = WordGraph()
        self._rules = rules.expansions
        self._stack: list[_Instance] = []
        self._visits = 0

    def write(self, item: Expansion, source: int, target: int, cost: float, at: _Position) -> None:
        """Add paths from `source` to `target`, and no arc into `source` or out of `target`."""
        graph, nowhere = self.graph, len(self._stack)
        self._visits += 1
        if self._visits > 2 * MAX_GRAMMAR_ARCS:
            raise _too_large()
        if at.depth > MAX_DEPTH:
            raise InputError(f"The grammar's rules nest over {MAX_DEPTH} deep. Flatten them.")
        at = _Position(at.head, at.tail, at.depth + 1)
        match item:
            case Terminal(word):
                graph.add_word(source, target, word, cost)
            case Series([]):
                graph.add(source, target, None, cost)
            case Series(items):
                states = [source, *(graph.new_state() for _ in items[1:]), target]
                for i, inner in enumerate(items):
                    head = nowhere if i > 0 else at.head
                    tail = nowhere if i < len(items) - 1 else at.tail
                    position = _Position(head, tail, at.depth)
                    self.write(inner, states[i], states[i + 1], 0.0 if i else cost, position)
            case Choice(branches):
                for inner, branch_cost in branches:
                    self.write(inner, source, target, cost + branch_cost, at)
            case Repeat(inner) | Tagged(inner):
                first, last = graph.new_state(), graph.new_state()
                self.write(inner, first, last, 0.0, _Position(nowhere, nowhere, at.depth))
                tag = item.tag if isinstance(item, Tagged) else None
                graph.add(source, first, None if tag is None else Tag(None), cost)
                graph.add(last, target, None if tag is None else Tag(tag))
                if tag is None:
                    graph.add(last, first, None)
            case Reference():
                self._write_reference(item, source, target, cost, at)

    def _write_reference(
        self, reference: Reference, source: int, target: int, cost: float, at: _Position
    ) -> None:
        graph, stack = self.graph, self._stack
        level = next((i for i, active in enumerate(stack) if active.rule == reference.rule), None)
        if level is None:
            stack.append(
                instance := _Instance(reference.rule, graph.new_state(), graph.new_state())
            )
            graph.add(source, instance.entry, None, cost)
            self.write(self._rules[reference.rule], instance.entry, instance.exit, 0.0, at)
            graph.add(stack.pop().exit, target, None)
            return
        side = "right" if at.tail <= level else "left" if at.head <= level else "middle"
        for instance in stack[level:]:
            instance.sides.add(side)
            instance.mutual |= level < len(stack) - 1
            if side == "middle" or (instance.mutual and len(instance.sides) > 1):
                raise reference.place.error(
                    f"this recursion into <{reference.rule}> has words or a tag on both sides, "
                    "which no finite graph can hold. Recurse only at the very start or the very "
                    "end of a rule, or repeat with * or +."
                )
        if side == "right":
            graph.add(source, stack[level].entry, None, cost)
        else:
            graph.add(stack[level].exit, target, None, cost)
