"""Full disks, altered stores and oversized input end with a message, and lose nothing."""

import gzip
import json
import os
import resource
import shutil
import subprocess
import sys

import pytest
from helpers import DEMO, DEMO_TEXT, FIXTURES, WORDPATH, run

from wordpath import Decoder, InputError, Recognizer
from wordpath.base.atomic import replacing_folder

pytestmark = pytest.mark.usefixtures("recognizer")  # fills the cache


def capped(**limits):
    def cap():
        for name, value in limits.items():
            resource.setrlimit(getattr(resource, f"RLIMIT_{name}"), (value, value))

    return {"preexec_fn": cap}


@pytest.mark.parametrize(
    "arguments",
    [
        ["transcribe", DEMO, "--format", "json", "--overwrite", "--output-dir", "."],
        ["lm", "prune", FIXTURES / "toy.arpa", "--threshold", "0", "-o", "demo.json"],
    ],
    ids=["transcribe", "lm"],
)
def test_a_write_that_runs_out_of_room_keeps_the_old_file(arguments, tmp_path):
    (tmp_path / "demo.json").write_text("old")
    _, messages = run(*arguments, cwd=tmp_path, code=1, **capped(FSIZE=100))
    assert "Cannot write" in messages
    assert {x.name: x.read_text() for x in tmp_path.iterdir()} == {"demo.json": "old"}


def test_standard_output_on_a_full_disk_is_named(tmp_path):
    with open(tmp_path / "out", "w") as file:
        command = [*WORDPATH, "transcribe", DEMO]
        done = subprocess.run(command, stdout=file, stderr=subprocess.PIPE, **capped(FSIZE=0))
    assert done.returncode == 1
    assert (
        done.stderr.decode().splitlines()[-1].startswith("Error: Cannot write to standard output")
    )


def test_a_first_run_on_a_full_disk_leaves_no_half_entry(tmp_path):
    environment = os.environ | {"WORDPATH_CACHE": str(tmp_path)}
    _, messages = run("transcribe", DEMO, env=environment, code=1, **capped(FSIZE=10**6))
    assert "Free some space" in messages
    assert not [path for path in tmp_path.glob("*/*") if path.is_dir()]


def test_a_cache_that_takes_no_more_writes_still_serves(cache, tmp_path):
    for name in ("models", "graphs"):
        (tmp_path / name).symlink_to(cache / name)
    (tmp_path / "batches").touch()
    environment = os.environ | {"WORDPATH_CACHE": str(tmp_path)}
    run("transcribe", DEMO, "--output-dir", tmp_path / "out", env=environment)
    assert (tmp_path / "out" / "demo.txt").read_text() == DEMO_TEXT + "\n"


@pytest.mark.parametrize(
    ("arguments", "content", "repeats"),
    [
        ("graph build -o g --grammar", b"word " * (1 << 20), 60),
        ("graph build -o g --lexicon", b"a" * (1 << 22), 100),
        ("transcribe --manifest", b"\n" * (1 << 22), 100),
        ("graph build -o g --lm", b"\\data\\\nngram 1=900000000\n\\1-grams:\n", 1),
        (
            "graph build -o g --grammar",
            b"public <a> = <b> <b> <b> <b> <b> <b> <b> <b>;"
            + b"".join(b"<%c> = %s;" % (x, b"<%c> " % (x + 1) * 8) for x in range(98, 112))
            + b"<p> = on | off;",
            1,
        ),
    ],
    ids=["phrases", "lexicon", "manifest", "lm", "jsgf"],
)
def test_limits_hold_under_a_cap_on_memory_and_time(arguments, content, repeats, tmp_path):
    (tmp_path / "input").write_bytes(gzip.compress(content) * repeats)
    limits = capped(DATA=2 << 30, CPU=60)
    _, messages = run(*arguments.split(), "input", cwd=tmp_path, code=1, **limits)
    assert "over the limit" in messages


def test_an_altered_header_is_refused(toy_graph, tmp_path):
    header = shutil.copytree(toy_graph, tmp_path / "graph") / "wordpath-graph.json"
    header.write_text(header.read_text().replace('"A"', '"Z"'))
    with pytest.raises(InputError, match=r"wordpath-graph\.json is altered"):
        Decoder(header.parent)


@pytest.mark.parametrize("name", ["graph-1", "graph-2", "model-1", "model-3"])
def test_any_field_of_an_unsigned_header_is_refused_or_harmless(name, speech, tmp_path):
    (path,) = shutil.copytree(FIXTURES / name, tmp_path / name).glob("wordpath-*.json")
    header, refused = json.loads(path.read_text()), 0
    for field in header:
        for value in (None, -1, 0, 10**9, "x", [], [0], {"beam": "x"}):
            path.write_text(json.dumps(header | {field: value}))
            try:
                if "graph" in name:
                    decoder = Decoder(path.parent)
                    decoder.decode(speech[:120].reshape(-1, 1) * range(len(header["tokens"])))
                else:
                    Recognizer(path.parent, greedy=True).transcribe(speech[:16000], 16000)
            except InputError:
                refused += 1
    assert refused > 3 * len(header)


def test_a_graph_with_a_negative_epsilon_cycle_is_not_imported(tmp_path):
    (tmp_path / "words.txt").write_text("<eps> 0\na 1\n")
    arguments = ["graph", "import", "a.txt", "--words", "words.txt", "-o", "g"]
    (tmp_path / "a.txt").write_text("0 0 1 0\n0 1 0 1 -2\n1 0 0 0 1.5\n0\n")
    assert "epsilon cycle of negative cost" in run(*arguments, cwd=tmp_path, code=1)[1]
    (tmp_path / "a.txt").write_text("0 0 1 0\n0 1 0 1 -2\n1 0 0 0 2.5\n0\n")
    run(*arguments, cwd=tmp_path)


@pytest.mark.parametrize("name", ["voice-detector*/*.onnx", "graphs/*/*.npy", "models/*/*.json"])
def test_a_damaged_cache_mends_itself(name, tmp_path):
    (tmp_path / "ours").mkdir()
    environment = os.environ | {"WORDPATH_CACHE": str(tmp_path / "ours")}
    program = {
        "voice-detector": "from wordpath.models.vad.detector import session; session()",
        "graphs": "from wordpath.graphs.recipes.defaults import *; from helpers import *; "
        "load_graph(default_graph(TOKENS, 0.02, FIXTURES / 'toy.arpa'))",
        "models": "from wordpath.models.registry import *; read_model_facts('sphinx:en-us')",
    }[name.split("/")[0].rstrip("*")]
    command = [sys.executable, "-c", program]
    subprocess.run(command, env=environment, check=True, cwd=FIXTURES.parent)
    path = max((tmp_path / "ours").glob(name), key=lambda x: x.stat().st_size)
    whole, third = path.read_bytes(), path.stat().st_size // 3
    path.write_bytes(whole[:third] + b"\1" * third + whole[2 * third :])
    subprocess.run(command, env=environment, check=True, cwd=FIXTURES.parent)
    assert path.read_bytes() == whole


def test_no_command_writes_over_its_input(tmp_path):
    graph = shutil.copytree(FIXTURES / "graph-1", tmp_path / "graph")
    lm, text = shutil.copy(FIXTURES / "toy.arpa", tmp_path), tmp_path / "text"
    text.write_text("a hello\n")
    (tmp_path / "list.tsv").write_text(f"path\n{DEMO}\n")
    hmm = "--model", "sphinx:en-us"
    for *arguments, output in (
        ("graph", "export", graph, graph / "words.json"),
        ("graph", "draw", text, text),
        ("graph", "training", text, *hmm, text),
        ("graph", "align", text, tmp_path / "list.tsv", *hmm, text),
        ("lm", "prune", lm, "--threshold", "0", lm),
        ("lm", "mix", lm, lm, lm),
    ):
        assert "is an input" in run(*arguments, "-o", output, code=1)[1]


@pytest.mark.parametrize("command", ["graph build --text missing -o", "listen --stdin --lattices"])
def test_a_place_that_cannot_be_written_is_refused_first(command):
    assert "Cannot write" in run(*command.split(), DEMO / "folder", code=1)[1]


def test_a_closed_standard_output_does_not_matter_with_an_output_folder(tmp_path):
    arguments = "transcribe", DEMO, "--refine", "off"
    closing = {"preexec_fn": lambda: os.close(1)}
    run(*arguments, "--output-dir", tmp_path, **closing)
    assert (tmp_path / "demo.txt").read_text() == DEMO_TEXT + "\n"
    assert "Standard output is closed" in run(*arguments, code=1, **closing)[1]


def test_a_full_temporary_folder_is_named():
    _, messages = run("transcribe", "-", stdin=DEMO.read_bytes(), code=1, **capped(FSIZE=1000))
    assert "TMPDIR" in messages


def test_a_killed_writers_draft_is_removed_and_a_live_ones_is_not(tmp_path):
    (abandoned := tmp_path / ".graph.0123abcd.partial").mkdir()
    (abandoned / "big").write_text("half")
    with replacing_folder(tmp_path / "graph") as live:
        (live / "big").write_text("half")
        with replacing_folder(tmp_path / "graph"):
            pass
        assert live.exists() and not abandoned.exists()


def test_an_archive_is_not_replaced_by_an_empty_one(tmp_path):
    (tmp_path / "text").write_text("demo welcome\n")
    (tmp_path / "list.tsv").write_text("path\ndemo.flac\n")
    (tmp_path / "ali").write_text("good")
    run("graph", "training", "text", "--model", "sphinx:en-us", "-o", "graphs", cwd=tmp_path)
    (tmp_path / "demo.flac").write_text("not audio")
    command = "graph", "align", "graphs", "list.tsv", "--model", "sphinx:en-us", "-o", "ali"
    assert "No recording was aligned" in run(*command, cwd=tmp_path, code=1)[1]
    assert (tmp_path / "ali").read_text() == "good"
