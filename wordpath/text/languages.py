"""The languages that users name, by their ISO 639 codes or their English names."""

import re
from typing import NamedTuple

from wordpath.base.errors import InputError

AUTO = "auto"  # Given as a language, this asks for the language to be detected.

_TAG = re.compile(r"([A-Za-z]{2,3})((?:[-_][A-Za-z0-9_-]+)?)")
# Withdrawn codes that Whisper, Java and Android still use, and names that ISO 639 words otherwise.
_ALIASES = {
    "jw": "jv",
    "iw": "he",
    "in": "id",
    "cantonese": "yue",
    "farsi": "fa",
    "greek": "el",
    "malay": "ms",
    "mandarin": "cmn",
    "nepali": "ne",
    "punjabi": "pa",
    "swahili": "sw",
}


class Language(NamedTuple):
    """A language, with the codes by which models know it."""

    code: str  # This has two letters if the language has such a code, as in "de", or else three.
    long_code: str  # ISO 639-3, as in "deu"
    name: str  # This is the English name.
    macrolanguage: str = ""  # the code of the group that it belongs to, as "zh" is for Mandarin
    variant: str = ""  # what followed the code, in lower case: "tw" for zh-TW

    @property
    def is_english(self) -> bool:
        return self.code == "en"


ENGLISH = Language("en", "eng", "English")


def optional_language(given: object) -> Language | None:
    """Return the language with this code or name, or None if `given` is None."""
    return None if given is None else find_language(given)


def find_language(given: object) -> Language:
    """Return the language with this code or English name, such as de, deu, de-AT or German."""
    text = given.strip() if isinstance(given, str) else ""
    if text.lower() == ENGLISH.code:  # the tables take a sixth of a second to load
        return ENGLISH
    from iso639 import Lang, is_language

    tag = _TAG.fullmatch(text)
    key, variant = (tag[1].lower(), tag[2][1:].lower()) if tag else (text.lower(), "")
    key = _ALIASES.get(key, key)
    found = next((Lang(x) for x in (key, key.title()) if x and is_language(x)), None)
    if found is None or not found.pt3:
        raise InputError(
            f"The language {given!r} is not known. Give its ISO 639 code, such as de for German."
        )
    group = found.macro()
    name = re.sub(r" \(.*\)|^Modern ", "", found.name)
    return Language(
        found.pt1 or found.pt3, found.pt3, name, (group.pt1 or group.pt3) if group else "", variant
    )
