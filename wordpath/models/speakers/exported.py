"""The speaker models of WeSpeaker, 3D-Speaker and NeMo, as sherpa-onnx exports them."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike, is_litter
from wordpath.models.interfaces import SpeakerModel
from wordpath.models.onnx.exports import precision_rank, read_network
from wordpath.models.runtime import ForeignNetwork, Runtime
from wordpath.models.sherpa.fbank import Fbank
from wordpath.models.sources.files import HUB_NAME

_HUB_FILE = re.compile(rf"({HUB_NAME.pattern}?)/(?P<file>[^/]+\.onnx)")
_MOST_NAMED = 5


class _Exported(SpeakerModel):
    least_separation = 0.14  # This was fitted for 3D-Speaker's CAM++.

    def __init__(self, network: ForeignNetwork, metadata: Mapping[str, str]) -> None:
        self._network, self._metadata = network, metadata


class _ThreeDSpeaker(_Exported):
    def embed(self, samples: Floats) -> Floats:
        style = "wenet" if self._metadata.get("normalize_samples") == "0" else "zipformer2"
        frames = Fbank(style, 80, per_feature=False).whole(samples)
        if self._metadata.get("feature_normalize_type") == "global-mean":
            frames = frames - frames.mean(axis=0)
        return np.ravel(self._network.run([frames[None]])[0])


class _WeSpeaker(_Exported):
    def embed(self, samples: Floats) -> Floats:
        # WeSpeaker trains on features less their mean, although the export does not say so.
        frames = Fbank("wespeaker", 80, per_feature=False).frames(samples)
        return np.ravel(self._network.run([(frames - frames.mean(axis=0))[None]])[-1])


class _Nemo(_Exported):
    def embed(self, samples: Floats) -> Floats:
        metadata = self._metadata
        fbank = Fbank(
            "nemo povey",
            int(metadata["feat_dim"]),
            per_feature=metadata.get("feature_normalize_type") == "per_feature",
            window_type=metadata.get("window_type", "povey"),
            frame_length_ms=float(metadata["window_size_ms"]),
            frame_shift_ms=float(metadata["window_stride_ms"]),
        )
        frames = fbank.normalized(fbank.frames(samples))
        # The first output scores the speakers that the model was trained on.
        return np.ravel(self._network.run([frames.T[None], [len(frames)]])[1])


_FRAMEWORKS: dict[str, type[_Exported]] = {
    "wespeaker": _WeSpeaker,
    "3d-speaker": _ThreeDSpeaker,
    "nemo": _Nemo,
}


def load_exported(source: PathLike, runtime: Runtime) -> SpeakerModel:
    """Load a model from its file or folder, or from the hub, and check that it runs."""
    session = runtime.open(mended_network(_locate(source)))
    metadata = session.get_modelmeta().custom_metadata_map
    if (framework := _FRAMEWORKS.get(metadata.get("framework"))) is None:
        raise InputError(
            f"{source} is not a speaker model as sherpa-onnx exports it, since its metadata name "
            f"none of the frameworks {', '.join(_FRAMEWORKS)}. Use one of sherpa-onnx's speaker "
            "recognition models, or leave --speaker-model out."
        )
    if (rate := metadata.get("sample_rate", str(SAMPLE_RATE))) != str(SAMPLE_RATE):
        raise InputError(f"{source} is for {rate} Hz. Use a speaker model for {SAMPLE_RATE} Hz.")
    model = framework(ForeignNetwork(session), metadata)
    try:
        model.embed(np.random.default_rng(0).normal(0, 0.05, SAMPLE_RATE // 4))
    except (KeyError, IndexError, ValueError) as error:  # An InputError is a ValueError.
        raise InputError(
            f"The speaker model {source} does not work ({error!r}). Export it again."
        ) from None
    return model


def mended_network(path: Path) -> bytes:
    """Return a network whose average pooling gives the same in every version of onnxruntime.

    CAM++ averages over windows of 2 s, the last of which is shorter. If padding is to count, older
    versions divide that one by the full length, although nothing is padded.
    """
    model = read_network(path.name, lambda _: path.parent)
    for node in model.graph.node:
        attributes = {attribute.name: attribute for attribute in node.attribute}
        is_padded = "auto_pad" in attributes or (
            "pads" in attributes and any(attributes["pads"].ints)
        )
        if "count_include_pad" in attributes and not is_padded:
            attributes["count_include_pad"].i = 0
    return bytes(model.SerializeToString())


def _locate(source: PathLike) -> Path:
    path, name = Path(source), os.fspath(source)
    if name and path.is_dir():
        return path / _only_model([x.name for x in path.iterdir() if not is_litter(x.name)], name)
    if path.is_file():
        return path
    named = _HUB_FILE.fullmatch(name)
    is_repository = HUB_NAME.fullmatch(name) and not name.endswith(".onnx")
    if not (named or is_repository) or os.path.isdir(path.parts[0]):
        raise InputError(
            f"The speaker model {name!r} does not exist. Name an ONNX file, its folder, or a model "
            "on the hub as owner/model or owner/model/file.onnx."
        )
    from wordpath.models.sources.hub import Repository

    repository = Repository(named[1] if named else name, ["model.onnx"])
    file = named["file"] if named else _only_model(repository.names or ["model.onnx"], name)
    return repository.fetch([file]) / file


def _only_model(names: Sequence[str], source: str) -> str:
    """Return the file of the one speaker model among these, which may be in several precisions."""
    # sherpa-onnx's own pipeline needs a segmentation model too, which people keep beside it.
    files = sorted(x for x in names if x.endswith(".onnx") and "segmentation" not in x)
    if not files:
        raise InputError(f"{source} has no speaker model. Name one that is an ONNX file.")
    if len({re.sub(r"[._](int8|fp16)", "", file) for file in files}) > 1:
        raise InputError(
            f"{source} has {len(files)} ONNX files, such as {', '.join(files[:_MOST_NAMED])}. "
            f"Name the speaker model, as in {source.rstrip('/')}/{files[0]}."
        )
    return min(files, key=lambda file: precision_rank(file, int8=False))
