"""Reading a grammar in the JSpeech Grammar Format (JSGF), with the grammars that it imports."""

import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from wordpath.base.errors import InputError
from wordpath.graphs.per_call.lists import read_entry_file
from wordpath.text.filler import FILLER
from wordpath.text.verbalize.words import in_context

MAX_NESTING = 100


_LEXEME = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/)
    |<(?P<rule>[^<>\s]+)>
    |\{(?P<tag>(?:[^\\}]|\\.)*)\}
    |"(?P<quoted>(?:[^\\"\n]|\\.)*)"
    |/(?P<weight>[^/*\n][^/\n]*)/
    |(?P<word>FILLER|[^\s;=|*+()\[\]<>{}"/]+)
    |(?P<mark>[;=|*+()\[\]])
    |(?P<stray>.)""".replace("FILLER", re.escape(FILLER)),
    re.VERBOSE | re.DOTALL,
)
_STRAY = {
    "<": "a rule name must be closed with > and hold no spaces.",
    "{": "this tag is never closed with }.",
    '"': "this quote is never closed.",
    "/": "a weight is written /2.5/, and a comment /* like this */.",
}

MAX_IMPORTED_FILES = 200

_SUFFIXES = (".gram", ".jsgf", ".jsg", ".txt")
# The pattern admits no name that could lead out of the folder.
_GRAMMAR_NAME = re.compile(r"[\w$-]+(?:\.[\w$-]+)*")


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


class _Lexeme(NamedTuple):
    kind: str  # a group of _LEXEME, the mark itself, or "end"
    text: str
    place: Place


def looks_like_jsgf(text: str) -> bool:
    """Return whether the text has a JSGF header or a line that starts a rule definition."""
    return bool(re.search(r"\A\s*#JSGF|^[ \t]*(public[ \t]+)?<[^<>\s]+>\s*=", text, re.M | re.I))


def parse_jsgf(text: str, source: str, scope: str = "") -> Grammar:
    """Parse one grammar. `source` names it in messages, and `scope` precedes its rules' names."""
    return _Parser(text, source, scope).grammar()


def _optional(item: Expansion) -> Expansion:
    return Choice([(item, 0.0), (Series([]), 0.0)])


def _in_series(items: list[Expansion]) -> Series:
    """Join expansions. Neighbouring words may change how each other is said."""
    words = in_context([x.word if isinstance(x, Terminal) else "" for x in items])
    pairs = zip(items, words, strict=True)
    return Series([Terminal(word, x.place) if isinstance(x, Terminal) else x for x, word in pairs])


class _Parser:
    """A recursive-descent parser for one JSGF grammar."""

    def __init__(self, text: str, source: str, scope: str) -> None:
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
        self._name, self._scope = "", scope
        self._references: list[Reference] = []
        self._terminals: list[Terminal] = []

    def grammar(self) -> Grammar:
        self._header()
        expansions: dict[str, Expansion] = {}
        public, imports = [], []
        while self._next.kind != "end":
            if self._keyword("import"):
                name = self._expect("rule", "a rule to import, such as <numbers.digit>")
                imports.append(Reference(name.text, name.place))
                self._expect(";", "; after the import")
                continue
            is_public = self._keyword("public")
            name = self._expect("rule", "a rule name such as <command>")
            if (rule := self._scope + name.text) in expansions or name.text in ("NULL", "VOID"):
                raise name.place.error(f"<{name.text}> is already defined. Rename one of them.")
            self._expect("=", "=")
            expansions[rule] = self._choice(depth=0)
            self._expect(";", "; at the end of the rule")
            if is_public:
                public.append(Reference(rule, name.place))
        found = expansions, public, imports, self._references, self._terminals
        return Grammar(self._name, self._scope, *found, self._next.place)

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
        return items[0] if len(items) == 1 else _in_series(items)

    def _atom(self, depth: int) -> Expansion | None:
        if lexeme := self._accept("word") or self._accept("quoted"):
            words = [Terminal(word, lexeme.place) for word in lexeme.text.split()]
            self._terminals += words
            return words[0] if len(words) == 1 else _in_series([*words])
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
        rule = self._scope + (name if is_ours else lexeme.text)
        self._references.append(Reference(rule, lexeme.place))
        return self._references[-1]


class Rules(NamedTuple):
    """A grammar with everything that it imports. Every reference names one of the expansions."""

    expansions: dict[str, Expansion]
    public: list[Reference]
    terminals: list[Terminal]
    imported_files: list[Path]


def read_rules(text: str, source: str, path: Path | None) -> Rules:
    """Parse a grammar and its imports. One that has no `path` can import nothing."""
    main = parse_jsgf(text, source)
    linker = _Linker(main, path)
    expansions: dict[str, Expansion] = {}
    for grammar, folder in linker.grammars:  # the list grows as imports are found
        expansions |= grammar.expansions | linker.aliases(grammar, folder)
    if not main.public:
        raise main.end.error("no rule is public. Write `public` before the main rule.")
    terminals = [terminal for grammar, _ in linker.grammars for terminal in grammar.terminals]
    return Rules(expansions, main.public, terminals, list(linker.by_file)[1:])


def imported_files(path: Path) -> list[Path]:
    """Return the files that a grammar imports. Its faults are reported when it is compiled."""
    with suppress(InputError):
        if os.path.isfile(path) and looks_like_jsgf(text := read_entry_file(path, "grammar")):
            return read_rules(text, str(path), path).imported_files
    return []


class _Linker:
    """Loads each imported file once, and finds the rules that a grammar takes from the others."""

    def __init__(self, main: Grammar, path: Path | None) -> None:
        self.grammars = [(main, path and path.parent)]
        self.by_file = {path.resolve(): main} if path else {}
        self._root = path and path.parent

    def aliases(self, grammar: Grammar, folder: Path | None) -> dict[str, Expansion]:
        """Return a reference to another grammar's rule for each rule that this one lacks."""
        offered: dict[str, set[str]] = {}  # Each way to write a name maps to imported rules.
        for each in grammar.imports:
            name, _, wanted = each.rule.rpartition(".")
            for simple, rule in self._public(name, wanted, folder, each.place).items():
                for way in (simple, f"{name.rpartition('.')[2]}.{simple}"):
                    offered.setdefault(way, set()).add(rule)
        found: dict[str, Expansion] = {}
        for reference in grammar.references:
            if reference.rule not in grammar.expansions:
                written = reference.rule.removeprefix(grammar.scope)
                rule = self._resolved(written, offered, folder, reference.place)
                found[reference.rule] = Reference(rule, reference.place)
        return found

    def _resolved(
        self, written: str, offered: dict[str, set[str]], folder: Path | None, place: Place
    ) -> str:
        if len(rules := offered.get(written, set())) > 1:
            raise place.error(f"<{written}> is imported twice. Put its grammar's name before it.")
        if rules:
            return next(iter(rules))
        name, _, simple = written.rpartition(".")
        if simple == "*" or not self._file(name, folder):  # a full name needs no import
            raise place.error(f"<{written}> is not defined. Add a rule for it.")
        return self._public(name, simple, folder, place)[simple]

    def _public(self, name: str, wanted: str, folder: Path | None, place: Place) -> dict[str, str]:
        """Return a grammar's `wanted` public rule, or all for "*", by their simple names."""
        other = self._load(name, folder, place)
        public = {x.rule.removeprefix(other.scope): x.rule for x in other.public}
        if wanted != "*" and wanted not in public:
            raise place.error(f"{name} has no public rule <{wanted}>. Write `public` before it.")
        return public if wanted == "*" else {wanted: public[wanted]}

    def _load(self, name: str, folder: Path | None, place: Place) -> Grammar:
        if folder is None:
            raise place.error("only a grammar in a file can import. Copy the rules into this one.")
        if not _GRAMMAR_NAME.fullmatch(name):
            raise place.error("an import names a grammar and a rule, as in <numbers.digit>.")
        if (path := self._file(name, folder)) is None:
            expected = folder / f"{name.rpartition('.')[2]}.gram"
            raise place.error(f"the grammar {name} was not found. Put it in {expected}.")
        if (known := self.by_file.get(path.resolve())) is None:
            if len(self.by_file) > MAX_IMPORTED_FILES:
                raise place.error(f"over {MAX_IMPORTED_FILES} files are imported. Join some.")
            # No rule's name has a space, so the scopes of different files cannot clash.
            known = parse_jsgf(read_entry_file(path, "grammar"), str(path), f"{path}: ")
            self.by_file[path.resolve()] = known
            self.grammars.append((known, path.parent))
        return known

    def _file(self, name: str, folder: Path | None) -> Path | None:
        """Find the grammar a.b as a/b.gram, a.b.gram or b.gram, here or beside the main one."""
        if not (folder and self._root and _GRAMMAR_NAME.fullmatch(name)):
            return None
        stems = name.replace(".", "/"), name, name.rpartition(".")[2]
        bases = folder, self._root
        paths = (x / f"{stem}{suffix}" for stem in stems for x in bases for suffix in _SUFFIXES)
        return next(filter(os.path.isfile, paths), None)
