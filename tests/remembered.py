"""Sparing the default model's networks from computing the same thing twice in one test run.

Most tests with real speech play the same clip. Only onnxruntime's own work is saved, and only for
inputs that are the same to the bit, so all of wordpath's code still runs.
"""

import hashlib

_MOST_KEPT_BYTES = 300_000_000
_results = {}


class _RememberedSession:
    def __init__(self, session):
        self._session = session

    def run(self, outputs, inputs):
        key = repr(outputs), *((name, *_identity(array)) for name, array in inputs.items())
        if (arrays := _results.get(key)) is None:
            if sum(x.nbytes for kept in list(_results.values()) for x in kept) > _MOST_KEPT_BYTES:
                _results.clear()
            arrays = _results[key] = self._session.run(outputs, inputs)
        return [array.copy() for array in arrays]


def _identity(array):
    return array.shape, array.dtype, hashlib.sha256(array.tobytes()).digest()


def remember_results(model):
    """`model` must be the default model, since all that are given here share their results."""
    network = model._network
    network._front_end = _RememberedSession(network._front_end)
    network._encoder = _RememberedSession(network._encoder)
