"""Counts the cues of `interviews` and `long` that break a broadcaster's limits."""

import re
from collections import Counter
from itertools import pairwise

from refine import results

from wordpath.output.formats import Format, render

BAD_BREAK = re.compile(r"\b(?i:a|an|the)\n|\b(?!I\b)[A-Z][a-z]+\n(?!I\b)[A-Z\d]|\d\n\d")
# The speech forces the last two: the next words begin too soon.
COLUMNS = (
    "Too large",
    "Over 7 s",
    "Bad line break",
    "Unused pause",
    "Overlap",
    "Under 1 s",
    "Fast",
)


def parsed(srt):
    def seconds(clock):
        hours, minutes, rest = clock.replace(",", ".").split(":")
        return 3600 * int(hours) + 60 * int(minutes) + float(rest)

    for block in srt.strip().split("\n\n"):
        _, period, text = block.split("\n", 2)
        yield *map(seconds, period.split(" --> ")), text


def faults(result):
    """Yield the faults of each cue, in the order of `COLUMNS`. Times are rounded to 1 ms."""
    found = [*parsed(render(result, "", Format.SRT, 0)), (float("inf"), 0, "")]
    for (start, end, text), (following, _, _) in pairwise(found):
        lines, seconds = text.split("\n"), end - start + 0.002
        is_short, is_fast = seconds < 1, len(text) > 20 * seconds
        yield (
            len(lines) > 2 or max(map(len, lines)) > 42,
            seconds > 7.004,
            bool(BAD_BREAK.search(text)),
            (is_short or is_fast) and following - end > 0.002,
            end > following,
            is_short,
            is_fast,
        )


def show(name, some_results):
    rows = [row for result in some_results for row in faults(result)]
    counts = Counter(x for row in rows for x, is_so in zip(COLUMNS, row, strict=True) if is_so)
    shares = (f"{sum(any(row[:x]) for row in rows) / len(rows):.1%}" for x in (5, 7))
    cells = [len(rows), *(counts[x] for x in COLUMNS), *shares]
    print(f"| {name} | {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    print(f"| | Cues | {' | '.join(COLUMNS)} | Any of the first five | Any |")
    for name in ("interviews", "long"):
        show(name, results(name, written=True))
