"""When Python's collector of reference cycles runs in a command."""

import atexit
import gc

_USUAL_THRESHOLDS = gc.get_threshold()


def collect_rarely() -> None:
    """Spare start-up the collector's scans, which find nothing because its objects all live on."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def collect_as_usual() -> None:
    """Undo `collect_rarely`, for all objects but those that exist now.

    The collector counts objects and not bytes, and one cycle can hold a client's whole stream.
    """
    gc.freeze()
    gc.set_threshold(*_USUAL_THRESHOLDS)
