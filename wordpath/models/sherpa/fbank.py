"""Filterbank features, as each toolkit computes them."""

import numpy as np

from wordpath.base.arrays import LOUDEST_FLOAT, SAMPLE_RATE, Floats
from wordpath.base.errors import InputError

HOP, _WINDOW = 160, 400  # samples
_MARGIN = (_WINDOW - HOP) // 2  # frames are centred, and the audio is mirrored at its edges
_NEMO_GUARD = 2.0**-24  # NeMo adds it before the logarithm, where Kaldi takes a floor

# Each style overrides Kaldi's frame options and mel options, and gives a scale for the samples.
_STYLES: dict[str, tuple[dict[str, object], dict[str, object], float]] = {
    "zipformer2": ({}, {"high_freq": -400}, 1),
    "wenet": ({}, {"high_freq": -400}, 32768),
    "wespeaker": ({"window_type": "hamming"}, {}, 32768),
    "nemo": (
        {"window_type": "hann", "remove_dc_offset": False},
        {"low_freq": 0, "is_librosa": True},
        1,
    ),
    # This is how sherpa-onnx imitates NeMo's features for an offline transducer.
    "nemo povey": (
        {"remove_dc_offset": False},
        {"low_freq": 0, "high_freq": -400, "is_librosa": True},
        1,
    ),
    "whisper": (
        {
            "window_type": "hann",
            "remove_dc_offset": False,
            "preemph_coeff": 0,
            "round_to_power_of_two": False,
        },
        {"low_freq": 0, "is_librosa": True},
        1,
    ),
}


class Fbank:
    """Computes filterbank features in the style of one toolkit.

    It holds no audio, so that a stream's state consists of plain arrays and can be forked.
    """

    def __init__(self, style: str, bins: int, per_feature: bool, **framing: object) -> None:
        """`framing` overrides the style's frame options. Only `frames` follows their lengths."""
        import kaldi_native_fbank

        self.bins, self._style, self._per_feature = bins, style, per_feature
        self._extractor = kaldi_native_fbank.OnlineFbank
        self._options = kaldi_native_fbank.FbankOptions()
        frame_options, mel_options, self._scale = _STYLES[style]
        for name, value in {"dither": 0, "snip_edges": True, **frame_options, **framing}.items():
            setattr(self._options.frame_opts, name, value)
        for name, value in {"num_bins": bins, **mel_options}.items():
            setattr(self._options.mel_opts, name, value)
        self._options.use_log_fbank = not style.startswith(("nemo", "whisper"))

    def whole(self, samples: Floats) -> Floats:
        """Return the (frames, bins) features of a whole utterance."""
        count = (len(samples) + HOP // 2) // HOP
        return self.frames(np.pad(samples, (_MARGIN, _WINDOW), "symmetric"))[:count]

    def opening(self, samples: Floats) -> Floats:
        """Left-pad a stream's first samples by mirroring."""
        return np.pad(samples, (_MARGIN, 0), "symmetric")

    def samples_for(self, frames: int, is_opened: bool) -> int:
        """Return how many samples this many frames need, after `opening` or before it."""
        return (frames - 1) * HOP + _WINDOW - _MARGIN * (not is_opened)

    def frames(self, samples: Floats) -> Floats:
        """Return the features of every complete window in the samples, HOP samples apart."""
        if len(samples) < _WINDOW:
            return np.empty((0, self.bins), np.float32)
        if (peak := np.abs(samples).max()) > LOUDEST_FLOAT:
            raise InputError(
                f"The samples reach {peak:g}, and this model needs floats from -1 to 1. Divide "
                "them by 32768, or give them as int16."
            )
        extractor = self._extractor(self._options)
        extractor.accept_waveform(SAMPLE_RATE, (samples * self._scale).tolist())
        frames = np.array([extractor.get_frame(x) for x in range(extractor.num_frames_ready)])
        return np.log(frames + _NEMO_GUARD) if self._style.startswith("nemo") else frames

    def normalized(self, frames: Floats) -> Floats:
        """Normalize features as the model expects, with statistics over just these frames."""
        if self._style == "whisper":
            logs = np.log10(np.maximum(frames, 1e-10))
            return np.asarray((np.maximum(logs, logs.max() - 8) + 4) / 4)
        if self._per_feature:
            return np.asarray((frames - frames.mean(axis=0)) / (frames.std(axis=0) + 1e-5))
        return frames
