"""Repositories as they lie on the hub, served by a local mock of it."""

import json
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DEMO, open_model, run
from mock_hub import NAME, TITLE, files_in, go_offline, serving_hub
from tiny_models import save_checkpoint, save_onnx_asr, save_whisper, their_log_probs

from wordpath import Aligner, InputError, Recognizer, WordpathError
from wordpath.base import progress
from wordpath.models.registry import import_model, locate_model, open_stored
from wordpath.models.runtime import Runtime
from wordpath.models.sources.hub import find_conversion, relaying_bars
from wordpath.models.whispers import load_whisper
from wordpath.text.languages import find_language

PICKLES = {"training_args.bin": b"never read", "pytorch_model.bin": b"never read"}


@pytest.fixture
def hub(monkeypatch, tmp_path):
    with serving_hub(monkeypatch, tmp_path) as hub:
        yield hub


@pytest.fixture(scope="module")
def model(tmp_path_factory, speech):
    """A checkpoint's files, whole, pickled and in shards, and a check of an import's scores."""
    network = save_checkpoint(folder := tmp_path_factory.mktemp("checkpoint"))
    expected, files = their_log_probs(folder, speech[:8000]), files_in(folder)
    (folder / "model.safetensors").unlink()
    pickled = files_in(folder) | PICKLES
    network.save_pretrained(folder, max_shard_size="2KB")

    def check(source):
        np.testing.assert_allclose(open_model(source).log_probs(speech[:8000]), expected, atol=1e-3)

    return SimpleNamespace(files=files, pickled=pickled, shards=files_in(folder), check=check)


@pytest.mark.parametrize("form", ["files", "shards"])
def test_pickled_weights_are_taken_from_the_bots_pull_request(form, hub, model):
    from huggingface_hub import HfApi
    from transformers.safetensors_conversion import previous_pr

    hub.commit(model.pickled)
    hub.pull_request({"README.md": b""}, title="Update README.md")
    hub.pull_request(getattr(model, form))
    assert find_conversion(NAME).revision == previous_pr(HfApi(), NAME, TITLE, False).git_reference
    hub.pull_request({"model.safetensors": b"a stranger's"}, author="someone")
    model.check(NAME)
    assert not PICKLES.keys() & {*hub.downloads}


def test_no_other_pull_request_is_used_unless_it_is_named(hub, model):
    hub.commit(model.pickled)
    hub.pull_request(model.files, author="someone")
    with pytest.raises(InputError, match=r"only in pytorch_model\.bin\. Pickled .* to ONNX\.$"):
        open_model(NAME)
    hub.pull_request(model.files)
    hub.commit(model.pickled | {"pytorch_model.bin": b"trained further"})
    with pytest.raises(InputError, match=f"{NAME}@refs/pr/2 has a safetensors copy of an earlier"):
        open_model(NAME)
    model.check(f"{NAME}@refs/pr/2")
    hub.statuses["api"] = 403
    with pytest.raises(InputError, match="could not be asked for a safetensors copy"):
        open_model(NAME)


def test_each_revision_has_its_own_entry(hub, model):
    first = hub.commit(model.files)
    hub.commit(model.files, "v1.0")
    hub.commit(model.files | {"vocab.json": model.files["vocab.json"].replace(b'"a"', b'"z"')})
    names = [NAME, f"{NAME}@v1.0", f"{NAME}@{first}"]
    assert [open_model(name).tokens[1] for name in names] == ["z", "a", "a"]
    assert len(set(map(locate_model, names))) == 3


@pytest.fixture(scope="module")
def whisper(tmp_path_factory):
    save_whisper(folder := tmp_path_factory.mktemp("whisper"))
    return folder


def test_whisper_is_refused_where_frames_or_another_language_are_needed(whisper, tmp_path):
    with pytest.raises(InputError, match=r"cannot align.*Name a CTC or HMM model"):
        Aligner(whisper)
    with pytest.raises(InputError, match="is for English, and not for German"):
        Recognizer(whisper, language="de")
    (manifest := tmp_path / "a.tsv").write_text(f"path\ttext\n{DEMO}\ta\n")
    _, messages = run("eval", manifest, "--tune", "--model", whisper, code=1)
    assert "once for each --lm-weight" in messages


def test_whisper_comes_from_a_pull_request_too(hub, whisper):
    files = files_in(whisper)
    weights = {"model.safetensors": files.pop("model.safetensors")}
    hub.commit(files | PICKLES)
    hub.pull_request(weights)
    for name in (NAME, f"{NAME}@refs/pr/1"):
        load_whisper(name, Runtime())
    assert hub.downloads.count("model.safetensors") == 1


@pytest.mark.parametrize("form", ["files", "shards"])
def test_a_hub_that_lists_nothing_is_asked_for_each_file(form, hub, model):
    files = getattr(model, form) | {"README.md": b"---\nlanguage: de # German\n---\n"}
    files["vocab.json"] = files["vocab.json"].replace(b"|", b"_")
    hub.commit(files | {"tokenizer_config.json": b'{"word_delimiter_token": "_"}'})
    hub.statuses["api"] = 403
    model.check(NAME)
    facts = open_stored(NAME).facts
    assert (facts.languages, facts.tokens.word_end) == (("de",), 0)


def test_an_export_is_found_without_a_list_and_then_without_the_hub(hub, tmp_path, monkeypatch):
    hub.commit(files_in(save_onnx_asr(tmp_path / "export")) | {"model.int8.onnx": b"unwanted"})
    hub.statuses["api"] = 404
    import_model(NAME, tmp_path / "online")
    assert sorted(hub.downloads) == ["config.json", "model.onnx", "model.onnx.data", "vocab.txt"]
    go_offline(monkeypatch)
    import_model(NAME, tmp_path / "offline")
    assert files_in(tmp_path / "offline") == files_in(tmp_path / "online")


@pytest.mark.parametrize("status", [None, 403, 503], ids=["offline", "403", "503"])
def test_the_hubs_cache_serves_when_the_hub_does_not(status, hub, model, tmp_path, monkeypatch):
    hub.commit(model.shards)
    import_model(NAME, tmp_path / "first")
    hub.statuses = {"api": status, "files": status}
    if status is None:
        go_offline(monkeypatch)
    model.check(NAME)


def test_offline_a_cached_pull_request_is_named(hub, model, tmp_path, monkeypatch):
    hub.commit(model.pickled)
    hub.pull_request(model.files)
    import_model(NAME, tmp_path / "first")
    go_offline(monkeypatch)
    with pytest.raises(
        WordpathError, match=f"{NAME}@refs/pr/1, which is cached.*HF_HUB_OFFLINE is set"
    ):
        open_model(NAME)
    model.check(f"{NAME}@refs/pr/1")


def test_a_language_costs_a_model_without_adapters_no_second_import(hub, model, tmp_path):
    hub.commit(model.files | {"README.md": b"---\nlanguage:\n- de\n- nl\n---\n"})
    with pytest.raises(InputError, match="is for German, Dutch, and not for French"):
        locate_model(NAME, find_language("fr"))
    assert "model.safetensors" not in hub.downloads
    folder = locate_model(NAME, find_language("de"))
    hub.requests.clear()
    assert locate_model(NAME) == locate_model(NAME, find_language("nl")) == folder
    assert hub.requests == []
    assert [x for x in folder.parent.iterdir() if x.is_dir()] == [folder]


def test_what_the_hub_refuses_is_named(hub, model):
    def refused(name, message):
        with pytest.raises(InputError, match=message):
            open_model(name)

    hub.commit(model.files)
    refused(f"{NAME}@v9", "has no revision v9")
    refused(f"{NAME}@../main", "neither a folder nor a hub name")
    refused("owner/typo", "neither a folder nor a model on huggingface.co")
    index = json.dumps({"weight_map": {"a": "../model.safetensors"}}).encode()
    hub.commit(model.shards | {"model.safetensors.index.json": index})
    refused(NAME, "does not name the safetensors files beside it")
    hub.commit(model.files)
    hub.statuses["files"] = (401, {"X-Error-Code": "GatedRepo"}, b"")
    refused(f"{NAME}@{hub.histories['main'][0]}", "is gated")
    hub.statuses = {"api": 403, "files": 403}
    with pytest.raises(WordpathError, match="the answer has the status 403"):
        open_model(f"{NAME}@v2")


def test_the_two_bars_of_a_xet_download_make_one_that_only_advances(monkeypatch):
    from huggingface_hub.utils._xet_progress_reporting import XetDownloadProgressReporter

    titles, shown, size = [], [], 10**7

    @contextmanager
    def display(title):
        titles.append(title)
        yield lambda done, total: shown.append((done, total))

    monkeypatch.setattr(progress, "_display", display)
    with (
        relaying_bars("Downloading") as bars,
        XetDownloadProgressReporter(
            reconstruction_desc="", total=size, log_level=0, tqdm_class=bars
        ) as xet,
    ):
        for received, written in [(3, 0), (5, 1), (6, 7), (11, 8), (11, 10)]:
            report = SimpleNamespace(
                total_bytes=size,
                total_bytes_completed=written * 10**6,
                total_transfer_bytes_completed=received * 10**6,
                total_bytes_completion_rate=None,
                total_transfer_bytes_completion_rate=None,
            )
            xet.update_progress(report)
            xet.transfer_bar.refresh()
            xet.reconstruction_bar.refresh()
    assert titles == ["Downloading (10 MB)"]
    assert shown == sorted(shown)
    assert {(x * 10**6, size) for x in (0, 3, 5, 7)} < set(shown)
    assert shown[-1] == (size, size)
