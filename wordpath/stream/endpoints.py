"""When an utterance ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from wordpath.base.errors import InputError

_SHORTEST_LIMIT_SECONDS, _LONGEST_LIMIT_SECONDS = 3, 60


@dataclass(frozen=True)
class EndpointRule:
    """Ends the utterance once all three conditions hold."""

    trailing_silence_seconds: float
    max_final_cost: float = math.inf
    """The most that ending here may cost over the best path: low where a sentence is complete."""
    min_utterance_seconds: float = 0.0

    def __post_init__(self) -> None:
        if not self.trailing_silence_seconds > 0:
            raise InputError(
                f"The trailing silence must be above 0 s, not {self.trailing_silence_seconds}."
            )


@dataclass(frozen=True)
class Endpoints:
    """An utterance ends when any rule fires, or is cut between words when it grows too long."""

    rules: Sequence[EndpointRule] = (
        EndpointRule(0.5, max_final_cost=5.0),
        EndpointRule(0.8, max_final_cost=10.0),
        EndpointRule(1.5),
    )
    max_utterance_seconds: float = 20.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "rules", tuple(self.rules))
        if not all(isinstance(rule, EndpointRule) for rule in self.rules):
            raise InputError(f"rules must be a list of EndpointRule, not {self.rules!r}.")
        if not _SHORTEST_LIMIT_SECONDS <= self.max_utterance_seconds <= _LONGEST_LIMIT_SECONDS:
            raise InputError(
                f"The longest utterance must be from {_SHORTEST_LIMIT_SECONDS} to "
                f"{_LONGEST_LIMIT_SECONDS} seconds, not {self.max_utterance_seconds}."
            )
