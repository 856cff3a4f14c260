"""Speech recognition by beam search over a weighted finite-state graph.

Only the names in `__all__` are public: those here, and those of `wordpath.graphs`,
`wordpath.training`, `wordpath.training.torch` and `wordpath.compat.vosk`.
"""

from typing import TYPE_CHECKING

from wordpath.base.errors import InputError, WordpathError, WordpathWarning
from wordpath.base.lazy import lazy_names
from wordpath.base.pickles import find_former_modules
from wordpath.lattice.alternatives import Alternative
from wordpath.result import Phone, Result, Word

if TYPE_CHECKING:
    from wordpath.align.aligner import Aligner
    from wordpath.batch.api import BatchResult, transcribe_batch
    from wordpath.decoder.decoder import Decoder
    from wordpath.lattice.lattice import Lattice
    from wordpath.models.interfaces import AcousticModel
    from wordpath.recognizer import Recognizer
    from wordpath.stream.endpoints import EndpointRule, Endpoints
    from wordpath.stream.stream import Stream

__version__ = "0.1.0"

__all__ = [
    "AcousticModel",
    "Aligner",
    "Alternative",
    "BatchResult",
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
    "transcribe_batch",
]

find_former_modules()

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "align.aligner": ["Aligner"],
            "batch.api": ["BatchResult", "transcribe_batch"],
            "stream.endpoints": ["EndpointRule", "Endpoints"],
            "stream.stream": ["Stream"],
            "decoder.decoder": ["Decoder"],
            "lattice.lattice": ["Lattice"],
            "models.interfaces": ["AcousticModel"],
            "recognizer": ["Recognizer"],
        },
    )
