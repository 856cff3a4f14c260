"""Importing a Vosk model, or the folder of an nnet3 model from a Kaldi recipe."""

from pathlib import Path

import numpy as np

from wordpath.base.errors import InputError, warn
from wordpath.base.progress import task
from wordpath.hmm_system.kaldi_io import reading_kaldi
from wordpath.hmm_system.transitions import TransitionModel, read_transition_model
from wordpath.models.hmm.features.kaldi_options import read_options
from wordpath.models.hmm.features.transforms import OnlineCmvnOptions
from wordpath.models.hmm.kaldi.features import read_extractor, read_front_end, read_online_cmvn
from wordpath.models.hmm.kaldi.layout import find, needed
from wordpath.models.hmm.kaldi.system import ModelConf, read_system
from wordpath.models.hmm.model import NETWORK_FILE
from wordpath.models.hmm.nnet3.model import Nnet3Model
from wordpath.models.hmm.nnet3.network import read_network
from wordpath.models.hmm.nnet3.onnx_writer import StepWriter, UnsupportedError
from wordpath.models.runtime import Runtime
from wordpath.models.sources.files import MODEL_FORMAT
from wordpath.text.files import read_text

_CHUNK_FRAMES = 12  # Every stride divides this. With fewer, words show sooner and cost more.


def import_nnet3(folder: Path, destination: Path) -> None:
    """Convert the model in `folder` into a stored model in `destination`."""
    if find(folder, "conf/pitch.conf", "conf/online_pitch.conf"):
        raise InputError(f"{folder} has a pitch.conf, and wordpath computes no pitch features.")
    path, conf = needed(folder, "am/final.mdl", "final.mdl"), ModelConf(folder)
    with task("Writing the model as ONNX"):
        model, writer = _compiled(path, folder, conf)
        system = read_system(folder, model, model.is_chain or writer.step.stride > 1)
        cepstra = read_front_end(folder, size := writer.feature_size)
        step, cmvn = writer.step, _cmvn(folder, size)
        extractor = read_extractor(folder, size, step.ivector_size) if step.ivector_size else None
        header = {
            "family": "nnet3",
            "frame_seconds": round(cepstra["frame_seconds"] * step.stride, 9),
            "cepstra": cepstra,
            "step": step._asdict(),
            "cmvn": cmvn and cmvn._asdict(),
            "silence_pdfs": np.flatnonzero(conf.silence_pdfs(system)).tolist(),
            "hmm": system.header(),
        }
        with MODEL_FORMAT.writing(destination, header) as draft:
            header["ivector"] = extractor and extractor.write(draft)
            system.write(draft)
            writer.write(draft / NETWORK_FILE)
            try:
                Nnet3Model(draft, header, Runtime()).log_probs(np.zeros(4000, np.float32))
            except Exception as error:  # onnxruntime's errors share no other base
                raise InputError(f"The network in {path} cannot be run: {error}") from None
    if unused := [name for name in ("rescore", "rnnlm") if (folder / name).is_dir()]:
        warn(
            f"The larger LM in {folder / unused[0]} is not used, so Vosk may make fewer errors "
            "with this model."
        )


def _compiled(path: Path, folder: Path, conf: ModelConf) -> tuple[TransitionModel, StepWriter]:
    with reading_kaldi(path, "model") as reader:
        model = read_transition_model(reader)
        try:
            writer = StepWriter(read_network(reader), _stride(folder, conf, model), _CHUNK_FRAMES)
        except UnsupportedError as error:
            raise InputError(
                f"The network in {path} has {error}, which wordpath cannot run. It runs TDNN, "
                "TDNN-F, LSTM and convolutional networks that stream."
            ) from None
        if writer.num_pdfs != model.num_pdfs:
            raise ValueError(f"its network has {writer.num_pdfs} outputs for {model.num_pdfs} pdfs")
    return model, writer


def _stride(folder: Path, conf: ModelConf, model: TransitionModel) -> int:
    """Return the frame subsampling factor, which is 3 for a chain model unless a file says."""
    stride = 3 if model.is_chain or find(folder, "HCLG.fst", "HCLr.fst") else 1
    if path := find(folder, "frame_subsampling_factor", "am/frame_subsampling_factor"):
        if (text := read_text(path).strip()) not in ("1", "2", "3", "4"):
            raise InputError(f"{path} must hold a number from 1 to 4, not {text[:20]!r}.")
        stride = int(text)
    return int(conf.number("frame-subsampling-factor", stride, 1, 4))


def _cmvn(folder: Path, size: int) -> OnlineCmvnOptions | None:
    """Return the online CMVN of the network's own input. Most networks take it unnormalized."""
    statistics = find(folder, "am/global_cmvn.stats")
    if settings := find(folder, "cmvn_opts"):
        if not read_options(settings).get("norm-means", True):
            return None
        if not (statistics := statistics or find(folder, "global_cmvn.stats")):
            warn(
                f"{settings} asks for CMVN, and there is no global_cmvn.stats beside it. The "
                "first words of each recording will have more errors."
            )
    return read_online_cmvn(settings, statistics, size) if settings or statistics else None
