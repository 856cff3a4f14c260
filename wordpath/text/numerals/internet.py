"""Writing e-mail and web addresses that were said with "at", "dot" and "slash"."""

import re

from wordpath.text.numerals import patterns as say
from wordpath.text.numerals.context import FUNCTION_WORD, Said

PROVIDERS = "gmail|yahoo|hotmail|outlook|icloud|aol|protonmail"

_SIGNS = {"dot": ".", "underscore": "_", "dash": "-", "hyphen": "-", "slash": "/", "forward": ""}
_NUMBER = f"(?:{say.UNDER_100} {say.LAST_PAIR}|{say.TWO_DIGITS}|{say.REPEATED}(?: {say.REPEATED})*)"
# A name is one word, or is spelled. It may end in a number.
_WORD = rf"(?:[a-z](?: [a-z]\b)+|(?!{FUNCTION_WORD}|dot\b)[a-z][a-z-]*\b)(?: {_NUMBER})?"
_NAME = f"{_WORD}(?: (?:underscore|dash|hyphen) (?:{_WORD}|{_NUMBER}))*"
_DOTTED = f"{_NAME}(?:,? dot,? {_NAME})*"
_HOST = rf"{_DOTTED},? dot,? (?:com|org|net|edu|gov|io|co|uk|de|fr|ca|au|eu|ai|info|dev|app)\b"
EMAIL = f"(?P<user>{_DOTTED}),? at,? (?!w w w|www)(?P<host>{_HOST})(?! slash| dot)"
WEB = f"{_HOST}(?:,? (?:forward )?slash {_DOTTED})*"

_OF_MAIL = r"\b(?:e ?-?mail\w*|mail|write|send|sent|forward|contact|cc|address|reply)\b"
_BEFORE_USER = rf"{FUNCTION_WORD}|\w+'s|e ?-?mail|contact|cc|copy|invite|use|try|address"


def email(said: Said) -> str | None:
    """There is no e-mail address in "the form is online at example dot com"."""
    user, host = _joined(said["user"]), _joined(said["host"])
    is_mail = re.match(PROVIDERS, host) or re.search(r"[._\d]", user) or said.is_near(_OF_MAIL)
    # In "john smith at gmail dot com" the address may have started earlier.
    is_whole = said.match.start() == 0 or said.follows(_BEFORE_USER) or said.follows(r"\w+(?=,)")
    return f"{user}@{host}" if is_mail and is_whole else None


def web(said: Said) -> str:
    return _joined(said.text)


def _joined(text: str) -> str:
    text = re.sub(f"(?<= )(?!o )(?:{_NUMBER})", lambda x: say.digits(x[0]), text.replace(",", ""))
    return "".join(_SIGNS.get(word, word) for word in text.split())
