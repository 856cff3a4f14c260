"""Matching the language that a user names to those that a model declares."""

import string
from types import SimpleNamespace

import pytest

from wordpath import Aligner, InputError
from wordpath.models.registry import DEFAULT_MODEL, default_model, load_model, open_stored
from wordpath.models.runtime import Runtime
from wordpath.models.sources.adapters import choose_adapter
from wordpath.models.sources.language import check_language
from wordpath.text.languages import find_language, optional_language

# Some of the codes of facebook/mms-1b-all.
CODES = """ara azb azj-script_cyrillic azj-script_latin cak-dialect_central cak-dialect_western
    cmn-script_simplified deu fas hak ind nno nob quy quz srp-script_cyrillic srp-script_latin swh
    tgl urd-script_arabic urd-script_latin yue-script_traditional zlm"""


@pytest.mark.parametrize(
    "pair",
    [
        *("de deu", "de-AT deu", "zh cmn-script_simplified", "zh-Hans-CN cmn-script_simplified"),
        *("Cantonese yue-script_traditional", "no nob", "nn nno", "sw swh", "ms zlm", "id ind"),
        *("arb ara", "pes fas", "fil tgl", "az azj-script_latin", "az-Cyrl azj-script_cyrillic"),
        *("sr-Latn srp-script_latin", "ur urd-script_arabic", "zsm zlm"),
    ],
)
def test_the_adapter_of_a_language(pair):
    given, code = pair.split()
    assert choose_adapter(CODES.split(), find_language(given), "M") == code
    check_language([code], find_language(given), "M")


def test_each_adapter_is_chosen_by_its_own_code():
    for code in CODES.split():
        assert choose_adapter(CODES.split(), find_language(code), "M") == code


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("sr", "as srp-script_cyrillic, srp-script_latin. Give one of these"),
        ("cak", "as cak-dialect_central, cak-dialect_western"),
        ("zh-Hant", "as cmn-script_simplified"),
        ("qu", "no adapter for Quechua.* such as quy, quz.$"),
        ("fr", "no adapter for French"),
    ],
)
def test_no_adapter_is_guessed(given, message):
    with pytest.raises(InputError, match=message):
        choose_adapter(CODES.split(), find_language(given), "M")


@pytest.mark.parametrize(
    "case", ["de", "de multilingual en", "sv sv-SE", "en English", "cmn zh-CN", "nb no", "jv en jw"]
)
def test_a_language_that_may_be_the_models_is_let_through(case):
    given, *declared = case.split()
    check_language(declared, find_language(given), "M")
    if declared and "multilingual" not in declared:
        with pytest.raises(InputError, match="and not for Finnish"):
            check_language(declared, find_language("fi"), "M")


@pytest.mark.parametrize(
    "case", ["yue cmn-script_simplified", "sr-Cyrl srp-script_latin", "nn nob"]
)
def test_a_related_language_or_another_script_is_refused(case):
    given, declared = case.split()
    with pytest.raises(InputError, match="and not for"):
        check_language([declared], find_language(given), "M")


@pytest.mark.parametrize("name", [DEFAULT_MODEL, "sphinx:en-us"])
def test_wordpaths_own_models_are_known_to_be_english(name):
    with pytest.raises(InputError, match="is for English, and not for German"):
        open_stored(name, find_language("de"))


def test_only_english_has_the_ctc_model_as_its_default():
    names = [default_model(optional_language(x)) for x in (None, "en", "en-GB", "English", "de")]
    assert names == [*[DEFAULT_MODEL] * 4, "openai/whisper-base"]
    with pytest.raises(InputError, match=r"aligns English, and not German\. Name a CTC"):
        Aligner(language="de")


def test_the_language_decides_on_the_english_lm_where_the_model_declares_none():
    tokens = ["<blk>", "|", *string.ascii_lowercase]
    for extra, given in [([], "sw"), (["é"], "en")]:
        model = SimpleNamespace(tokens=tokens + extra, frame_seconds=0.02, log_probs=None)
        assert load_model(model, Runtime())[1].is_english == (given != "en")
        assert load_model(model, Runtime(), find_language(given))[1].is_english == (given == "en")
