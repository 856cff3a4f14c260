"""Storing an imported CTC model or transducer, with the language and the LM of its files."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from onnxruntime import InferenceSession

from wordpath.base.progress import task
from wordpath.models.onnx.exports import NETWORK_FILE, store_network
from wordpath.models.runtime import Runtime
from wordpath.models.sources.files import MODEL_FORMAT, Header, ModelFiles
from wordpath.models.sources.language import check_language, choose_lm, declared_languages


class Draft(NamedTuple):
    """A model that is being imported."""

    source: Path  # the local folder of the published files
    folder: Path  # where the stored model's files go
    header: dict[str, object]  # the importer adds its own fields


@contextmanager
def writing_ctc(
    files: ModelFiles,
    weights: Sequence[str],
    destination: Path,
    languages: Sequence[str] = (),
    with_lm: bool = True,
) -> Iterator[Draft]:
    """Fetch the files `weights`, and yield the draft of a stored model to fill.

    Any `languages` take the place of those in the model card. If the model's files include an LM,
    it is stored too, unless `with_lm` is false.
    """
    if not languages and files.has("README.md"):
        languages = declared_languages(files.fetch(["README.md"]))
    # This check comes before the weights are downloaded.
    check_language(languages, files.language, files.label)
    lm = choose_lm(files.names, files.label) if with_lm else None
    source = files.fetch([*weights, *filter(None, [lm])])
    header: dict[str, object] = {"languages": list(languages)}
    with task("Writing the model as ONNX"), MODEL_FORMAT.writing(destination, header) as folder:
        yield Draft(source, folder, header)
        if lm:
            shutil.copyfile(source / lm, folder / "lm")


def import_exported(
    files: ModelFiles,
    settings: Sequence[str],
    destination: Path,
    read_header: Callable[[InferenceSession, Path, str], Header],
    languages: Sequence[str] = (),
) -> None:
    """Store a CTC network that another toolkit exported, unchanged.

    `read_header` is given the opened network, the folder with the files `settings`, and the
    network's name in that folder. It returns the fields of the stored model's header.
    """
    assert files.network is not None
    with writing_ctc(files, [*settings, files.network], destination, languages) as draft:
        # The session maps the draft's weights, so it must be gone when the draft is renamed.
        path = store_network(files.exported, draft.folder / NETWORK_FILE)
        draft.header.update(read_header(Runtime().open(path), draft.source, files.network))
        draft.header["source_file"] = files.network
