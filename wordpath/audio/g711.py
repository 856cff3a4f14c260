"""The two encodings of ITU-T G.711, in which telephones send each sample as one byte.

A byte has a sign, three bits of exponent and four of mantissa. Each table gives the 16-bit sample
of every byte.
"""

import numpy as np

from wordpath.base.arrays import Ints


def _fields(inverted_bits: int) -> tuple[Ints, Ints, Ints]:
    codes = np.arange(256) ^ inverted_bits
    return 1 - 2 * (codes >> 7), (codes >> 4) & 7, codes & 15


def _mu_law() -> Ints:
    sign, exponent, mantissa = _fields(0xFF)
    return np.asarray(sign * (((8 * mantissa + 132) << exponent) - 132), np.int16)


def _a_law() -> Ints:
    sign, exponent, mantissa = _fields(0xD5)
    linear = 16 * mantissa + 8
    return np.asarray(sign * np.where(exponent, (linear + 256) << exponent >> 1, linear), np.int16)


MU_LAW_SAMPLES, A_LAW_SAMPLES = _mu_law(), _a_law()
