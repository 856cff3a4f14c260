"""Speech to words, by beam search over a weighted finite-state graph.

The names in `__all__` here, in `wordpath.graphs` and in `wordpath.training` are all that is public.
"""

from typing import TYPE_CHECKING

from wordpath._errors import InputError, WordpathError, WordpathWarning
from wordpath._lazy import lazy_names
from wordpath._result import Alternative, Phone, Result, Word

if TYPE_CHECKING:
    from wordpath._align.aligner import Aligner
    from wordpath._stream._endpoints import EndpointRule, Endpoints
    from wordpath._stream._stream import Stream
    from wordpath.decoder._decoder import Decoder
    from wordpath.decoder._lattice.lattice import Lattice
    from wordpath.models._protocol import AcousticModel
    from wordpath.recognizer import Recognizer

__all__ = [
    "AcousticModel",
    "Aligner",
    "Alternative",
    "Decoder",
    "EndpointRule",
    "Endpoints",
    "InputError",
    "Lattice",
    "Phone",
    "Recognizer",
    "Result",
    "Stream",
    "Word",
    "WordpathError",
    "WordpathWarning",
]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "_align.aligner": ["Aligner"],
            "_stream._endpoints": ["EndpointRule", "Endpoints"],
            "_stream._stream": ["Stream"],
            "decoder._decoder": ["Decoder"],
            "decoder._lattice.lattice": ["Lattice"],
            "models._protocol": ["AcousticModel"],
            "recognizer": ["Recognizer"],
        },
    )
