"""The commands `transcribe` and `eval`."""

import time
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
    from wordpath.models._stored import Model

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
    for recording, result in _results(batch, decoding):
        if result.rejected and form is not Format.JSON:
            _console.note(f"{recording.name}: rejected, as the speech is not in the grammar.")
        elif not result.words and form is not Format.JSON:
            _console.note(f"{recording.name}: no speech was found.")
        outputs.write(recording, result, batch.last_seconds)
    batch.exit_if_any_failed()


def _results(batch: Batch, decoding: Decoding) -> Iterator[tuple[Recording, Result]]:
    """The model is loaded at once, and the recordings as they are asked for."""
    recognizer = decoding.recognizer()
    space = recognizer._space(decoding.hotwords, decoding.grammar, {})
    folder = LatticeFolder(decoding.lattices) if decoding.lattices else None
    names = output_names(batch.recordings)

    def transcribed(recording: Recording, blocks: Iterable["Floats"], model: "Model") -> Result:
        result = recognizer._transcribe(blocks, space, model)
        if folder and result.lattice:
            folder.write(names[recording.path], result.lattice)
        return result

    return batch.results(recognizer.model, transcribed)


@with_options(Decoding)
def evaluate(
    decoding: Decoding,
    manifest: Annotated[
        Path, typer.Argument(help="A table with the columns `path` and `text`.", metavar="TSV")
    ],
) -> None:
    """Measure the word error rate and the speed on recordings with known text."""
    from wordpath._wer import ErrorCounts, scored_words

    recordings = read_manifest(manifest, needs_text=True)
    if not any(scored_words(recording.text or "") for recording in recordings):
        raise InputError(f"{manifest} has no words in its `text` column. Fill in what is said.")
    batch, counts = Batch(recordings, "Transcribing"), ErrorCounts()
    results = _results(batch, decoding)
    started = time.perf_counter()
    for recording, result in results:
        counts.add(recording.text or "", result.text)
    seconds = time.perf_counter() - started
    if counts.words:
        _console.output(
            f"WER {counts.percent:.2f}% ({counts.errors} errors in {counts.words} words: "
            f"{counts.substitutions} substitutions, {counts.deletions} deletions, "
            f"{counts.insertions} insertions)\n"
            f"Real-time factor {seconds / max(batch.audio_seconds, 1e-3):.3f} "
            f"({batch.audio_seconds:.1f} s of audio in {seconds:.1f} s)\n"
        )
    batch.exit_if_any_failed()
