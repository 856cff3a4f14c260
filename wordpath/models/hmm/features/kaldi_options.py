"""Kaldi's configuration files, and the feature options among them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wordpath.base.errors import InputError
from wordpath.text.files import read_lines

Option = bool | float | str

# Each option's attribute in kaldi-native-fbank, and the range of values that it handles safely.
_NUMBERS = {
    "sample-frequency": ("frame_opts.samp_freq", 4000, 48000),
    "frame-length": ("frame_opts.frame_length_ms", 5, 200),
    "frame-shift": ("frame_opts.frame_shift_ms", 1, 100),
    "preemphasis-coefficient": ("frame_opts.preemph_coeff", 0, 1),
    "blackman-coeff": ("frame_opts.blackman_coeff", 0, 1),
    "num-mel-bins": ("mel_opts.num_bins", 3, 256),
    "low-freq": ("mel_opts.low_freq", 0, 24000),
    "high-freq": ("mel_opts.high_freq", -24000, 24000),
    "num-ceps": ("num_ceps", 1, 256),
    "energy-floor": ("energy_floor", 0, math.inf),
    "cepstral-lifter": ("cepstral_lifter", 0, 1000),
}
_FLAGS = {
    "remove-dc-offset": "frame_opts.remove_dc_offset",
    "round-to-power-of-two": "frame_opts.round_to_power_of_two",
    "snip-edges": "frame_opts.snip_edges",
    "use-energy": "use_energy",
    "raw-energy": "raw_energy",
    "htk-compat": "htk_compat",
    "use-log-fbank": "use_log_fbank",
    "use-power": "use_power",
}
_WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")
_WITHOUT_EFFECT = (
    "dither",
    "allow-downsample",
    "allow-upsample",
    "vtln-low",
    "vtln-high",
    "channel",
)


def read_options(path: Path) -> dict[str, Option]:
    """Read a file of --name=value options with # comments. A missing file gives no options."""
    options: dict[str, Option] = {}
    for number, line in read_lines(path) if path.is_file() else []:
        for word in line.partition("#")[0].split():
            if not word.startswith("--"):
                raise InputError(f"{path}, line {number}: expected --name=value, not {word!r}.")
            name, _, text = word[2:].partition("=")
            options[name.replace("_", "-").lower()] = _value(text.strip("'\"") or "true")
    return options


def _value(text: str) -> Option:
    try:
        return float(text)
    except ValueError:
        return {"true": True, "t": True, "false": False, "f": False}.get(text.lower(), text)


def kaldi_extractor(kind: str, options: Mapping[str, Option]) -> Any:
    """Return an online extractor of the `kind` "mfcc" or "fbank", configured by Kaldi's options.

    A bad or unsupported option raises ValueError.
    """
    import kaldi_native_fbank as knf

    settings = knf.MfccOptions() if kind == "mfcc" else knf.FbankOptions()
    settings.frame_opts.dither = 0
    for name, value in options.items():
        if name in _NUMBERS and isinstance(value, float | int):
            place, least, most = _NUMBERS[name]
            if not least <= value <= most:
                raise ValueError(f"--{name} must be from {least} to {most}")
            _assign(settings, place, value)
        elif name in _FLAGS and value in (True, False):
            _assign(settings, _FLAGS[name], value)
        elif name == "window-type" and value in _WINDOWS:
            settings.frame_opts.window_type = value
        elif name not in _WITHOUT_EFFECT:
            raise ValueError(f"--{name}={value} is not supported")
    mel, nyquist = settings.mel_opts, settings.frame_opts.samp_freq / 2
    if not mel.low_freq < mel.high_freq + nyquist * (mel.high_freq <= 0) <= nyquist:
        raise ValueError("--low-freq and --high-freq must lie in order, within half the rate")
    if getattr(settings, "num_ceps", 0) > mel.num_bins:
        raise ValueError("--num-ceps cannot exceed --num-mel-bins")
    return knf.OnlineMfcc(settings) if kind == "mfcc" else knf.OnlineFbank(settings)


def _assign(settings: Any, place: str, value: float) -> None:
    group, _, name = place.rpartition(".")
    owner = getattr(settings, group) if group else settings
    if not hasattr(owner, name):
        raise ValueError(f"{name} is no option of this kind of feature")
    setattr(owner, name, type(getattr(owner, name))(value))
