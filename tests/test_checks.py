"""The project's own checks must be able to fail."""

import os
import runpy
import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import ROOT

LINUX = "x86_64-manylinux_2_28"


def publish(folder, name, version, tag, *requirements):
    """Write a release that has a source archive, and one wheel."""
    (folder / f"{name}-{version}.tar.gz").touch()
    lines = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"]
    lines += [f"Requires-Dist: {x}" for x in requirements]
    with zipfile.ZipFile(folder / f"{name}-{version}-{tag}.whl", "w") as wheel:
        wheel.writestr(f"{name}-{version}.dist-info/METADATA", "\n".join(lines))


@pytest.mark.slow
def test_a_dependency_that_pip_would_build_is_found(tmp_path, monkeypatch):
    pytest.importorskip("uv")
    fault = runpy.run_path(str(ROOT / ".ci" / "wheels.py"))["fault"]
    settings = f"no-index = true\nno-cache = true\nfind-links = ['{tmp_path}']\n"
    (tmp_path / "uv.toml").write_text(settings)
    monkeypatch.setenv("UV_CONFIG_FILE", str(tmp_path / "uv.toml"))
    publish(tmp_path, "outer", "1", "py3-none-any", "inner")
    publish(tmp_path, "inner", "1", "cp312-cp312-manylinux2014_x86_64")
    publish(tmp_path, "inner", "2", "cp311-cp311-manylinux2014_x86_64")
    assert fault(["outer"], "3.11", LINUX) is None
    assert "pip would take inner==2" in fault(["outer"], "3.12", LINUX)
    assert fault(["outer", "inner<2"], "3.12", LINUX) is None
    assert "inner" in fault(["outer"], "3.14", LINUX)
    assert "inner" in fault(["outer"], "3.11", "x86_64-pc-windows-msvc")


@pytest.mark.parametrize("is_strict", [False, True])
@pytest.mark.parametrize(
    ("program", "reason"),
    [
        ("def test_it(data): pass", "the public speech and LM data are not in"),
        ("import pytest; pytest.importorskip('absent')", "could not import 'absent'"),
    ],
    ids=["a test", "a file"],
)
def test_a_skip_is_listed_or_else_fails(program, reason, is_strict, tmp_path):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "test_skips.py").write_text(program)
    (tmp_path / "test_passes.py").write_text("def test_it(): pass")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    environment["WORDPATH_DATA"] = str(tmp_path / "absent")
    environment["WORDPATH_TESTS_MUST_RUN"] = "1" * is_strict
    command = [sys.executable, "-m", "pytest", "--basetemp", tmp_path / "temporary"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert bool(done.returncode) == is_strict
    lead = "No test may skip here: Skipped" if is_strict else "Skipped 1 in test_skips"
    assert f"{lead}: {reason}" in done.stdout
