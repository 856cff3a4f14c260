"""The command's output. Results go to standard output, progress and messages to standard error."""

import errno
import io
import logging
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from wordpath.base import progress
from wordpath.base.atomic import write_remedy
from wordpath.base.errors import WordpathWarning

messages = Console(stderr=True, highlight=False, markup=False, emoji=False)

_QUIET_SECONDS = 1.0  # a task that ends within this time shows no progress
_CLOSED_PIPE = (errno.EPIPE, errno.EINVAL) if os.name == "nt" else (errno.EPIPE,)


def install() -> None:
    """Make standard output UTF-8, and route the library's progress and warnings to the console."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    progress.set_display(_task)
    warnings.simplefilter("always", WordpathWarning)
    warnings.showwarning = lambda message, *_, **__: warn(str(message))
    logging.getLogger("huggingface_hub").addFilter(lambda record: record.levelno >= logging.ERROR)


def output(text: str) -> None:
    """Write results to standard output, and flush them. If that fails, the command ends."""
    if sys.stdout is None and text:
        error("Standard output is closed. Leave it open, or use --output-dir.")
        sys.exit(1)
    if not text:
        return
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as fault:
        # Redirect standard output, so that Python's flush at exit does not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if fault.errno not in _CLOSED_PIPE:  # A reader that closes its pipe has all it wants.
            error(f"Cannot write to standard output: {fault.strerror}. {write_remedy(fault)}")
        sys.exit(1)  # A batch would take any ordinary exception for the fault of one recording.


def is_terminal() -> bool:
    """Return whether standard output is a terminal. It may also be closed."""
    return sys.stdout is not None and sys.stdout.isatty()


def note(message: str) -> None:
    """Print a message to standard error."""
    with suppress(OSError):  # The terminal may have been closed.
        messages.print(message, soft_wrap=True)


def wrote(path: Path, *facts: str) -> None:
    """Report that a file or folder was written, with any `facts` about it and its size."""
    note(f"Wrote {path}: {', '.join([*facts, f'{megabytes(path):.1f} MB'])}.")


def megabytes(path: Path) -> float:
    """Return the size of a file, or of the files directly in a folder."""
    return sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path])) / 1e6


def warn(message: str) -> None:
    messages.print(Text.assemble(("Warning: ", "yellow"), message), soft_wrap=True)


def error(message: str) -> None:
    messages.print(Text.assemble(("Error: ", "red"), message), soft_wrap=True)


@contextmanager
def _task(description: str) -> Iterator[progress.Report]:
    """Show a task's progress as a bar on a terminal, and as a single line elsewhere."""
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=messages,
        transient=True,
        # Results that are bound for the same terminal must be printed above the bar.
        redirect_stdout=is_terminal(),
    )
    task = bar.add_task(description, total=None)
    show = bar.start if messages.is_terminal else lambda: note(f"{description}...")
    timer = threading.Timer(_QUIET_SECONDS, show)
    timer.start()
    try:
        yield lambda done, total: bar.update(task, completed=done, total=total)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
