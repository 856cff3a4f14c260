"""The command `transcribe`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wordpath._errors import InputError
from wordpath._result import Result
from wordpath.cli import _console
from wordpath.cli._batch import Batch
from wordpath.cli._formats import Format
from wordpath.cli._lattices import LatticeFolder
from wordpath.cli._manifest import Recording, read_manifest
from wordpath.cli._options import Decoding, OutputDirOption, with_options
from wordpath.cli._outputs import Outputs, output_names

if TYPE_CHECKING:
    from wordpath._arrays import Floats
    from wordpath.models._base import Model

_DEMO = Path(__file__).with_name("demo.flac")


@with_options(Decoding)
def transcribe(
    decoding: Decoding,
    audio: Annotated[
        list[str] | None, typer.Argument(help="Audio or video files; - is standard input.")
    ] = None,
    manifest: Annotated[
        Path | None, typer.Option(help="A table with a `path` column.", metavar="TSV")
    ] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Use the built-in sample clip.")] = False,
    form: Annotated[Format, typer.Option("--format", help="What to write.")] = Format.TEXT,
    output_dir: OutputDirOption = None,
) -> None:
    """Transcribe recordings, with word times."""
    recordings = [Recording(name, None if name == "-" else Path(name)) for name in audio or []]
    recordings += read_manifest(manifest) if manifest else []
    recordings += [Recording(_DEMO.name, _DEMO)] if demo else []
    if not recordings:
        raise InputError("Name a recording, as in `wordpath transcribe talk.mp3`, or try --demo.")
    outputs, batch = Outputs(recordings, output_dir, form), Batch(recordings, "Transcribing")
    for recording, result in transcribed(batch, decoding):
        if result.rejected and form is not Format.JSON:
            _console.note(f"{recording.name}: rejected, as the speech is not in the grammar.")
        elif not result.words and form is not Format.JSON:
            _console.note(f"{recording.name}: no speech was found.")
        outputs.write(recording, result, batch.last_seconds)
    batch.exit_if_any_failed()


def transcribed(batch: Batch, decoding: Decoding) -> Iterator[tuple[Recording, Result]]:
    """The model is loaded at once, and the recordings as they are asked for."""
    recognizer = decoding.recognizer()
    space = recognizer._space(decoding.hotwords, decoding.grammar, {})
    folder = LatticeFolder(decoding.lattices) if decoding.lattices else None
    names = output_names(batch.recordings)

    def work(recording: Recording, blocks: Iterable["Floats"], model: "Model") -> Result:
        result = recognizer._transcribe(blocks, space, model)
        if folder and result.lattice:
            folder.write(names[recording.path], result.lattice)
        return result

    return batch.results(recognizer.model, work)
