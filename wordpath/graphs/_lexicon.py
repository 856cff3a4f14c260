"""Reading lexicons: words and the tokens that they are made of."""

import math
import re
from typing import NamedTuple

from wordpath._errors import InputError
from wordpath._files import PathLike, read_lines
from wordpath._tokens import TokenTable

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")  # CMUdict's WORD(2)


class Pronunciation(NamedTuple):
    labels: tuple[int, ...]
    cost: float = 0.0


Lexicon = dict[str, list[Pronunciation]]


def read_lexicon(path: PathLike, tokens: TokenTable) -> Lexicon:
    """Lines of `word [probability] token...`. A word alone on its line is spelled."""
    labels = {**tokens.letters, **{name: i + 1 for i, name in enumerate(tokens.symbols)}}
    if tokens.blank is not None:
        del labels[tokens.symbols[tokens.blank]]
    lexicon: Lexicon = {}
    for number, line in read_lines(path):
        word, *fields = line.split()
        if word.startswith(";;;"):
            continue
        word = _VARIANT.sub("", word)
        try:
            pronunciation = _parse(word, fields, labels, tokens)
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        lexicon.setdefault(word, []).append(pronunciation)
    if not lexicon:
        raise InputError(f"{path} has no entries. Write a word and its tokens on each line.")
    return lexicon


def _parse(
    word: str, fields: list[str], labels: dict[str, int], tokens: TokenTable
) -> Pronunciation:
    cost = 0.0
    if fields and fields[0] not in labels and re.fullmatch(r"\d*\.?\d+(e-?\d+)?", fields[0]):
        probability = float(fields.pop(0))
        if not 0 < probability <= 1:
            raise ValueError(f"the probability {probability} must be above 0 and at most 1.")
        cost = -math.log(probability)
    if fields and labels.get(fields[-1]) == tokens.word_end_label:
        fields.pop()  # the graph adds the word end itself
    if not fields:
        if (spelled := tokens.spell(word)) is None:
            raise ValueError(f"the model's tokens cannot spell {word!r}. List its tokens after it.")
        return Pronunciation(spelled, cost)
    if unknown := [field for field in fields if field not in labels]:
        raise ValueError(
            f"{unknown[0]!r} is not a token of the model. Write each word in its tokens, parted "
            f"by spaces: {' '.join(tokens.symbols[:40])}{' ...' * (len(tokens) > 40)}"
        )
    return Pronunciation(tuple(labels[field] for field in fields), cost)
