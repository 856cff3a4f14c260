"""Text as people save it reads as the clean file does, or gives a message."""

import json
import unicodedata

import pytest
from helpers import FIXTURES

from wordpath import InputError, WordpathWarning
from wordpath.batch.sources.manifest import read_manifest
from wordpath.graphs import read_lm, train_lm
from wordpath.graphs.lexicon.entries import read_lexicon
from wordpath.graphs.lexicon.match_lm import pronounce
from wordpath.text.files import read_text
from wordpath.text.tokens.table import TokenTable

TEXT = "naïve café\nZoë\u2019s\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_unicode_in_every_form(encoding, newline, saved):
    text = unicodedata.normalize("NFD", TEXT).replace("\n", newline)
    assert read_text(saved(text.encode(encoding))) == TEXT


def test_a_code_page_is_never_guessed_silently(saved, monkeypatch):
    with pytest.warns(WordpathWarning, match="line 1: .* read as Windows-1252: 'naïve café'"):
        assert read_text(saved(TEXT.encode("cp1252"))) == TEXT
    with pytest.warns(WordpathWarning, match="Windows-1252"):
        arpa = (FIXTURES / "toy.arpa").read_text().replace("cap", "café").encode("cp1252")
        assert "café" in read_lm(saved(arpa)).vocabulary
    for content in ("one\nшапка".encode("cp1251"), "é\n".encode() + "é".encode("cp1252")):
        with pytest.raises(InputError, match=r"line 2: not UTF-8.*WORDPATH_ENCODING"):
            read_text(saved(content))
    monkeypatch.setenv("WORDPATH_ENCODING", "cp1251")
    assert read_text(saved("шапка".encode("cp1251"))) == read_text(saved("шапка")) == "шапка"


def test_a_lexicon_in_cmudicts_and_mfas_styles(saved):
    tokens = TokenTable.from_symbols(["<blk>", "d", "ow", "n", "t"])
    lines = [
        ";;; comment",
        "# another one",
        "DON\u2019T  D OW1 N T # usual",
        "",
        "DON\u2019T(2)\t1.0\t0.1\t1.2\t0.9\td ow n",
    ]
    given = read_lexicon(saved("\r\n".join(lines)), tokens, lambda word: [])
    entries, dropped, unused = pronounce(["don't"], given, None)
    assert [way.labels for way in entries["don't"]] == [(2, 3, 4, 5), (2, 3, 4)]
    assert (dropped, unused) == ([], {})


def test_a_corpus_with_curly_apostrophes(saved):
    assert "don't" in train_lm(saved("i don\u2019t know\n"), order=1).vocabulary


ROWS = [("a b.wav", 'He said "no", twice; so'), ("é.wav", "")]
QUOTED = '"He said ""no"", twice; so"'


@pytest.mark.parametrize(
    "content",
    [
        f'Path \tText\r\n\r\n"a b.wav"\t{ROWS[0][1]}\r\né.wav\t\r\n',
        f"path,text\na b.wav,{QUOTED}\né.wav,\n,\n",
        f'sep=;\nAudio;;\n;;\n"TEXT";"File Name";\n{QUOTED};a b.wav;\n;é.wav;\n',
        f"client_id\tpath\tsentence\tup_votes\nx\ta b.wav\t{ROWS[0][1]}\t2\nx\té.wav\t\t0\n",
        "".join(
            json.dumps({"audio_filepath": x, "duration": 1, "text": y}) + "\n" for x, y in ROWS
        ),
    ],
    ids=["tsv", "csv", "spreadsheet", "common voice", "nemo"],
)
def test_manifests_as_people_save_them(content, saved, tmp_path):
    (tmp_path / "clips").mkdir()
    audio = [saved("", f"clips/{unicodedata.normalize('NFD', name)}") for name, _ in ROWS]
    recordings = read_manifest(saved(content), needs_text=True)
    assert [(x.name, x.text) for x in recordings] == ROWS
    assert [x.path for x in recordings] == audio


def test_a_quoted_cell_may_hold_a_line_break_but_swallows_no_row(saved):
    content = 'path\ttext\na\t"one\ntwo"\nb\t"Oh\nc\the said"\n'
    assert [x.text for x in read_manifest(saved(content))] == ["one\ntwo", '"Oh', 'he said"']


def test_nemos_offsets_make_segments(saved):
    (recording,) = read_manifest(saved('{"audio_filepath": "a.wav", "offset": 2, "duration": 1.5}'))
    assert (recording.key, recording.start_seconds, recording.end_seconds) == (
        "a-000002000",
        2,
        3.5,
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a.wav\thello\n", "no header"),
        ("path\tsaid\na\tb\n", "one column `text`"),
        ("path\ttext\na b\n", "line 2: expected a path and a text"),
        ("path,text\na,b\nc,oh, no\n", "line 3: there are more cells"),
        ('path,text\na,b\nc,"Oh\nd,e\n', "line 3: a quote is out of place"),
        ('{"audio_filepath": "a", "text": ""}\n{"audio', "line 2: not a JSON object"),
    ],
)
def test_an_ambiguous_manifest_is_named(content, message, saved):
    with pytest.raises(InputError, match=message):
        read_manifest(saved(content), needs_text=True)
