"""What CONTRIBUTING.md promises of a new kind of model, a new option and a new finisher."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import typer
from helpers import DEMO, FIXTURES, silence

import wordpath
from wordpath import InputError, Recognizer, Result, Word
from wordpath.base.arguments import FLAG
from wordpath.batch.provenance import provenance
from wordpath.cli import _app, options
from wordpath.decoder.results import Hypothesis
from wordpath.kinds import KINDS
from wordpath.models import registry
from wordpath.models.interfaces import Model
from wordpath.models.onnx.builder import OnnxBuilder
from wordpath.models.onnx.layers import Layer, large_layers
from wordpath.models.runtime import Runtime
from wordpath.settings import AlignmentSettings, Option, Settings
from wordpath.stream.finishing import FINISHERS, Finisher
from wordpath.stream.passes import Finals, Passes

TINY = FIXTURES / "model-1"


def finals_of(recognizer, audio):
    stream = recognizer.stream(partials=False)
    return stream.accept(audio) + stream.finish()


@pytest.fixture
def twice(speech):
    return np.concatenate([speech, silence(3), speech])


class BeamReporter(Finals):
    def decode(self, setup, speech):
        start = speech.start / 16000
        words = [Word(f"beam{setup.options.beam}", start, start + 0.1, 1.0)]
        return Hypothesis(Result(words[0].word, words), 0.0, words, np.empty((0, 0)), start)


class ToyPasses(Passes):
    are_free = False

    def load(self, setup, live):
        pass

    def for_file(self, adaptation):
        return BeamReporter()

    def for_live(self):
        return BeamReporter(), self


class ToyKind(type(KINDS["attention"])):
    chooses_language = False

    def search_defaults(self, graph):
        return replace(super().search_defaults(graph), beam=3)

    def passes(self, loaded):
        return ToyPasses()


class ToyModel(Model):
    facts = None

    def exercise(self, samples):
        pass


def test_a_registered_kind_brings_its_passes_and_its_defaults(twice, monkeypatch):
    monkeypatch.setitem(KINDS, "toy", ToyKind())
    (model := ToyModel()).facts = registry.read_model_facts(TINY)._replace(kind="toy")
    recognizer = Recognizer(model)
    assert recognizer.transcribe(twice, 16000).text == "beam3 beam3"
    assert [x.text for x in finals_of(recognizer, twice)] == ["beam3", "beam3"]
    assert next(wordpath.transcribe_batch(DEMO, model=model, beam=5)).result.text == "beam5"
    with pytest.raises(InputError, match="makes no lattices"):
        recognizer.transcribe(DEMO, lattice=True)
    with pytest.raises(InputError, match="cannot align"):
        wordpath.Aligner(model)


class Numbering(Finisher):
    """A step that needs the whole recording."""

    def __init__(self, loaded, live):
        super().__init__(loaded, live)
        self._held = []

    def accept(self, final, setup):
        self._held.append(final)
        return []

    def flush(self, setup):
        return [
            x._replace(result=replace(x.result, text=f"{i}/{len(self._held)}"))
            for i, x in enumerate(self._held, 1)
        ]


def test_a_listed_finisher_sees_every_final_of_files_and_streams(twice, monkeypatch):
    monkeypatch.setattr("wordpath.stream.finishing.FINISHERS", [*FINISHERS, Numbering])
    recognizer = Recognizer(TINY, FIXTURES / "graph-1", blank_penalty=9)
    assert recognizer.transcribe(twice, 16000).text == "1/2 2/2"
    texts = [x.text for x in finals_of(recognizer, twice)]
    assert texts[-1] == f"{len(texts)}/{len(texts)}" != "1/1"


def test_a_declared_option_has_a_check_a_flag_and_a_place_in_the_journal(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Later(Settings):
        shouts: bool = Option(False, FLAG, "Write in capitals.", per_call=True).field()

    with pytest.raises(InputError, match="shouts must be True or False"):
        Later().changed({"shouts": "yes"})
    monkeypatch.setattr(options, "Settings", Later)
    seen, app = [], typer.Typer()
    app.command()(options.with_options(options.decoding())(lambda given: seen.append(given)))
    for arguments in ([], ["--shouts"]):
        app(arguments, standalone_mode=False)
    assert [options.decoding_settings(x).shouts for x in seen] == [False, True]
    unset, is_set = (provenance(Settings, x) for x in seen)
    assert unset == provenance(Settings, flags_of("transcribe")) != is_set


def flags_of(name, *arguments):
    command = typer.main.get_command(_app).commands[name]
    given = command.make_context(name, list(arguments)).params
    flags = options.ALIGNING if name == "align" else options.decoding()
    return {x.name: given[x.name] for x in flags if x.name in given}


def test_the_journal_digests_what_the_second_release_did():
    """The expected lists are that release's. If they change, every output is made again."""
    unset = [None, None, False, *[None] * 12, "None", None]
    assert provenance(Settings, flags_of("transcribe")) == (unset, [None] * 3, ["auto"])
    given = flags_of("transcribe") | {"model": "m", "graph": Path("g"), "threads": 2, "beam": 9.0}
    given |= {"language": "de", "min_active": 0, "refine": "w", "written": True, "nbest": 2}
    settings = ["m", Path("g"), False, *[None] * 7, 9.0, None, None, 2, None, "None", None]
    settings += ["written", "w", ("min_active", 0), ("language", "de")]
    assert provenance(Settings, given) == (settings, ["m", Path("g"), None, "w"], ["w"])
    given = flags_of("align", "--least-heard", "0.5", "--language", "en", "--provider", "cpu")
    settings = [0.5, None, None, None, "cpu", False, ("language", "en")]
    assert provenance(AlignmentSettings, given, False) == (settings, [None] * 3, ["off"])


@pytest.mark.parametrize(("provider", "int8"), [("CPU", True), ("CUDA", False)])
def test_the_runtime_chooses_the_precision_of_an_import(provider, int8, tmp_path, monkeypatch):
    def write(origin, destination, quantized, *_):
        destination.mkdir()
        (destination / str(quantized)).touch()

    monkeypatch.setenv("WORDPATH_CACHE", str(tmp_path))
    monkeypatch.setattr(registry, "_import", write)
    registry.locate_model("a/b")  # The int8 copy in the cache must not stand in for another.
    folder = registry.locate_model("a/b", None, Runtime(1, f"{provider}ExecutionProvider").int8)
    assert [x.name for x in folder.iterdir()] == [str(int8)]


def test_offline_a_gpu_keeps_to_the_int8_copy_of_an_earlier_release(tmp_path, monkeypatch):
    def fail(*_):
        raise wordpath.WordpathError("There is no network.")

    monkeypatch.setenv("WORDPATH_CACHE", str(tmp_path))
    monkeypatch.setattr(registry, "_import", fail)
    earlier = shutil.copytree(FIXTURES / "model-1", tmp_path / "models/a--b.2")
    assert registry.locate_model("a/b", None, int8=False) == earlier


def test_a_device_that_leaves_the_work_to_the_cpu_is_reported():
    """onnxruntime has this provider on every machine, and it takes no ordinary operator."""
    net, layer = OnnxBuilder(int8=True), Layer(np.ones((256, 256), np.float32), None)
    [product] = large_layers(net, net.input("x", ["rows", 256]), 1, layer)
    net.output("y", product, ["rows", 256])
    with pytest.warns(wordpath.WordpathWarning, match="leaves 1 of .* The model is in int8"):
        Runtime.of(1, "azure").open(net.model("one").SerializeToString())
    with pytest.raises(InputError, match="pip uninstall -y onnxruntime onnxruntime-gpu"):
        Recognizer(TINY, greedy=True, provider="cuda")
