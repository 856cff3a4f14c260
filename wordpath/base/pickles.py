"""Support for loading pickles from the first release, which name classes by former modules.

Importing wordpath registers a stand-in for each former module. A stand-in imports nothing until
`pickle` asks it for a class. wordpath itself never unpickles a file.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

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
        "Lattice": "pickles",
        "LatticeArc": "lattice.lattice",
    },
    "decoder._lattice.words": {"Traces": "decoder.word_lattice.generate"},
    "graphs._fst": {"Fst": "graphs.runtime.arrays"},
    "graphs._lexicon": {"Lexicon": "pickles", "Pronunciation": "graphs.lexicon.entries"},
    "graphs._lm": {},
    "graphs._lm.ngram": dict.fromkeys(["NgramModel", "Ngrams"], "graphs.lm.ngram"),
    "graphs._lm.score": {"LmScore": "graphs.lm.score"},
    "graphs._wfst": {},
    "graphs._wfst.transducer": {"Transducer": "graphs.transducers.transducer"},
    "training._intersection": {"Totals": "training.intersection"},
    "training._losses": {"Losses": "training.losses"},
}


class _FormerModule(ModuleType):
    """A stand-in for a former module, which imports each class from its present module."""

    def __getattr__(self, name: str) -> Any:
        homes = _MOVED[self.__name__.removeprefix("wordpath.")]
        if name not in homes:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"wordpath.{homes[name]}"), name)


class Lattice:
    """A placeholder that unpickles a former lattice, and then becomes a `wordpath.Lattice`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        from wordpath.lattice import arrays, lattice

        fields = ("num_states", "_arcs", "_words", "_labels", "_temperature")
        _become(self, lattice.Lattice(arrays.LatticeArrays(*map(state.__getitem__, fields))))


class Lexicon:
    """A placeholder that unpickles a former lexicon, and then becomes a `graphs.Lexicon`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        from wordpath.graphs.lexicon import entries

        fields = ("_tokens", "_entries", "_silence", "_silence_probability")
        _become(self, entries.Lexicon(entries.LexiconTable(*map(state.__getitem__, fields))))


def _become(placeholder: object, value: object) -> None:
    vars(placeholder).update(vars(value))
    placeholder.__class__ = type(value)


def register_former_modules() -> None:
    """Put a stand-in for each former module into `sys.modules`."""
    for name in _MOVED:
        sys.modules.setdefault(f"wordpath.{name}", _FormerModule(f"wordpath.{name}"))
