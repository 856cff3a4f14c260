"""`transcribe --jobs 2` against one job on one thread, as whole processes."""

import subprocess
from functools import partial

from common import DATA, WORDPATH, best_seconds, clips, seconds_of

some, outputs = clips("other")[::3], {}
command = [*WORDPATH, "transcribe", "--format", "json", *(DATA / "other" / x.name for x in some)]


def run(*options):
    outputs[options] = subprocess.check_output([*command, *options], stderr=subprocess.DEVNULL)


runs = {"one": partial(run, "--threads", "1"), "two": partial(run, "--jobs", "2")}
one, two = best_seconds(runs, rounds=2).values()
hours = seconds_of(some) / 3600
print(f"{len(some)} files: {one:.1f} s and {two:.1f} s, which is {one / two:.2f} times as fast")
print(f"core-hours for an hour of audio: {one / 3600 / hours:.3f} and {2 * two / 3600 / hours:.3f}")
print("the same output" if len(set(outputs.values())) == 1 else "DIFFERENT OUTPUT")
