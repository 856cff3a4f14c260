"""The destination of a batch's results: standard output, or files that a rerun can skip."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from wordpath.base.atomic import check_writable, file_identity, remove_abandoned
from wordpath.base.errors import InputError
from wordpath.batch.journal import Journal
from wordpath.batch.lattices import LatticeFolder
from wordpath.batch.ledger import Kind, OutputFolder, output_file
from wordpath.batch.pools import Outcome
from wordpath.batch.provenance import Provenance
from wordpath.batch.sources.identity import Source, former_names, sources_of
from wordpath.batch.sources.recording import Recording
from wordpath.output.formats import Format, marked_as_partial, render
from wordpath.result import Result
from wordpath.settings import CueLimits
from wordpath.text.transcripts import Subtitles

if TYPE_CHECKING:
    from wordpath.batch.checkpoints import Checkpoints
    from wordpath.stream.progress import Progress

_SEPARATORS = re.compile("[\0-\x1f\x85\u2028\u2029]")  # a name must stay one field of one line
_DOCUMENTS = (Format.TRANSCRIPT, Format.SRT, Format.VTT, Format.TEXTGRID)
_PARTIAL = ".partial"


class Content(NamedTuple):
    """What is written for one recording. SRT and WebVTT take the cues of any `subtitles`."""

    result: Result
    subtitles: Subtitles | None = None


class Destination(NamedTuple):
    """Where and how a command is to write its results."""

    forms: Sequence[Format] = ()
    cue_options: Mapping[str, Any] = {}  # These are the fields of `CueLimits` that were given.
    folder: Path | None = None  # Without one, results go to standard output.
    lattices: Path | None = None
    overwrite: bool = False


class Outputs:
    """Writes the results of one run of a `command`. `note` is told of a file in an unusual place.

    `content` turns the value of the batch's job into what is written.
    """

    def __init__(
        self,
        recordings: list[Recording],
        destination: Destination,
        command: str,
        provenance: Provenance,
        manifest: Path | None,
        note: Callable[[str], None],
        content: Callable[[Any], Content] = Content,
    ) -> None:
        self._forms, cue_options, folder, lattices, self._overwrite = destination
        self._recordings, self._sources = recordings, sources_of(recordings)
        self._content, self._limits, self._note = content, CueLimits(**cue_options), note
        _check_formats(destination, several_recordings=len(recordings) > 1)
        with_cues = provenance._replace(
            settings=[*provenance.settings, *sorted(cue_options.items())]
        )
        self._made_from = {x: with_cues if x.has_cues else provenance for x in self._forms}
        self._kinds = {x: Kind(x.suffix, command, y.digest) for x, y in self._made_from.items()}
        self._settings = provenance.digest
        paths = [
            manifest,
            *provenance.files,
            *(y for x in recordings for y in (x.path, x.text_file)),
        ]
        inputs = {file_identity(path) for path in paths if path}
        open_folder = partial(
            OutputFolder, sources=self._sources.values(), overwrite=self._overwrite, inputs=inputs
        )
        self._folder = open_folder(_checked(folder, "--output-dir")) if folder else None
        self._lattices = None
        if lattices:
            is_shared = folder and folder.resolve() == lattices.resolve()
            own = self._folder if is_shared else open_folder(_checked(lattices, "--lattices"))
            assert own
            self._lattices = LatticeFolder(own, self._settings)
        if self._folder:
            self._check_inputs(self._folder.path, inputs)
            LatticeFolder.protect_table(self._folder)
        self._due = {recording: list(self._forms) for recording in recordings}
        self._unfinished: dict[Recording, Progress] = {}

    def _check_inputs(self, folder: Path, inputs: set[object]) -> None:
        usual = (
            output_file(folder, x.stem, y.suffix)
            for x in self._sources.values()
            for y in self._forms
        )
        if path := next((x for x in usual if file_identity(x) in inputs), None):
            raise InputError(
                f"Files in {folder} would overwrite each other or an input, such as {path.name}. "
                "Write elsewhere, or rename the inputs."
            )

    def missing(self) -> list[Recording]:
        """Return the recordings with an output that is missing or stale, or with `overwrite` all.

        Only those outputs are then written. Raise WordpathError if they cannot be.
        """
        if self._folder:
            self._find_due(self._folder)
        lacks_lattice = self._lattices.lacks if self._lattices else lambda source: False
        wanted = [
            x
            for x in self._recordings
            if not self._folder or self._due[x] or lacks_lattice(self._sources[x])
        ]
        for folder in (self._folder, self._lattices and self._lattices.folder):
            if folder and wanted:
                check_writable(folder.path)
                remove_abandoned(folder.path.glob(".*.????????.partial"))
        return wanted

    def _find_due(self, folder: OutputFolder) -> None:
        names = dict(zip(self._recordings, former_names(self._recordings), strict=True))
        for form, kind in self._kinds.items():
            journal = Journal(folder.path, self._made_from[form])
            for recording, source in self._sources.items():
                is_done = folder.is_done(source, kind) or (
                    journal.is_done(
                        recording, output_file(folder.path, names[recording], form.suffix)
                    )
                    and folder.adopt(source, kind, names[recording])
                )
                if is_done and not self._overwrite:
                    self._due[recording].remove(form)

    @contextmanager
    def progress(self, recording: Recording) -> Iterator["Progress"]:
        """Yield what any earlier run left of a recording. It is kept until its result is saved."""
        from wordpath.stream.progress import Progress

        kept = self._checkpoints(recording)
        with kept.progress(not self._overwrite) if kept else nullcontext(Progress()) as progress:
            if progress.steps:
                self._note(f"{recording.label}: going on from {progress.time_reached}.")
            self._unfinished[recording] = progress
            yield progress

    def _checkpoints(self, recording: Recording) -> "Checkpoints | None":
        from wordpath.batch.checkpoints import Checkpoints

        source = self._sources[recording]
        return Checkpoints(self._folder.path, source, self._settings) if self._folder else None

    def save(self, recording: Recording, outcome: Outcome) -> None:
        """Write the files of a success. This is a batch's observer."""
        source = self._sources[recording]
        if outcome.error is None:
            content = self._content(outcome.value)
            if self._lattices and content.result.lattice:
                self._lattices.write(source, content.result.lattice)
            if self._folder:
                self._write(self._folder, source, content, outcome.seconds)
        self._unfinished.pop(recording, None)

    def _write(
        self, folder: OutputFolder, source: Source, content: Content, seconds: float
    ) -> None:
        recording = source.recording
        for form in self._due[recording]:

            def data(name: str, form: Format = form) -> bytes:
                return _encoded(self._rendered(source, name, content, form, seconds))

            path = folder.write(source, self._kinds[form], data, not content.result.words)
            if path != (usual := output_file(folder.path, source.stem, form.suffix)):
                self._note(f"{recording.label}: {usual} is not its to replace, so see {path}.")
            folder.discard(source, _PARTIAL + form.suffix)
        if recording in self._unfinished and (kept := self._checkpoints(recording)):
            kept.remove()
        if source.has_changed:
            self._note(f"{recording.label} changed while it was read. A rerun will do it again.")

    def save_unfinished(self) -> list[tuple[Recording, "Progress", list[Path]]]:
        """Write the text so far of each recording that was interrupted, and return the files."""
        begun = [(x, progress) for x, progress in self._unfinished.items() if progress.so_far.words]
        return [(x, progress, list(self._write_partial(x, progress))) for x, progress in begun]

    def _write_partial(self, recording: Recording, progress: "Progress") -> Iterator[Path]:
        source = self._sources[recording]
        for form in (x for x in self._due[recording] if self._folder and x is not Format.RTTM):

            def data(name: str, form: Format = form) -> bytes:
                return _encoded(self._partial(source, name, progress, form))

            assert self._folder
            kind = self._kinds[form]._replace(suffix=_PARTIAL + form.suffix)
            yield self._folder.write(source, kind, data)

    def to_print(self, recording: Recording, outcome: Outcome) -> str:
        """Return the text for standard output, which is none if there is an output folder."""
        if self._folder:
            return ""
        source, content = self._sources[recording], self._content(outcome.value)
        text = self._rendered(source, source.names[0], content, self._forms[0], outcome.seconds)
        return self._labelled(recording, text)

    def partial_to_print(self, recording: Recording, progress: "Progress") -> str:
        source, form = self._sources[recording], self._forms[0]
        if self._folder or form is Format.RTTM:
            return ""
        return self._labelled(recording, self._partial(source, source.names[0], progress, form))

    def _labelled(self, recording: Recording, text: str) -> str:
        if len(self._recordings) == 1 or self._forms[0] is not Format.TEXT:
            return text
        label = _SEPARATORS.sub(lambda x: repr(x[0])[1:-1], recording.label)
        return "".join(f"{label}\t{line}" for line in text.splitlines(True))

    def _partial(self, source: Source, name: str, progress: "Progress", form: Format) -> str:
        def whole(result: Result) -> str:
            return self._rendered(source, name, Content(result), form, 0.0)

        return marked_as_partial(whole, progress.so_far, form, progress.time_reached)

    def _rendered(
        self, source: Source, name: str, content: Content, form: Format, seconds: float
    ) -> str:
        return render(
            content.result,
            source.recording.name,
            form,
            seconds,
            key=source.id_for(name),
            channel=source.recording.channel,
            subtitles=content.subtitles,
            limits=self._limits,
        )


def _encoded(text: str) -> bytes:
    """Encode as UTF-8. The stray bytes of a file's name are escaped."""
    return text.encode(errors="backslashreplace")


def _checked(folder: Path, flag: str) -> Path:
    if os.path.exists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for {flag}.")
    return folder


def _check_formats(destination: Destination, several_recordings: bool) -> None:
    forms, cue_options, folder, *_ = destination
    if cue_options and not any(form.has_cues for form in forms):
        flag = min(cue_options).replace("_", "-")
        raise InputError(f"--{flag} is for subtitles. Add --format srt or --format vtt.")
    if folder is None and len(forms) > 1:
        raise InputError("Each format needs a file of its own. Add --output-dir DIR.")
    if folder is None and several_recordings and {*forms} & {*_DOCUMENTS}:
        raise InputError(
            f"Each recording needs a file of its own for {forms[0]}. Add --output-dir DIR."
        )
