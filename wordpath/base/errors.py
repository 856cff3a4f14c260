"""The exceptions and warnings of wordpath."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class WordpathError(Exception):
    """An error that the user can fix. The message names the cause and the remedy."""


class InputError(WordpathError, ValueError):
    """The error raised when a file, an array or a setting cannot be used as given."""


class WordpathWarning(UserWarning):
    """A warning that work continued, but part of the input was skipped or may be wrong."""


def warn(message: str) -> None:
    """Issue a warning about one recording.

    Inside `collecting_warnings` the message is collected instead, so that a batch or the server can
    pass it on with the recording's result.
    """
    if (collected := _collected.get()) is None:
        warnings.warn(message, WordpathWarning, stacklevel=3)
    else:
        collected.append(message)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list that collects the messages given to `warn` within the block.

    Unlike `warnings.catch_warnings`, this affects only the current thread.
    """
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
