"""A program's own model, tokens of every kind, and tuning."""

import json
import shutil
import string
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DEMO, DEMO_TEXT, FIXTURES, frames_for, run, scores_for, timed

from wordpath import Aligner, Decoder, InputError, Recognizer, WordpathWarning
from wordpath.graphs.recipes.defaults import token_loop
from wordpath.graphs.recipes.lexicon_graph import build_lexicon_graph
from wordpath.graphs.recipes.sources import Sources
from wordpath.graphs.runtime.storage import save_graph
from wordpath.text.tokens.table import TokenTable

MARK = "\u2581"
PIECES = [
    *(MARK + x for x in ["", "the", "cat", "c", "s", "m", "on", "z"]),
    *["at", "ee", "<unk>", "<blk>", *string.ascii_lowercase],
    *(f"<0x{byte:02X}>" for byte in range(256)),
]


def frames(text, tokens=PIECES):
    """`_` opens a word, and `-` is the blank."""
    symbols = ["<blk>" if x == "-" else x.replace("_", MARK) for x in text.split()]
    return frames_for(symbols, tokens, off=-25.0)


def decoder(tokens, lm=None, lexicon=None):
    table = TokenTable.from_symbols(tokens)
    graph = build_lexicon_graph(table, 0.04, Sources(lm, lexicon=lexicon)) if lm else None
    return Decoder(graph or token_loop(table, 0.04))


def unigrams(path, words):
    rows = "".join(f"-1\t{word}\n" for word in ["<s>", "</s>", *words])
    path.write_text(f"\\data\\\nngram 1={len(words) + 2}\n\n\\1-grams:\n{rows}\n\\end\\\n", "utf-8")
    return path


@pytest.fixture(scope="module", params=["graph", "token loop"])
def pieces(request):
    return decoder(PIECES, FIXTURES / "toy.arpa" if request.param == "graph" else None)


def test_words_have_their_pieces_times_however_they_are_cut(pieces):
    for text in ("_the - _cat _cat - - _s at", "_ t h e _c at - _ s a t"):
        assert pieces.decode(frames(text)).text == "the cat sat"
    result = pieces.decode(frames("- _the - _c - at at - - _s at"))
    assert timed(result) == [("the", 0.04, 0.08), ("cat", 0.12, 0.28), ("sat", 0.36, 0.44)]


def test_unknown_words_are_spelled_in_pieces_and_bytes(pieces):
    scores = frames("_the _z o <0xC3> <0xAB> - _s at _on _m at z o")
    assert pieces.decode(scores).text == "the zoë sat on matzo"


def test_hotwords_and_grammars_in_pieces(pieces):
    scores = np.logaddexp(frames("_the _c at _s at"), frames("_the _z at _s at") - 1.5)
    assert pieces.decode(scores).text == "the cat sat"
    assert pieces.decode(scores, hotwords=["Zat :3"]).text == "the Zat sat"
    assert pieces.decode(scores, grammar=["the zat sat", "the mat"]).text == "the zat sat"
    assert pieces.decode(frames("_on _m at _z ee"), grammar=["the cat"]).rejected


@pytest.mark.parametrize("opener", [[], [MARK + "ok", MARK]], ids=["characters", "pieces"])
def test_chinese_comes_out_without_spaces(opener, tmp_path):
    tokens = ["<blk>", *"你好世界们我", *opener]
    scores = frames("你 - 好 世 界 界 - 们", tokens)
    assert decoder(tokens).decode(scores).text == "你好世界们"
    with_lm = decoder(tokens, unigrams(tmp_path / "lm", ["你好", "世界", "我"]))
    result = with_lm.decode(scores)
    assert (result.text, [x.word for x in result.words]) == ("你好世界们", ["你好", "世界", "们"])
    assert with_lm.decode(scores, hotwords=["earth = 世界"]).text == "你好earth们"
    assert with_lm.decode(scores, grammar=["你好世界们", "我们"]).text == "你好世界们"


def test_capitals_of_another_script_with_the_blank_last(tmp_path):
    tokens = [*"ДОМЖ", "|", "<blk>"]
    cyrillic = decoder(tokens, unigrams(tmp_path / "lm", ["дом"]))
    assert cyrillic.decode(frames("Д О М | Ж Д", tokens)).text == "дом жд"


def test_phones_with_a_lexicon(tmp_path):
    tokens = ["K", "AE", "<blk>", "T", "S"]
    (tmp_path / "lexicon").write_text("cat K AE T\nsat S AE T\n")
    scores = frames("K AE - T S AE T", tokens)
    words = decoder(tokens, unigrams(tmp_path / "lm", ["cat", "sat"]), tmp_path / "lexicon")
    assert timed(words.decode(scores)) == [("cat", 0, 0.16), ("sat", 0.16, 0.28)]
    assert decoder(tokens).decode(scores).text == "k ae t s ae t"


class InPieces:
    """The default model, with each word end moved onto the letter after it. It gives logits."""

    frame_seconds, blank = 0.02, -1

    def __init__(self, model):
        self.model, self.letters = model, [x for x in model.tokens if len(x) == 1 and x != "|"]
        self.tokens = [*self.letters, *(MARK + x for x in self.letters), "nothing"]

    def log_probs(self, samples):
        scores = self.model.log_probs(samples)
        letters = scores[:, [self.model.tokens.index(x) for x in self.letters]]
        moved, opens = np.full((len(scores), len(self.tokens)), -30.0), True
        moved[:, -1], best = np.logaddexp(scores[:, 0], scores[:, 4]), scores.argmax(axis=1)
        for frame, column in enumerate(best):
            first = len(self.letters) * opens
            if column:  # in a blank frame, a fading letter would count as another piece
                moved[frame, first : first + len(self.letters)] = letters[frame]
            goes_on = frame + 1 < len(best) and best[frame + 1] == column
            opens = column == 4 or (opens and (column == 0 or goes_on))
        return moved + 3


def test_a_programs_own_model_transcribes_streams_and_aligns(recognizer, speech, tmp_path):
    model = InPieces(recognizer.model)
    table = TokenTable.from_symbols(model.tokens, len(model.tokens) - 1)
    save_graph(build_lexicon_graph(table, 0.02, Sources(FIXTURES / "toy.arpa")), tmp_path / "graph")
    own = Recognizer(model, tmp_path / "graph", lm_weight=0.1)
    expected = timed(recognizer.transcribe(DEMO))
    assert timed(own.transcribe(DEMO)) == expected
    stream = own.stream()
    results = [x for piece in np.array_split(speech, 4) for x in stream.accept(piece)]
    assert results[0].text.startswith("welcome")
    assert (results + stream.finish())[-1].text == DEMO_TEXT
    aligned = Aligner(model).align(DEMO, DEMO_TEXT.title()).words
    np.testing.assert_allclose([x.start for x in aligned], [x[1] for x in expected], atol=0.12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frame_seconds": 20}, "frame_seconds must be"),
        ({"frame_seconds": 0.04}, "Correct frame_seconds"),
        ({"tokens": ["a", "b", "|"]}, "None of the model's tokens is a CTC blank"),
        ({"tokens": ["<blk>", "a", "b", "|"]}, r"must be \(frames, 4\)"),
        ({"log_probs": lambda x: np.full((len(x) // 320, 3), np.nan)}, "NaN"),
    ],
)
def test_a_faulty_model_is_named(change, message):
    model = SimpleNamespace(tokens=["<blk>", "a", "|"], frame_seconds=0.02)
    vars(model).update({"log_probs": lambda x: np.zeros((len(x) // 320, 3))} | change)
    with pytest.raises(InputError, match=message):
        Recognizer(model, greedy=True).transcribe(DEMO)


def test_a_model_of_phones_is_told_that_it_needs_a_lexicon():
    model = SimpleNamespace(tokens=["<blk>", "AA", "K"], frame_seconds=0.02, log_probs=None)
    with pytest.warns(WordpathWarning, match="--lexicon FILE"):
        Recognizer(model)


def test_scores_are_converted_where_that_is_unambiguous(toy):
    scores = scores_for("the cat")
    for given in (scores + 5, np.exp(scores), scores.T, np.exp(scores).T, scores[None]):
        assert timed(toy.decode(given)) == timed(toy.decode(scores))
    with pytest.raises(InputError, match="Transpose them"):
        toy.decode(scores.T + 5)


def test_tuning_mends_a_graph_that_deletes_and_is_saved_with_it(recognizer, tmp_path):
    shutil.copy(DEMO, tmp_path)
    (tmp_path / "list.tsv").write_text(f"path\ttext\ndemo.flac\t{DEMO_TEXT}\n")
    graph = build_lexicon_graph(recognizer.model.token_table, 0.02, Sources(FIXTURES / "toy.arpa"))
    graph.search_defaults.update(lm_weight=6, word_cost=9)
    save_graph(graph, tmp_path / "g")
    output, _ = run("eval", "list.tsv", "--graph", "g", "--tune", cwd=tmp_path)
    before, tuned, flags = output.splitlines()
    assert "WER 0.00%" in tuned
    assert "WER 0.00%" not in before
    saved = json.loads((tmp_path / "g" / "wordpath-graph.json").read_text())["search_defaults"]
    assert f"--lm-weight {saved['lm_weight']:g} --word-cost {saved['word_cost']:g}" in flags
    assert Recognizer(graph=tmp_path / "g").transcribe(DEMO).text == DEMO_TEXT
