"""The languages that users name, by their ISO 639 codes or their English names."""

import re
from collections.abc import Collection
from typing import NamedTuple

from wordpath.base.errors import InputError

AUTO = "auto"  # Given as a language, this asks for the language to be detected.

_TAG = re.compile(r"([A-Za-z]{2,3})((?:[-_][A-Za-z0-9_-]+)?)")
# These are withdrawn codes that Whisper, Java and Android still use, and names that ISO 639 lacks.
_ALIASES = {
    "jw": "jv",
    "iw": "he",
    "in": "id",
    "cantonese": "yue",
    "farsi": "fa",
    "greek": "el",
    "malay": "ms",
    "mandarin": "cmn",
    "myanmar": "my",
    "nepali": "ne",
    "nynorsk": "nn",
    "occitan": "oc",
    "punjabi": "pa",
    "swahili": "sw",
}
_RELATIVES = {"fil": "tl"}  # Whisper knows these languages under the code of a near relative.
# These are the scripts of ISO 15924 that regions use, where a language has two. "" is any other.
_REGIONAL_SCRIPTS = {
    "zh": {"": "hans", "tw": "hant", "hk": "hant", "mo": "hant"},
    "yue": {"": "hant", "cn": "hans"},
}
# A client can choose a language's script with these tags.
SCRIPT_TAGS = {
    "zh": ("zh-CN", "zh-TW", "zh-HK", "zh-Hans", "zh-Hant"),
    "sr": ("sr-Cyrl", "sr-Latn"),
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

    @property
    def script(self) -> str:
        """The script that the variant names or implies, such as "hant", or else ""."""
        parts = re.split("[-_]", self.variant)
        regions = _REGIONAL_SCRIPTS.get(self.long_code) or _REGIONAL_SCRIPTS.get(self.code, {})
        named = (part for part in parts if len(part) == 4 and part.isalpha())
        return next(named, None) or next(filter(None, map(regions.get, [*parts, ""])), "")


ENGLISH = Language("en", "eng", "English")


def model_code(language: Language, codes: Collection[str]) -> str | None:
    """Return the one of a model's `codes` under which it knows a language, or None."""
    names = (language.code, language.macrolanguage, _RELATIVES.get(language.code))
    return next((name for name in names if name and name in codes), None)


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
