"""What a graph is built from: the one description that models and graphs share."""

from pathlib import Path
from typing import NamedTuple

from wordpath.hmm_system.system import HmmSystem
from wordpath.text.tokens.table import TokenTable


class ModelFacts(NamedTuple):
    """What a graph is built from."""

    tokens: TokenTable
    frame_seconds: float
    hmm: HmmSystem | None = None
    lm: Path | None = None  # its own
    is_english: bool = True
    identity: bytes = b""  # differs between stored models
