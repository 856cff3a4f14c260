"""The family of HMM models from Kaldi, Vosk and CMU Sphinx, which are imported from local files."""

from collections.abc import Callable
from pathlib import Path

from wordpath.base.english import english_data
from wordpath.base.files import open_decompressed
from wordpath.base.progress import task
from wordpath.hmm_system.system import HmmSystem
from wordpath.model_facts import ModelFacts
from wordpath.models.family import Description, Family, Importer, Loader
from wordpath.models.hmm.model import HmmModel
from wordpath.models.hmm.nnet3.model import Nnet3Model
from wordpath.models.sources.files import Header, ModelFiles

_KALDI_MODELS = ("am/final.mdl", "final.mdl")
_MOST_TRANSITION_BYTES = 64 << 20  # the transition model comes first in the file


def _holding(*names: str) -> Callable[[ModelFiles], bool]:
    return lambda files: files.folder is not None and files.chosen is None and files.has(*names)


def _holds_nnet3(files: ModelFiles) -> bool:
    """Return whether final.mdl has an nnet3 network, and no ONNX export is to take its place."""
    if not _holding(*_KALDI_MODELS)(files) or any(x.endswith(".onnx") for x in files.names):
        return False
    name = next(filter(files.has, _KALDI_MODELS))
    with open_decompressed(files.fetch([name]) / name) as file:
        return b"<Nnet3>" in file.read(_MOST_TRANSITION_BYTES)


def _import_nnet3(files: ModelFiles, destination: Path) -> None:
    from wordpath.models.hmm.nnet3.importer import import_nnet3

    import_nnet3(files.fetch(files.names), destination)


def _import_kaldi(files: ModelFiles, destination: Path) -> None:
    from wordpath.models.hmm.kaldi.importer import import_kaldi

    import_kaldi(files.fetch(files.names), destination)


def _import_sphinx(files: ModelFiles, destination: Path) -> None:
    from wordpath.models.hmm.sphinx import import_sphinx

    import_sphinx(files.fetch(files.names), destination)


def _import_sphinx_english(destination: Path) -> None:
    from wordpath.models.hmm.sphinx import import_sphinx

    data = english_data()
    with task("Writing the model as ONNX"):
        # The model expects noise removal, which only the newer copy of its settings says.
        import_sphinx(data.hmm, destination, data.dictionary, remove_noise=True)


def _facts(folder: Path, header: Header) -> ModelFacts:
    system = HmmSystem.read(folder, header["hmm"])
    lm = next((path for path in system.graph_files if path.name == "Gr.fst"), None)
    return ModelFacts(system.tokens, header["frame_seconds"], system, lm, kind="hmm")


def _describe(header: Header) -> Description:
    cepstra = header["cepstra"]
    features = f"{cepstra['type']} features at {cepstra['sample_rate']:g} Hz"
    features += ", and i-vectors" * bool(header.get("ivector"))
    return Description(
        {"hmm": "HMM", "nnet3": "HMM with an nnet3 network"}[header["family"]],
        features,
        streams=True,
    )


HMM = Family(
    importers=[
        Importer(_holds_nnet3, _import_nnet3),
        Importer(_holding("tree", *_KALDI_MODELS), _import_kaldi),
        Importer(_holding("mdef"), _import_sphinx),
    ],
    loaders={
        "hmm": Loader(HmmModel, _describe, _facts),
        "nnet3": Loader(Nnet3Model, _describe, _facts),
    },
    bundled={"sphinx:en-us": _import_sphinx_english},
)
