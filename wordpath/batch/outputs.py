"""Naming and writing the results and lattices of recordings, and finding those that are done."""

import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from wordpath.base.atomic import MAX_NAME_BYTES, shortened, write_blocks, write_text
from wordpath.base.errors import InputError, warn
from wordpath.batch.journal import Journal, Provenance
from wordpath.batch.pools import Outcome
from wordpath.batch.runner import Observer
from wordpath.batch.sources.recording import Recording
from wordpath.output.formats import Format, render
from wordpath.result import Result
from wordpath.settings import CueLimits
from wordpath.text.files import read_symbols
from wordpath.text.transcripts import Subtitles

if TYPE_CHECKING:
    from wordpath.lattice.lattice import Lattice

_SEPARATORS = re.compile("[\0-\x1f\x85\u2028\u2029]")  # a name must stay one field of one line
# What a key may hold and a file's name may not. On Windows a colon would name a hidden stream.
_UNFIT = re.compile(r'[/\\:*?"<>|\0-\x1f]' if os.name == "nt" else r"[/\\]")
_DOCUMENTS = (Format.TRANSCRIPT, Format.SRT, Format.VTT, Format.TEXTGRID)


class Content(NamedTuple):
    """What is written for one recording. SRT and WebVTT take the cues of any `subtitles`."""

    result: Result
    subtitles: Subtitles | None = None


class _Files(NamedTuple):
    """The outputs of one format."""

    form: Format
    paths: dict[Recording, Path]
    journal: Journal
    due: set[Recording]  # These are to be written.


class Outputs:
    """The destination of a batch's results: files in a folder, or standard output.

    `cue_options` are the fields of `CueLimits` that were given. `content` turns the value of the
    batch's job into what is written.
    """

    def __init__(
        self,
        recordings: list[Recording],
        folder: Path | None,
        forms: Sequence[Format],
        cue_options: Mapping[str, Any],
        provenance: Provenance,
        manifest: Path | None,
        content: Callable[[Any], Content] = Content,
    ) -> None:
        self._recordings, self._forms, self._several = recordings, forms, len(recordings) > 1
        self._content, self._limits = content, CueLimits(**cue_options)
        if folder is None:
            _check_printable(forms, self._several)
        if cue_options and not any(form.has_cues for form in forms):
            flag = min(cue_options).replace("_", "-")
            raise InputError(f"--{flag} is for subtitles. Add --format srt or --format vtt.")
        with_cues = provenance._replace(
            settings=[*provenance.settings, *sorted(cue_options.items())]
        )
        self._files = [
            _Files(
                form,
                _output_paths(recordings, folder, form, manifest),
                Journal(folder, with_cues if form.has_cues else provenance),
                set(recordings),
            )
            for form in forms
            if folder
        ]

    def missing(self, overwrite: bool) -> list[Recording]:
        """Return the recordings whose outputs are missing or stale, or all with `overwrite`.

        Only those outputs are then written, since another may have been corrected by hand.
        """
        if overwrite or not self._files:
            return self._recordings
        for _, paths, journal, due in self._files:
            due -= {x for x in self._recordings if journal.is_done(x, paths[x])}
        return [x for x in self._recordings if any(x in each.due for each in self._files)]

    def save(self, recording: Recording, outcome: Outcome) -> None:
        """Write a success into the output folder, if there is one. This is a batch's observer."""
        for form, paths, journal, due in self._files:
            if outcome.error is None and recording in due:
                write_text(paths[recording], self._rendered(recording, outcome, form))
                journal.add(recording, paths[recording])

    def to_print(self, recording: Recording, outcome: Outcome) -> str:
        """Return the text for standard output, which is none if there is an output folder."""
        text = "" if self._files else self._rendered(recording, outcome, self._forms[0])
        if self._several and self._forms[0] is Format.TEXT:
            label = _SEPARATORS.sub(lambda x: repr(x[0])[1:-1], recording.label)
            return "".join(f"{label}\t{line}" for line in text.splitlines(True))
        return text

    def _rendered(self, recording: Recording, outcome: Outcome, form: Format) -> str:
        result, subtitles = self._content(outcome.value)
        return render(
            result,
            recording.name,
            form,
            outcome.seconds,
            key=recording.key,
            channel=recording.channel,
            subtitles=subtitles,
            limits=self._limits,
        )


def _check_printable(forms: Sequence[Format], several_recordings: bool) -> None:
    if len(forms) > 1:
        raise InputError("Each format needs a file of its own. Add --output-dir DIR.")
    if several_recordings and forms[0] in _DOCUMENTS:
        raise InputError(
            f"Each recording needs a file of its own for {forms[0]}. Add --output-dir DIR."
        )


def output_names(recordings: list[Recording]) -> dict[Recording, str]:
    """Return the output name of each recording, which is its key or its file's stem.

    Different files that would share a name keep their relative folder and extension too. A channel
    that is one of several adds its number.
    """
    paths = {x: Path(os.path.abspath(x.path or "stdin")) for x in recordings}
    stems = {x: _UNFIT.sub("_", x.key) if x.key else paths[x].stem for x in recordings}
    distinct = {(stems[x].casefold(), paths[x]) for x in recordings}
    counts = Counter(stem for stem, _ in distinct)
    root = None
    with suppress(ValueError):  # on Windows, files on different drives have no common folder
        root = os.path.commonpath([x.parent for _, x in distinct])

    def name(recording: Recording) -> str:
        stem = stems[recording]
        if counts[stem.casefold()] > 1:
            stem = f"{_relative(paths[recording], root)}{f'.{stem}' if recording.key else ''}"
        return f"{stem}.{recording.channel}" if recording.is_one_of_channels else stem

    return {recording: name(recording) for recording in recordings}


def _relative(path: Path, root: str | None) -> Path:
    """Return the path below `root`. Without one, its drive becomes its first folder."""
    return path.relative_to(root) if root else Path(_UNFIT.sub("", path.drive), *path.parts[1:])


def output_file(folder: Path, name: str, suffix: str) -> Path:
    """Return the path of an output. A name that the suffix would make too long is shortened."""
    path = folder / f"{name}{suffix}"
    stem = shortened(path.name.removesuffix(suffix), MAX_NAME_BYTES - len(suffix))
    return path.with_name(stem + suffix)


def _file_identity(path: Path) -> object:
    """Return a value that is equal for all names of a file, such as in another case on macOS."""
    with suppress(OSError, ValueError):
        if (status := path.stat()).st_ino:  # some network drives number no files
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.abspath(path))


def _output_paths(
    recordings: list[Recording], folder: Path, form: Format, manifest: Path | None
) -> dict[Recording, Path]:
    """Return each recording's output file. None may overwrite another or an input."""
    outputs = {
        x: output_file(folder, name, form.suffix) for x, name in output_names(recordings).items()
    }
    sources = {(os.path.abspath(x.path or "stdin"), x.key, x.channel) for x in recordings}
    kept = [manifest, *(path for x in recordings for path in (x.path, x.text_file))]
    written = {os.path.normcase(os.path.abspath(x)) for x in outputs.values()}
    overwritten = {*map(_file_identity, outputs.values())} & {_file_identity(x) for x in kept if x}
    if len(written) < len(sources) or overwritten:
        raise InputError(
            f"Files in {folder} would overwrite each other or an input. Rename the inputs."
        )
    if os.path.exists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for --output-dir.")
    return outputs


class LatticeFolder:
    """A folder of lattices. An existing words.txt is extended, so earlier lattices stay valid."""

    def __init__(self, folder: Path) -> None:
        if os.path.exists(folder) and not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder for --lattices.")
        self._folder, self._table = folder, folder / "words.txt"
        earlier = read_symbols(self._table) if os.path.exists(self._table) else {}
        self._word_ids = {word: number for number, word in earlier.items()}
        self._is_checked = False

    def write(self, name: str, lattice: "Lattice") -> None:
        """Write a lattice as Kaldi text (.lat) and as OpenFst (.fst), and update words.txt."""
        import numpy as np

        from wordpath.graphs.runtime.arrays import relabeled
        from wordpath.graphs.transducers.binary import binary_blocks
        from wordpath.graphs.transducers.transducer import arrays_of

        self._check_ids(lattice)
        ids, known = self._word_ids, len(self._word_ids)
        text, fst = lattice.kaldi_text(name, ids), lattice.transducer()
        if len(ids) > known or not self._table.exists():
            write_text(self._table, "".join(f"{'_'.join(x.split())} {ids[x]}\n" for x in ids))
        write_text(output_file(self._folder, name, ".lat"), text)
        labels = np.array([ids[word] for word in fst.output_symbols])
        symbols = dict(zip(labels.tolist(), fst.output_symbols, strict=True))
        blocks = binary_blocks(relabeled(arrays_of(fst), labels, labels), [symbols] * 2)
        write_blocks(output_file(self._folder, name, ".fst"), blocks)

    def _check_ids(self, lattice: "Lattice") -> None:
        from wordpath.lattice.lattice import arrays_of

        own = None if self._is_checked else arrays_of(lattice).word_ids
        if own and self._word_ids and not own.items() <= self._word_ids.items():
            warn(
                f"{self._table} differs from the graph's own table, and the lattices use its ids. "
                "For the graph's ids, write them to an empty folder."
            )
        self._is_checked = True


def lattice_writers(recordings: list[Recording], folder: Path | None) -> list[Observer]:
    """Return the observers that write each result's lattice. Without a folder there are none."""
    if folder is None:
        return []
    lattices, names = LatticeFolder(folder), output_names(recordings)

    def write(recording: Recording, outcome: Outcome) -> None:
        if outcome.error is None and outcome.value.lattice:
            lattices.write(names[recording], outcome.value.lattice)

    return [write]
