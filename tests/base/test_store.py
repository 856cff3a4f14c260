"""The checks of a stored folder's files, whatever they hold."""

import json

import pytest

from wordpath import InputError
from wordpath.base.store import StoredFormat

FORMAT = StoredFormat("thing", 1, "make")


@pytest.fixture
def folder(tmp_path):
    with FORMAT.writing(tmp_path / "thing", {}) as draft:
        (draft / "weights").write_bytes(b"1234")
    return tmp_path / "thing"


def test_one_changed_byte_is_found(folder):
    assert FORMAT.open(folder)["version"] == 1
    (folder / "weights").write_bytes(b"1235")
    with pytest.raises(InputError, match="weights is missing, cut short or altered"):
        FORMAT.open(folder)


def test_a_header_cannot_name_a_file_outside_its_folder(folder):
    checksum = FORMAT.open(folder)["files"]["weights"]
    (folder / "weights").rename(folder.parent / "weights")
    header = {"version": 1, "files": {"../weights": checksum}}
    (folder / FORMAT.header_name).write_text(json.dumps(header))
    with pytest.raises(InputError, match="is damaged"):
        FORMAT.open(folder)
