"""The files of a published model, in a folder, an archive or the hub, and its stored format."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wordpath.base.errors import InputError
from wordpath.base.files import is_litter
from wordpath.base.store import StoredFormat
from wordpath.models.onnx.exports import choose_network, read_network
from wordpath.models.sources.archives import is_archive
from wordpath.text.files import read_text
from wordpath.text.languages import Language

if TYPE_CHECKING:
    import onnx

MODEL_FORMAT = StoredFormat("model", 6, "wordpath model import")

Header = Mapping[str, Any]  # the JSON header of a stored model

CONFIG_FILE = "config.json"
HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*(@\w[\w.-]*(/\w[\w.-]*)*)?")  # A revision may follow.

_WHOLE, _INDEX = "model.safetensors", "model.safetensors.index.json"
_PICKLED = re.compile(r"pytorch_model[^/]*\.bin(\.index\.json)?")
# If the hub lists no files, these are asked for, to find out what kind of model it serves.
_USUAL_WEIGHTS = (
    *(_WHOLE, _INDEX, "model.onnx", "model.int8.onnx", "onnx/model.onnx"),
    *(f"encoder{x}{y}.onnx" for x in ("", "-model") for y in ("", ".int8")),
)
_SUBFOLDERS = (
    "conf",
    "onnx",
    "am-onnx",
    "language_model",
    "lm",
    "phones",
    "data/lang_bpe_500",
)  # These subfolders can hold parts of a model.
_KALDI_SUBFOLDERS = ("am", "graph", "graph/phones", "ivector", "ivector_extractor")


@dataclass(frozen=True)
class ModelFiles:
    """The files of a model that is to be imported. Those on the hub are downloaded by `fetch`."""

    label: str  # the model's name in messages
    names: Sequence[str]  # relative paths, with forward slashes
    fetch: Callable[[Sequence[str]], Path]  # It makes files local, and returns their folder.
    int8: bool  # whether the user accepts quantized weights
    folder: Path | None = None  # None on the hub
    chosen: str | None = None  # the one ONNX file that the user named
    language: Language | None = None  # the language that the user named
    # This finds a file that is missing from `names`, when that list may be incomplete.
    is_unlisted_file: Callable[[str], bool] = lambda name: False
    pickle_advice: str = ""  # where a safetensors copy of pickled weights may be found

    def has(self, *names: str) -> bool:
        """Return whether the model has any of these files."""
        return any(name in self.names or self.is_unlisted_file(name) for name in names)

    @cached_property
    def model_type(self) -> str | None:
        """The `model_type` in config.json, if there is one."""
        if not self.has(CONFIG_FILE):
            return None
        path = self.fetch([CONFIG_FILE]) / CONFIG_FILE
        with suppress(InputError):  # a family that needs the file reports its damage
            if isinstance(kind := read_json(path).get("model_type"), str):
                return kind
        return None

    @cached_property
    def safetensors(self) -> list[str]:
        """The files of a checkpoint's weights, without their copies in other precisions."""
        if _WHOLE in self.names:
            return [_WHOLE]
        if _INDEX in self.names:
            shards = _shards(self.fetch([_INDEX]) / _INDEX)
            missing = [name for name in shards if not self.has(name)]
            if self.folder and missing:  # on the hub, the download names the cause
                raise InputError(f"{self.label} lacks {missing[0]}, which {_INDEX} names. Copy it.")
            return shards
        found = sorted(x for x in self.names if re.fullmatch(r"model[^/]*\.safetensors", x))
        return [name for name in found if not re.search(r"\.(fp|bf)\d\d", name)] or found

    @cached_property
    def network(self) -> str | None:
        """The exported ONNX network to use, if there is one."""
        # Only sherpa-onnx's own int8 files are known to keep their accuracy.
        int8 = self.int8 and not self.has(CONFIG_FILE)
        return self.chosen or choose_network(self.names, self.label, int8)

    @cached_property
    def exported(self) -> "onnx.ModelProto":
        """The exported network with its weights, read once for detecting and for storing it."""
        assert self.network is not None
        return read_network(self.network, self.fetch)


def _shards(index: Path) -> list[str]:
    places = read_json(index).get("weight_map")
    names = {str(name) for name in places.values()} if isinstance(places, dict) else set()
    if not (names and all(re.fullmatch(r"[\w.-]+\.safetensors", name) for name in names)):
        raise InputError(f"{index} does not name the safetensors files beside it. Copy it again.")
    return sorted(names)


def local_files(path: Path, int8: bool) -> ModelFiles:
    """List a model's folder. `path` is that folder, or one ONNX file in it."""
    if path.is_file() and path.suffix.lower() != ".onnx":
        raise InputError(
            f"{path} is a file. Name the model's folder, its archive, or an .onnx file in it."
        )
    folder = model_folder(path)
    files = [*folder.glob("*"), *folder.glob("*/*")]
    names = [file.relative_to(folder).as_posix() for file in files if _is_part(file)]
    chosen = None if path.is_dir() else path.relative_to(folder).as_posix()
    return ModelFiles(str(path), names, lambda _: folder, int8, folder, chosen)


def hub_files(name: str, int8: bool) -> ModelFiles:
    """List `owner/model` or `owner/model@revision` on the Hugging Face hub.

    A checkpoint whose weights are only pickled is taken from its conversion pull request, unless
    a revision is named. If the hub lists no files, the usual ones are asked for by name.
    """
    from wordpath.models.sources.hub import Repository, find_conversion

    usual = [CONFIG_FILE, *_USUAL_WEIGHTS, "pytorch_model.bin", "model.bin"]
    repository, advice = Repository(name, usual), ""
    is_pickled = any(map(_PICKLED.fullmatch, repository.names))
    if is_pickled and repository.revision == "main" and not {_WHOLE, _INDEX} & {*repository.names}:
        conversion, advice = None, "The hub could not be asked for a safetensors copy."
        if not repository.is_offline:
            with suppress(Exception):  # an export may still serve, and otherwise the refusal tells
                conversion, advice = find_conversion(repository.id), ""
        if conversion and conversion.is_current:
            repository = Repository(f"{repository.id}@{conversion.revision}", usual)
        elif conversion:
            advice = (
                f"{repository.id}@{conversion.revision} has a safetensors copy of an earlier "
                "version, and can be named as the model."
            )
    if not (repository.is_listed or any(map(_is_weights, repository.names))):
        repository.fetch([CONFIG_FILE, _WHOLE])  # fails, and names the cause
    return ModelFiles(
        name,
        repository.names,
        repository.fetch,
        int8,
        is_unlisted_file=cache(repository.serves_unlisted),
        pickle_advice=advice,
    )


def _is_weights(name: str) -> bool:
    return name == _INDEX or name.endswith((".safetensors", ".onnx", "model.bin"))


def model_folder(path: Path) -> Path:
    """Return the folder of a model that is named by that folder or by an ONNX file in it."""
    return path if path.is_dir() else path.parents[path.parent.name in ("onnx", "am-onnx")]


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
    return sorted(file for each in [folder, *others] for file in each.glob("*") if _is_part(file))


def _is_part(path: Path) -> bool:
    return path.is_file() and not is_litter(path.name)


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
