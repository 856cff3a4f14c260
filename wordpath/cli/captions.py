"""The display of `listen`: a line for each final, and below them a status line that is redrawn."""

import math
import sys
from enum import StrEnum

from rich.live import Live
from rich.text import Text

from wordpath.cli import console
from wordpath.output.formats import json_line
from wordpath.result import Result
from wordpath.text.scripts import is_unspaced

_METER_CELLS = 8
_METER_FLOOR_DB = -64.0


class LiveFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class Captions:
    """Prints live results and, on a terminal, shows a level meter and the current partial."""

    def __init__(self, form: LiveFormat) -> None:
        self._form = form
        self._partial = Result("", [])
        self._peak = 0.0
        self._drawn = Text()
        self._line = Live(
            console=console.messages,
            auto_refresh=False,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )

    @property
    def shows_partials(self) -> bool:
        return self._form is LiveFormat.JSON or console.messages.is_terminal

    def __enter__(self) -> "Captions":
        if console.messages.is_terminal:
            self._line.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._line.stop()

    def show(self, results: list[Result], peak: float = 0.0) -> None:
        """Print new results, and update the meter with `peak`, the audio's level from 0 to 1."""
        self._peak = max(peak, self._peak * 0.7)
        if results:
            self._partial = Result("", []) if results[-1].is_final else results[-1]
        # Update the status line first, because printing a final redraws it with its current text.
        if self._line.is_started and ((status := self._status()) != self._drawn or results):
            self._drawn = status
            self._line.update(status, refresh=True)
        for result in results:
            if self._form is LiveFormat.JSON:
                console.output(json_line(result))
            elif result.rejected:
                console.note("(not in the grammar)")
            elif result.is_final:
                console.output(result.text + "\n")

    def _status(self) -> Text:
        level_db = 20 * math.log10(max(self._peak, 1e-9))
        lit = min(max(round(_METER_CELLS * (1 - level_db / _METER_FLOOR_DB)), 0), _METER_CELLS)
        colour = "red" if self._peak > 0.99 else "green"
        meter = Text.assemble("[", ("#" * lit, colour), ("." * (_METER_CELLS - lit), "dim"), "]")
        words = [
            Text(" " * (not is_unspaced(x.word)) + x.word, style="" if x.stable else "dim")
            for x in self._partial.words
        ]
        while sum(word.cell_len for word in words) >= console.messages.width - meter.cell_len > 0:
            del words[0]
        return Text.assemble(meter, *words)
