"""No run loses an output, or takes one recording's for another's.

The commands run in this process, on stand-ins for recordings whose transcript is their content.
"""

import json
import os
import random
import shutil
import stat
import sys
from pathlib import Path

import pytest
from helpers import FIXTURES

from wordpath import Result, Word, WordpathError
from wordpath.batch.ledger import LEDGER
from wordpath.batch.pools import Job, Worker
from wordpath.cli import _app, batch_report, console
from wordpath.cli.commands import transcribe as command


class Studio:
    """Makes recordings, and runs `transcribe` on them."""

    def __init__(self):
        self.decoded, self.notes, self.meanwhile = [], [], lambda recording: None

    def job(self, settings, *_):
        def work(recording, blocks, adaptation):
            text = recording.path.read_text() if recording.path else self.piped
            self.decoded.append(text)
            self.meanwhile(recording)
            text = "" if settings.greedy else text.upper() if settings.written else text
            return Result(text, [Word(x, 0, 1, 1) for x in text.split()])

        return Job("Transcribing", lambda: Worker(Model(), work))

    def record(self, name, text):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)

    def run(self, arguments, folder="out"):
        """Return the texts of the recordings that had to be decoded."""
        self.decoded, self.notes = [], []
        more = ["--output-dir", folder] if folder else []
        self.status = _app(["transcribe", *arguments.split(), *more], standalone_mode=False)
        return self.decoded


class Model:
    def adaptation_passes(self, aligns):
        return 0


@pytest.fixture
def studio(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "transcription", (studio := Studio()).job)
    monkeypatch.setattr(batch_report, "collect_as_usual", lambda: None)
    monkeypatch.setattr(console, "note", lambda message: studio.notes.append(message))
    studio.record("mon/talk.flac", "monday")
    studio.record("tue/talk.flac", "tuesday")
    return studio


def texts(folder="out"):
    files = (x for x in Path(folder).rglob("[!.]*") if x.is_file())
    return {x.relative_to(folder).as_posix(): x.read_text().strip() for x in files}


BOTH = {"talk.txt": "monday", "tue/talk.flac.txt": "tuesday"}


@pytest.mark.parametrize("runs", [["mon", "tue"], ["mon tue"], ["mon", "tue mon", "mon tue"]])
def test_namesakes_get_the_same_names_however_they_are_run(studio, runs):
    decoded = [text for arguments in runs for text in studio.run(arguments)]
    assert (texts(), decoded) == (BOTH, ["monday", "tuesday"])
    studio.run("tue --format srt")
    assert "tue/talk.flac.srt" in texts()


def test_namesakes_have_ids_of_their_own(studio, capsys):
    studio.run("mon tue --format ctm", folder=None)
    ids = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert ids == ["talk", "tue/talk.flac"]


def test_an_edit_outlasts_touching_moving_and_other_settings(studio, cache):
    studio.run("mon")
    Path("out/talk.txt").write_text("corrected")
    Path("mon/talk.flac").touch()
    assert studio.run("mon") == []
    shutil.move("mon", "archive")
    shutil.move("out", "kept")
    assert studio.run("archive", "kept") == []
    assert studio.run("archive --written", "kept") == ["monday"]
    assert texts("kept") == {"talk.txt": "corrected", "talk~2.txt": "MONDAY"}
    assert any("talk~2.txt" in note for note in studio.notes)
    assert studio.run("archive --written", "kept") == []


def test_a_users_own_file_is_kept_unless_it_is_to_be_overwritten(studio):
    studio.record("out/talk.txt", "my notes")
    studio.run("mon")
    assert texts() == {"talk.txt": "my notes", "talk~2.txt": "monday"}
    studio.record("other/talk.txt", "my notes")
    studio.run("mon --overwrite", "other")
    studio.run("tue --overwrite", "other")
    assert texts("other") == {"talk.txt": "tuesday"}
    studio.run("mon tue --overwrite", "other")
    assert texts("other") == {"talk.txt": "tuesday", "mon/talk.flac.txt": "monday"}


def test_a_file_with_the_very_same_text_is_taken_over(studio):
    studio.record("out/talk.txt", "monday\n")
    assert (studio.run("mon"), studio.run("mon")) == (["monday"], [])
    assert texts() == {"talk.txt": "monday"}


def test_a_missing_recording_is_not_done(studio):
    studio.run("mon")
    with pytest.raises(WordpathError, match="no such file"):
        studio.run("wed/talk.flac")


def test_a_recording_that_was_replaced_leaves_its_text_behind(studio):
    studio.run("mon")
    studio.record("mon/talk.flac", "later")
    studio.run("mon")
    assert texts()["talk.txt"] == "later" and sorted(texts().values()) == ["later", "monday"]


def test_a_recording_that_changes_while_it_is_decoded_is_not_done(studio):
    studio.meanwhile = lambda recording: recording.path.write_text("monday and more")
    studio.run("mon")
    assert any("changed while" in note for note in studio.notes)
    studio.meanwhile = lambda recording: None
    studio.run("mon")
    assert texts()["talk.txt"] == "monday and more"


def test_standard_input_replaces_no_earlier_text(studio):
    for studio.piped in ("first", "second", "first"):
        studio.run("-")
    assert {*texts().values()} == {"first", "second"} and texts()["stdin.txt"] == "first"


def test_an_empty_result_does_not_replace_a_good_one(studio):
    studio.run("mon")
    studio.run("mon --greedy")
    assert texts() == {"talk.txt": "monday", "talk~2.txt": ""}


def test_a_private_output_stays_private(studio):
    studio.run("mon")
    Path("out/talk.txt").chmod(0o400)
    studio.run("mon --written")
    assert texts() == {"talk.txt": "MONDAY"}
    assert stat.S_IMODE(Path("out/talk.txt").stat().st_mode) == 0o400


def test_hotwords_are_never_overwritten(studio):
    studio.record("out/talk.txt", "Smith")
    with pytest.raises(WordpathError, match="or an input"):
        studio.run("mon --hotwords out/talk.txt --overwrite")


def test_a_folder_that_cannot_be_written_costs_no_work(studio):
    for arguments, folder in (("mon", "mon/talk.flac/out"), ("mon --lattices /proc/x", "out")):
        with pytest.raises(WordpathError, match="Cannot write"):
            studio.run(arguments, folder)
        assert studio.decoded == []


def test_a_link_to_a_folder_is_followed_once(studio):
    for name, target in (("a", "../tue"), ("b", "../tue"), ("loop", "."), ("up", "..")):
        Path("mon", name).symlink_to(target)
    assert studio.run("mon") == ["monday", "tuesday"]


def test_a_run_that_comes_in_between_does_no_harm(studio):
    def other_run(recording):
        studio.meanwhile = lambda recording: None
        studio.run("mon")

    studio.meanwhile = other_run
    studio.run("tue")
    assert texts() == BOTH


def test_a_ledger_of_the_first_version_is_read(studio):
    shutil.copytree(FIXTURES / "ledger-1", "out")
    assert studio.run("mon tue") == []
    assert studio.run("tue --written") == ["tuesday"]
    assert texts() == BOTH | {"tue/talk.flac.txt": "TUESDAY"}


@pytest.mark.parametrize("line", ["{", "[]", '{"version": 1}', "\0\xff", "[" * 10**5])
def test_a_damaged_ledger_makes_no_file_replaceable(studio, line):
    studio.run("mon")
    Path("out", LEDGER).write_text(line)
    studio.run("tue")
    assert (texts()["talk.txt"], studio.run("tue")) == ("monday", [])


def test_a_ledger_names_no_file_outside_its_folder(studio):
    studio.run("mon")
    entry = json.loads(Path("out", LEDGER).read_text())
    Path("out", LEDGER).write_text(json.dumps(entry | {"name": "../talk"}))
    shutil.copy("out/talk.txt", "talk.txt")
    studio.run("mon --written")
    assert Path("talk.txt").read_text() == "monday\n"


def run_and_die(studio, arguments, folder, lines):
    """Run in a child that ends, with no clean-up, after so many lines of the code that writes."""

    def trace(frame, event, _):
        nonlocal lines
        if not frame.f_code.co_filename.endswith(("ledger.py", "atomic.py")):
            return None
        if (lines := lines - bool(studio.decoded)) < 0:
            os._exit(0)
        return trace

    if not (child := os.fork()):
        try:
            sys.settrace(trace)
            studio.run(arguments, folder)
        finally:
            os._exit(0)
    os.waitpid(child, 0)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="a run is killed in a forked child")
@pytest.mark.parametrize("seed", range(12))
def test_after_any_sequence_no_edit_is_lost_and_no_output_is_misplaced(studio, seed):
    rng, folder, edits = random.Random(seed), "out", set()
    studio.record("mon/call.flac", "call")
    studio.record("wed/talk.flac", "wednesday")
    for step in range(30):
        days = sorted({x.parent.name for x in Path().glob("*/*.flac") if x.is_file()})
        some = " ".join(rng.sample(days, rng.randint(1, 3))) + rng.choice(["", " --written"])
        outputs = sorted(x for x in Path(folder).rglob("[!.]*.txt"))
        match rng.choice(["run", "run", "kill", "kill", "edit", "move", "change", "move out"]):
            case "run":
                studio.run(some, folder)
            case "kill":
                run_and_die(studio, some, folder, rng.randrange(300))
            case "edit" if unedited := [x for x in outputs if "edit" not in x.read_text()]:
                path = rng.choice(unedited)
                path.write_text(edit := f"{path.read_text().strip()} edit{step}")
                edits.add(edit)
            case "move":
                shutil.move(rng.choice(days), f"day{step}")
            case "change":
                rng.choice(sorted(Path(rng.choice(days)).glob("*.flac"))).write_text(f"new{step}")
            case "move out" if outputs:
                shutil.move(folder, folder := f"out{step}")
        assert edits <= {*texts(folder).values()}
    recordings = sorted(x for x in Path().glob("*/*.flac") if x.is_file())
    for path in recordings:  # If it counts as done, an output must have its text.
        studio.run(str(path), folder)
        own = [x for name, x in texts(folder).items() if name.endswith(".txt")]
        assert path.read_text() in {text.lower().split()[0] for text in own}
    assert studio.run(" ".join(map(str, recordings)), folder) == []
    assert edits <= {*texts(folder).values()}
