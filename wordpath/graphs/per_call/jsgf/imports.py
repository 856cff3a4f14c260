"""Joining a JSGF grammar with the grammars that it imports from the files beside it."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from wordpath.base.errors import InputError
from wordpath.graphs.per_call.jsgf.parser import looks_like_jsgf, parse_jsgf
from wordpath.graphs.per_call.jsgf.syntax import Expansion, Grammar, Place, Reference, Terminal
from wordpath.graphs.per_call.list_files import read_entry_file

MAX_IMPORTED_FILES = 200

_SUFFIXES = (".gram", ".jsgf", ".jsg", ".txt")
_GRAMMAR_NAME = re.compile(r"[\w$-]+(?:\.[\w$-]+)*")  # so that it cannot lead out of the folder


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
        offered: dict[str, set[str]] = {}  # for each way to write an imported rule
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
