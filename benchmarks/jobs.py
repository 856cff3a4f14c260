"""`transcribe --jobs 2` against one job on one thread, as whole processes without Whisper."""

import subprocess
from functools import partial

from common import DATA, WORDPATH, best_seconds, clips

some, outputs = clips("other")[::4], {}
command = [*WORDPATH, "transcribe", "--refine", "off", "--format", "json"]
command += [DATA / "other" / clip.name for clip in some]


def run(*options):
    outputs[options] = subprocess.check_output([*command, *options], stderr=subprocess.DEVNULL)


runs = {"one": partial(run, "--threads", "1"), "two": partial(run, "--jobs", "2")}
one, two = best_seconds(runs, rounds=2).values()
print(f"{len(some)} files: {one:.1f} s and {two:.1f} s, which is {one / two:.2f} times as fast")
print("the same output" if len(set(outputs.values())) == 1 else "DIFFERENT OUTPUT")
