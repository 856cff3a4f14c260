"""The description of an acoustic model that the models and graphs packages share."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from wordpath.hmm_system.system import HmmSystem
from wordpath.text.tokens.table import TokenTable


class ModelFacts(NamedTuple):
    """The properties of an acoustic model that are needed to build a graph for it."""

    tokens: TokenTable
    frame_seconds: float
    hmm: HmmSystem | None = None  # None for a CTC model
    lm: Path | None = None  # the LM that came with the model
    is_english: bool = True  # whether the default English LM suits the model
    identity: bytes = b""  # differs between stored models, and is empty for any other
    languages: tuple[str, ...] = ()  # the codes that the model declares; empty if unknown
    # An attention model's own way to cut a text into tokens. Other models have none.
    tokenize: Callable[[str], Sequence[int]] | None = None
    kind: str = "ctc"  # It names one of `wordpath.kinds.KINDS`.
    # A model that knows many languages may be meant for these few, or for translating.
    own_languages: tuple[str, ...] = ()
    translates: bool = False
