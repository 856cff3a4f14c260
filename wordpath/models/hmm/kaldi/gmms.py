"""Reading the Gaussian mixtures of a Kaldi model."""

from collections.abc import Sequence

import numpy as np

from wordpath.base.arrays import Bools, Floats
from wordpath.hmm_system.kaldi_io import KaldiReader
from wordpath.models.hmm.features.fmllr import AdaptedGaussians
from wordpath.models.hmm.mixtures import Gaussians

Mixture = tuple[Floats, Gaussians]  # The first item holds each Gaussian's weight.


def read_mixtures(reader: KaldiReader, num_pdfs: int) -> list[Mixture]:
    """Read the mixture of each pdf, from after the transition model."""
    reader.expect("<DIMENSION>")
    size = reader.count()
    reader.expect("<NUMPDFS>")
    mixtures = [read_mixture(reader, size) for _ in range(reader.count())]
    if len(mixtures) != num_pdfs:
        raise ValueError(f"it has {len(mixtures)} GMMs for {num_pdfs} pdfs")
    return mixtures


def read_mixture(reader: KaldiReader, size: int) -> Mixture:
    reader.expect("<DiagGMM>")
    if reader.skip("<GCONSTS>"):
        reader.vector()  # the constants are recomputed, as they are in Kaldi
    reader.expect("<WEIGHTS>")
    weights = reader.vector()
    reader.expect("<MEANS_INVVARS>")
    scaled = reader.matrix()
    reader.expect("<INV_VARS>")
    precision = reader.matrix()
    reader.expect("</DiagGMM>")
    is_whole = scaled.shape == precision.shape == (len(weights), size) and scaled.size
    if not (
        is_whole and (precision > 0).all() and np.isfinite(scaled * precision * weights.sum()).all()
    ):
        raise ValueError("a GMM has the wrong shape, or a value that is out of range")
    return weights, Gaussians(scaled, precision)


def adapted_gaussians(mixtures: Sequence[Mixture], is_silence: Bools) -> AdaptedGaussians:
    """Gather what estimating fMLLR needs of a speaker-adapted model."""
    weights, each = zip(*mixtures, strict=True)
    gaussians = Gaussians(*map(np.concatenate, zip(*each, strict=True)))
    constants = gaussians.weighted_form(np.concatenate(weights))[1]
    first = np.cumsum([0, *map(len, weights)])
    scaled, precision = (x.astype(np.float32) for x in gaussians)
    return AdaptedGaussians(first, constants, scaled, precision, is_silence.astype(np.int8))
