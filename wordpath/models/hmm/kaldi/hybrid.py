"""Importing a user's ONNX network that maps features to the log-likelihoods of Kaldi pdfs."""

from pathlib import Path

import numpy as np
import onnx

from wordpath.base.errors import InputError
from wordpath.models.hmm.writer import Network
from wordpath.models.onnx.runtime import Runtime

_PROBE_FRAMES = 120
_MARGIN_FRAMES = 48  # the network's context on each side; every supported stride divides it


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
