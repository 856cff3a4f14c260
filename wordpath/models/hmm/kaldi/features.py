"""Reading a Kaldi model's feature pipeline and i-vector extractor from the files of its recipe."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError, WordpathWarning
from wordpath.hmm_system.kaldi_io import reading_kaldi
from wordpath.models.hmm.features.ivectors import Extractor
from wordpath.models.hmm.features.kaldi_options import Option, kaldi_extractor, read_options
from wordpath.models.hmm.features.transforms import (
    Normalizer,
    OnlineCmvnOptions,
    Transform,
    kaldi_deltas,
)
from wordpath.models.hmm.kaldi.gmms import read_mixture
from wordpath.models.hmm.kaldi.layout import find, find_configuration, needed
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

_LARGEST_VALUE = 1e9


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


def read_extractor(folder: Path, base: int, size: int) -> Extractor:
    """Read the extractor that turns `base` cepstra into i-vectors of `size` values."""
    if (path := find(folder, "ivector/final.ie", "ivector_extractor/final.ie")) is None:
        raise InputError(
            f"The network in {folder} takes i-vectors, and there is no ivector/final.ie. Copy or "
            "link the extractor's folder there as `ivector`."
        )
    own = path.parent
    splicing = find(own, "splice.conf", "splice_opts", "../conf/splice.conf")
    lda = read_splicing(needed(own, "final.mat"), splicing or own / "splice.conf", base)
    with reading_kaldi(needed(own, "final.dubm"), "UBM") as reader:
        weights, gaussians = read_mixture(reader, len(lda.matrix))
    matrix, constants = gaussians.weighted_form(weights)
    ubm = np.column_stack([matrix.T, constants])
    linear, quadratic, offset = _projections(path, (len(weights), len(lda.matrix), size))
    settings = find(own, "online_cmvn.conf", "../conf/online_cmvn.conf")
    cmvn = read_online_cmvn(settings, needed(own, "global_cmvn.stats"), base)
    return Extractor(
        ubm, linear, quadratic, lda, cmvn, offset, (own / "online_cmvn_iextractor").exists()
    )


def _projections(path: Path, shape: tuple[int, int, int]) -> tuple[Floats, Floats, float]:
    with reading_kaldi(path, "i-vector extractor") as reader:
        reader.expect("<IvectorExtractor>", "<w>")
        if reader.matrix().size:
            raise ValueError("its weights depend on the i-vector, so it cannot run online")
        reader.expect("<w_vec>")
        reader.vector()
        reader.expect("<M>")
        means = np.array([reader.matrix() for _ in range(reader.count())])
        if means.shape != shape:
            raise ValueError(f"its shape is {means.shape}, where the UBM and network need {shape}")
        reader.expect("<SigmaInv>")
        linear = np.array([reader.symmetric_matrix() @ each for each in means])
        reader.expect("<IvectorOffset>")
        if (
            not max(abs(offset := reader.real()), np.abs([linear, means]).max()) < _LARGEST_VALUE
            or np.isnan(linear).any()
        ):
            raise ValueError("a value is out of range")
    lower = np.tril_indices(shape[2])
    quadratic = np.array([(a.T @ b)[lower] for a, b in zip(means, linear, strict=True)])
    return linear, quadratic, offset


def read_online_cmvn(
    settings: Path | None, statistics: Path | None, size: int
) -> OnlineCmvnOptions:
    """Read the options of online CMVN, and the statistics of the training data if there are any."""
    options: Mapping[str, Option] = read_options(settings) if settings else {}
    window, borrowed = options.get("cmn-window", 600), options.get("global-frames", 200)
    if window not in range(1, 60_001) or borrowed not in range(60_001) or "skip-dims" in options:
        raise InputError(
            f"{settings}: --cmn-window and --global-frames must be up to 60,000 frames, and "
            "--skip-dims is not supported."
        )
    prior = np.zeros(1 + 2 * size)
    if statistics:
        with reading_kaldi(statistics, "matrix of CMVN statistics") as reader:
            if (rows := reader.matrix()).shape != (2, size + 1) or not rows[0, -1] > 0:
                raise ValueError(f"it is not for the {size} features that the model computes")
        prior = np.concatenate([rows[0, -1:], rows[0, :-1], rows[1, :-1]]) / rows[0, -1]
    means, variances = bool(options.get("norm-means", True)), bool(options.get("norm-vars"))
    return OnlineCmvnOptions(means, variances, int(window), int(borrowed), prior.tolist())
