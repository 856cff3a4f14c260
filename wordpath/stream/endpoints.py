"""The endpointing rules, which decide when an utterance ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from wordpath.base.errors import InputError

_SHORTEST_LIMIT_SECONDS, _LONGEST_LIMIT_SECONDS = 3, 60


@dataclass(frozen=True)
class EndpointRule:
    """A rule that ends an utterance once all three of its conditions hold.

    Args:
        trailing_silence_seconds: The least silence since the voice was last heard.
        max_final_cost: The most that ending the sentence here may cost over the best path. That
            cost is low where a sentence is complete. By default there is no limit.
        min_utterance_seconds: The least length of the utterance, including its silence.

    Raises:
        InputError: The trailing silence is not above 0.
    """

    trailing_silence_seconds: float
    max_final_cost: float = math.inf
    min_utterance_seconds: float = 0.0

    def __post_init__(self) -> None:
        if not self.trailing_silence_seconds > 0:
            raise InputError(
                f"The trailing silence must be above 0 s, not {self.trailing_silence_seconds}."
            )


@dataclass(frozen=True)
class Endpoints:
    """The conditions that end an utterance of a live stream.

    Args:
        rules: The rules, any one of which ends the utterance. The default ones wait for 0.5 s of
            silence after a complete sentence, and up to 1.5 s otherwise. With no rules, silence
            never ends an utterance.
        max_utterance_seconds: The length, from 3 to 60, at which an utterance is cut between words.

    Raises:
        InputError: A rule is not an `EndpointRule`, or the length is out of range.
    """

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


def kaldi_endpoints(rules: Sequence[Sequence[float]]) -> Endpoints:
    """Restate Kaldi's rules, if there are any. A rule with no silence limits the length."""
    if not rules:
        return Endpoints()
    longest = min((rule[2] for rule in rules if not rule[0]), default=_LONGEST_LIMIT_SECONDS)
    return Endpoints(
        [EndpointRule(*rule) for rule in sorted(map(tuple, rules)) if rule[0]],
        min(max(longest, _SHORTEST_LIMIT_SECONDS), _LONGEST_LIMIT_SECONDS),
    )
