"""Speech to words, by beam search over a weighted finite-state graph.

The names in `__all__` are the whole public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from wordpath._errors import InputError, WordpathError, WordpathWarning
from wordpath._result import Result, Word

if TYPE_CHECKING:
    from wordpath._stream._endpoints import EndpointRule, Endpoints
    from wordpath._stream._stream import Stream
    from wordpath.decoder._decoder import Decoder
    from wordpath.recognizer import Recognizer

__all__ = [
    "Decoder",
    "EndpointRule",
    "Endpoints",
    "InputError",
    "Recognizer",
    "Result",
    "Stream",
    "Word",
    "WordpathError",
    "WordpathWarning",
]

# Imported on first use, because numba and onnxruntime are slow to load.
_LAZY = {
    "Decoder": "wordpath.decoder._decoder",
    "EndpointRule": "wordpath._stream._endpoints",
    "Endpoints": "wordpath._stream._endpoints",
    "Recognizer": "wordpath.recognizer",
    "Stream": "wordpath._stream._stream",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'wordpath' has no attribute {name!r}")
        return getattr(import_module(_LAZY[name]), name)

    def __dir__() -> list[str]:
        return __all__
