"""Storing an imported HMM model."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wordpath.hmm_system.system import HmmSystem
from wordpath.models.hmm.features.fmllr import AdaptedGaussians
from wordpath.models.hmm.features.transforms import Normalizer, Transform
from wordpath.models.hmm.model import ADAPTED_FILE, NETWORK_FILE, TRANSFORM_FILE
from wordpath.models.sources.files import MODEL_FORMAT


class Features(NamedTuple):
    """The feature pipeline of an HMM model, in the order in which its steps are applied."""

    cepstra: dict[str, Any]  # the settings of Cepstra
    normalizer: Normalizer
    transform: Transform


class Network(NamedTuple):
    """A network that scores features against pdfs, ready to be written as ONNX."""

    write: Callable[[Path], None]
    size: int  # the dimension of the input features
    stride: int = 1  # input frames for each output frame
    margin: int = 0  # input frames of context on each side


class Adapted(NamedTuple):
    """The second model of a speaker-adapted system, which scores features after fMLLR."""

    write: Callable[[Path], None]
    gaussians: AdaptedGaussians


def store_model(
    folder: Path,
    system: HmmSystem,
    features: Features,
    network: Network,
    adapted: Adapted | None = None,
) -> None:
    header = {
        "family": "hmm",
        "frame_seconds": round(features.cepstra["frame_seconds"] * network.stride, 9),
        "cepstra": features.cepstra,
        "normalization": asdict(features.normalizer),
        "transform_context": features.transform[:2],
        "stride": network.stride,
        "margin": network.margin,
        "hmm": system.header(),
    }
    with MODEL_FORMAT.writing(folder, header) as draft:
        system.write(draft)
        np.save(draft / TRANSFORM_FILE, features.transform.matrix.astype(np.float32))
        network.write(draft / NETWORK_FILE)
        if adapted:
            adapted.write(draft / ADAPTED_FILE)
            adapted.gaussians.write(draft)
