"""The tokens that a model scores, and how words are written in them.

The text of a word piece is UTF-8 bytes, in which a leading space marks the start of a word.
"""

import re
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from wordpath.base.errors import InputError
from wordpath.text.scripts import is_unspaced, regularized

# The marks that open a word: SentencePiece's, and the space of GPT-2's and Whisper's pieces.
WORD_STARTS = ("\N{LOWER ONE EIGHTH BLOCK}", "\N{LATIN CAPITAL LETTER G WITH DOT ABOVE}")

_BYTE = re.compile("<0x([0-9A-Fa-f]{2})>")
_SPECIAL = re.compile(r"<.+>|\[.+\]")
# icefall's byte-level BPE writes the bytes 0 to 255 as the characters of these ranges.
_BYTE_RANGES = ((256, 288), (32, 127), (288, 306), (308, 319), (321, 329), (330, 383), (384, 423))
_BYTE_OF = {
    chr(code): byte for byte, code in enumerate(x for each in _BYTE_RANGES for x in range(*each))
}
# GPT-2's byte-level BPE writes each printable byte as itself, and the others from U+0100 on.
_PRINTABLE = (*range(33, 127), *range(161, 173), *range(174, 256))
_GPT2_BYTE_OF = {chr(byte): byte for byte in _PRINTABLE} | {
    chr(256 + rank): byte for rank, byte in enumerate(sorted({*range(256)} - {*_PRINTABLE}))
}

BLANKS = ("<blk>", "<blank>", "<pad>", "[PAD]", "<eps>")
_WORD_ENDS = ("|", "<space>", " ", WORD_STARTS[0])


def word_start(symbols: Sequence[str]) -> str | None:
    """Return the mark with which these tokens start a word, or None if they are not word pieces."""
    firsts = {symbol[0] for symbol in symbols if len(symbol) > 1}
    return next((mark for mark in WORD_STARTS if mark in firsts), None)


def is_special(symbol: str) -> bool:
    """Return whether a token is one such as <unk>, <s> or [PAD], which is not part of any word."""
    return bool(_SPECIAL.fullmatch(symbol)) and not _BYTE.fullmatch(symbol)


def gpt2_bytes(symbol: str) -> bytes:
    """Return the exact bytes of a piece of GPT-2's or Whisper's tokenizer."""
    return bytes(map(_GPT2_BYTE_OF.__getitem__, symbol))


def piece_bytes(symbols: Sequence[str], mark: str) -> list[bytes]:
    """Return the UTF-8 bytes of each piece, with the word-start `mark` replaced by a space.

    A special token has no bytes. Before a script without spaces the mark has no meaning, and is
    dropped.
    """
    texts = ["" if is_special(symbol) else symbol.replace(mark, " ") for symbol in symbols]
    characters = set("".join(texts))
    if mark == WORD_STARTS[1] and characters - {" "} <= _GPT2_BYTE_OF.keys():
        pieces = [gpt2_bytes(text.replace(" ", mark)) for text in texts]
    elif characters <= _BYTE_OF.keys() and max(characters) >= "\u0180":
        pieces = [bytes(map(_BYTE_OF.__getitem__, text)) for text in texts]
    else:
        pieces = [bytes.fromhex(m[1]) if (m := _BYTE.fullmatch(x)) else x.encode() for x in texts]
    return [x[1:] if x[:1] == b" " and _starts_unspaced(x[1:]) else x for x in pieces]


def opens_word(piece: bytes) -> bool:
    """Return whether a piece starts a word. In a script without spaces, every character does."""
    return piece[:1] == b" " or _starts_unspaced(piece)


def _starts_unspaced(piece: bytes) -> bool:
    """Return whether a piece starts with a character of a script without spaces.

    A byte-level piece can end inside its first character. The leading bytes then decide.
    """
    return is_unspaced((piece[:4] + b"\xbf\xbf\xbf").decode(errors="replace"))


@dataclass(frozen=True)
class TokenTable:
    """The symbol of each column of a model's scores.

    In a graph, a token's label is its column plus 1, and label 0 is epsilon.
    """

    symbols: tuple[str, ...]
    blank: int | None  # the column of the CTC blank
    word_end: int | None  # the column of the word delimiter, such as "|"

    def __post_init__(self) -> None:
        """Validate the fields, because the search's kernels do not check bounds."""
        if not all(isinstance(symbol, str) for symbol in self.symbols):
            raise ValueError("a token is not text")
        for column in (self.blank, self.word_end):
            if column is not None and not (type(column) is int and 0 <= column < len(self)):
                raise ValueError("its blank or word end is not a token")

    @classmethod
    def from_symbols(cls, symbols: Iterable[str], blank: int | None = None) -> "TokenTable":
        """Make a table, finding the word end and (unless given) the blank by their common names."""
        names = tuple(symbols)

        def first(candidates: Iterable[str]) -> int | None:
            return next((names.index(name) for name in candidates if name in names), None)

        # Among word pieces the mark starts a word, so a lone mark is not a word end.
        word_end = None if word_start(names) else first(_WORD_ENDS)
        return cls(names, first(BLANKS) if blank is None else blank, word_end)

    def __len__(self) -> int:
        return len(self.symbols)

    @cached_property
    def are_pieces(self) -> bool:
        """Whether the tokens are word pieces."""
        return word_start(self.symbols) is not None

    @cached_property
    def are_unspaced(self) -> bool:
        """Whether most single-character tokens are of a script that is written without spaces."""
        characters = [symbol for symbol in self.symbols if len(symbol) == 1]
        return 2 * sum(map(is_unspaced, characters)) > len(characters)

    @property
    def spell_words(self) -> bool:
        """Whether the tokens spell words directly, and so, unlike phones, need no lexicon."""
        return self.word_end is not None or self.are_pieces or self.are_unspaced

    @cached_property
    def mark_labels(self) -> frozenset[int]:
        """The labels that stand for no speech: special tokens, and signs that start no word."""
        texts = (piece.decode(errors="surrogateescape") for piece in self.label_bytes)
        return frozenset(
            label
            for label, text in enumerate(texts)
            if label not in (0, self.blank_label, self.word_end_label)
            and all(unicodedata.category(x)[0] in "PS" and x not in "'\u2019" for x in text)
        )

    @cached_property
    def write_sentences(self) -> bool:
        """Whether the tokens have punctuation, and so a model writes it."""
        return any(self.label_bytes[x].decode() in (",", "\uff0c") for x in self.mark_labels)

    @property
    def blank_label(self) -> int:
        """The graph label of the blank, or 0 if there is none."""
        return 0 if self.blank is None else self.blank + 1

    @property
    def word_end_label(self) -> int:
        """The graph label of the word end, or 0 if there is none."""
        return 0 if self.word_end is None else self.word_end + 1

    @property
    def closing_label(self) -> int:
        """The label that follows every word, or 0 if there is none.

        A script without spaces has none: in Chinese the word end only separates Latin words.
        """
        return 0 if self.are_unspaced else self.word_end_label

    def require_blank(self) -> None:
        if self.blank is None:
            raise InputError(
                "The tokens have no CTC blank. Name it <blk>, <blank> or <pad>, or add it with "
                "--blank first or --blank last."
            )

    @cached_property
    def letters(self) -> Mapping[str, int]:
        """The label of each character that is a token.

        A letter that is a token in only one case has the same label in the other case.
        """
        exact = {
            symbol: column + 1
            for column, symbol in enumerate(self.symbols)
            if len(symbol) == 1 and column not in (self.blank, self.word_end)
        }
        return {symbol.swapcase(): label for symbol, label in exact.items()} | exact

    @property
    def alphabet(self) -> list[int]:
        """The labels of the letters, each once and in order."""
        return sorted(set(self.letters.values()))

    def spell(self, word: str) -> tuple[int, ...] | None:
        """Return the labels of a word's letters, or None if the tokens cannot spell it.

        Accents that the tokens lack are dropped.
        """
        letters = self.letters
        try:
            return tuple(map(letters.__getitem__, word)) or None
        except KeyError:
            plain = plainer(word, letters)
            return None if plain == word else self.spell(plain)

    def text(self, labels: Iterable[int]) -> str:
        """Return the text that a sequence of labels spells."""
        return b"".join(map(self.label_bytes.__getitem__, labels)).decode(errors="ignore").strip()

    def texts(self, labels: Iterable[int]) -> list[str]:
        """Return the text of each word in a sequence of labels, where label 0 ends each word."""
        table = self._bytes_with_separator
        data = b"".join([table[label] for label in labels])
        return [text.strip() for text in data.decode(errors="ignore").split("\0")[:-1]]

    @cached_property
    def _bytes_with_separator(self) -> tuple[bytes, ...]:
        return b"\0", *self.label_bytes[1:]

    @cached_property
    def label_bytes(self) -> tuple[bytes, ...]:
        """The UTF-8 text of each label. It is empty for epsilon, the blank and special tokens.

        If no token has a lower-case letter, the model is caseless and its text is lower-cased.
        """
        if mark := word_start(self.symbols):
            pieces = piece_bytes(self.symbols, mark)
        else:
            pieces = [b"" if is_special(x) else x.encode(errors="replace") for x in self.symbols]
        texts = [piece.decode(errors="surrogateescape") for piece in pieces]
        # Byte-fallback tokens are ignored: they cover both cases, however the model was trained.
        own = (x for i, x in enumerate(texts) if i != self.blank and self.symbols[i][:3] != "<0x")
        if not any(map(str.islower, "".join(own))):
            pieces = [text.lower().encode(errors="surrogateescape") for text in texts]
        written = [x.replace(b"\0", b"") * (i != self.blank) for i, x in enumerate(pieces)]
        return (b"", *written)


def plainer(word: str, known: Container[str]) -> str:
    """Return the word with straight apostrophes and its unknown characters simplified.

    Each character that is not in `known` is case-folded and loses its accents.
    """
    composed = regularized(word)
    return "".join(x if x in known else _without_accent(x) for x in composed)


def _without_accent(character: str) -> str:
    decomposed = unicodedata.normalize("NFKD", character.casefold())
    return "".join(part for part in decomposed if not unicodedata.combining(part))
