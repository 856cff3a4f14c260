"""Check that a plain `pip install` needs nothing but wheels, on each Python and platform.

It is not enough that some version has a wheel: pip takes the newest one, and builds it if need be.
So each target is resolved twice, with and without source archives, and the results must agree.
"""

import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

PYTHONS = ("3.11", "3.12", "3.13", "3.14")
PLATFORMS = (
    "x86_64-manylinux_2_28",
    "aarch64-manylinux_2_28",
    "aarch64-apple-darwin",
    "x86_64-apple-darwin",
    "x86_64-pc-windows-msvc",
)
OLDEST_MACOS = "14.0"
EXTRAS = ("cluster", "server")
UNSUPPORTED = {("3.14", "x86_64-apple-darwin"): "onnxruntime and numba have no wheels for it"}


def resolve(requirements: list[str], python: str, platform: str, *options: str) -> set[str]:
    """Return the chosen releases, as `name==version`, or raise LookupError with uv's reason."""
    target = ["--python-version", python, "--python-platform", platform]
    quiet = ["--quiet", "--no-header", "--no-annotate", "--no-python-downloads"]
    done = subprocess.run(
        [sys.executable, "-m", "uv", "pip", "compile", "-", *target, *quiet, *options],
        input="\n".join(requirements),
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise LookupError(done.stderr.strip())
    return set(done.stdout.split())


def fault(requirements: list[str], python: str, platform: str) -> str | None:
    """Return why an install on this target needs more than wheels, if it does."""
    try:
        from_wheels = resolve(requirements, python, platform, "--only-binary", ":all:")
        built = resolve(requirements, python, platform) - from_wheels
    except LookupError as error:
        return str(error)
    if built:
        return (
            f"pip would take {', '.join(sorted(built))}, not all of which have wheels. Give an "
            "upper bound for this platform in pyproject.toml."
        )
    return None


def main() -> int:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    requirements = project["dependencies"] + [x for name in EXTRAS for x in extras[name]]
    targets = [x for x in product(PYTHONS, PLATFORMS) if x not in UNSUPPORTED]
    with ThreadPoolExecutor(4) as pool:  # they mostly wait for the index
        faults = dict(
            zip(targets, pool.map(lambda x: fault(requirements, *x), targets), strict=True)
        )
    for (python, platform), reason in UNSUPPORTED.items():
        print(f"Python {python} on {platform} is not supported: {reason}.")
    for (python, platform), reason in faults.items():
        if reason:
            print(f"Python {python} on {platform} FAILS: {reason}")
    print(f"{[*faults.values()].count(None)} of {len(targets)} targets install from wheels alone.")
    return any(faults.values())


if __name__ == "__main__":
    sys.exit(main())
