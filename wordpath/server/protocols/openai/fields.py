"""The parts of JSON that OpenAI's routes share: errors, languages, usage and log-probabilities."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from starlette.responses import Response

from wordpath.result import Word
from wordpath.text.languages import find_language

Fields = dict[str, Any]

_ERROR_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "2"}}
# Whisper has these names for languages that ISO 639 calls otherwise.
_LANGUAGE_NAMES = {
    "ht": "haitian creole",
    "my": "myanmar",
    "nn": "nynorsk",
    "pa": "punjabi",
    "ps": "pashto",
    "yue": "cantonese",
}


def json_response(fields: Fields, status: int = 200) -> Response:
    # A lone surrogate from a client can only be inside a string, where this is its JSON escape.
    body = json.dumps(fields, ensure_ascii=False).encode(errors="backslashreplace")
    return Response(body, status, _ERROR_HEADERS.get(status), "application/json")


def error_fields(status: int, message: str, **details: str | None) -> Fields:
    kind = "invalid_request_error" if status < 500 else "server_error"
    return {"error": {"message": message, "type": kind, "param": None, "code": None, **details}}


def error_response(status: int, message: str) -> Response:
    """Return an error response in OpenAI's format."""
    return json_response(error_fields(status, message), status)


def language_name(code: str) -> str:
    return _LANGUAGE_NAMES.get(code) or find_language(code).name.lower()


def language_list(codes: Iterable[str | None]) -> list[Fields]:
    return [{"code": code} for code in dict.fromkeys(codes) if code]


def usage(seconds: float) -> Fields:
    return {"type": "duration", "seconds": seconds}


def log_prob(word: Word) -> float:
    return math.log(max(word.confidence, 1e-6))


def pieces(text: str, words: Sequence[Word]) -> Iterator[str]:
    """Cut a text into its words, each with any space before it."""
    end = 0
    for word in words:
        start, end = end, max(text.find(word.word, end), end) + len(word.word)
        yield text[start:end]


def log_probs(text: str, words: Sequence[Word]) -> list[Fields]:
    """Return the entries of `logprobs`. Each token is a word, since confidences are of words."""
    return [
        {"token": piece, "bytes": list(piece.encode(errors="replace")), "logprob": log_prob(word)}
        for piece, word in zip(pieces(text, words), words, strict=True)
    ]
