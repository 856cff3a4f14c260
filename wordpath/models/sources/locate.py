"""Finding a model by its name, working out what it is, and choosing its importer."""

import hashlib
import re
from pathlib import Path

from wordpath.base.cache import cached, package_file
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.base.progress import task
from wordpath.models.family import MODEL_FORMAT

DEFAULT_MODEL = "facebook/wav2vec2-base-960h"
SPHINX_MODEL = "sphinx:en-us"

_RECIPE = 2  # part of the cache key: raise it when what an importer writes changes
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")


def locate_model(source: PathLike | None) -> Path:
    """The folder of a stored model. Any other is imported into the cache on first use."""
    name = DEFAULT_MODEL if source is None else str(source)
    if source is not None and Path(name).exists():
        path = Path(name).absolute()
        if MODEL_FORMAT.holds(path):
            return path
        return cached(f"models/{_fingerprint(path)}", _RECIPE, lambda to: _from_path(path, to))
    _check_name(name)
    return cached(f"models/{re.sub('[/:]', '--', name)}", _RECIPE, lambda to: _from_name(name, to))


def import_model(source: PathLike, destination: Path, int8: bool = True) -> None:
    MODEL_FORMAT.check_replaceable(destination)
    if Path(source).exists():
        _from_path(Path(source), destination, int8)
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
        from wordpath.models.sources.ctc import import_from_hub

        import_from_hub(name, destination, int8)
        return
    from wordpath.models.hmm.sphinx.importer import import_sphinx

    lexicon = package_file("pocketsphinx", "model/en-us/cmudict-en-us.dict")
    with task("Writing the model as ONNX"):
        import_sphinx(lexicon.with_name("en-us"), destination, lexicon)


def _from_path(path: Path, destination: Path, int8: bool = True) -> None:
    def has(*names: str) -> bool:
        return any((path / name).is_file() for name in names)

    if MODEL_FORMAT.holds(path):
        raise InputError(f"{path} is imported already. Give it to --model as it is.")
    if has("am/final.mdl"):
        raise InputError(
            f"{path} is laid out as a Vosk model, whose nnet3 weights are not read. Use a Kaldi "
            "GMM model, or a network exported to ONNX."
        )
    if has("tree", "final.mdl"):
        from wordpath.models.hmm.kaldi.importer import import_kaldi

        import_kaldi(path, destination)
    elif has("mdef"):
        from wordpath.models.hmm.sphinx.importer import import_sphinx

        import_sphinx(path, destination)
    else:
        from wordpath.models.sources.ctc import import_ctc

        import_ctc(path, destination, int8)


def _fingerprint(path: Path) -> str:
    folder = path if path.is_dir() else path.parent
    inner = (
        file
        for name in ("conf", "onnx", "language_model", "lm")
        for file in folder.glob(f"{name}/*")
    )
    files = sorted(file for file in [*folder.iterdir(), *inner] if file.is_file())
    facts = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return hashlib.sha256(repr((path, facts)).encode()).hexdigest()[:16]
