"""The array types and the sample rate that cross module boundaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

SAMPLE_RATE = 16000  # in Hz; the audio package converts all input to this rate
LOUDEST_FLOAT = 16.0  # larger samples are integers that were cast without scaling
