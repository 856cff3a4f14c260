"""Reading the files of Kaldi's online features: an i-vector extractor, and online CMVN."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.hmm_system.kaldi_io import reading_kaldi
from wordpath.models.hmm.features.ivectors import Extractor
from wordpath.models.hmm.features.kaldi_options import Option, read_options
from wordpath.models.hmm.features.transforms import OnlineCmvnOptions
from wordpath.models.hmm.kaldi.features import read_splicing
from wordpath.models.hmm.kaldi.gmms import read_mixture
from wordpath.models.hmm.kaldi.layout import find, needed

_LARGEST_VALUE = 1e9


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
