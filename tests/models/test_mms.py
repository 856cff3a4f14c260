"""Checkpoints with an adapter for each language, against transformers."""

import json
import shutil
import string

import numpy as np
import pytest
from helpers import DEMO, run
from mock_hub import NAME, files_in, go_offline, serving_hub
from tiny_models import save_mms, their_log_probs

from wordpath import Aligner, InputError, Recognizer
from wordpath.models.registry import import_model, load_model, locate_model, open_stored
from wordpath.models.runtime import Runtime
from wordpath.text.languages import ENGLISH, find_language

ALPHABETS = {
    "eng": string.ascii_lowercase + "éñ",
    "deu": string.ascii_lowercase + "äöüß",
    "cmn-script_simplified": "你好世界们",
}
GERMAN = find_language("de")


@pytest.fixture(scope="module")
def mms(tmp_path_factory):
    return save_mms(tmp_path_factory.mktemp("mms"), ALPHABETS)


@pytest.mark.parametrize(
    ("given", "code"),
    [(None, "eng"), ("en", "eng"), ("de", "deu"), ("zh", "cmn-script_simplified")],
)
def test_each_language_has_transformers_scores_and_tokens(given, code, mms, speech):
    import transformers

    network = transformers.Wav2Vec2ForCTC.from_pretrained(mms)
    network.load_adapter(code)
    tokenizer = transformers.AutoTokenizer.from_pretrained(mms)
    tokenizer.set_target_lang(code)
    model, facts = load_model(mms, Runtime(), given and find_language(given))
    expected = their_log_probs(mms, speech, network)
    np.testing.assert_allclose(model.log_probs(speech), expected, atol=1e-3)
    assert list(model.tokens) == tokenizer.convert_ids_to_tokens(list(range(expected.shape[1])))
    assert model.tokens[facts.tokens.blank] == tokenizer.pad_token
    assert (facts.languages, facts.is_english) == ((code,), code == "eng")


def test_only_one_adapter_is_downloaded_and_each_is_cached(mms, tmp_path, monkeypatch):
    others = {f"adapter.x{number}.safetensors": b"" for number in range(1200)}
    with serving_hub(monkeypatch, tmp_path) as hub:
        hub.commit(files_in(mms) | others | {"adapter.deu.bin": b"", "pytorch_model.bin": b""})
        german = locate_model(NAME, GERMAN)
        assert [x for x in hub.downloads if x.startswith("adapter")] == ["adapter.deu.safetensors"]
        hub.requests.clear()
        assert locate_model(NAME, find_language("deu")) == german
        with pytest.raises(InputError, match="no adapter for French"):
            locate_model(NAME, find_language("fr"))
        assert hub.requests == []
        go_offline(monkeypatch)
        assert open_stored(NAME, ENGLISH).facts.is_english  # from the checkpoint's own weights
        with pytest.raises(InputError, match=r"cmn-script_simplified\.safetensors is missing"):
            locate_model(NAME, find_language("zh"))


def test_a_stored_model_keeps_its_language(mms, tmp_path):
    archive = shutil.make_archive(tmp_path / "mms", "zip", mms)
    assert open_stored(archive, GERMAN).facts.languages == ("deu",)
    run("model", "import", mms, "--language", "German", "-o", stored := tmp_path / "model")
    assert "deu, of the 3 that" in run("model", "info", stored, "--language", "de")[0]
    _, messages = run("align", DEMO, __file__, "--model", stored, "--language", "en", code=1)
    assert "is for German, and not for English" in messages


def test_graphs_recognizers_and_aligners_take_the_language(mms, speech, tmp_path):
    (tmp_path / "list.txt").write_text("grüß dich\n", "utf-8")
    options = ["--model", mms, "--language", "de", "--grammar", tmp_path / "list.txt"]
    run("graph", "build", *options, "-o", tmp_path / "graph")
    assert "ß" in json.loads((tmp_path / "graph" / "wordpath-graph.json").read_bytes())["tokens"]
    assert "ß" in Recognizer(mms, tmp_path / "graph", language="de").model.tokens
    aligned = Aligner(mms, least_heard=0, language="zh").align(speech, "你好", 16000)
    assert aligned.text == "你好"


def test_an_earlier_import_is_not_taken_for_any_language_of_its_card(mms, tmp_path, monkeypatch):
    monkeypatch.setenv("WORDPATH_CACHE", str(tmp_path))
    path = locate_model(mms) / "wordpath-model.json"
    header = json.loads(path.read_bytes()) | {"version": 4, "languages": ["de", "en"]}
    path.write_text(json.dumps({x: header[x] for x in header.keys() - {"adapters", "checksum"}}))
    assert open_stored(mms).header["version"] == 4
    assert open_stored(mms, GERMAN).facts.languages == ("deu",)
    with pytest.raises(InputError, match="without a record of its adapter's language"):
        open_stored(path.parent, GERMAN)


def test_an_adapter_that_does_not_fit_is_refused(mms, tmp_path):
    from safetensors.numpy import load_file, save_file

    folder = shutil.copytree(mms, tmp_path / "mms")
    weights = load_file(path := folder / "adapter.deu.safetensors")
    save_file({name: x for name, x in weights.items() if ".1.adapter" not in name}, path)
    with pytest.raises(InputError, match=r"only one of them has encoder\.layers\.1\.adapter"):
        import_model(folder, tmp_path / "model", language=GERMAN)
    path.rename(path.with_suffix(".bin"))
    with pytest.raises(InputError, match="Pickled adapters are never read"):
        import_model(folder, tmp_path / "model", language=GERMAN)
