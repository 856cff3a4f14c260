"""JSGF grammars in files: their encodings and their imports."""

import codecs

import pytest
from helpers import DEMO, DEMO_TEXT, run, scores_for

from wordpath import InputError
from wordpath.graphs.per_call.lists import read_entry_file

DIGITS = "grammar com.acme.digits; <one> = one; public <digit> = <one> | two; public <ru> = да;"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder / next(iter(files))


def accepts(toy, grammar, text):
    scores = scores_for(f"{text} ", off=-60)
    return not toy.decode(scores, grammar=grammar, reject_threshold=0.01).rejected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("declared", "actual", "word"),
    [
        ("ISO8859-1", "latin-1", "café"),
        ("ISO8859_2", "iso8859-2", "łódź"),
        ("windows-1251", "cp1251", "привет"),
        ("KOI8-R", "koi8-r", "привет"),
        ("SJIS", "shift_jis", "表示"),
        ("MS932", "cp932", "表示"),
        ("JIS", "iso2022_jp", "表示"),
        ("GBK", "gbk", "打开"),
        ("ISO8859-1", "utf-8", "café"),  # an editor saved it anew, and the header stayed
        ("ISO8859-1", "utf-16", "café"),
        ("en", "utf-8", "café"),
    ],
)
def test_the_headers_encoding_is_obeyed(tmp_path, declared, actual, word):
    text = f"#JSGF V1.0 {declared};\npublic <a> = {word};"
    (tmp_path / "a.gram").write_bytes(codecs.encode(text, actual))
    assert read_entry_file(tmp_path / "a.gram", "grammar") == text


def test_keywords_may_name_rules_and_be_words(toy):
    grammar = "<import> = import; <grammar> = public; public <public> = <import> <grammar>;"
    assert accepts(toy, grammar, "import public")


@pytest.mark.parametrize("name", ["digits.gram", "com/acme/digits.gram", "com.acme.digits.jsgf"])
@pytest.mark.parametrize(
    "head",
    [
        "import <com.acme.digits.digit>; <n> = <digit>;",
        "import <com.acme.digits.*>; <n> = <digits.digit>;",
        "<n> = <com.acme.digits.digit>;",
    ],
)
def test_an_imported_rule_uses_its_own_grammars_rules(toy, tmp_path, name, head):
    main = f"#JSGF V1.0; {head} <one> = call; public <a> = <one> <n>;"
    grammar = write(tmp_path, {"main.gram": main, name: DIGITS})
    sentences = ("call one", "call two", "call call", "one")
    assert [accepts(toy, grammar, x) for x in sentences] == [True, True, False, False]


def test_grammars_may_import_each_other(toy, tmp_path):
    files = {
        "a.gram": "import <b.*>;\npublic <ping> = ping [<pong>];",
        "b.gram": "import <a.*>;\npublic <pong> = pong [<ping>];",
    }
    assert accepts(toy, write(tmp_path, files), "ping pong ping")
    assert not accepts(toy, tmp_path / "a.gram", "pong")


@pytest.mark.parametrize(
    ("imports", "message"),
    [
        ("import <absent.digit>;", "line 1.*absent was not found.*absent.gram"),
        ("import <digits.one>;", "no public rule <one>"),
        ("import <digits.*>; import <more.*>;", "<digit> is imported twice"),
        ("import <../digits.digit>;", "names a grammar and a rule"),
        ("import <digits.ru>; <digit> = <ru>;", "digits.gram, line 1.*cannot spell"),
    ],
)
def test_a_bad_import_is_explained(toy, tmp_path, imports, message):
    main = f"{imports}\npublic <a> = <digit>;"
    files = {"main.gram": main, "digits.gram": DIGITS, "more.gram": DIGITS}
    with pytest.raises(InputError, match=message):
        accepts(toy, write(tmp_path, files), "one")


def test_a_grammar_that_is_text_reads_no_file(toy, tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, {"digits.gram": DIGITS}).parent)
    with pytest.raises(InputError, match="only a grammar in a file"):
        accepts(toy, "import <digits.*>;\npublic <a> = <digit>;", "one")
    with pytest.raises(InputError, match="not defined"):
        accepts(toy, "public <a> = <digits.digit>;", "one")


@pytest.mark.usefixtures("recognizer")
def test_a_changed_import_makes_outputs_stale(tmp_path):
    grammar = write(tmp_path, {"main.gram": "import <b.*>;\npublic <a> = <b>;"})
    for text in (DEMO_TEXT, DEMO_TEXT.capitalize()):
        write(tmp_path, {"b.gram": f"public <b> = {text};"})
        run("transcribe", DEMO, "--grammar", grammar, "--output-dir", tmp_path)
        assert (tmp_path / "demo.txt").read_text() == f"{text}\n"
