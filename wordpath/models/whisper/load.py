"""Finding a Whisper model by its name, and importing it into the cache on first use."""

from pathlib import Path

from wordpath.base.cache import cached
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.models.onnx.runtime import Runtime
from wordpath.models.sources.files import HUB_NAME, fingerprint, hub_files, local_files
from wordpath.models.whisper.model import Whisper
from wordpath.models.whisper.network import WHISPER_FORMAT

_RECIPE = 1  # part of the cache key: raise it when what the importer writes changes
_CHECKPOINT_FILES = ("config.json", "generation_config.json", "tokenizer.json", "model.safetensors")


def load_whisper(source: PathLike, runtime: Runtime) -> Whisper:
    """Load Whisper from a hub name, the folder of a checkpoint, or a folder of the cache."""
    header = WHISPER_FORMAT.open(folder := _locate(source))
    with WHISPER_FORMAT.reading(folder):
        return Whisper(folder, header, runtime)


def _locate(source: PathLike) -> Path:
    path, name = Path(source).absolute(), str(source)
    if WHISPER_FORMAT.holds(path):
        return path
    is_local = bool(name) and path.is_dir()
    if not (is_local or HUB_NAME.fullmatch(name)):
        raise InputError(
            f"The model to refine with, {name!r}, is neither a folder nor a hub name like "
            "openai/whisper-small."
        )

    def build(folder: Path) -> None:
        from wordpath.models.whisper.importer import import_whisper

        files = local_files(path, True) if is_local else hub_files(name, True, _CHECKPOINT_FILES)
        import_whisper(files, folder)

    key = fingerprint(path) if is_local else name.replace("/", "--")
    return cached(f"whisper/{key}", _RECIPE, build)
