"""The commands `transcribe` and `eval`."""

import os
import time
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from wordpath._errors import InputError
from wordpath._files import write_text
from wordpath.cli import _console
from wordpath.cli._batch import Batch
from wordpath.cli._formats import Format, render
from wordpath.cli._manifest import Recording, read_manifest
from wordpath.cli._options import Decoding, with_options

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
    output_dir: Annotated[
        Path | None, typer.Option(help="Write a file for each recording here.", metavar="DIR")
    ] = None,
) -> None:
    """Transcribe recordings, with word times."""
    recordings = [Recording(name, None if name == "-" else Path(name)) for name in audio or []]
    recordings += read_manifest(manifest) if manifest else []
    recordings += [Recording(_DEMO.name, _DEMO)] if demo else []
    if not recordings:
        raise InputError("Name a recording, as in `wordpath transcribe talk.mp3`, or try --demo.")
    several = len(recordings) > 1
    if several and form in (Format.SRT, Format.VTT) and output_dir is None:
        raise InputError("Each recording needs a subtitle file of its own. Add --output-dir DIR.")
    outputs = _output_paths(recordings, output_dir, form) if output_dir else {}
    batch = Batch(recordings, decoding)
    for recording, result in batch.results():
        text = render(result, recording.name, form)
        if result.rejected and form is not Format.JSON:
            _console.note(f"{recording.name}: rejected, as the speech is not in the grammar.")
        elif not result.words and form is not Format.JSON:
            _console.note(f"{recording.name}: no speech was found.")
        if outputs:
            write_text(outputs[recording.path], text)
        else:
            _console.output(
                f"{recording.name}\t{text}" if several and form is Format.TEXT else text
            )
    batch.exit_if_any_failed()


def _output_paths(
    recordings: list[Recording], folder: Path, form: Format
) -> dict[Path | None, Path]:
    """Named after the inputs. Those that share a stem keep their folders and extension too."""
    inputs = {x.path: Path(os.path.abspath(x.path or "stdin")) for x in recordings}
    distinct = set(inputs.values())
    stems = Counter(path.stem.casefold() for path in distinct)
    outputs = {}
    root = (
        os.path.commonpath([path.parent for path in distinct]) if len(stems) < len(distinct) else ""
    )
    for key, path in inputs.items():
        name = path.stem if stems[path.stem.casefold()] == 1 else path.relative_to(root)
        outputs[key] = folder / f"{name}{form.suffix}"
    written = {Path(os.path.abspath(path)) for path in outputs.values()}
    if len(written) < len(distinct) or written & distinct:
        raise InputError(
            f"Files in {folder} would overwrite each other or an input. Rename the inputs."
        )
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for --output-dir.")
    return outputs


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
    batch, counts = Batch(recordings, decoding), ErrorCounts()
    started = time.perf_counter()
    for recording, result in batch.results():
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
