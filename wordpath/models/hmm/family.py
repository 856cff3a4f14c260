"""The family of Kaldi and CMU Sphinx HMM models, which are imported from local folders only."""

from collections.abc import Callable
from pathlib import Path

from wordpath.base.cache import package_file
from wordpath.base.errors import InputError
from wordpath.base.progress import task
from wordpath.hmm_system.system import HmmSystem
from wordpath.model_facts import ModelFacts
from wordpath.models.family import Description, Family, Importer, Loader
from wordpath.models.hmm.model import HmmModel
from wordpath.models.sources.files import ModelFiles
from wordpath.models.sources.stored import Header


def _holding(*names: str) -> Callable[[ModelFiles], bool]:
    return lambda files: files.folder is not None and files.chosen is None and files.has(*names)


def _refuse_vosk(files: ModelFiles, destination: Path) -> None:
    raise InputError(
        f"{files.label} is laid out as a Vosk model, whose nnet3 weights are not read. Use a Kaldi "
        "GMM model, or a network exported to ONNX."
    )


def _import_kaldi(files: ModelFiles, destination: Path) -> None:
    from wordpath.models.hmm.kaldi.importer import import_kaldi

    import_kaldi(files.fetch(files.names), destination)


def _import_sphinx(files: ModelFiles, destination: Path) -> None:
    from wordpath.models.hmm.sphinx.importer import import_sphinx

    import_sphinx(files.fetch(files.names), destination)


def _import_sphinx_english(destination: Path) -> None:
    from wordpath.models.hmm.sphinx.importer import import_sphinx

    lexicon = package_file("pocketsphinx", "model/en-us/cmudict-en-us.dict")
    with task("Writing the model as ONNX"):
        import_sphinx(lexicon.with_name("en-us"), destination, lexicon)


def _facts(folder: Path, header: Header) -> ModelFacts:
    system = HmmSystem.read(folder, header["hmm"])
    return ModelFacts(system.tokens, header["frame_seconds"], system)


def _describe(header: Header) -> Description:
    cepstra = header["cepstra"]
    features = f"{cepstra['type']} features at {cepstra['sample_rate']:g} Hz"
    return Description("HMM", features, streams=True)


HMM = Family(
    importers=[
        Importer(_holding("am/final.mdl"), _refuse_vosk),
        Importer(_holding("tree", "final.mdl"), _import_kaldi),
        Importer(_holding("mdef"), _import_sphinx),
    ],
    loaders={"hmm": Loader(HmmModel, _describe, _facts)},
    bundled={"sphinx:en-us": _import_sphinx_english},
)
