"""`wordpath cache list` and `wordpath cache clean`."""

import json
import shutil

import pytest
from helpers import FIXTURES
from typer.testing import CliRunner

from wordpath import InputError
from wordpath.base.kernel_cache import kernels_folder
from wordpath.base.locks import holding
from wordpath.cli import _app

KEY = "0123456789abcdef"
KEPT = ["models/a--new.2", "models/a--only.1", "models/a--only.9", f"graphs/{KEY}.2"]
WASTE = [
    "models/a--new.1",
    "models/a--broken.2",
    "models/.a--b.2.0badf00d.partial",
    "kernels/numba-0.1-cpython-311-0123456789ab",
]
USERS = ["models/mine", "models/mine.2", "models/a--notes.2", "models/a--edited.2", "photos"]


def wordpath(*arguments):
    return CliRunner().invoke(_app, ["cache", *arguments], catch_exceptions=False).stdout


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("WORDPATH_CACHE", str(root := tmp_path / "cache"))
    for name in [*KEPT, *WASTE[:3], *USERS]:
        shutil.copytree(FIXTURES / ("graph-1" if "graphs" in name else "model-1"), root / name)
    for folder in (root / WASTE[3], kernels_folder()):
        folder.mkdir(parents=True)
        (folder / "a.nbi").write_bytes(b"index")
    for name in ("models/a--broken.2", "models/mine.2", "models/a--edited.2"):
        next((root / name).glob("*.onnx")).write_bytes(b"")
    (root / "models/a--edited.2/notes.txt").write_text("mine")
    (root / "models/a--notes.2/wordpath-model.json").unlink()
    header = root / "models/a--only.9/wordpath-model.json"  # A later release wrote this one.
    header.write_text(json.dumps(json.loads(header.read_text()) | {"version": 99}))
    (root / "models/a--linked.1").symlink_to(
        shutil.copytree(root / "models/a--broken.2", tmp_path / "own")
    )
    return root


def test_the_list_has_each_entry_with_its_size_and_nothing_of_the_users(root):
    *rows, total = (line.split() for line in wordpath("list").splitlines())
    assert {row[2] for row in rows} == {*KEPT, *WASTE, f"kernels/{kernels_folder().name}"}
    [row] = (row for row in rows if row[2] == "models/a--new.2")
    size = sum(file.stat().st_size for file in (FIXTURES / "model-1").iterdir())
    assert (row[0], row[3], total[-1]) == (f"{size / 1e6:.1f}", "a/new", str(root))


def test_cleaning_removes_only_what_this_release_would_never_read(root):
    before = {*root.parent.rglob("*")}
    wordpath("clean")
    gone = before - {*root.parent.rglob("*")}
    assert {x for x in gone if x.parent not in gone} == {root / name for name in WASTE}
    assert "replaced" not in wordpath("list")


def test_a_draft_that_is_being_written_stays(root):
    with holding(draft := root / WASTE[2]):
        wordpath("clean")
    assert draft.exists()


def test_an_entry_is_removed_by_either_name_and_a_wrong_name_removes_nothing(root):
    for wrong in (*USERS, "a/linked", "../own", str(root), "models", ""):
        with pytest.raises(InputError, match="nothing was removed"):
            wordpath("clean", "a/new", wrong)
    assert (root / KEPT[0]).exists()
    wordpath("clean", "a/new", KEPT[3])
    assert [(root / x).exists() for x in (*KEPT, *WASTE[:2])] == [
        False,
        True,
        True,
        False,
        False,
        True,
    ]
