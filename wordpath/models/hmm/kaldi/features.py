"""Inferring a Kaldi model's feature pipeline from the files that its recipe left in its folder."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from wordpath.base.errors import InputError, WordpathWarning
from wordpath.hmm_system.kaldi_io import reading_kaldi
from wordpath.models.hmm.features.kaldi_options import Option, kaldi_extractor, read_options
from wordpath.models.hmm.features.transforms import Normalizer, Transform, kaldi_deltas
from wordpath.models.hmm.kaldi.layout import find, find_configuration
from wordpath.models.hmm.writer import Features
from wordpath.text.files import read_text

_MOST_CONTEXT = 100  # frames

# The Montreal Forced Aligner keeps Kaldi's options in meta.json, some under names of its own.
_MFA_OPTIONS = {
    "low_frequency": "low-freq",
    "high_frequency": "high-freq",
    "num_coefficients": "num-ceps",
} | {
    name.replace("-", "_"): name
    for name in (
        *("use-energy", "frame-shift", "frame-length", "snip-edges", "sample-frequency", "dither"),
        *("energy-floor", "num-mel-bins", "cepstral-lifter", "preemphasis-coefficient"),
    )
}


def read_features(folder: Path, size: int) -> Features:
    """Read a Kaldi folder's feature pipeline. `size` is the dimension that the model expects."""
    source, cepstra, base = _front_ends(folder, "mfcc.conf", "fbank.conf")[0]
    # Dither changes a few words at random, so unless it is asked for, only digital silence gets it.
    cepstra["only_silence"] = "dither" not in cepstra["options"]
    cmvn = read_options(folder / "cmvn_opts")
    normalizer = Normalizer(bool(cmvn.get("norm-means", True)), bool(cmvn.get("norm-vars")), None)
    if lda := find(folder, "final.mat", "lda.mat"):
        transform = read_splicing(lda, folder / "splice_opts", base)
    else:
        transform = _deltas(folder, base, size)
    if len(transform.matrix) != size:
        raise InputError(
            f"The model in {folder} takes {size} features, but {source} and "
            f"{lda or 'deltas'} give {len(transform.matrix)}. Add the recipe's own mfcc.conf, "
            "and its final.mat if it has one. Pitch is not supported."
        )
    return Features(cepstra, normalizer, transform)


def read_front_end(folder: Path, size: int) -> dict[str, Any]:
    """Return the settings of the features that a network takes as they are, `size` of them."""
    found = _front_ends(folder, "mfcc_hires.conf", "mfcc.conf", "fbank.conf")
    for _, cepstra, base in found:
        if base == size:
            return cepstra
    raise InputError(
        f"The network in {folder} takes {size} features, but {found[0][0]} gives {found[0][2]}. "
        "Put the configuration that it was trained with there, as mfcc.conf or fbank.conf. Pitch "
        "is not supported."
    )


def _front_ends(folder: Path, *names: str) -> list[tuple[Path | str, dict[str, Any], int]]:
    """Return the source, the settings and the size of each kind of features that a file gives."""
    found: list[tuple[Path | str, dict[str, Any], int]] = []
    for kind, options, source in _options(folder, names):
        try:
            size = kaldi_extractor(kind, options).dim
            cepstra = {
                "type": kind,
                "options": options,
                "sample_rate": int(options.get("sample-frequency", 16000)),
                "frame_seconds": float(options.get("frame-shift", 10)) / 1000,
                "dither": float(options.get("dither", 1)),
            }
        except ValueError as error:
            if found:  # An earlier configuration is usable, so this one is not needed.
                continue
            raise InputError(f"{source}: {error}. Correct or remove that option.") from None
        found.append((source, cepstra, size))
    return found


def _options(
    folder: Path, names: tuple[str, ...]
) -> list[tuple[str, dict[str, Option], Path | str]]:
    if paths := find_configuration(folder, *names):
        return [(x.stem.removesuffix("_hires"), read_options(x), x) for x in paths]
    if path := find(folder, "meta.json"):
        text = read_text(path)
        try:
            given = json.loads(text)["features"]
            options = {name: given[key] for key, name in _MFA_OPTIONS.items() if key in given}
            return [("mfcc", options, path)]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} does not describe the features. Add an mfcc.conf.") from None
    warnings.warn(
        f"{folder} has no mfcc.conf, so the usual one is assumed: --use-energy=false at 16 kHz. "
        "With the wrong features a model hears only noise.",
        WordpathWarning,
        stacklevel=2,
    )
    return [("mfcc", {"use-energy": False}, "the usual mfcc.conf")]


def _deltas(folder: Path, base: int, size: int) -> Transform:
    options = read_options(path := folder / "delta_opts")
    order = _count(options, "delta-order", min(max(size // base - 1, 0), 3), path)
    return kaldi_deltas(base, order, max(_count(options, "delta-window", 2, path), 1))


def read_splicing(lda: Path, path: Path, base: int) -> Transform:
    """Read an LDA matrix over spliced frames of `base` cepstra, whose context `path` may give."""
    with reading_kaldi(lda, "matrix") as reader:
        if not np.isfinite(matrix := reader.matrix()).all():
            raise ValueError("an element is not a number")
    frames, has_offset = divmod(matrix.shape[1], base)
    options = read_options(path)
    left, right = (_count(options, f"{x}-context", frames // 2, path) for x in ("left", "right"))
    if has_offset > 1 or left + 1 + right != frames:
        raise InputError(
            f"{lda} has {matrix.shape[1]} columns, which is not {left + 1 + right} frames of "
            f"{base} coefficients. Add the recipe's own mfcc.conf and splice_opts."
        )
    return Transform(left, right, np.pad(matrix, ((0, 0), (0, 1 - has_offset))))


def _count(options: dict[str, Option], name: str, default: int, path: Path) -> int:
    if (value := options.get(name, default)) not in range(_MOST_CONTEXT + 1):
        raise InputError(f"{path}: --{name} must be from 0 to {_MOST_CONTEXT}, not {value}.")
    return int(value)
