"""Any legal file name works, and an output that cannot be written costs only its recording."""

import json
import os
import re
import subprocess
import sys

import pytest
from helpers import DEMO, FIXTURES, WORDPATH, run

from wordpath import WordpathError
from wordpath.base.atomic import write_text

CLIP = (FIXTURES / "set-a-timer.flac").read_bytes()
STEMS = ["a" * 250, "a" * 249 + "b", "é" * 125, "-x [1] %s", "two\nlines\there", "caf\udce9"]

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these names are Linux's")


def clips(folder, stems):
    folder.mkdir()
    for stem in stems:
        (folder / f"{stem}.flac").write_bytes(CLIP)
    return folder


@pytest.mark.usefixtures("recognizer")
def test_every_name_gets_outputs_of_its_own(tmp_path):
    folder, out = clips(tmp_path / "in", STEMS), tmp_path / "out"
    run("transcribe", folder, "--format", "json", "--output-dir", out, "--lattices", out)
    paths = [json.loads((out / f"{x}.json").read_text(encoding="utf-8"))["path"] for x in STEMS]
    assert paths == [f"{folder}/{stem}.flac" for stem in STEMS]
    assert len(list(out.glob("*.lat"))) == len(STEMS)

    arguments = ["transcribe", folder, "--refine", "off"]
    run(*arguments, "--format", "textgrid", "--output-dir", out)
    assert len(list(out.glob("*.TextGrid"))) == len(STEMS)
    assert "6 of 6 are done" in run(*arguments, "--format", "textgrid", "--output-dir", out)[1]
    assert [line.count("\t") for line in run(*arguments)[0].splitlines()] == [1] * len(STEMS)


@pytest.mark.usefixtures("recognizer")
def test_the_other_recordings_complete(tmp_path):
    folder, out = clips(tmp_path / "in", "abc"), tmp_path / "out"
    (out / "a.txt").mkdir(parents=True)
    (out / "b.lat").mkdir()
    _, messages = run("transcribe", folder, "--output-dir", out, "--lattices", out, code=1)
    assert "a.txt is a folder" in messages
    assert "2 of 3 files failed" in messages
    assert "timer" in (out / "c.txt").read_text()
    assert not (out / "b.txt").exists()  # so that a rerun makes its lattice


def test_an_input_is_not_overwritten_under_another_of_its_names(tmp_path):
    """On macOS and Windows, a.txt and A.TXT are such names."""
    folder = clips(tmp_path / "in", "a")
    (folder / "a.txt").write_text("set a timer")
    (tmp_path / "out").mkdir()
    os.link(folder / "a.txt", tmp_path / "out" / "a.txt")
    _, messages = run("align", folder, "--format", "text", "--output-dir", tmp_path / "out", code=1)
    assert "would overwrite each other or an input" in messages


@pytest.mark.parametrize(
    ("name", "advice"), [("a" * 256, "shorter name"), ("file/a", "Rename that file")]
)
def test_the_advice_fits_the_cause(tmp_path, name, advice):
    (tmp_path / "file").touch()
    with pytest.raises(WordpathError, match=advice):
        write_text(tmp_path / name, "text")
    assert os.listdir(tmp_path) == ["file"]


def test_one_decoding_gives_several_formats_and_a_rerun_writes_only_the_stale(tmp_path):
    command = "transcribe", DEMO, "--refine", "off", "--output-dir", tmp_path, "--format"
    run(*command, "text,SRT")
    text, srt = (tmp_path / f"demo.{x}" for x in ("txt", "srt"))
    assert text.read_text().split()[-1] == srt.read_text().split()[-1] == "computer"
    text.write_text("corrected")
    run(*command, "text,srt,vtt", "--max-line-width", "20", "--max-line-count", "1")
    assert text.read_text() == "corrected"
    for path in (srt, tmp_path / "demo.vtt"):
        cues = re.findall(r"-->.*\n(.*)\n\n", path.read_text())
        assert len(cues) == path.read_text().count("-->") > 3 and max(map(len, cues)) <= 20


@pytest.mark.usefixtures("recognizer")
def test_two_runs_share_a_table_of_words_and_lost_lattices_are_made_again(tmp_path):
    (tmp_path / "words.flac").write_bytes(CLIP)
    out, command = (
        tmp_path / "out",
        [*WORDPATH, "transcribe", "--output-dir", "out", "--lattices", "out"],
    )
    runs = [subprocess.Popen([*command, x], cwd=tmp_path) for x in (DEMO, "words.flac")]
    assert [each.wait(300) for each in runs] == [0, 0]
    table = dict(line.split()[::-1] for line in (out / "words.txt").read_text().splitlines())
    for lattice, word in (("demo.lat", "computer"), ("words.lat", "timer")):
        arcs = [x.split() for x in (out / lattice).read_text().splitlines()]
        assert word in {table[x[2]] for x in arcs if len(x) > 3}
    assert "timer" in (out / "words~2.txt").read_text()
    (out / "demo.fst").unlink()
    subprocess.run([*command, DEMO], cwd=tmp_path, check=True)
    assert (out / "demo.fst").exists()
