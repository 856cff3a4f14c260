"""The one usual spelling of English words that models write in several ways."""

from collections.abc import Iterator, Sequence

_USUAL = {
    ("per", "cent"): "percent",
    ("e", "mail"): "email",
    ("wi", "fi"): "wifi",
    ("t", "v"): "tv",
    ("o", "k"): "okay",
    ("ok",): "okay",
    ("fourty",): "forty",
}


def respellings(words: Sequence[str]) -> Iterator[tuple[slice, str]]:
    """Yield each place that has a more usual spelling. The letters of a spelled word stay."""
    for first in range(len(words)):
        for end in (first + 1, first + 2):
            if end <= len(words) and (usual := _USUAL.get(tuple(words[first:end]))):
                beside = [*words[max(first - 1, 0) : first], *words[end : end + 1]]
                is_spelled = any(len(x) == 1 and x not in "ai" for x in beside)
                if not (is_spelled and len(words[first]) == 1):
                    yield slice(first, end), usual
