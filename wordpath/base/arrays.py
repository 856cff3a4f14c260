"""The array types and the sample rate that cross module boundaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

SAMPLE_RATE = 16000  # of every array of samples past the audio package
LOUDEST_FLOAT = 16.0  # samples beyond it are integers that were cast without scaling
