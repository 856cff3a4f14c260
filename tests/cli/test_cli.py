"""The command, run as a user runs it."""

import json
import re
import shutil
import subprocess
import sys

import av
import pytest
from helpers import DEMO, DEMO_TEXT, FIXTURES, ROOT, WORDPATH, run, write_audio

from wordpath import Result, Word
from wordpath.output.formats import Format, render

pytestmark = pytest.mark.usefixtures("recognizer")  # fills the cache


def test_the_demo_prints_its_text_alone():
    assert run("transcribe", "--demo")[0] == DEMO_TEXT + "\n"
    assert run("transcribe", DEMO, "--greedy", "--threads", 1)[0] == DEMO_TEXT + "\n"


def test_json_from_standard_input_in_a_container_that_needs_seeking(speech, tmp_path):
    content = write_audio(tmp_path / "a.m4a", speech, 44100, "aac").read_bytes()
    result = json.loads(run("transcribe", "-", "--format", "json", stdin=content)[0])
    assert list(result) == ["path", "text", "words"]
    assert (result["path"], result["text"]) == ("-", DEMO_TEXT)
    assert list(result["words"][0]) == ["word", "start", "end", "confidence"]


def test_the_sound_of_a_video_is_transcribed(tmp_path):
    for name, has_sound in (("talk.mkv", True), ("mute.mkv", False)):
        with av.open(str(tmp_path / name), "w") as video, av.open(str(DEMO)) as source:
            picture = video.add_stream("mpeg4", 1, width=32, height=32)
            sound = has_sound and video.add_stream("flac", 16000, layout="mono")
            video.mux([*picture.encode(av.VideoFrame(32, 32, "yuv420p")), *picture.encode(None)])
            for frame in [*source.decode(), None] if sound else []:
                video.mux(sound.encode(frame))
    output, messages = run("transcribe", "mute.mkv", "talk.mkv", cwd=tmp_path, code=1)
    assert output == f"talk.mkv\t{DEMO_TEXT}\n"
    assert "mute.mkv has no sound track" in messages
    assert "1 of 2 files failed: mute.mkv" in messages


def test_a_manifest_into_a_folder_keeps_equal_names_apart(tmp_path):
    for name in ("a/x.flac", "b/x.flac", "b/y.flac"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(DEMO, tmp_path / name)
    (tmp_path / "list.tsv").write_text("speaker\tpath\n1\ta/x.flac\n2\tb/x.flac\n2\tb/y.flac\n")
    out = tmp_path / "out"
    assert not run(
        "transcribe", "--manifest", tmp_path / "list.tsv", "--format", "ctm", "--output-dir", out
    )[0]
    written = sorted(path.relative_to(out).as_posix() for path in out.rglob("*.*"))
    assert written == [".wordpath-ledger", "a/x.flac.ctm", "b/x.flac.ctm", "y.ctm"]
    assert re.match(r"y 1 0\.\d{3} 0\.\d{3} welcome [01]\.\d{3}\n", (out / "y.ctm").read_text())


@pytest.mark.parametrize("form", [Format.SRT, Format.VTT])
def test_ffmpeg_reads_the_subtitles_and_text_stays_text(form, tmp_path):
    texts = ["<b>", "-->", "a&b", *["something"] * 30]
    words = [Word(text, 3599 + i / 2, 3599.4 + i / 2, 1.0) for i, text in enumerate(texts)]
    path = tmp_path / f"a.{form}"
    path.write_text(render(Result("", words), "a.wav", form, 60), encoding="utf-8")
    with av.open(str(path)) as file:
        cues = [packet for packet in file.demux() if packet.size]
        starts = [float(cue.pts * cue.time_base) for cue in cues]
        bodies = [bytes(cue).decode() for cue in cues]
    assert starts == sorted(starts)
    assert starts[0] == 3599
    assert len(" ".join(bodies).split()) == len(texts)
    assert all(body.count("\n") <= 1 and "<" not in body and ">" not in body for body in bodies)


def test_eval_counts_each_kind_of_error(tmp_path):
    shutil.copy(DEMO, tmp_path)
    text = "Welcome! This long recording shows how speech becomes text on your computer, today"
    (tmp_path / "list.tsv").write_text(f"path\ttext\ndemo.flac\t{text}\n")
    output, _ = run("eval", tmp_path / "list.tsv")
    assert "WER 23.08% (3 errors in 13 words: 1 substitutions, 1 deletions, 1 insertions)" in output
    assert re.search(r"Real-time factor \d\.\d+ \(5\.\d s of audio", output)


def test_a_graph_from_ones_own_lm_and_lexicon(tmp_path):
    (tmp_path / "lexicon").write_text("PC c o m p u t e r\n")
    run(
        "graph",
        "build",
        "--lm",
        FIXTURES / "toy.arpa",
        "--lexicon",
        "lexicon",
        "-o",
        "g",
        cwd=tmp_path,
    )
    output, _ = run("transcribe", DEMO, "--graph", tmp_path / "g")
    assert output.startswith("welcome this short recording")
    assert output.endswith(" PC\n")


def test_a_graph_for_other_tokens_is_refused(tmp_path):
    (tmp_path / "tokens").write_text("\n".join(["<blk>", "|", *"abcdefghijklmnopqrstuvwxyz0123"]))
    run(
        "graph",
        "build",
        "--tokens",
        "tokens",
        "--lm",
        FIXTURES / "toy.arpa",
        "-o",
        "g",
        cwd=tmp_path,
    )
    _, messages = run("transcribe", DEMO, "--graph", tmp_path / "g", code=1)
    assert "built for another model: token 0 is '<blk>' there and '<pad>' in the model" in messages


def test_a_grammar_given_or_stored_gives_the_same_slots(tmp_path):
    grammar = tmp_path / "a.jsgf"
    grammar.write_text(
        f"public <a> = {DEMO_TEXT.removesuffix('computer')} (phone | computer) {{on}};"
    )
    run("graph", "build", "--grammar", grammar, "-o", tmp_path / "g")
    given, _ = run("transcribe", DEMO, "--format", "json", "--grammar", grammar)
    assert run("transcribe", DEMO, "--format", "json", "--graph", tmp_path / "g")[0] == given
    assert (json.loads(given)["slots"], json.loads(given)["rejected"]) == (
        {"on": "computer"},
        False,
    )
    grammar.write_text("open the door\n")
    output, messages = run("transcribe", DEMO, "--grammar", grammar)
    assert (output, "rejected" in messages) == ("\n", True)


def test_hotwords_that_cannot_be_spelled_are_reported(tmp_path):
    (tmp_path / "names").write_text("Welcome\n[red]北京\n", "utf-8")
    output, messages = run("transcribe", DEMO, "--hotwords", tmp_path / "names")
    assert output.startswith("Welcome this")
    assert "[red]北京" in messages


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("transcribe", "Name a recording"),
        ("transcribe absent.wav", "absent.wav: no such file"),
        ("transcribe a b --format srt", "Add --output-dir"),
        ("transcribe a --format srt,json", "Add --output-dir"),
        ("transcribe a --max-line-width 30", "Add --format srt"),
        ("transcribe a --format vtt --max-line-count 0", "from 1 to 4"),
        ("transcribe --demo --graph .", "not a wordpath graph"),
        ("transcribe --demo --model .", "holds no model"),
        ("transcribe --demo --beam -1", "beam must be above 0"),
        ("transcribe --demo --threads 0", "threads must be"),
        ("transcribe --demo --hotwords absent", "absent: no such file"),
        ("graph build --lm absent -o g", "absent: no such file"),
        ("listen --stdin --sample-rate 16", "sample rate must be"),
    ],
)
def test_mistakes_end_with_a_message(arguments, message, tmp_path):
    output, messages = run(*arguments.split(), cwd=tmp_path, code=1)
    assert not output
    assert message in messages
    assert not list(tmp_path.iterdir())


def test_a_closed_pipe_ends_quietly():
    process = subprocess.Popen(
        [*WORDPATH, "transcribe", DEMO], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    process.stdout.close()
    assert b"Error" not in process.stderr.read()
    assert process.wait() == 1


def run_example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_example_that_transcribes():
    assert run_example("transcribe_file.py", DEMO).startswith(DEMO_TEXT)
