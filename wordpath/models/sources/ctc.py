"""Importing a CTC model from a folder or the hub: which files matter, and what they are."""

from collections.abc import Collection, Sequence
from pathlib import Path

from wordpath.base.errors import InputError
from wordpath.base.progress import task
from wordpath.models.family import MODEL_FORMAT
from wordpath.models.onnx.exports import NETWORK_FILE, choose_network, copy_network
from wordpath.models.onnx.runtime import Runtime
from wordpath.models.sherpa.importer import TOKEN_FILES, describe_sherpa
from wordpath.models.sources.language import choose_lm, copy_lm, declared_languages
from wordpath.models.wav2vec2 import config
from wordpath.models.wav2vec2.checkpoint import check_architecture, write_checkpoint
from wordpath.models.wav2vec2.exported import describe_export

_PICKLES = (".bin", ".pt", ".pth", ".ckpt", ".nemo")
_CHECKPOINT_FILES = ("config.json", "vocab.json", "preprocessor_config.json", "model.safetensors")


def import_ctc(path: Path, destination: Path, int8: bool) -> None:
    """`path` is a folder, or one ONNX file in it."""
    if path.is_file() and path.suffix.lower() != ".onnx":
        raise InputError(f"{path} is a file. Name the model's folder, or an .onnx file in it.")
    folder = path if path.is_dir() else path.parents[path.parent.name == "onnx"]
    files = [*folder.glob("*"), *folder.glob("*/*")]
    names = [file.relative_to(folder).as_posix() for file in files if file.is_file()]
    network = _network(names, path, int8) if path.is_dir() else path.relative_to(folder).as_posix()
    _write(folder, names, network, destination, int8)


def import_from_hub(repository: str, destination: Path, int8: bool) -> None:
    from wordpath.models.sources.hub import download, list_files

    names = list_files(repository) or _CHECKPOINT_FILES
    if "config.json" in names and _safetensors(names):  # refuse before the large files
        check_architecture(download(repository, "config.json").parent)
    network = _network(names, repository, int8)
    weights = [x for x in names if x.startswith(network)] if network else _safetensors(names)
    wanted = [x for x in (*config.FILES, *TOKEN_FILES, "README.md") if x in names] + weights
    wanted += filter(None, [choose_lm(names, repository)])
    paths = [download(repository, name) for name in wanted]
    _write(paths[0].parents[wanted[0].count("/")], wanted, network, destination, int8)


def _safetensors(names: Collection[str]) -> list[str]:
    return [x for x in names if x.startswith("model") and x.endswith(".safetensors")]


def _network(names: Collection[str], source: object, int8: bool) -> str | None:
    """The ONNX file to use, or None for a checkpoint, which runs faster as we write it."""
    if _safetensors(names):
        return None
    # Only sherpa-onnx's own int8 files are known to keep their accuracy.
    if network := choose_network(names, source, int8 and "config.json" not in names):
        return network
    if pickles := [name for name in names if name.endswith(_PICKLES)]:
        raise InputError(
            f"{source} has its weights only in {pickles[0]}. Pickled weights are never read: "
            "save the checkpoint again with safetensors, or export it to ONNX."
        )
    raise InputError(
        f"{source} holds no model: it has no model.safetensors and no .onnx file. Give a Hugging "
        "Face CTC checkpoint, an export by optimum or for sherpa-onnx, a Kaldi model (tree, "
        "final.mdl, phones.txt, mfcc.conf) or a Sphinx model."
    )


def _write(
    folder: Path, names: Sequence[str], network: str | None, destination: Path, int8: bool
) -> None:
    header: dict[str, object] = {"languages": declared_languages(folder)}
    with task("Writing the model as ONNX"), MODEL_FORMAT.writing(destination, header) as draft:
        if network is None:
            shards = [folder / name for name in _safetensors(names)]
            header |= write_checkpoint(folder, shards, draft, int8)
        else:
            copy_network(folder / network, draft)
            session = Runtime().open(draft / NETWORK_FILE)
            metadata = session.get_modelmeta().custom_metadata_map
            is_hf = "config.json" in names and not metadata.keys() & {"model_type", "vocab_size"}
            header |= (describe_export if is_hf else describe_sherpa)(session, folder, network)
            header["source_file"] = network
        copy_lm(folder, names, draft)
