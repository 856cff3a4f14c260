"""What wordpath raises and warns with."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class WordpathError(Exception):
    """A fault that the user can mend. The message names the cause and the remedy."""


class InputError(WordpathError, ValueError):
    """A file, array or setting that cannot be used as given."""


class WordpathWarning(UserWarning):
    """Work went on, but part of the input was left out or is doubtful."""


def warn(message: str) -> None:
    """For a warning about one recording, which a batch or the server passes on with its result."""
    if (collected := _collected.get()) is None:
        warnings.warn(message, WordpathWarning, stacklevel=3)
    else:
        collected.append(message)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Unlike the standard library's way, this concerns the present thread alone."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
