"""What a rerun counts as done, and how listed files are found."""

import hashlib
import math
import os
import shutil
import unicodedata
from dataclasses import replace

import pytest
from helpers import DEMO, FIXTURES, run

from wordpath.base.errors import InputError
from wordpath.batch.ledger import LEDGER, Kind, OutputFolder
from wordpath.batch.sources.identity import Source
from wordpath.batch.sources.inputs import listed, read_transcripts
from wordpath.batch.sources.recording import Recording
from wordpath.graphs.runtime.storage import load_graph, save_graph
from wordpath.models.sources.files import parts


@pytest.fixture
def is_redone(tmp_path):
    shutil.copytree(FIXTURES / "model-1", tmp_path / "model")
    shutil.copytree(FIXTURES / "graph-1", tmp_path / "graph")
    arguments = ["transcribe", DEMO, "--model", "model", "--graph", "graph", "--output-dir", "out"]

    def rerun():
        return "done already" not in run(*arguments, cwd=tmp_path)[1]

    assert rerun()
    return rerun


def replace_in_place(folder, source):
    """Copy the files over, and leave the folder's own time as it was."""
    before = folder.stat()
    for file in folder.iterdir():
        file.unlink()
    shutil.copytree(source, folder, dirs_exist_ok=True)
    os.utime(folder, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_a_model_or_graph_replaced_at_its_path_makes_outputs_stale(is_redone, tmp_path):
    assert not is_redone()
    retuned = replace(load_graph(FIXTURES / "graph-1"), search_defaults={"lm_weight": 1})
    save_graph(retuned, tmp_path / "retuned")
    replace_in_place(tmp_path / "graph", tmp_path / "retuned")
    assert is_redone()
    header = tmp_path / "model" / "wordpath-model.json"
    before = header.stat()
    header.write_text(header.read_text().replace('"normalize": true', '"normalize":false'))
    os.utime(header, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert is_redone()
    assert not is_redone()


@pytest.mark.parametrize("digests", [2, 3], ids=["first release", "second release"])
def test_an_earlier_releases_journal_still_counts(is_redone, digests, cache, tmp_path):
    def digest(value):
        return hashlib.sha256(ascii(value).encode()).hexdigest()[:20]

    def identity(path):
        return str(path), path.stat().st_size, path.stat().st_mtime_ns

    (out := tmp_path / "out").joinpath(LEDGER).unlink()
    (out / "demo.txt").write_text("corrected")
    settings = ["model", identity(tmp_path / "graph"), False, *[None] * 12, "None", None]
    files = [x for name in ("model", "graph") for x in parts(tmp_path / name)]
    stores = [(identity(x), x.read_bytes() if x.match("wordpath-*") else b"") for x in files]
    line = (
        out / "demo.txt",
        (settings, identity(DEMO), (0.0, math.inf, None), None),
        (stores, ["auto"]),
    )
    (cache / "batches").mkdir(parents=True, exist_ok=True)
    (journal := cache / "batches" / digest(out)).write_text(" ".join(map(digest, line[:digests])))
    assert not is_redone()
    journal.unlink()  # The folder's own ledger now knows of the output.
    assert not is_redone()
    header = tmp_path / "model" / "wordpath-model.json"
    header.write_text(header.read_text().replace('"normalize": true', '"normalize":false'))
    assert is_redone() and (out / "demo.txt").read_text() == "corrected"


@pytest.mark.parametrize(
    "change",
    [{"channel": 2}, {"track": 2}, {"start_seconds": 1}, {"end_seconds": 2}, {"text": "b"}],
)
def test_another_part_of_the_same_file_makes_its_output_stale(change, tmp_path):
    recording, kind = Recording("demo", DEMO, "a", channel=1), Kind(".txt", "align", "")
    OutputFolder(tmp_path).write(Source(recording), kind, str.encode)
    assert OutputFolder(tmp_path).is_done(Source(recording), kind)
    assert not OutputFolder(tmp_path).is_done(Source(recording._replace(**change)), kind)


def test_another_commands_output_is_not_replaced(tmp_path):
    for command in ("transcribe", "align"):
        kind, text = Kind(".json", command, ""), command.encode()
        OutputFolder(tmp_path).write(Source(Recording("demo", DEMO)), kind, lambda _, x=text: x)
    assert (tmp_path / "demo.json").read_text() == "transcribe"
    assert (tmp_path / "demo~2.json").read_text() == "align"


@pytest.mark.parametrize("on_disk", ["NFC NFC", "NFD NFD", "NFC NFD"])
@pytest.mark.parametrize("written", ["NFC", "NFD"])
def test_a_path_is_found_however_its_accents_are_encoded(on_disk, written, tmp_path):
    parts = map(unicodedata.normalize, on_disk.split(), ["entrevues-é", "café.flac"])
    (audio := tmp_path.joinpath(*parts)).parent.mkdir()
    shutil.copy(DEMO, audio)
    name = unicodedata.normalize(written, "entrevues-é/café.flac")
    (tmp_path / "wav.scp").write_text(f"key {name}\n", encoding="utf-8")
    (tmp_path / "list.tsv").write_text(f"path\n{name}\n", encoding="utf-8")
    for source in (tmp_path, tmp_path / "list.tsv"):
        assert listed(source)[0].path.samefile(audio)


def test_a_missing_transcript_is_not_taken_for_an_empty_one(tmp_path):
    (tmp_path / "wav.scp").write_text("a a.wav\nb b.wav\n")
    (tmp_path / "text").write_text("a hello\n")
    with pytest.raises(InputError, match="has no line for b"):
        read_transcripts(tmp_path)
