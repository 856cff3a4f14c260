"""What word pieces stand for, as UTF-8. A piece that opens a word starts with a space."""

import re
from collections.abc import Sequence

from wordpath.text.scripts import is_unspaced

# The marks that open a word: SentencePiece's, and the space of GPT-2's and Whisper's pieces.
WORD_STARTS = ("\N{LOWER ONE EIGHTH BLOCK}", "\N{LATIN CAPITAL LETTER G WITH DOT ABOVE}")

_BYTE = re.compile("<0x([0-9A-Fa-f]{2})>")
_SPECIAL = re.compile(r"<.+>|\[.+\]")
# icefall's byte-level BPE writes the bytes 0 to 255 as the characters of these ranges.
_BYTE_RANGES = ((256, 288), (32, 127), (288, 306), (308, 319), (321, 329), (330, 383), (384, 423))
_BYTE_OF = {
    chr(code): byte for byte, code in enumerate(x for each in _BYTE_RANGES for x in range(*each))
}


def word_start(symbols: Sequence[str]) -> str | None:
    """The mark, if these are pieces."""
    firsts = {symbol[0] for symbol in symbols if len(symbol) > 1}
    return next((mark for mark in WORD_STARTS if mark in firsts), None)


def is_special(symbol: str) -> bool:
    """Such as <unk>, <s> and [PAD], which are no part of any word."""
    return bool(_SPECIAL.fullmatch(symbol)) and not _BYTE.fullmatch(symbol)


def piece_bytes(symbols: Sequence[str], mark: str) -> list[bytes]:
    """Empty for a special token. In a script without spaces the mark means nothing, and goes."""
    texts = ["" if is_special(symbol) else symbol.replace(mark, " ") for symbol in symbols]
    characters = set("".join(texts))
    if characters <= _BYTE_OF.keys() and max(characters) >= "\u0180":
        pieces = [bytes(map(_BYTE_OF.__getitem__, text)) for text in texts]
    else:
        pieces = [bytes.fromhex(m[1]) if (m := _BYTE.fullmatch(x)) else x.encode() for x in texts]
    return [x[1:] if x[:1] == b" " and _starts_unspaced(x[1:]) else x for x in pieces]


def opens_word(piece: bytes) -> bool:
    return piece[:1] == b" " or _starts_unspaced(piece)


def _starts_unspaced(piece: bytes) -> bool:
    """A piece can stop inside its first character, whose leading bytes then decide."""
    return is_unspaced((piece[:4] + b"\xbf\xbf\xbf").decode(errors="replace"))
