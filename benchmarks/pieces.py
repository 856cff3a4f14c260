"""The default model's scores on `other`, rewritten over WeNet's 5,002 word pieces.

In whole pieces: with no LM, each greedy word's frames are read in their likeliest ways. WeNet's own
SentencePiece model cuts each reading, and each piece adds the reading's probability to a frame.
That loses which pieces belong together. Letter by letter, nothing is lost.
"""

import logging
from functools import partial
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import sentencepiece
from common import DATA, best_seconds, clips, errors
from common import scores as scores_of
from pyctcdecode import build_ctcdecoder

import wordpath
from wordpath.text.tokens.files import read_tokens

logging.disable(logging.WARNING)
wenet = DATA / "lexicons" / "wenet"
pieces = read_tokens(wenet / "librispeech.words.txt").symbols
columns = {piece: column for column, piece in enumerate(pieces)}
cutter = sentencepiece.SentencePieceProcessor(str(next(wenet.glob("*.bpemodel"))))
letters = wordpath.Recognizer(greedy=True)
reader = build_ctcdecoder([{"<pad>": "", "|": " "}.get(x, x) for x in letters.model.tokens])


def in_whole_pieces(scores, by_length):
    """A word's pieces lie as far apart as they are long, or else on every other frame."""
    probs = np.full((len(scores), len(pieces)), 1e-9, np.float32)
    starts = [round(word.start / 0.02) for word in letters.decoder.decode(scores).words]
    for start, end in pairwise([*starts, len(scores)]):
        beams = reader.decode_beams(scores[start:end], 20, beam_prune_logp=-12, token_min_logp=-10)
        odds = np.exp([beam[-2] for beam in beams])
        for beam, share in zip(beams, odds / odds.sum(), strict=True):
            frame = start
            for piece in cutter.encode(beam[0], out_type=str):
                probs[min(frame, end - 1), columns.get(piece, columns["<unk>"])] += share
                frame += max(len(piece.lstrip("\u2581")), 1) if by_length else 2
    probs[:, 0] = np.maximum(1 - probs[:, 1:].sum(axis=1), 1e-9)
    return np.log(probs / probs.sum(axis=1, keepdims=True))


def letter_by_letter(scores):
    """The word end becomes the mark that opens a word, and one more comes first."""
    names = {"<pad>": "<blank>", "|": "\u2581"}
    wide = np.full((1 + len(scores), len(pieces)), -30, np.float32)
    wide[0, columns["\u2581"]] = 0
    for column, token in enumerate(letters.model.tokens):
        wide[1:, columns.get(names.get(token, token), columns["<unk>"])] = scores[:, column]
    return wide


def decode(decoder, scores):
    return [decoder.decode(each).text for each in scores]


other = clips("other")
original = scores_of("other")
model = SimpleNamespace(tokens=pieces, frame_seconds=0.02, log_probs=None)
greedy, graph = (wordpath.Recognizer(model, greedy=x).decoder for x in (True, False))
for title, rewrite in {
    "letter by letter": letter_by_letter,
    "whole pieces, spaced by length": partial(in_whole_pieces, by_length=True),
    "whole pieces, spaced evenly": partial(in_whole_pieces, by_length=False),
}.items():
    scores = [rewrite(each) for each in original]
    counts = [errors(other, decode(decoder, scores)).errors for decoder in (greedy, graph)]
    seconds = best_seconds({title: partial(decode, graph, scores)})[title]
    speed = 0.02 * sum(map(len, scores)) / seconds
    print(f"{title}: greedy {counts[0]} errors, graph {counts[1]} at {speed:,.0f}x real time")
