import os
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # also for the oracles that carry an onnxruntime

# A core for each worker and the programs that it starts, whose threads would otherwise compete.
if (_worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
    _cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, _cores[int(_worker[2:]) % len(_cores) :: 2])


# These files import PyTorch, or a client that only the full set-up installs.
_NEED_ORACLES = {
    "test_deployment",
    "test_guards",
    "test_listen",
    "test_whisper",
    "test_whisper_checkpoints",
    "test_hub",
    "test_hugging_face",
    "test_mms",
    "test_model",
    "test_nemo",
    "test_page",
    "test_page_failures",
    "test_realtime",
    "test_server",
    "test_sherpa",
    "test_speaker_models",
    "test_transducer_layouts",
}
_NEED_DOWNLOADS = {"recognizer", "unrefined", "aligners", "data", "kaldi"}  # fixtures


def pytest_addoption(parser):
    text = "Run only the tests that are quick, and need no PyTorch, model download or data."
    parser.addoption("--quick", action="store_true", help=text)


def pytest_ignore_collect(collection_path, config):
    return (config.getoption("--quick") and collection_path.stem in _NEED_ORACLES) or None


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        items[:] = [
            item
            for item in items
            if not (item.get_closest_marker("slow") or _NEED_DOWNLOADS & {*item.fixturenames})
        ]


def _without_skip(report):
    if report.skipped and os.environ.get("WORDPATH_TESTS_MUST_RUN"):
        report.outcome, report.longrepr = "failed", f"No test may skip here: {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _without_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():  # a whole file can skip as it is imported
    return _without_skip((yield))


def pytest_terminal_summary(terminalreporter):
    """Give each reason for skipping once, where pytest would give it for every test."""
    reasons = defaultdict(list)
    for report in terminalreporter.stats.get("skipped", []):
        reasons[report.longrepr[2].removeprefix("Skipped: ")].append(Path(report.fspath).stem)
    for reason, files in reasons.items():
        names = ", ".join(sorted({*files}))
        terminalreporter.write_line(f"Skipped {len(files)} in {names}: {reason}", yellow=True)


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """A cache that starts empty, so that each run builds the default model and graph anew."""
    folder = tmp_path_factory.getbasetemp()
    folder = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "cache"
    os.environ["WORDPATH_CACHE"] = str(folder)
    return folder


@pytest.fixture
def windows_renames(monkeypatch):
    """Fail, as Windows does, to rename or replace a file or folder with anything open or mapped.

    Only Linux tells what is mapped, so elsewhere this changes nothing.
    """

    def checked(rename):
        def call(source, target, **options):
            with open("/proc/self/maps", encoding="utf-8", errors="replace") as maps:
                used = [line.split(maxsplit=5)[-1].strip() for line in maps]
            used += [os.path.realpath(x) for x in Path("/proc/self/fd").iterdir()]
            for path in map(os.path.realpath, (source, target)):
                assert not [x for x in used if x == path or x.startswith(path + os.sep)]
            rename(source, target, **options)

        return call

    for name in ("rename", "replace") if sys.platform == "linux" else ():
        monkeypatch.setattr(os, name, checked(getattr(os, name)))


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("WORDPATH_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the public speech and LM data are not in {folder}")
    return folder


@pytest.fixture(scope="session")
def kaldi():
    """A function that runs a pipeline of Kaldi's programs in a folder, and returns its output."""
    path = os.pathsep.join([str(ROOT / ".venv" / "kaldi-programs" / "bin"), os.environ["PATH"]])
    if not shutil.which("nnet3-compute", path=path):
        pytest.skip("Kaldi's programs are not installed")

    def shell(command, folder):
        arguments = ["bash", "-eo", "pipefail", "-c", command]
        done = subprocess.run(
            arguments, cwd=folder, env={"PATH": path}, capture_output=True, timeout=40
        )
        assert done.returncode == 0, done.stderr.decode()[-600:]
        return done.stdout.decode()

    return shell


@pytest.fixture(scope="session")
def recognizer(cache):
    import wordpath

    return wordpath.Recognizer()


@pytest.fixture(scope="session")
def speech():
    """The demo clip at 16 kHz. It says helpers.DEMO_TEXT."""
    from helpers import DEMO, read_audio

    return read_audio(DEMO)


@pytest.fixture(scope="session")
def toy_graph(tmp_path_factory):
    """The folder of a graph for helpers.TOKENS and a small bigram model."""
    from helpers import FIXTURES, TOKENS

    from wordpath.graphs.recipes.lexicon_graph import build_lexicon_graph
    from wordpath.graphs.recipes.sources import Sources
    from wordpath.graphs.runtime.storage import save_graph

    folder = tmp_path_factory.mktemp("toy") / "graph"
    save_graph(build_lexicon_graph(TOKENS, 0.02, Sources(FIXTURES / "toy.arpa")), folder)
    return folder


@pytest.fixture(scope="session")
def toy(toy_graph):
    import wordpath

    return wordpath.Decoder(toy_graph)
