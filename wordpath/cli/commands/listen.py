"""The command `listen`."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from wordpath.base.errors import InputError, WordpathError
from wordpath.batch.outputs import LatticeFolder
from wordpath.cli import console
from wordpath.cli.captions import Captions, LiveFormat
from wordpath.cli.options import Decoding, WrittenOption, with_options
from wordpath.result import Result
from wordpath.stream.endpoints import Endpoints

if TYPE_CHECKING:
    from wordpath.audio.live import Capture, Captured
    from wordpath.stream.live import LiveDecoder

_BEHIND_SECONDS = 2.5  # a backlog that the second pass of one utterance does not explain
_CAUGHT_UP_SECONDS = 5.0  # partials resume after this long without such a backlog
_MUTED_SECONDS = 3.0
_MUTED_PEAK = 1.5 / 32768  # nothing above the last bit of 16-bit audio


@with_options(Decoding)
def listen(
    decoding: Decoding,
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
    written: WrittenOption = False,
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
            "to 60. The default is 20, or a Vosk model's own.",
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
    _endpoints(Endpoints(), pause, max_utterance)  # a wrong value should cost no download
    rate = SAMPLE_RATE if sample_rate is None else sample_rate
    source = Pipe(sys.stdin.fileno(), rate) if stdin else Microphone(device, sample_rate)
    captions = Captions(form)
    settings = decoding.transcription(written)
    setup = settings.prepare(engine := settings.engine(), live=True)
    endpoints = _endpoints(engine.endpoints, pause, max_utterance)
    stream = engine.stream(setup, source.sample_rate, endpoints, written)
    folder = LatticeFolder(decoding.lattices) if decoding.lattices else None
    session = time.strftime("%Y%m%d-%H%M%S")

    def show(results: list[Result], peak: float) -> None:
        for result in results:
            if folder and result.lattice and result.words:
                folder.write(f"{session}-{round(result.words[0].start * 1000):09}", result.lattice)
        captions.show(results, peak)

    with _interruption() as interrupted, captions:
        source.start()
        try:
            console.note(f"Listening to {source.description}. Ctrl-C stops.")
            _relay(source, stream, captions.shows_partials, show, interrupted)
        finally:
            source.stop()
    if source.failure:
        raise WordpathError(source.failure)


def _endpoints(usual: Endpoints, pause_seconds: float | None, longest: float | None) -> Endpoints:
    """Return the usual endpoints, with all silences shifted so the first is `pause_seconds`."""
    rules = usual.rules
    if pause_seconds is not None and rules:
        first = rules[0].trailing_silence_seconds
        rules = [
            replace(
                x, trailing_silence_seconds=pause_seconds + (x.trailing_silence_seconds - first)
            )
            for x in rules
        ]
    return Endpoints(rules, usual.max_utterance_seconds if longest is None else longest)


@contextmanager
def _interruption() -> Iterator[threading.Event]:
    """Yield an event that the first Ctrl-C or SIGTERM sets. A second one is handled as before."""
    interrupted = threading.Event()
    former = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in former.items():
            signal.signal(number, handler)

    def interrupt(*_: object) -> None:
        interrupted.set()
        restore()

    for number in former:
        signal.signal(number, interrupt)
    try:
        yield interrupted
    finally:
        restore()


def _relay(
    source: "Capture",
    stream: "LiveDecoder",
    partials: bool,
    show: Callable[[list[Result], float], None],
    interrupted: threading.Event,
) -> None:
    """Feed captured audio to the stream and show its results, until the source ends."""
    watch = _Watch(source.sample_rate, source.name)
    while (captured := source.read(timeout_seconds=0.1)) is not None:
        peak = watch.observe(captured)
        # Feed a backlog one second at a time, so that each final shows as soon as it is made.
        for first in range(0, len(captured.samples), source.sample_rate):
            second = captured.samples[first : first + source.sample_rate]
            show(stream.accept(second, partials and watch.keeping_up), peak)
        if interrupted.is_set():
            source.stop()
    show(stream.finish(), 0.0)


class _Watch:
    """Monitors the input, and warns of a backlog, dropped audio or a muted device."""

    def __init__(self, sample_rate: int, name: str) -> None:
        self._sample_rate, self._name = sample_rate, name
        self._seconds = 0.0
        self._behind_until = 0.0
        self._last_sound = 0.0
        self._warned_of_muting = False

    @property
    def keeping_up(self) -> bool:
        return self._seconds >= self._behind_until

    def observe(self, captured: "Captured") -> float:
        """Check a block of captured audio for problems, and return its peak level."""
        seconds = len(captured.samples) / self._sample_rate
        self._seconds += seconds
        if seconds > _BEHIND_SECONDS:
            if not self._behind_until:
                console.warn("Decoding is behind the audio, so partials pause until it catches up.")
            self._behind_until = self._seconds + _CAUGHT_UP_SECONDS
        if captured.lost_seconds:
            console.warn(
                f"Decoding is too far behind: {captured.lost_seconds:.1f} s of audio was dropped."
            )
        if captured.overflowed:
            console.warn(f"The device dropped some audio near {self._seconds:.0f} s.")
        peak = float(abs(captured.samples).max(initial=0))
        if peak > _MUTED_PEAK:
            self._last_sound = self._seconds
        # Noise gates give pure zeros between sentences too, so after a first sound wait longer.
        patience = _MUTED_SECONDS * (10 if self._last_sound else 1)
        if self._seconds - self._last_sound > patience and not self._warned_of_muting:
            self._warned_of_muting = True
            console.warn(
                f"The input from {self._name} is silent. Is it muted, or not allowed for this "
                "terminal? `wordpath listen --list-devices` shows the others."
            )
        return peak
