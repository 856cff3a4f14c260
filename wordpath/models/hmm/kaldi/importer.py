"""Importing a Kaldi folder: a tree and a transition model, with GMMs or a network in ONNX."""

from pathlib import Path

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.hmm_system.kaldi_io import KaldiReader, reading_kaldi
from wordpath.hmm_system.system import HmmSystem
from wordpath.hmm_system.transitions import read_transition_model
from wordpath.hmm_system.tree import read_tree
from wordpath.models.hmm.kaldi.features import find, read_features
from wordpath.models.hmm.kaldi.hybrid import hybrid_network
from wordpath.models.hmm.mixtures import Gaussians, write_mixtures
from wordpath.models.hmm.writer import Network, store_model
from wordpath.text.files import read_text
from wordpath.text.symbols import read_symbols

# Kaldi's defaults, restated for unscaled acoustics: an acoustic scale of 0.1 is an LM weight of 10.
_GMM_DEFAULTS = {"lm_weight": 10.0, "beam": 130.0, "max_active": 7000}
_CHAIN_DEFAULTS = {"lm_weight": 1.0, "beam": 15.0, "max_active": 7000}
_SILENCES = ("sp", "SP", "sil", "SIL", "<sil>")  # between words, a short pause is preferred


def import_kaldi(folder: Path, destination: Path) -> None:
    """Convert the Kaldi model in `folder` into a stored model in `destination`."""
    with reading_kaldi(_needed(folder, "tree"), "tree") as reader:
        tree = read_tree(reader)
    # If final.alimdl exists, final.mdl needs fMLLR transforms, which wordpath does not estimate.
    model_path = _needed(folder, "final.alimdl", "final.mdl")
    networks = sorted(folder.glob("*.onnx"))
    with reading_kaldi(model_path, "model") as reader:
        model = read_transition_model(reader)
        if len(networks) == 1:
            network = hybrid_network(networks[0], model.num_pdfs)
        elif reader.peek() == "<DIMENSION>":
            network = _mixtures(reader, model.num_pdfs)
        else:
            raise InputError(
                f"{model_path} holds {'no GMMs' if not reader.peek() else 'a neural network'}. "
                "The weights of nnet3 and chain models are not read. Export the network to ONNX, "
                "and put that one .onnx file in the folder."
            )
    phones = _phones(_needed(folder, "phones.txt"), int(model.states["phone"].max()))
    if tree.pdfs_needed > model.num_pdfs:
        raise InputError(
            f"{folder}: the tree has {tree.pdfs_needed} pdfs and {model_path.name} has "
            f"{model.num_pdfs}. Take both from the same step of training."
        )
    is_chain = model.is_chain or network.stride > 1
    system = HmmSystem(
        phones,
        tree,
        model,
        _silence(folder, phones),
        self_loop_scale=1.0 if is_chain else 0.1,
        search_defaults=_CHAIN_DEFAULTS if is_chain else _GMM_DEFAULTS,
        lexicon=find(folder, "lexiconp.txt", "lexicon.txt"),
    )
    store_model(destination, system, read_features(folder, network.size), network)


def _needed(folder: Path, *names: str) -> Path:
    if (path := find(folder, *names)) is None:
        raise InputError(
            f"{folder} has no {names[-1]}. A Kaldi model is a folder with tree, final.mdl, "
            "phones.txt and mfcc.conf."
        )
    return path


def _phones(path: Path, highest: int) -> tuple[str, ...]:
    symbols = read_symbols(path)
    if highest not in symbols or symbols[highest].startswith("#"):
        raise InputError(f"{path} has no phone {highest}, which the model has. Give its own table.")
    phones = ("<eps>", *(symbols.get(number, f"<{number}>") for number in range(1, highest + 1)))
    if len(set(phones)) < len(phones):
        raise InputError(f"{path} gives two phones the same name. Give the model's own table.")
    return phones


def _silence(folder: Path, phones: tuple[str, ...]) -> str | None:
    path = find(folder, "optional_silence.txt", "phones/optional_silence.txt")
    return next(
        (name for name in (read_text(path).split() if path else _SILENCES) if name in phones), None
    )


def _mixtures(reader: KaldiReader, num_pdfs: int) -> Network:
    reader.expect("<DIMENSION>")
    size = reader.count()
    reader.expect("<NUMPDFS>")
    mixtures = [_mixture(reader, size) for _ in range(reader.count())]
    if len(mixtures) != num_pdfs:
        raise ValueError(f"it has {len(mixtures)} GMMs for {num_pdfs} pdfs")
    return Network(lambda path: write_mixtures(mixtures, path), size)


def _mixture(reader: KaldiReader, size: int) -> tuple[Floats, Gaussians]:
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
