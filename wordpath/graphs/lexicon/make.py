"""The making of lexicons, and the spelling of unlisted words in characters or word pieces."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache

from wordpath.base.arguments import Rule
from wordpath.base.errors import InputError, WordpathWarning
from wordpath.base.files import PathLike, open_input
from wordpath.graphs.lexicon.entries import (
    Lexicon,
    LexiconTable,
    Pronunciation,
    Spell,
    given_lexicon,
    read_lexicon,
)
from wordpath.graphs.lexicon.match_lm import pronounce, report_dropped
from wordpath.text.tokens.files import TokenSource, token_table
from wordpath.text.tokens.table import WORD_STARTS, TokenTable

_MAX_SENTENCEPIECE_BYTES = 64 << 20
_MOST_SEGMENTATIONS = 4


def make_lexicon(
    tokens: TokenSource,
    words: PathLike | Mapping[str, Iterable[Sequence[str] | str]] | Iterable[str],
    *,
    sentencepiece: PathLike | None = None,
    silence: str | None = None,
    silence_probability: float = 0.5,
) -> Lexicon:
    """Make a lexicon in a model's tokens.

    Args:
        tokens: The path of a token file, or the token symbols in the order of the score columns.
        words: The path of a lexicon file, a mapping from words to their pronunciations, or a list
            of words to spell. A pronunciation is a sequence of tokens, or a string of tokens
            separated by spaces. Words of a list that cannot be spelled are dropped with a warning.
        sentencepiece: The path of the SentencePiece model that splits words into pieces. Without
            it, words are spelled in characters or, if the tokens are pieces, in the fewest pieces.
        silence: A token that may come at the start and after each word.
        silence_probability: The probability of the silence token at each of those places.

    Returns:
        The lexicon.

    Raises:
        InputError: A file cannot be read, an entry is invalid, there are no words or most cannot be
            spelled, or the SentencePiece model or the silence does not suit the tokens.
    """
    table = token_table(tokens)
    spell = choose_spelling(table, sentencepiece)
    if isinstance(words, str | os.PathLike):
        entries = read_lexicon(words, table, spell)
    elif isinstance(words, Mapping):
        entries = given_lexicon(words, table, spell)
    else:
        entries, dropped, _ = pronounce(words, {}, spell)
        report_dropped(dropped, len(entries), "the list", allow_most=False)
    return Lexicon(with_silence(LexiconTable(table, entries), silence, silence_probability))


def with_silence(lexicon: LexiconTable, silence: str | None, probability: float) -> LexiconTable:
    """Return the lexicon with an optional silence between words, unless `silence` is None."""
    if silence is None:
        return lexicon
    tokens = lexicon.tokens
    if silence not in tokens.symbols or tokens.symbols.index(silence) == tokens.blank:
        raise InputError(
            f"The silence {silence!r} is not a token, or is the blank. Name its token."
        )
    if tokens.word_end is not None:
        raise InputError(
            f"These tokens have the word end {tokens.symbols[tokens.word_end]!r}, which already "
            "stands between words. Leave the silence out."
        )
    Rule(float, "between 0 and 1", lambda x: 0 < x < 1).check(
        "The silence probability", probability
    )
    label = tokens.symbols.index(silence) + 1
    return replace(lexicon, silence=label, silence_probability=probability)


def choose_spelling(tokens: TokenTable, sentencepiece: PathLike | None) -> Spell:
    """Return a function that spells words: by SentencePiece, in fewest pieces, or in letters."""
    if sentencepiece is not None:
        return _by_sentencepiece(tokens, sentencepiece)
    if tokens.are_pieces:
        return _by_fewest_pieces(tokens)
    return lambda word: [Pronunciation(labels)] if (labels := tokens.spell(word)) else []


def _piece_labels(tokens: TokenTable) -> tuple[dict[str, int], Callable[[str], str]]:
    """Return the label of each piece, and a function that puts a word in the pieces' case."""
    labels = {x: i + 1 for i, x in enumerate(tokens.symbols) if i != tokens.blank and x != "<unk>"}
    text = "".join(x.lstrip("".join(WORD_STARTS)) for x in labels if x[:1] not in "<[")
    return labels, str.upper if text.isupper() else str.lower if text.islower() else str


def _by_sentencepiece(tokens: TokenTable, path: PathLike) -> Spell:
    from sentencepiece import SentencePieceProcessor

    model = SentencePieceProcessor()
    with open_input(path) as file:
        try:
            model.LoadFromSerializedProto(file.read(_MAX_SENTENCEPIECE_BYTES))
        except RuntimeError:
            raise InputError(
                f"{path} is not a SentencePiece model. Give the .model file."
            ) from None
    labels, in_case = _piece_labels(tokens)
    pieces = model.IdToPiece(list(range(model.GetPieceSize())))
    if (foreign := sum(piece not in labels for piece in pieces)) > max(len(pieces) / 20, 4):
        raise InputError(
            f"{foreign:,} of the {len(pieces):,} pieces in {path} are not among the tokens. "
            "Give the SentencePiece model that the acoustic model was trained with."
        )

    def spell(word: str) -> list[Pronunciation]:
        found = [labels.get(piece, 0) for piece in model.EncodeAsPieces(in_case(word))]
        return [Pronunciation(tuple(found))] if found and all(found) else []

    return spell


def _by_fewest_pieces(tokens: TokenTable) -> Spell:
    labels, in_case = _piece_labels(tokens)
    longest = max(map(len, labels))
    mark = next(piece[0] for piece in labels if len(piece) > 1 and piece[0] in WORD_STARTS)

    @cache
    def warn_once() -> None:
        warnings.warn(
            "With no SentencePiece model, each word is cut into its fewest pieces, which is not "
            "always how the acoustic model cuts it. Give the model with --sentencepiece.",
            WordpathWarning,
            stacklevel=3,
        )

    def spell(word: str) -> list[Pronunciation]:
        warn_once()
        text = mark + in_case(word)
        best: list[list[tuple[int, ...]]] = [[()]]  # the shortest ways to write each prefix
        for end in range(1, len(text) + 1):
            ways = [
                (*way, label)
                for start in range(end - 1, max(end - longest, 0) - 1, -1)
                if (label := labels.get(text[start:end]))
                for way in best[start]
            ]
            fewest = min(map(len, ways), default=0)
            best.append([way for way in ways if len(way) == fewest][:_MOST_SEGMENTATIONS])
        return [Pronunciation(way) for way in best[-1]]

    return spell
