"""The endpointing rules, which decide when an utterance ends."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from wordpath.base.arguments import NUMBER, POSITIVE, between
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
        InputError: A value is not a number, or the trailing silence is not above 0.
    """

    trailing_silence_seconds: float
    max_final_cost: float = math.inf
    min_utterance_seconds: float = 0.0

    def __post_init__(self) -> None:
        POSITIVE.check("The trailing silence", self.trailing_silence_seconds)
        NUMBER.check("max_final_cost", self.max_final_cost)
        NUMBER.check("min_utterance_seconds", self.min_utterance_seconds)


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
        rules = tuple(self.rules) if isinstance(self.rules, Iterable) else (None,)
        if not all(isinstance(rule, EndpointRule) for rule in rules):
            raise InputError(f"rules must be a list of EndpointRule, not {self.rules!r}.")
        object.__setattr__(self, "rules", rules)
        limits = between(_SHORTEST_LIMIT_SECONDS, _LONGEST_LIMIT_SECONDS, "seconds")
        limits.check("The longest utterance", self.max_utterance_seconds)


# Someone who hardly pauses gets a final at a breath after a sentence, and at least every 10 s.
CONVERSATION = Endpoints((*Endpoints.rules, EndpointRule(0.25, 5.0, 6.5)), 10.0)


def kaldi_endpoints(rules: Sequence[Sequence[float]]) -> Endpoints:
    """Restate Kaldi's rules. A rule with no silence limits the length."""
    longest = min((rule[2] for rule in rules if not rule[0]), default=_LONGEST_LIMIT_SECONDS)
    return Endpoints(
        [EndpointRule(*rule) for rule in sorted(map(tuple, rules)) if rule[0]],
        min(max(longest, _SHORTEST_LIMIT_SECONDS), _LONGEST_LIMIT_SECONDS),
    )


def with_pause(usual: Endpoints, pause_seconds: float | None, longest: float | None) -> Endpoints:
    """Return the usual endpoints, with all silences shifted so the first is `pause_seconds`.

    A rule with a shorter silence than the first is then left out.
    """
    rules = usual.rules
    if pause_seconds is not None and rules:
        first = rules[0].trailing_silence_seconds
        rules = [
            replace(
                x, trailing_silence_seconds=pause_seconds + (x.trailing_silence_seconds - first)
            )
            for x in rules
            if x.trailing_silence_seconds >= first
        ]
    return Endpoints(rules, usual.max_utterance_seconds if longest is None else longest)
