"""A parser for the JSpeech Grammar Format (JSGF)."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from wordpath.base.errors import InputError

MAX_NESTING = 100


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


class Rules(NamedTuple):
    """A parsed grammar: the expansion of each rule, the public rules, and all the terminals."""

    expansions: dict[str, Expansion]
    public: list[Reference]
    terminals: list[Terminal]


_LEXEME = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/)
    |<(?P<rule>[^<>\s]+)>
    |\{(?P<tag>(?:[^\\}]|\\.)*)\}
    |"(?P<quoted>(?:[^\\"\n]|\\.)*)"
    |/(?P<weight>[^/*\n][^/\n]*)/
    |(?P<mark>[;=|*+()\[\]])
    |(?P<word>[^\s;=|*+()\[\]<>{}"/]+)
    |(?P<stray>.)""",
    re.VERBOSE | re.DOTALL,
)
_STRAY = {
    "<": "a rule name must be closed with > and hold no spaces.",
    "{": "this tag is never closed with }.",
    '"': "this quote is never closed.",
    "/": "a weight is written /2.5/, and a comment /* like this */.",
}


class _Lexeme(NamedTuple):
    kind: str  # a group of _LEXEME, the mark itself, or "end"
    text: str
    place: Place


def looks_like_jsgf(text: str) -> bool:
    """Return whether the text has a JSGF header or a line that starts a rule definition."""
    return bool(re.search(r"\A\s*#JSGF|^[ \t]*(public[ \t]+)?<[^<>\s]+>\s*=", text, re.M | re.I))


def parse_jsgf(text: str, source: str) -> Rules:
    """Parse the text of a JSGF grammar. `source` names it in error messages."""
    return _Parser(text, source).grammar()


def _optional(item: Expansion) -> Expansion:
    return Choice([(item, 0.0), (Series([]), 0.0)])


class _Parser:
    """A recursive-descent parser for one JSGF grammar."""

    def __init__(self, text: str, source: str) -> None:
        self._lexemes: list[_Lexeme] = []
        for match in _LEXEME.finditer(text):
            kind, place = match.lastgroup or "", Place(source, text, match.start())
            if kind == "stray":
                raise place.error(_STRAY.get(match[0], f"unexpected {match[0]!r}."))
            if kind != "skip":
                content = re.sub(r"\\(.)", r"\1", match[kind]) if "\\" in match[0] else match[kind]
                self._lexemes.append(_Lexeme(content if kind == "mark" else kind, content, place))
        self._lexemes.append(_Lexeme("end", "", Place(source, text, len(text.rstrip()))))
        self._lexemes.reverse()  # a stack, with the next lexeme on top
        self._name = ""
        self._references: list[Reference] = []
        self._terminals: list[Terminal] = []

    def grammar(self) -> Rules:
        self._header()
        rules = Rules({}, [], self._terminals)
        while self._next.kind != "end":
            if self._next.text == "import":
                raise self._next.place.error("imports are not read. Copy the rules into this file.")
            is_public = self._keyword("public")
            name = self._expect("rule", "a rule name such as <command>")
            if name.text in rules.expansions or name.text in ("NULL", "VOID"):
                raise name.place.error(f"<{name.text}> is already defined. Rename one of them.")
            self._expect("=", "=")
            rules.expansions[name.text] = self._choice(depth=0)
            self._expect(";", "; at the end of the rule")
            if is_public:
                rules.public.append(Reference(name.text, name.place))
        for reference in self._references:
            if reference.rule not in rules.expansions:
                raise reference.place.error(
                    f"<{reference.rule}> is not defined. Add a rule for it."
                )
        if not rules.public:
            raise self._next.place.error("no rule is public. Write `public` before the main rule.")
        return rules

    @property
    def _next(self) -> _Lexeme:
        return self._lexemes[-1]

    def _accept(self, kind: str) -> _Lexeme | None:
        return self._lexemes.pop() if self._next.kind == kind else None

    def _keyword(self, word: str) -> bool:
        return self._next.text.lower() == word and self._accept("word") is not None

    def _expect(self, kind: str, wanted: str) -> _Lexeme:
        if lexeme := self._accept(kind):
            return lexeme
        raise self._unexpected(wanted)

    def _unexpected(self, wanted: str) -> InputError:
        found = "the end of the file" if self._next.kind == "end" else repr(self._next.text)
        return self._next.place.error(f"expected {wanted}, but found {found}.")

    def _header(self) -> None:
        if self._keyword("#jsgf"):
            for _ in ("version", "encoding", "locale"):
                self._accept("word")
            self._expect(";", "; at the end of the header")
        if self._keyword("grammar"):
            self._name = self._expect("word", "the grammar's name").text
            self._expect(";", "; after the grammar's name")

    def _choice(self, depth: int) -> Expansion:
        if depth > MAX_NESTING:
            raise self._next.place.error(
                f"brackets nest over {MAX_NESTING} deep. Flatten the rule."
            )
        branches: list[tuple[float, Expansion]] = []
        while not branches or self._accept("|"):
            branches.append((self._weight(), self._series(depth)))
        most = max(weight for weight, _ in branches)
        return Choice([(item, math.log(most / weight)) for weight, item in branches if weight > 0])

    def _weight(self) -> float:
        if not (lexeme := self._accept("weight")):
            return 1.0
        try:
            weight = float(lexeme.text.strip().removesuffix("f"))
        except ValueError:
            weight = math.nan
        if not (weight == 0 or 1e-30 <= weight <= 1e30):
            raise lexeme.place.error(f"a weight is a number, 0 or more, not {lexeme.text!r}.")
        return weight

    def _series(self, depth: int) -> Expansion:
        items = []
        while item := self._atom(depth):
            while self._next.kind in ("*", "+", "tag"):
                suffix = self._lexemes.pop()
                if suffix.kind == "tag":
                    item = Tagged(item, suffix.text.strip())
                else:
                    item = Repeat(item) if suffix.kind == "+" else _optional(Repeat(item))
            items.append(item)
        if not items:
            raise self._unexpected("a word, a <rule>, ( or [")
        return items[0] if len(items) == 1 else Series(items)

    def _atom(self, depth: int) -> Expansion | None:
        if lexeme := self._accept("word") or self._accept("quoted"):
            words = [Terminal(word, lexeme.place) for word in lexeme.text.split()]
            self._terminals += words
            return words[0] if len(words) == 1 else Series([*words])
        if lexeme := self._accept("rule"):
            return self._reference(lexeme)
        for opening, closing in ("()", "[]"):
            if self._accept(opening):
                inside = self._choice(depth + 1)
                self._expect(closing, closing)
                return inside if opening == "(" else _optional(inside)
        return None

    def _reference(self, lexeme: _Lexeme) -> Expansion:
        if lexeme.text in ("NULL", "VOID"):
            return Series([]) if lexeme.text == "NULL" else Choice([])
        qualifier, _, name = lexeme.text.rpartition(".")
        is_ours = qualifier in (self._name, self._name.rpartition(".")[2])
        self._references.append(Reference(name if is_ours else lexeme.text, lexeme.place))
        return self._references[-1]
