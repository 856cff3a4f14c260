"""The README and the manual: their links lead somewhere, their commands parse, their code runs."""

import contextlib
import re
import shlex
import shutil

import numpy as np
import pytest
import typer
from helpers import DEMO, DEMO_TEXT, FIXTURES, ROOT, needs, pcm, serving

from wordpath.cli import _app
from wordpath.graphs.recipes.defaults import default_graph

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_commands(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in titles]
    for line in re.findall(r"(?:^|[ /])wordpath ([^#>\n]*)", "".join(blocks(page, "sh")), re.M):
        command, arguments = typer.main.get_command(_app), shlex.split(line)
        while hasattr(command, "commands"):
            command = command.commands[arguments.pop(0)]
        command.make_context("wordpath", arguments)  # raises at an unknown option or a bad value


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text()))
    assert listed == {page.name for page in ROOT.glob("docs/*.md")}


@needs("dot")
@pytest.mark.parametrize(
    "name",
    [
        "../README",
        "python",
        "languages",
        "live",
        "vocabulary",
        "lattices",
        "refining",
        "server",
        "speakers",
        "vosk",
    ],
)
def test_the_python_examples_run(name, recognizer, speech, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for file in ("talk.mp3", "call.wav"):
        shutil.copy(DEMO, file)
    shutil.copy(FIXTURES / "set-a-timer.flac", "command.wav")
    (tmp_path / "recordings").mkdir()
    shutil.copy(DEMO, "recordings")
    (tmp_path / "names.txt").write_text("McAllister\n")
    (tmp_path / "graph-dir").symlink_to(default_graph(recognizer.model.token_table, 0.02))
    at_48k = np.array_split(np.repeat(speech, 3), 2)
    given = {"recognizer": recognizer, "samples": speech, "microphone": at_48k, "source": at_48k}
    given["frames"] = [pcm(speech)]
    code = [x for x in blocks(ROOT / "docs" / f"{name}.md", "python") if "sg-dir" not in x]
    with serving() if name == "server" else contextlib.nullcontext((None, "")) as (_, address):
        exec("\n".join(code).replace("127.0.0.1:2700", address), given)
    expected = "Set a timer for 10 minutes" if name == "vocabulary" else DEMO_TEXT.split()[-1]
    assert expected in capsys.readouterr().out
