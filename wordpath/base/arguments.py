"""Checking the values that callers give. NumPy's scalars count as the Python values they hold."""

import math
import os
from collections.abc import Callable
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

from wordpath.base.errors import InputError

_ACCEPTED: dict[type, Any] = {bool: int, int: Integral, float: Real, Path: str | os.PathLike}


class Rule(NamedTuple):
    """The values that an argument may have. True and False are not numbers."""

    kind: type
    wanted: str  # It completes the sentence "threads must be ...".
    holds: Callable[[Any], bool] = lambda value: True

    def check(self, name: str, given: object) -> Any:
        """Return the value as a plain Python one, or raise an InputError that names it."""
        value: Any = given
        value = value.item() if getattr(value, "shape", None) == () else value
        is_flag_for_number = isinstance(value, bool) and self.kind in (int, float)
        is_kind = isinstance(value, _ACCEPTED.get(self.kind, self.kind)) and not is_flag_for_number
        if not (is_kind and self.holds(value)):
            raise InputError(f"{name} must be {self.wanted}, not {given!r}.")
        return value


def whole_number(least: int, most: float = math.inf) -> Rule:
    span = f"from {least:,} to {most:,}" if most < math.inf else f"{least:,} or more"
    return Rule(int, f"{span}, and a whole number", lambda x: least <= x <= most)


def between(least: float, most: float, unit: str = "") -> Rule:
    return Rule(float, f"from {least:g} to {most:g} {unit}".rstrip(), lambda x: least <= x <= most)


FLAG = Rule(bool, "True or False", lambda x: x in (0, 1))
NUMBER = Rule(float, "a number", lambda x: not math.isnan(x))
FINITE = Rule(float, "a finite number", math.isfinite)
POSITIVE = Rule(float, "above 0", lambda x: x > 0)
WEIGHT = Rule(float, "a finite number, 0 or more", lambda x: 0 <= x < math.inf)
SHARE = Rule(float, "above 0 and at most 1", lambda x: 0 < x <= 1)
PATH = Rule(Path, "the path of a file or folder")
TEXT = Rule(str, "a string")
