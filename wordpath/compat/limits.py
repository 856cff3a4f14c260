"""Limits on the lists that a client may send."""

from wordpath.base.errors import InputError

MAX_LIST_WORDS, MAX_WORD_CHARACTERS = 10_000, 100  # for a client's hotwords or phrases

MAX_ALTERNATIVES = 100


def checked_list(value: object, name: str) -> list[str]:
    """Return a client's hotwords or phrases, after checking their type and size.

    They must be a list, because the library would treat a string as the path of a file.
    """
    if not (isinstance(value, list) and all(isinstance(entry, str) for entry in value)):
        raise InputError(f"{name} must be a list of strings.")
    words = " ".join(value).split()
    if len(words) > MAX_LIST_WORDS or any(len(word) > MAX_WORD_CHARACTERS for word in words):
        raise InputError(
            f"{name} is over the limit of {MAX_LIST_WORDS:,} words of {MAX_WORD_CHARACTERS} "
            "characters. Shorten it."
        )
    return value
