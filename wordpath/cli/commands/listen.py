"""The command `listen`, and its display: a line for each final, and below them the partial."""

import math
import sys
import threading
import time
from collections.abc import Callable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer
from rich.live import Live
from rich.text import Text

from wordpath.base.atomic import check_writable
from wordpath.base.errors import InputError, WordpathError
from wordpath.batch.jobs import load_engine, reviewed_setup
from wordpath.batch.lattices import LatticeFolder
from wordpath.batch.ledger import OutputFolder
from wordpath.batch.sources.identity import Source
from wordpath.batch.sources.recording import Recording
from wordpath.cli import console
from wordpath.cli.garbage import collect_as_usual
from wordpath.cli.interruption import on_first_signal
from wordpath.cli.options import Given, decoding, decoding_settings, with_options
from wordpath.output.formats import json_line, text_lines
from wordpath.result import Result
from wordpath.stream.endpoints import Endpoints, with_pause
from wordpath.text.scripts import is_unspaced

if TYPE_CHECKING:
    from wordpath.audio.live import Capture
    from wordpath.stream.channels import LiveDecoding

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
            redirect_stdout=console.is_terminal(),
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
                console.output(text_lines(result))

    def _status(self) -> Text:
        level_db = 20 * math.log10(max(self._peak, 1e-9))
        lit = min(max(round(_METER_CELLS * (1 - level_db / _METER_FLOOR_DB)), 0), _METER_CELLS)
        colour = "red" if self._peak > 0.99 else "green"
        meter = Text.assemble("[", ("#" * lit, colour), ("." * (_METER_CELLS - lit), "dim"), "]")
        words = [
            Text(" " * (not is_unspaced(x.word)) + x.word, style="" if x.stable else "dim")
            for x in self._partial.words
        ]
        # Lines that scroll off the screen could not be erased, so the oldest words give way.
        width, height = console.messages.size
        while True:
            status = Text.assemble(meter, *words)
            if not words or len(status.wrap(console.messages, width)) < max(height, 2):
                return status
            del words[0]


@with_options(decoding())
def listen(
    given: Given,
    device: Annotated[
        str | None,
        typer.Option(
            help="Record from this input device, given by its number in --list-devices or by part "
            "of its name. The default is the system's default input.",
            metavar="D",
        ),
    ] = None,
    list_devices: Annotated[
        bool, typer.Option("--list-devices", help="List the audio input devices and exit.")
    ] = False,
    stdin: Annotated[
        bool,
        typer.Option(
            "--stdin",
            help="Read standard input instead of a device. It holds a WAV, or raw 16-bit "
            "little-endian mono PCM.",
        ),
    ] = False,
    sample_rate: Annotated[
        int | None,
        typer.Option(
            help="Set the sample rate of the input. The default is the device's own, or 16000 "
            "for raw PCM.",
            metavar="HZ",
        ),
    ] = None,
    form: Annotated[
        LiveFormat,
        typer.Option(
            "--format",
            case_sensitive=False,
            help="Print each finished utterance as a line of text, or each partial and final "
            "result as a line of JSON.",
        ),
    ] = LiveFormat.TEXT,
    written_partials: Annotated[
        bool,
        typer.Option(
            "--written-partials",
            help="Give the words that Whisper has read their written form in partials too. On a "
            "terminal --written does that, but with --format json it changes only the finals.",
        ),
    ] = False,
    pause: Annotated[
        float | None,
        typer.Option(
            help="End an utterance after this much silence, or up to 1 s more if its sentence "
            "seems unfinished. With inf, silence never ends one. The default is 0.5, or a "
            "Vosk model's own.",
            metavar="SECONDS",
        ),
    ] = None,
    max_utterance: Annotated[
        float | None,
        typer.Option(
            help="Cut an utterance between words when it reaches this length, which may be from 3 "
            "to 60. The default is 10, or 20 with a grammar, or a Vosk model's own.",
            metavar="SECONDS",
        ),
    ] = None,
) -> None:
    """Transcribe the microphone as you speak. Ctrl-C prints the last words and exits."""
    from wordpath.audio.live import Microphone, Pipe, input_devices
    from wordpath.base.arrays import SAMPLE_RATE

    if list_devices:
        for each in input_devices():
            default = ", default" if each.is_default else ""
            console.output(f"{each.number:3}  {each.name} ({each.sample_rate} Hz{default})\n")
        return
    if stdin and (device or sys.stdin.isatty()):
        raise InputError("--stdin reads a pipe, not a device. Pipe PCM to it, or leave it out.")
    with_pause(Endpoints(), pause, max_utterance)  # a wrong value should cost no download
    rate = SAMPLE_RATE if sample_rate is None else sample_rate
    written_partials |= given["written"] and form is LiveFormat.TEXT
    settings = decoding_settings({**given, "written_partials": written_partials})
    split = settings.splits_channels
    source = (
        Pipe(sys.stdin.fileno(), rate, split) if stdin else Microphone(device, sample_rate, split)
    )
    captions = Captions(form)
    if given["nbest"] and form is LiveFormat.TEXT:
        console.warn("--nbest adds nothing to captions. Use --format json.")
    folder = LatticeFolder(OutputFolder(given["lattices"])) if given["lattices"] else None
    if folder:
        check_writable(folder.folder.path)
    engine = load_engine(settings)
    setup = reviewed_setup(engine, live=True, note=console.note)
    collect_as_usual()
    usual = engine.usual_endpoints(setup.graph.is_closed_grammar)
    stream = engine.stream(setup, source.sample_rate, with_pause(usual, pause, max_utterance))
    session = time.strftime("%Y%m%d-%H%M%S")

    def show(results: list[Result], peak: float) -> None:
        captions.show(results, peak)
        for result in results:
            if folder and result.lattice and result.words:
                name = f"{session}-{round(result.words[0].start * 1000):09}"
                folder.write(Source(Recording(name, None, key=name)), result.lattice)

    interrupted = threading.Event()
    with on_first_signal(lambda number: interrupted.set()), captions:
        source.start()
        try:
            console.note(f"Listening to {source.description}. Ctrl-C stops.")
            _relay(source, stream, captions.shows_partials, show, interrupted)
        finally:
            source.stop()
    if source.failure:
        raise WordpathError(source.failure)


def _relay(
    source: "Capture",
    stream: "LiveDecoding",
    partials: bool,
    show: Callable[[list[Result], float], None],
    interrupted: threading.Event,
) -> None:
    """Feed captured audio to the stream and show its results, until the source ends."""
    from wordpath.audio.live import InputWatch

    watch = InputWatch(source.sample_rate, source.name)
    while (captured := source.read(timeout_seconds=0.1)) is not None:
        peak = watch.observe(captured)
        # Feed a backlog one second at a time, so that each final shows as soon as it is made.
        for first in range(0, len(captured.samples), source.sample_rate):
            second = captured.samples[first : first + source.sample_rate]
            show(stream.accept(second, partials and watch.keeping_up), peak)
        if interrupted.is_set():
            source.stop()
    show(stream.finish(), 0.0)
