"""Finding a model by its name, and choosing its importer."""

import hashlib
import re
from pathlib import Path

from wordpath._cache import cached, package_file
from wordpath._errors import InputError
from wordpath._files import PathLike
from wordpath._progress import task
from wordpath.models._checkpoint import DEFAULT_MODEL, download_checkpoint, import_checkpoint
from wordpath.models._format import MODEL_FORMAT

SPHINX_MODEL = "sphinx:en-us"

_RECIPE = 1  # part of the cache key: raise it when what an importer writes changes
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")


def locate_model(source: PathLike | None) -> Path:
    """The folder of a stored model. Any other is imported into the cache on first use."""
    name = DEFAULT_MODEL if source is None else str(source)
    if source is not None and Path(name).is_dir():
        folder = Path(name).resolve()
        if MODEL_FORMAT.holds(folder):
            return folder
        return cached(
            f"models/{_fingerprint(folder)}.{_RECIPE}", lambda to: _from_folder(folder, to)
        )
    _check_name(name)
    key = f"models/{re.sub('[/:]', '--', name)}.{_RECIPE}"
    return cached(key, lambda to: _from_name(name, to))


def import_model(source: PathLike, destination: Path, int8: bool = True) -> None:
    MODEL_FORMAT.check_replaceable(destination)
    if Path(source).is_dir():
        _from_folder(Path(source), destination, int8)
    else:
        _check_name(str(source))
        _from_name(str(source), destination, int8)


def _check_name(name: str) -> None:
    if name != SPHINX_MODEL and not _HUB_NAME.fullmatch(name):
        raise InputError(
            f"The model {name} is neither a folder nor a hub name like {DEFAULT_MODEL}, nor "
            f"{SPHINX_MODEL}."
        )


def _from_name(name: str, destination: Path, int8: bool = True) -> None:
    if name != SPHINX_MODEL:
        import_checkpoint(download_checkpoint(name), destination, int8)
        return
    from wordpath.models._hmm.sphinx import import_sphinx

    lexicon = package_file("pocketsphinx", "model/en-us/cmudict-en-us.dict")
    with task("Writing the model as ONNX"):
        import_sphinx(lexicon.with_name("en-us"), destination, lexicon)


def _from_folder(folder: Path, destination: Path, int8: bool = True) -> None:
    def has(*names: str) -> bool:
        return any((folder / name).is_file() for name in names)

    if has("am/final.mdl"):
        raise InputError(
            f"{folder} is laid out as a Vosk model, whose nnet3 weights are not read. Use a Kaldi "
            "GMM model, or a network exported to ONNX."
        )
    if has("tree", "final.mdl"):
        from wordpath.models._hmm.kaldi import import_kaldi

        import_kaldi(folder, destination)
    elif has("mdef"):
        from wordpath.models._hmm.sphinx import import_sphinx

        import_sphinx(folder, destination)
    else:
        import_checkpoint(folder, destination, int8)


def _fingerprint(folder: Path) -> str:
    files = sorted(file for file in [*folder.iterdir(), *folder.glob("conf/*")] if file.is_file())
    facts = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
