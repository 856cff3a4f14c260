"""Word confidence, as a logistic regression on evidence from the model, the LM and the lattice."""

import math
from typing import Literal

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.jit import kernel
from wordpath.graphs.runtime.arrays import Records
from wordpath.graphs.runtime.graph import UNKNOWN

NO_POSTERIORS: Floats = np.empty(0)

Case = Literal[
    "ctc",
    "ctc with LM",
    "ctc with lattice",
    "hmm",
    "hmm with lattice",
    "chain",
    "chain with lattice",
    "transducer",
    "transducer with lattice",
]

# The columns of the evidence. A doubt is the logarithm of a cost, or of 1 minus a posterior.
BIAS, TOKEN_DOUBT, FRAME_DOUBT, LOG_SECONDS, IS_SPELLED, UNIGRAM_COST, LATTICE_DOUBT = range(7)

# The weights come from benchmarks/confidence.py, which fits them on half of the speakers.
WEIGHTS: dict[Case, tuple[float, ...]] = {
    "ctc": (-0.542, -0.787, -0.369, -0.06, 0.0, 0.0, 0.0),
    "ctc with LM": (2.849, -0.5, -0.589, 0.708, -3.438, -0.074, 0.0),
    "ctc with lattice": (0.035, -0.118, -0.398, 0.256, -0.908, 0.023, -0.63),
    "hmm": (1.972, -0.222, -1.38, -0.194, 0.0, 0.0, 0.0),
    "hmm with lattice": (0.342, 0.009, -0.689, 0.052, 0.0, -0.096, -0.51),
    "chain": (-0.297, 0.0, -0.387, 0.0, 0.0, 0.0, 0.0),
    "chain with lattice": (-1.047, 0.0, -0.31, 0.0, 0.0, 0.0, -0.168),
    "transducer": (-0.087, -0.982, 0.086, -0.2, 0.0, 0.0, 0.0),
    "transducer with lattice": (0.086, -0.377, -0.307, -0.053, -1.614, 0.035, -0.49),
}
LATTICE_TEMPERATURE = 2.0  # posteriors predict errors better when they are flattened by this

_FLOOR = 1e-3


def calibrated(evidence: Floats, case: Case) -> Floats:
    """Return the probability that each word is right, given its row of `evidence`."""
    probabilities = np.empty(len(evidence))
    _logistic(evidence, WEIGHTS[case], probabilities)
    return probabilities


@kernel
def _logistic(evidence: Floats, weights: tuple[float, ...], probabilities: Floats) -> None:
    for row in range(len(evidence)):
        log_odds = 0.0
        for column in range(len(weights)):
            log_odds += evidence[row, column] * weights[column]
        probabilities[row] = 0.5 + 0.5 * math.tanh(log_odds / 2)


@kernel
def gather_evidence(
    spans: Records, unigrams: Records, posteriors: Floats, frame_seconds: float, evidence: Floats
) -> None:
    """Fill the zeroed `evidence` with a row for each span.

    `unigrams` is empty if the graph has no LM, and `posteriors` is empty if there is no lattice.
    """
    for index, span in enumerate(spans):
        row = evidence[index]
        row[BIAS] = 1
        row[TOKEN_DOUBT] = math.log(_FLOOR - min(max(span["log_prob"], -1e6), 0))
        row[FRAME_DOUBT] = math.log(_FLOOR - min(max(span["frames_log_prob"], -1e6), 0))
        row[LOG_SECONDS] = math.log(max(span["end_frame"] - span["start_frame"], 1) * frame_seconds)
        if len(unigrams):
            row[IS_SPELLED] = span["olabel"] == UNKNOWN
            row[UNIGRAM_COST] = (
                min(unigrams[span["olabel"]]["cost"], 20) if span["olabel"] < len(unigrams) else 20
            )
        if index < len(posteriors):
            row[LATTICE_DOUBT] = math.log(1 + _FLOOR - min(posteriors[index], 1))
