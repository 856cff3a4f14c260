"""Whisper's log-mel spectrogram."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wordpath.base.arrays import SAMPLE_RATE, Floats

HOP = 160  # samples
_WINDOW = 400
_DYNAMIC_RANGE_LOG10 = 8.0
# Slaney's mel scale is linear up to 1 kHz, which is 15 mel, and logarithmic above.
_KNEE_HZ, _KNEE_MEL, _LOG_HZ_PER_MEL = 1000.0, 15.0, np.log(6.4) / 27


def log_mel(samples: Floats, bins: int) -> Floats:
    """Return the (bins, frames) features of 16 kHz samples, with a frame for each whole hop."""
    padded = np.pad(samples, _WINDOW // 2, "reflect")
    frames = sliding_window_view(padded, _WINDOW)[::HOP][: len(samples) // HOP]
    spectrum = np.fft.rfft(frames * np.hanning(_WINDOW + 1)[:-1].astype(np.float32))
    power = np.square(spectrum.real) + np.square(spectrum.imag)
    # einsum, unlike @, starts no BLAS threads to compete with onnxruntime's.
    log10_mel = np.log10(np.maximum(np.einsum("bf,tf->bt", _filters(bins), power), 1e-10))
    floored = np.maximum(log10_mel, log10_mel.max() - _DYNAMIC_RANGE_LOG10)
    return np.asarray((floored + 4) / 4, np.float32)


@cache
def _filters(bins: int) -> Floats:
    """Return triangular filters of equal area, evenly spaced on Slaney's mel scale."""
    highest_mel = _KNEE_MEL + np.log(SAMPLE_RATE / 2 / _KNEE_HZ) / _LOG_HZ_PER_MEL
    mels = np.linspace(0, highest_mel, bins + 2)
    above_knee = _KNEE_HZ * np.exp((mels - _KNEE_MEL) * _LOG_HZ_PER_MEL)
    edges = np.where(mels < _KNEE_MEL, mels * _KNEE_HZ / _KNEE_MEL, above_knee)[:, None]
    low, centre, high = edges[:-2], edges[1:-1], edges[2:]
    hertz = np.fft.rfftfreq(_WINDOW, 1 / SAMPLE_RATE)
    triangles = np.minimum((hertz - low) / (centre - low), (high - hertz) / (high - centre))
    return np.asarray(np.maximum(triangles, 0) * 2 / (high - low), np.float32)
