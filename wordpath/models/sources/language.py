"""Finding the language of a CTC model, and the LM that came with it."""

import re
import string
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

from wordpath.base.errors import WordpathWarning
from wordpath.text.tokens.table import TokenTable

_ARPA = re.compile(r"((language_model|lm)/)?[^/]+\.arpa(\.gz|\.bz2|\.xz)?", re.IGNORECASE)
_KENLM = re.compile(r"language_model/[^/]+\.(bin|binary|klm)")
_CARD_LANGUAGE = re.compile(r"^language:(.*(?:\n\s*- .*)*)", re.MULTILINE)
_ENGLISH_NAMES = {"en", "eng", "english"}


def is_english(tokens: TokenTable, languages: Sequence[str] = ()) -> bool:
    """Return whether the English LM suits a model.

    The tokens must be able to spell English. The declared `languages` then decide, or, if there are
    none, the tokens do.
    """
    texts = {piece.decode(errors="ignore").lower() for piece in tokens.label_bytes}
    if not (tokens.spell_words and set(string.ascii_lowercase) <= set("".join(texts))):
        return False
    if languages:
        return all(re.split("[-_]", name.lower())[0] in _ENGLISH_NAMES for name in languages)
    foreign = sum(any(x.isalpha() and not x.isascii() for x in text) for text in texts)
    return " the" in texts and foreign < len(texts) / 20 if tokens.are_pieces else not foreign


def declared_languages(folder: Path) -> list[str]:
    """Return the languages in the front matter of the folder's model card, README.md."""
    card = folder / "README.md"
    parts = card.read_text("utf-8-sig", "replace").split("---") if card.is_file() else []
    found = _CARD_LANGUAGE.search(parts[1]) if len(parts) > 2 and not parts[0].strip() else None
    return re.findall(r"[A-Za-z][\w-]*", found[1]) if found else []


def choose_lm(names: Iterable[str], source: object) -> str | None:
    """Return the name of the ARPA file to use among a model's files, or None if there is none.

    The last name in sorted order wins, so 4gram is preferred to 3gram. If the only LM is a KenLM
    binary, a warning names the model by `source`.
    """
    names = sorted(names)
    if found := list(filter(_ARPA.fullmatch, names)):
        return found[-1]
    for name in filter(_KENLM.fullmatch, names):
        warnings.warn(
            f"{source} has its LM only as the KenLM binary {name}, which is not read. Build a "
            "graph from the ARPA file with `wordpath graph build --model M --lm FILE`.",
            WordpathWarning,
            stacklevel=2,
        )
    return None
