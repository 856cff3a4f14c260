"""How bad it is to end a subtitle, or one of its lines, between two words.

The lists of words are for English, apart from the articles of a few other languages.
"""

import re

from wordpath.result import Word
from wordpath.text.scripts import ends_clause, ends_sentence

PAUSE_SECONDS = 0.6  # A pause this long is as good a place for a break as the end of a sentence.

_CLAUSE_COST, _PHRASE_COST, PLAIN_COST = 0.4, 1.2, 3.0
_DANGLING_COST = 2.0  # A break costs this more after a word that belongs with the next.
_BOND_COST = 12.0  # It costs this more after an article, or inside a name or a number.

_ARTICLE = re.compile(
    r"(?i)(a|an|the|mr|mrs|ms|dr|st|der|die|das|ein|eine|el|la|le|les|los|las|il|un|una|une)\.?"
)
_OPENS_PHRASE = re.compile(
    "(?i)and|but|or|nor|so|if|as|because|although|though|unless|until|while|when|where|whether|"
    "that|which|who|than|since|about|above|after|against|among|around|at|before|behind|below|"
    "between|by|during|for|from|in|into|like|of|on|onto|over|through|to|towards?|under|upon|"
    "with|within|without"
)
_LEADS = re.compile("(?i)his|her|its|my|our|their|your|i")
_NUMBER = re.compile(
    r"(?i)\W?\d.*|(zero|one|two|three|four|five|six|seven|eight|nine|ten|eleven|twelve|\w+teen|"
    r"(twen|thir|for|fif|six|seven|eigh|nine)ty|hundred|thousand|[mb]illion)(-\w+)?"
)
_PRONOUN = re.compile(r"I(\W.*)?")


def break_cost(before: Word, after: Word) -> float:
    left, right = before.word, after.word
    if ends_sentence(left):
        return 0.0
    haste = min(max(1 - (after.start - before.end) / PAUSE_SECONDS, 0), 1)
    if ends_clause(left):
        return _CLAUSE_COST * haste
    cost = haste * (_PHRASE_COST if _OPENS_PHRASE.fullmatch(right) else PLAIN_COST)
    is_dangling = bool(_OPENS_PHRASE.fullmatch(left) or _LEADS.fullmatch(left))
    return cost + _DANGLING_COST * is_dangling + _BOND_COST * are_bound(left, right)


def are_bound(left: str, right: str) -> bool:
    """Return whether the first word is an article, or both are in one name or number.

    A number includes what it counts, and a name includes its number, as in "June 21st".
    """
    if _ARTICLE.fullmatch(left):
        return True
    if _NUMBER.fullmatch(left):
        is_inside = right == "and" and left in ("hundred", "thousand")
        return is_inside or not _OPENS_PHRASE.fullmatch(right)
    return _is_name(left) and (_is_name(right) or right[:1].isdigit())


def _is_name(word: str) -> bool:
    return word[:1].isupper() and not _PRONOUN.fullmatch(word)
