"""The files of a published model, whether they are in a folder or on the hub."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wordpath.base.errors import InputError
from wordpath.models.onnx.exports import choose_network, read_network
from wordpath.models.sources.archive import is_archive
from wordpath.text.files import read_text

if TYPE_CHECKING:
    import onnx

# If the hub lists no files, it may still serve those of a checkpoint.
_CHECKPOINT_FILES = ("config.json", "vocab.json", "preprocessor_config.json", "model.safetensors")
HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")
_SUBFOLDERS = (
    "conf",
    "onnx",
    "language_model",
    "lm",
    "phones",
    "data/lang_bpe_500",
)  # these can hold parts of a model
_KALDI_SUBFOLDERS = ("am", "graph", "graph/phones", "ivector", "ivector_extractor")


@dataclass(frozen=True)
class ModelFiles:
    """The files of a model that is to be imported. Those on the hub are downloaded by `fetch`."""

    label: str  # the model's name in messages
    names: Sequence[str]  # relative paths, with forward slashes
    fetch: Callable[[Sequence[str]], Path]  # makes these files local, and returns their folder
    int8: bool  # whether the user accepts quantized weights
    folder: Path | None = None  # None on the hub
    chosen: str | None = None  # the one ONNX file that the user named

    def has(self, *names: str) -> bool:
        """Return whether the model has any of these files."""
        return any(name in self.names for name in names)

    @property
    def safetensors(self) -> list[str]:
        """The files of a checkpoint's weights. Some repositories also have a copy marked fp32."""
        found = [x for x in self.names if x.startswith("model") and x.endswith(".safetensors")]
        return [name for name in found if ".fp32" not in name] or found

    @cached_property
    def network(self) -> str | None:
        """The exported ONNX network to use, if there is one."""
        # Only sherpa-onnx's own int8 files are known to keep their accuracy.
        int8 = self.int8 and not self.has("config.json")
        return self.chosen or choose_network(self.names, self.label, int8)

    @property
    def network_files(self) -> list[str]:
        """The exported network and the files that hold its weights."""
        return [name for name in self.names if self.network and name.startswith(self.network)]

    @cached_property
    def exported(self) -> "onnx.ModelProto":
        """The exported network with its weights, read once for detecting and for storing it."""
        assert self.network is not None
        return read_network(self.fetch(self.network_files) / self.network)


def local_files(path: Path, int8: bool) -> ModelFiles:
    """List a model's folder. `path` is that folder, or one ONNX file in it."""
    if path.is_file() and path.suffix.lower() != ".onnx":
        raise InputError(
            f"{path} is a file. Name the model's folder, its zip file, or an .onnx file in it."
        )
    folder = model_folder(path)
    files = [*folder.glob("*"), *folder.glob("*/*")]
    names = [file.relative_to(folder).as_posix() for file in files if file.is_file()]
    chosen = None if path.is_dir() else path.relative_to(folder).as_posix()
    return ModelFiles(str(path), names, lambda _: folder, int8, folder, chosen)


def hub_files(repository: str, int8: bool, usual: Sequence[str] = _CHECKPOINT_FILES) -> ModelFiles:
    """List a repository on the Hugging Face hub. If that fails, assume the `usual` files."""
    from wordpath.models.sources.hub import download, is_reachable, list_files

    offline = not is_reachable(repository)

    def fetch(names: Sequence[str]) -> Path:
        paths = [download(repository, name, offline) for name in names]
        return paths[0].parents[names[0].count("/")]

    names = [] if offline else list_files(repository)
    return ModelFiles(repository, names or usual, fetch, int8)


def model_folder(path: Path) -> Path:
    """Return the folder of a model that is named by that folder or by an ONNX file in it."""
    return path if path.is_dir() else path.parents[path.parent.name == "onnx"]


def fingerprint(path: Path) -> str:
    """Return a digest that changes when any file of a local model does. No file is read."""
    facts = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in parts(path)]
    return hashlib.sha256(repr((path, facts)).encode()).hexdigest()[:16]


def parts(path: Path) -> list[Path]:
    """Return the files that a local model may be made of."""
    if is_archive(path):
        return [path]
    folder = model_folder(path)
    is_kaldi = (folder / "final.mdl").exists() or (folder / "am").exists()
    others = [folder / name for name in _SUBFOLDERS + _KALDI_SUBFOLDERS * is_kaldi]
    others += recipe_folders(folder)
    return sorted(file for each in [folder, *others] for file in each.glob("*") if file.is_file())


def recipe_folders(folder: Path) -> list[Path]:
    """Return the conf folder of the Kaldi recipe under whose exp folder a model lies, if any."""
    path = Path(os.path.abspath(folder))
    above = (
        [*path.parents[:3], *path.resolve().parents[:3]] if (path / "final.mdl").exists() else []
    )
    found = (each.with_name("conf") for each in above if each.name.startswith("exp"))
    return [each for each in found if each.is_dir()][:1]


def read_json(path: Path, needed: bool = True) -> dict[str, Any]:
    """Read a JSON object. A missing file gives an empty one unless it is `needed`."""
    if not path.is_file():
        if needed:
            raise InputError(f"{path.parent} has no {path.name}. Copy it there from the model.")
        return {}
    text = read_text(path, compose=False)
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not a JSON object: {error}") from None
