"""Storing an imported CTC model, with the language and the LM that its files declare."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from onnxruntime import InferenceSession

from wordpath.base.progress import task
from wordpath.models.onnx.exports import store_network
from wordpath.models.onnx.runtime import Runtime
from wordpath.models.sources.files import ModelFiles
from wordpath.models.sources.language import choose_lm, declared_languages
from wordpath.models.sources.stored import MODEL_FORMAT, Header


class Draft(NamedTuple):
    """A model that is being imported."""

    source: Path  # the local folder of the published files
    folder: Path  # where the stored model's files go
    header: dict[str, object]  # the importer adds its own fields


@contextmanager
def writing_ctc(files: ModelFiles, weights: Sequence[str], destination: Path) -> Iterator[Draft]:
    """Fetch the files `weights`, and yield the draft of a stored CTC model to fill.

    If the model's files include an LM, it is stored too.
    """
    cards = [name for name in ["README.md"] if name in files.names]
    lm = choose_lm(files.names, files.label)
    source = files.fetch([*cards, *weights, *filter(None, [lm])])
    header: dict[str, object] = {"languages": declared_languages(source)}
    with task("Writing the model as ONNX"), MODEL_FORMAT.writing(destination, header) as folder:
        yield Draft(source, folder, header)
        if lm:
            shutil.copyfile(source / lm, folder / "lm")


def import_exported(
    files: ModelFiles,
    settings: Sequence[str],
    destination: Path,
    read_header: Callable[[InferenceSession, Path, str], Header],
) -> None:
    """Store a CTC network that another toolkit exported, unchanged.

    `read_header` is given the opened network, the folder with the files `settings`, and the
    network's name in that folder. It returns the fields of the stored model's header.
    """
    assert files.network is not None
    with writing_ctc(files, [*settings, *files.network_files], destination) as draft:
        session = Runtime().open(store_network(files.exported, draft.folder))
        draft.header.update(read_header(session, draft.source, files.network))
        draft.header["source_file"] = files.network
