"""The language and the keywords that a request may give. What cannot be obeyed gives a warning."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from wordpath.base.errors import InputError, WordpathError, warn
from wordpath.decoder.setup import SearchSetup
from wordpath.engine.engine import Engine
from wordpath.graphs.per_call.hotwords import read_hotwords
from wordpath.graphs.per_call.lists import MAX_LIST_WORDS, checked_list
from wordpath.result import Result
from wordpath.server.service import Service
from wordpath.text.languages import AUTO, find_language

_MOST_LANGUAGE_CHARACTERS = 50


class Choice(NamedTuple):
    """The engine that serves a request, and a setup that it prepared."""

    engine: Engine
    setup: SearchSetup

    def language_of(self, result: Result) -> str | None:
        """Return the code of a result's language, or None if it is unknown."""
        return result.language or next(iter(self.engine.languages), None)


def choose(
    service: Service,
    languages: Sequence[str],
    keywords: Sequence[str],
    hotwords: Sequence[str] = (),
) -> Choice:
    """Return how to decode a request. This blocks, and may load a model.

    The audio is in one of `languages`, if any are given. `keywords` are hotwords that are left out
    if they cannot be used, whereas a fault in `hotwords` is an InputError.
    """
    engine = _engine_for(service.engine, languages)
    usable = _usable(keywords, engine)
    try:
        if hotwords or usable:
            return Choice(engine, engine.prepare([*hotwords, *usable]))
        return Choice(engine, service.own_setup(engine))
    except InputError as error:
        if hotwords and engine.model is service.engine.model:
            raise
        if service.settings.grammar:
            warn(f"The server's own language and grammar are used. {error}")
            return Choice(service.engine, service.own_setup(service.engine))
        warn(f"No hotwords are used. {error}")
        return Choice(engine, engine.prepare())


def _engine_for(own: Engine, languages: Sequence[str]) -> Engine:
    """Return the engine for the first language, or `own` if its language is among them."""
    names = [
        x[:_MOST_LANGUAGE_CHARACTERS] for x in languages if x.strip().lower() not in ("", AUTO)
    ]
    if not names:
        return own
    chosen = next((x for x in names if _code(x) in own.languages[:1]), names[0])
    if len(names) > 1:
        warn(f"The server does not tell languages apart, and takes the audio to be in {chosen!r}.")
    try:
        return own.in_language(chosen)
    except WordpathError as error:
        warn(f"The language {chosen!r} is ignored. {error}")
        return own


def _code(name: str) -> str:
    """Return the bare code for a name such as en-US or English, or else the name itself."""
    with suppress(InputError):
        return find_language(name).code
    return name


def _usable(keywords: Sequence[str], engine: Engine) -> list[str]:
    """Return the keywords that are valid hotwords and fit in the limit. Warn of the others."""
    usable, faults, words = [], [], 0
    for keyword in keywords:
        if (words := words + max(len(keyword.split()), 1)) > MAX_LIST_WORDS:
            warn(f"Only the first {MAX_LIST_WORDS:,} words of the keywords are used.")
            break
        try:
            if read_hotwords(checked_list([keyword], "A keyword"), engine.graph):
                usable.append(keyword)
        except InputError as error:
            faults.append(str(error))
    if faults:
        warn(f"{len(faults)} of the keywords cannot be used. {faults[0]}")
    return usable
