"""Computing cepstra from samples, as Kaldi and as Sphinx do.

The results do not depend on how the audio is split into chunks.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.models.hmm.features.kaldi_options import kaldi_extractor

_FULL_SCALE = 32768  # both toolkits take samples as 16-bit integers
_SILENT_SAMPLES = 32  # a longer run of zeros is digital silence
_NOISE = np.random.default_rng(0).standard_normal(1 << 16).astype(np.float32)


class Cepstra:
    """The streaming front end of one utterance. It computes MFCCs or filterbank features."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        is_sphinx = settings["type"] == "sphinx"
        self._frames = _SphinxFrames(settings) if is_sphinx else _KaldiFrames(settings)
        self._resampler = soxr.ResampleStream(SAMPLE_RATE, settings["sample_rate"], 1)
        self._resamples = settings["sample_rate"] != SAMPLE_RATE
        self._dither, self._position = settings["dither"], 0
        self._dithers_only_silence = settings.get("only_silence", False)
        self._last_sound = -_SILENT_SAMPLES  # the position of the last sample that was not zero
        self.size: int = self._frames.size

    def accept(self, samples: Floats, is_last: bool = False) -> Floats:
        """Return a (frames, size) matrix of the frames that these samples complete."""
        samples = np.asarray(samples, np.float32)
        if self._resamples:
            samples = self._resampler.resample_chunk(samples, is_last)
        # Dither keeps digital silence off the log floor. The noise is fixed, so results repeat.
        noise = _NOISE[(self._position + np.arange(len(samples))) % len(_NOISE)]
        self._position += len(samples)
        if isinstance(self._frames, _SphinxFrames):  # Sphinx models are trained without dither
            noise *= samples == 0
        elif self._dithers_only_silence:
            places = self._position - len(samples) + np.arange(len(samples))
            sounded = np.maximum.accumulate(np.where(samples, places, self._last_sound))
            noise *= places - sounded > _SILENT_SAMPLES
            self._last_sound = int(sounded.max(initial=self._last_sound))
        return self._frames.accept(samples * _FULL_SCALE + self._dither * noise, is_last)


def cepstra_blocks(settings: Mapping[str, Any], blocks: Iterable[Floats]) -> Iterator[Floats]:
    """Yield the cepstra of a whole recording, a second at a time."""
    front_end = Cepstra(settings)
    for block in blocks:
        for first in range(0, len(block), SAMPLE_RATE):
            yield front_end.accept(block[first : first + SAMPLE_RATE])
    yield front_end.accept(np.empty(0, np.float32), is_last=True)


class _KaldiFrames:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._extractor = kaldi_extractor(settings["type"], settings["options"])
        self._rate, self._done = settings["sample_rate"], 0
        self.size = self._extractor.dim

    def accept(self, samples: Floats, is_last: bool) -> Floats:
        extractor = self._extractor
        extractor.accept_waveform(self._rate, samples.tolist())
        if is_last:
            extractor.input_finished()
        ready = range(self._done, extractor.num_frames_ready)
        frames = np.array([extractor.get_frame(frame) for frame in ready], np.float32)
        extractor.pop(len(ready))
        self._done = ready.stop
        return frames.reshape(-1, self.size)


class _SphinxFrames:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        rate, bands = settings["sample_rate"], settings["bands"]
        self.size = settings["cepstra"]
        self.hop = round(rate * settings["frame_seconds"])
        self._window = np.hamming(round(rate * settings["window_seconds"]))
        self._fft_size = 1 << (len(self._window) - 1).bit_length()
        self._filters = _mel_filters(
            settings["low_hz"], settings["high_hz"], bands, rate, self._fft_size
        )
        order, lifter = np.arange(self.size), settings["lifter"]
        self._dct = np.cos(np.pi / bands * (np.arange(bands)[:, None] + 0.5) * order)
        self._dct *= np.sqrt(np.where(order, 2, 1) / bands)
        self._dct *= 1 + lifter / 2 * np.sin(np.pi * order / lifter) if lifter else 1
        self._emphasis = settings["emphasis"]
        self._noise = _NoiseTracker(bands) if settings["remove_noise"] else None
        self._pending: Floats = np.zeros(1)  # starts one sample before the next frame

    def accept(self, samples: Floats, is_last: bool) -> Floats:
        pending = np.concatenate([self._pending, samples])
        if len(pending) <= len(self._window):
            self._pending = pending
            return np.empty((0, self.size), np.float32)
        emphasized = pending[1:] - self._emphasis * pending[:-1]
        frames = sliding_window_view(emphasized, len(self._window))[:: self.hop]
        self._pending = pending[len(frames) * self.hop :]
        spectrum = np.fft.rfft(frames * self._window, self._fft_size)
        # einsum, unlike @, starts no BLAS threads to compete with onnxruntime's.
        energies = np.einsum("tf,bf->tb", spectrum.real**2 + spectrum.imag**2, self._filters)
        if self._noise:
            energies *= self._noise.gains(energies)
        return np.asarray(np.einsum("tb,bc->tc", np.log(energies + 1e-4), self._dct), np.float32)


def _mel_filters(low_hz: float, high_hz: float, bands: int, rate: int, fft_size: int) -> Floats:
    """Return triangular mel filters of unit area, with their corners rounded to FFT bins."""
    mels = np.linspace(np.log1p(low_hz / 700), np.log1p(high_hz / 700), bands + 2)
    spacing = rate / fft_size
    corners = np.round(700 * np.expm1(mels) / spacing)[:, None] * spacing
    left, peak, right = corners[:-2], corners[1:-1], corners[2:]
    hz = np.arange(fft_size // 2 + 1) * spacing
    slopes = np.minimum((hz - left) / (peak - left), (right - hz) / (right - peak))
    return np.asarray(np.maximum(slopes, 0) * 2 / (right - left))


class _NoiseTracker:
    """Sphinx's spectral subtraction, with temporal masking."""

    _MOST_GAIN = 20

    def __init__(self, bands: int) -> None:
        near = np.abs(np.subtract.outer(np.arange(bands), np.arange(bands))) <= 4
        self._smoothing = near / near.sum(axis=1, keepdims=True)
        self._state: tuple[Floats, Floats, Floats, Floats] | None = None

    def gains(self, energies: Floats) -> Floats:
        first, least = energies[0], energies[0] / self._MOST_GAIN
        power, noise, floor, peak = self._state or (first, least, least, first * 0)
        gains = np.empty_like(energies)
        for frame, energy in enumerate(energies):
            power = 0.7 * power + 0.3 * energy
            noise = _lower_envelope(noise, power)
            signal = np.maximum(power - noise, 1)
            floor = _lower_envelope(floor, signal)
            peak = 0.85 * peak
            masked = np.where(signal < 0.85 * peak, 0.2 * peak, signal)
            peak = np.maximum(peak, signal)
            gains[frame] = np.maximum(masked, floor) / np.maximum(power, 1e-10)
        self._state = power, noise, floor, peak
        gains = np.clip(gains, 1 / self._MOST_GAIN, self._MOST_GAIN)
        return np.asarray(np.einsum("tb,ab->ta", gains, self._smoothing))


def _lower_envelope(envelope: Floats, value: Floats) -> Floats:
    """Return the envelope moved towards `value`, slowly if it rises and quickly if it falls."""
    return np.asarray(envelope + np.where(value >= envelope, 0.005, 0.5) * (value - envelope))
