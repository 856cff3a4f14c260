"""numba's cache of the kernels, across an upgrade or a second installation."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

from wordpath.base.kernel_cache import SOURCE_FOLDERS
from wordpath.graphs.runtime.graph import UNKNOWN

PROGRAM = """
from wordpath.graphs.runtime.graph import UNKNOWN
from wordpath.base.jit import kernel
from wordpath.base.kernel_cache import awaits_caching

@kernel
def unknown():
    return UNKNOWN

print(awaits_caching(unknown), unknown())
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a kernel beside a copy of the package. Return whether it was compiled, and its value."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "wordpath", tmp_path / "wordpath", ignore=ignored)
    (tmp_path / "program.py").write_text(PROGRAM)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "numba"))

    def run():
        command = [sys.executable, tmp_path / "program.py"]
        awaited, value = subprocess.check_output(command, text=True).split()
        return awaited == "True", int(value)

    assert run() == (True, UNKNOWN)
    return run


def test_an_upgrade_of_another_file_reaches_the_kernel(run, tmp_path):
    with open(tmp_path / "wordpath/graphs/runtime/graph.py", "a") as file:
        file.write("UNKNOWN += 1\n")
    assert run() == (True, UNKNOWN + 1)
    assert run() == (False, UNKNOWN + 1)


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_a_damaged_kernel_is_compiled_again(run, suffix, tmp_path):
    [path] = tmp_path.rglob(f"program*.{suffix}")
    whole, third = path.read_bytes(), path.stat().st_size // 3
    path.write_bytes(damaged := whole[:third] + bytes(third) + whole[2 * third :])
    assert run()[1] == UNKNOWN and path.read_bytes() != damaged


def test_the_same_files_installed_again_do_not_await_caching_for_ever(run, tmp_path):
    for path in tmp_path.rglob("*.py"):
        os.utime(path, (2**31 - 1,) * 2)
    run()  # some versions of numba go by the time of the file, and so compile once more
    assert run() == (False, UNKNOWN)


def test_kernels_take_code_only_from_the_folders_that_the_cache_watches():
    watched = tuple(f"{folder}/" for folder in SOURCE_FOLDERS)
    sources = {x: x.read_text(encoding="utf-8") for x in (ROOT / "wordpath").rglob("*.py")}
    kernels = {x: text for x, text in sources.items() if re.search("^@(kernel|inl)", text, re.M)}
    assert kernels
    for path, text in kernels.items():
        assert path.relative_to(ROOT / "wordpath").as_posix().startswith(watched)
        for module in re.findall(r"^from wordpath\.(\S+)", text, re.M):
            assert f"{module}/".replace(".", "/").startswith(watched), path
