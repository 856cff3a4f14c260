"""Whisper's tokens: its byte pieces, and the special ones that tell it what to do."""

import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.text.tokens.table import TokenTable

TOKENIZER_FILE = "tokenizer.json"
ENGLISH_ONLY_TOKENS = 51864  # A multilingual Whisper has more.

_LANGUAGE_TOKEN = re.compile(r"<\|([a-z]{2,3})\|>")
_ISO_CODES = {"jw": "jv"}  # where Whisper's own code is another
_RULED_OUT = -1e4  # a logit


class Vocabulary:
    """The tokens of a stored Whisper. It is immutable, and safe to share between threads."""

    def __init__(self, folder: Path, header: Mapping[str, Any]) -> None:
        self._tokenizer = parse_tokenizer((folder / TOKENIZER_FILE).read_text("utf-8"))
        self.end_token = self.special("endoftext")  # only special tokens come after it
        self.start_token = self.special("startoftranscript")
        self._suppressed = [x for x in header["suppressed_tokens"] if 0 <= x < self.end_token]
        # The language tokens follow the start token. A model for English alone never reads them.
        self._language_tokens: dict[str, int] = {}
        while header["is_multilingual"]:
            token = self.start_token + 1 + len(self._language_tokens)
            if not (found := _LANGUAGE_TOKEN.fullmatch(self.symbol(token))):
                break
            self._language_tokens[_ISO_CODES.get(found[1], found[1])] = token
        if header.get("is_english_only"):  # Distil-Whisper reads the token, but knows no other.
            self._language_tokens = {x: y for x, y in self._language_tokens.items() if x == "en"}
        self.languages = tuple(self._language_tokens) or ("en",)

    @cached_property
    def table(self) -> TokenTable:
        """The tokens of text, without the special ones."""
        return TokenTable(tuple(map(self.symbol, range(self.end_token))), None, None)

    def symbol(self, token: int) -> str:
        return str(self._tokenizer.id_to_token(token) or "")

    def special(self, *names: str) -> int:
        """Return the special token that has the first of these names."""
        for name in names:
            if (token := self._tokenizer.token_to_id(f"<|{name}|>")) is not None:
                return int(token)
        raise ValueError(f"its tokenizer lacks <|{names[0]}|>")

    def tokenize(self, text: str) -> list[int]:
        ids = self._tokenizer.encode(text, add_special_tokens=False).ids
        return [token for token in ids if token < self.end_token]

    def prompt(self, code: str, task: str = "transcribe") -> list[int]:
        """Return the tokens that ask to transcribe or to translate speech in this language."""
        known = self._language_tokens
        asked = [known[code], self.special(task)] if known else []
        return [self.start_token, *asked, self.special("notimestamps")]

    def language_log_probs(self, logits: Floats) -> dict[str, float]:
        """Return each language's log-probability, from the logits that follow the start token."""
        own = logits[list(self._language_tokens.values()) or [0]]
        return dict(zip(self.languages, log_softmax(own).tolist(), strict=True))

    def text_logits(self, logits: Floats) -> Floats:
        """Rule out, in place, the special tokens and the symbols that stand for other sounds."""
        logits[..., self._suppressed] = _RULED_OUT
        return logits[..., : self.end_token + 1]


def parse_tokenizer(text: str) -> Any:
    """Return the tokenizer that the JSON describes, ready to encode, or raise ValueError."""
    from tokenizers import Tokenizer

    try:
        tokenizer = Tokenizer.from_str(text)
        # Version 0, which transformers still needs, has no separate step for this.
        return tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
    except Exception as error:  # version 0 raises no class of its own
        raise ValueError(str(error)) from None


def log_softmax(logits: Floats) -> Floats:
    lowered = logits - logits.max(axis=-1, keepdims=True)
    return np.asarray(lowered - np.log(np.exp(lowered).sum(axis=-1, keepdims=True)))
