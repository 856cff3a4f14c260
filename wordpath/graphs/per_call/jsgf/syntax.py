"""The syntax tree of a JSGF grammar."""

from dataclasses import dataclass
from typing import NamedTuple

from wordpath.base.errors import InputError


class Place(NamedTuple):
    """A position in a grammar's text, for error messages."""

    source: str
    text: str
    offset: int

    def error(self, problem: str) -> InputError:
        line = self.text.count("\n", 0, self.offset) + 1
        column = self.offset - self.text.rfind("\n", 0, self.offset)
        return InputError(f"{self.source}, line {line}, column {column}: {problem}")


@dataclass(frozen=True)
class Terminal:
    """A word to be spoken."""

    word: str
    place: Place


@dataclass(frozen=True)
class Reference:
    """A reference to a rule by its name."""

    rule: str
    place: Place


@dataclass(frozen=True)
class Series:
    """A sequence of expansions. An empty series matches the empty sentence."""

    items: "list[Expansion]"


@dataclass(frozen=True)
class Choice:
    """A set of alternatives, each with a cost. An empty choice matches nothing."""

    branches: "list[tuple[Expansion, float]]"


@dataclass(frozen=True)
class Repeat:
    """An expansion that occurs one or more times."""

    item: "Expansion"


@dataclass(frozen=True)
class Tagged:
    """An expansion with a tag, which names the words that it matches."""

    item: "Expansion"
    tag: str


Expansion = Terminal | Reference | Series | Choice | Repeat | Tagged


class Grammar(NamedTuple):
    """One parsed file. Its rules are named as it writes them, after a scope of its own."""

    name: str
    scope: str
    expansions: dict[str, Expansion]
    public: list[Reference]
    imports: list[Reference]
    references: list[Reference]
    terminals: list[Terminal]
    end: Place
