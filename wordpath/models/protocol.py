"""What a program's own model must offer."""

from collections.abc import Sequence
from typing import Protocol

from numpy.typing import ArrayLike

from wordpath.base.arrays import Floats


class AcousticModel(Protocol):
    """A CTC model, for `Recognizer(model=...)` and `Aligner(model=...)`.

    If no token has a usual name for the blank, an attribute `blank` gives its column.
    """

    @property
    def tokens(self) -> Sequence[str]:
        """The token of each column of the scores."""

    @property
    def frame_seconds(self) -> float: ...

    def log_probs(self, samples: Floats) -> ArrayLike:
        """(frames, tokens) for mono 16 kHz float32 samples. Logits and probabilities serve too.

        It is called from every thread that uses the Recognizer.
        """
