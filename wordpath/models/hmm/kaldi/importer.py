"""Importing a Kaldi folder whose scores come from GMMs, or from a network in ONNX."""

from functools import partial
from pathlib import Path

import numpy as np
import onnx

from wordpath.base.errors import InputError
from wordpath.hmm_system.kaldi_io import reading_kaldi
from wordpath.hmm_system.system import HmmSystem
from wordpath.hmm_system.transitions import read_transition_model
from wordpath.models.hmm.kaldi.features import read_features
from wordpath.models.hmm.kaldi.gmms import adapted_gaussians, read_mixtures
from wordpath.models.hmm.kaldi.layout import needed
from wordpath.models.hmm.kaldi.system import ModelConf, read_system
from wordpath.models.hmm.mixtures import write_mixtures
from wordpath.models.hmm.writer import Adapted, Network, store_model
from wordpath.models.runtime import Runtime

_PROBE_FRAMES = 120
_MARGIN_FRAMES = 48  # The network sees this context on each side. Every stride divides it.


def import_kaldi(folder: Path, destination: Path) -> None:
    """Convert the Kaldi model in `folder` into a stored model in `destination`."""
    # Beside a final.alimdl, final.mdl is for features that are adapted to the speaker.
    model_path = needed(folder, "final.alimdl", "am/final.mdl", "final.mdl")
    networks = sorted(folder.glob("[!.]*.onnx"))
    with reading_kaldi(model_path, "model") as reader:
        model = read_transition_model(reader)
        if len(networks) == 1:
            network = hybrid_network(networks[0], model.num_pdfs)
        elif reader.peek() == "<DIMENSION>":
            mixtures = read_mixtures(reader, model.num_pdfs)
            size = mixtures[0][1].inverse_variances.shape[1]
            network = Network(partial(write_mixtures, mixtures), size)
        else:
            raise InputError(
                f"{model_path} holds neither GMMs nor an nnet3 network. Export its network to "
                "ONNX, and put that one .onnx file in the folder."
            )
    system = read_system(folder, model, model.is_chain or network.stride > 1)
    is_sat = model_path.name == "final.alimdl" and (folder / "final.mdl").is_file() and not networks
    adapted = _adapted(folder, system, network.size) if is_sat else None
    store_model(destination, system, read_features(folder, network.size), network, adapted)


def _adapted(folder: Path, system: HmmSystem, size: int) -> Adapted:
    with reading_kaldi(folder / "final.mdl", "model") as reader:
        read_transition_model(reader)
        mixtures = read_mixtures(reader, system.model.num_pdfs)
        if mixtures[0][1].inverse_variances.shape[1] != size:
            raise ValueError("its features are not of the size of final.alimdl's")
    gaussians = adapted_gaussians(mixtures, ModelConf(folder).silence_pdfs(system))
    return Adapted(partial(write_mixtures, mixtures), gaussians)


def hybrid_network(path: Path, num_pdfs: int) -> Network:
    """Check an ONNX network, and run it once to find its stride (frame subsampling factor)."""
    session = Runtime().open(path)
    tensor, *others = session.get_inputs()
    wanted = (
        f"It must take float32 features as (frames, size) or (1, frames, size), and return "
        f"{num_pdfs} log-likelihoods for every frame, or for every second, third or fourth."
    )
    if others or len(tensor.shape) not in (2, 3) or not isinstance(size := tensor.shape[-1], int):
        raise InputError(f"{path} has other inputs than features of a fixed size. {wanted}")
    probe = np.zeros((1, _PROBE_FRAMES, size)[-len(tensor.shape) :], np.float32)
    try:
        shape = session.run(None, {tensor.name: probe})[0].shape
    except Exception as error:  # onnxruntime's errors share no other base
        raise InputError(f"{path} cannot be run ({error}). {wanted}") from None
    strides = {(_PROBE_FRAMES // stride, num_pdfs): stride for stride in (1, 2, 3, 4)}
    if shape[-2:] not in strides:
        raise InputError(f"{path} turns {probe.shape} into {shape}. {wanted}")
    return Network(
        lambda to: onnx.save(onnx.load(path), to), size, strides[shape[-2:]], _MARGIN_FRAMES
    )
