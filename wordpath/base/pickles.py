"""Pickling results by field name, and all that the pickles of earlier releases need to load.

wordpath itself never unpickles a file.
"""

import sys
from dataclasses import fields
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type[Any])

# Earlier releases pickled these fields by position, and the first had fewer. Never change them.
_POSITIONS = {
    "Alternative": "text cost acoustic_cost graph_cost probability",
    "BatchResult": "name path result error warnings",
    "Phone": "phone start end",
    "Result": "text words is_final rejected mismatch slots alternatives lattice language",
    "Word": "word start end confidence stable phones found",
}

_HERE = "base.pickles"
# Maps each former module to its classes, and each class to the module that now holds it.
_MOVED: dict[str, dict[str, str]] = {
    "_errors": dict.fromkeys(["InputError", "WordpathError", "WordpathWarning"], "base.errors"),
    "_result": dict.fromkeys(["Phone", "Result", "Word"], "result")
    | {"Alternative": "lattice.alternatives"},
    "_stream": {},
    "_stream._endpoints": dict.fromkeys(["EndpointRule", "Endpoints"], "stream.endpoints"),
    "_tokens": {"TokenTable": "text.tokens.table"},
    "decoder._lattice": {},
    "decoder._lattice.lattice": {
        "Arcs": "lattice.arrays",
        "Lattice": _HERE,
        "LatticeArc": "lattice.lattice",
    },
    "decoder._lattice.words": {"Traces": "decoder.word_lattice.generate"},
    "graphs._fst": {"Fst": "graphs.runtime.arrays"},
    "graphs._lexicon": {"Lexicon": _HERE, "Pronunciation": "graphs.lexicon.entries"},
    "graphs._lm": {},
    "graphs._lm.ngram": dict.fromkeys(["NgramModel", "Ngrams"], "graphs.lm.ngram"),
    "graphs._lm.score": {"LmScore": "graphs.lm.score"},
    "graphs._wfst": {},
    "graphs._wfst.transducer": {"Transducer": "graphs.transducers.transducer"},
    "graphs.runtime.overlays": {"RescoringLm": "graphs.runtime.graph"},
    "graphs.runtime.pronunciations": {"Pronunciations": "graphs.runtime.graph"},
    "stream.portable": {"_received": _HERE},
    "training._intersection": {"Totals": "training.intersection"},
    "training._losses": {"Losses": "training.losses"},
}


def pickled_by_name(cls: Class) -> Class:
    """Make a dataclass with slots pickle its fields by name. One that is absent has its default."""

    def reduce(self: Any) -> tuple[object, ...]:
        return _restored, (type(self), {x.name: getattr(self, x.name) for x in fields(self)})

    def restore_positions(self: Any, state: list[object]) -> None:
        self.__init__(**dict(zip(_POSITIONS[cls.__name__].split(), state, strict=False)))

    cls.__reduce__, cls.__setstate__ = reduce, restore_positions  # type: ignore[assignment]
    return cls


def _restored(cls: type, values: dict[str, object]) -> object:
    return cls(**values)


def _present(module: str, name: str) -> Any:
    return getattr(import_module(f"wordpath.{module}"), name)


class _FormerModules:
    """An import finder and loader that answers only for the modules of `_MOVED`."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        is_former = package == "wordpath" and inner in _MOVED
        return ModuleSpec(name, self, is_package=True) if is_former else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = _MOVED[module.__name__.removeprefix("wordpath.")]
        vars(module).update({name: _present(home, name) for name, home in homes.items()})


def find_former_modules() -> None:
    """Let `pickle` import the former modules. Nothing is imported until it asks for one."""
    if not any(isinstance(finder, _FormerModules) for finder in sys.meta_path):
        sys.meta_path.append(_FormerModules())


class Lattice:
    """A placeholder that unpickles a former lattice, and then becomes a `wordpath.Lattice`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = map(state.__getitem__, ("num_states", "_arcs", "_words", "_labels", "_temperature"))
        arrays = _present("lattice.arrays", "LatticeArrays")(*parts)
        _become(self, _present("lattice.lattice", "Lattice")(arrays))


class Lexicon:
    """A placeholder that unpickles a former lexicon, and then becomes a `graphs.Lexicon`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = map(state.__getitem__, ("_tokens", "_entries", "_silence", "_silence_probability"))
        table = _present("graphs.lexicon.entries", "LexiconTable")(*parts)
        _become(self, _present("graphs.lexicon.entries", "Lexicon")(table))


def _become(placeholder: object, value: object) -> None:
    vars(placeholder).update(vars(value))
    placeholder.__class__ = type(value)


def _received(arguments: dict[str, Any], key: str) -> object:
    """Restore the engine of a recognizer that was pickled as a dictionary of its arguments."""
    settings = _present("settings", "Settings")(search=arguments.pop("options"), **arguments)
    return _present("engine.portable", "received")(settings, key)
