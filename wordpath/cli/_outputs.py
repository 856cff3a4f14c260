"""Where each recording's result goes."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from wordpath._errors import InputError
from wordpath._files import write_text
from wordpath._result import Result
from wordpath.cli import _console
from wordpath.cli._formats import Format, phones_as_words, render
from wordpath.cli._manifest import Recording


class Outputs:
    def __init__(
        self,
        recordings: list[Recording],
        folder: Path | None,
        form: Format,
        kept: Sequence[Path | None] = (),
    ) -> None:
        """`kept` are other inputs, which must not be overwritten either."""
        self._form, self._several = form, len(recordings) > 1
        if self._several and form in (Format.SRT, Format.VTT, Format.TEXTGRID) and folder is None:
            raise InputError(
                f"Each recording needs a file of its own for {form}. Add --output-dir DIR."
            )
        self._paths = _output_paths(recordings, folder, form, kept) if folder else {}

    def write(
        self, recording: Recording, result: Result, seconds: float, phones: bool = False
    ) -> None:
        text = render(
            phones_as_words(result) if phones else result, recording.name, self._form, seconds
        )
        if self._paths:
            write_text(self._paths[recording.path], text)
        elif self._several and self._form is Format.TEXT:
            _console.output(
                "".join(f"{recording.name}\t{x}" for x in text.splitlines(keepends=True))
            )
        else:
            _console.output(text)


def output_names(recordings: list[Recording]) -> dict[Path | None, str]:
    """The inputs' stems. Those that share one keep their folders and extension too."""
    inputs = {x.path: Path(os.path.abspath(x.path or "stdin")) for x in recordings}
    distinct = set(inputs.values())
    stems = Counter(path.stem.casefold() for path in distinct)
    root = os.path.commonpath([x.parent for x in distinct]) if len(stems) < len(distinct) else ""
    return {
        key: path.stem if stems[path.stem.casefold()] == 1 else str(path.relative_to(root))
        for key, path in inputs.items()
    }


def _output_paths(
    recordings: list[Recording], folder: Path, form: Format, kept: Sequence[Path | None]
) -> dict[Path | None, Path]:
    outputs = {
        key: folder / f"{name}{form.suffix}" for key, name in output_names(recordings).items()
    }
    distinct = {Path(os.path.abspath(key or "stdin")) for key in outputs}
    written = {Path(os.path.abspath(path)) for path in outputs.values()}
    if len(written) < len(distinct) or written & (
        distinct | {Path(os.path.abspath(x)) for x in kept if x}
    ):
        raise InputError(
            f"Files in {folder} would overwrite each other or an input. Rename the inputs."
        )
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for --output-dir.")
    return outputs
