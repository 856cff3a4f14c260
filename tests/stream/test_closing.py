"""Taking a recording part by part, and stopping work that is no longer wanted."""

import gc
import os
import pickle
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import DEMO, FIXTURES, WORDPATH, run, silence, write_audio
from onnx import TensorProto, helper

from wordpath import InputError, Recognizer, WordpathError
from wordpath.base.stopping import Background, Stop, StoppedError
from wordpath.models.runtime import Runtime

TINY = "--model", FIXTURES / "model-1", "--graph", FIXTURES / "graph-1", "--blank-penalty", "9"


def tiny(**options):
    return Recognizer(FIXTURES / "model-1", FIXTURES / "graph-1", blank_penalty=9, **options)


@pytest.fixture
def thrice(speech):
    return np.tile(np.append(speech, silence(3)), 3)


def count_runs(monkeypatch, recognizer, before_each=lambda: None):
    runs, network = [], recognizer.model._network
    encode = network.encode
    monkeypatch.setattr(network, "encode", lambda *x: runs.append(before_each()) or encode(*x))
    return runs


def test_the_segments_make_up_the_transcript(recognizer, speech):
    audio = np.tile(np.append(speech, silence(3)), 6)
    parts = list(recognizer.segments(audio, 16000, written=True))
    whole = recognizer.transcribe(audio, 16000, written=True)
    assert len(parts) > 1 and " ".join(x.text for x in parts) == whole.text
    assert [word for x in parts for word in x.words] == whole.words


def test_leaving_the_loop_stops_the_work_and_closes_the_file(thrice, monkeypatch, tmp_path):
    runs = count_runs(monkeypatch, recognizer := tiny())
    path = write_audio(tmp_path / "long.wav", np.tile(thrice, 9))
    for _ in recognizer.segments(path):
        break
    assert 1 <= len(runs) <= 2
    if sys.platform == "linux":
        opened = (os.path.realpath(f"/proc/self/fd/{x}") for x in os.listdir("/proc/self/fd"))
        assert str(path) not in opened


def test_segments_checks_its_options_before_the_loop():
    with pytest.raises(InputError, match="beam must be"):
        tiny().segments(DEMO, beam=-1)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda recognizer, stream, x: recognizer.transcribe(x, 16000), "recognizer is closed"),
        (lambda recognizer, stream, x: [*recognizer.segments(x, 16000)], "recognizer is closed"),
        (lambda recognizer, stream, x: stream.accept(x), "stream is closed"),
    ],
    ids=["transcribe", "segments", "accept"],
)
def test_closing_ends_a_call_on_another_thread(work, message, thrice, monkeypatch):
    has_begun, is_closed = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        with tiny() as recognizer:
            runs = count_runs(
                monkeypatch, recognizer, lambda: has_begun.set() or is_closed.wait(60)
            )
            call = pool.submit(work, recognizer, stream := recognizer.stream(), thrice)
            assert has_begun.wait(60)
        is_closed.set()
        assert message in str(call.exception(60))
    assert len(runs) == 1
    for use in (lambda: work(recognizer, stream, thrice), stream.finish, recognizer.stream):
        with pytest.raises(WordpathError, match="is closed"):
            use()
    recognizer.close()


def test_a_network_is_stopped_in_the_middle_of_its_run():
    """This network would run for ever."""

    def flag(name):
        return helper.make_tensor_value_info(name, TensorProto.BOOL, [])

    turn = helper.make_tensor_value_info("turn", TensorProto.INT64, [])
    copies = [helper.make_node("Identity", [x], [f"{x}_after"]) for x in ("go_on", "kept")]
    inputs, outputs = [turn, flag("go_on"), flag("kept")], [flag("go_on_after"), flag("kept_after")]
    body = helper.make_graph(copies, "body", inputs, outputs)
    loop = helper.make_node("Loop", ["", "true", "true"], ["never"], body=body)
    graph = helper.make_graph([loop], "endless", [flag("true")], [flag("never")])
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    session, stop = Runtime().open(model.SerializeToString()), Stop()
    threading.Timer(0.2, stop.set).start()
    with pytest.raises(StoppedError), stop.heeded():
        session.run(None, {"true": np.array(True)})
    with (stop := Stop()).heeded():
        first, second = (
            Background(lambda: session.run(None, {"true": np.array(True)})) for _ in "12"
        )
    first.stop.set()
    assert isinstance(first.outcome.exception(60), StoppedError) and not second.outcome.done()
    stop.set()
    assert isinstance(second.outcome.exception(60), StoppedError)


def test_a_closed_stream_leaves_the_others_and_their_recognizer_alone(thrice):
    recognizer = tiny()
    other, copy = recognizer.stream(), pickle.loads(pickle.dumps(recognizer))
    with recognizer.stream() as stream:
        expected = stream.accept(thrice)
    with pytest.raises(WordpathError, match="stream is closed"):
        stream.set_hotwords(["a"])
    assert other.accept(thrice) == expected != []
    recognizer.close()
    assert copy.stream().accept(thrice) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists a process's threads")
@pytest.mark.usefixtures("recognizer")
def test_closing_frees_the_models_and_their_threads(speech):
    def count_threads():
        return len(os.listdir("/proc/self/task"))

    gc.collect()
    gc.disable()  # A program cannot count on the collector's next run.
    try:
        before = count_threads()
        with Recognizer(threads=4) as recognizer:
            (stream := recognizer.stream(written=True)).accept(np.append(speech, silence(2)))
            stream.accept(speech)
            model = weakref.ref(recognizer.model)
            assert count_threads() >= before + 8
        assert model() is None and count_threads() <= before
    finally:
        gc.enable()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["text", "ctm"])
def test_the_command_prints_the_same_text_in_parts_as_whole(form, thrice, tmp_path):
    paths = [write_audio(tmp_path / f"{x}.wav", y) for x, y in enumerate((thrice, silence(1)) * 2)]
    for some in (paths[:1], paths):
        command = "transcribe", *some, *TINY, "--format", form, "--threads", "1"
        assert run(*command)[0] == run(*command, "--jobs", "2")[0] != ""


@pytest.mark.slow
def test_the_command_prints_a_final_before_it_has_decoded_the_rest(thrice, tmp_path):
    """All the text would fit in the pipe, and would be read at once if it were written at once."""
    path = write_audio(tmp_path / "long.wav", np.tile(thrice, 30))
    command = [*WORDPATH, "transcribe", path, *TINY]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        first = os.read(process.stdout.fileno(), 1 << 20)
        rest = process.stdout.read()
    assert 0 < len(first) < len(rest) and (first + rest).count(b"\n") == 1
