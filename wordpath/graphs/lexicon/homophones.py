"""English homophones, from CMUdict.

A character model spells what it hears as the likeliest word in running text: "for", where a grammar
of digits says "four". So a grammar accepts the spellings of a word's homophones too.
"""

from functools import cache

from wordpath.base.english import english_data


@cache
def _homophones() -> dict[str, list[str]]:
    text = english_data().dictionary.read_text("utf-8")
    first: dict[str, str] = {}
    shared: dict[str, list[str]] = {}
    for line in text.splitlines():
        word, _, phones = line.partition(" ")
        # Only each word's main pronunciation: the variants, "word(2)", are mostly reduced forms.
        if word[-1] != ")" and (earlier := first.setdefault(phones, word)) is not word:
            shared.setdefault(phones, [earlier]).append(word)
    return {word: group for group in shared.values() for word in group}


def homophones(word: str) -> list[str]:
    """Return the other English words that have the same main pronunciation, in lower case."""
    return [other for other in _homophones().get(word.lower(), []) if other != word.lower()]
