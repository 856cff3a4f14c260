"""How a request is decoded, given its hints. A hint that cannot be obeyed gives a warning."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from wordpath.base.errors import InputError, WordpathError, warn
from wordpath.decoder.setup import SearchSetup
from wordpath.engine.engine import Engine
from wordpath.graphs.per_call.hotwords import read_hotwords
from wordpath.graphs.per_call.lists import MAX_LIST_WORDS, checked_list
from wordpath.result import Result
from wordpath.server.service import Service
from wordpath.text.languages import AUTO, find_language

MOST_LANGUAGES = 100

_MOST_LANGUAGE_CHARACTERS = 50
_PROMPT_CHARACTERS = 4000  # Whisper reads only the end of a prompt, and less of it than this.


class Hints(NamedTuple):
    """What a client says of its audio."""

    languages: Sequence[str] = ()
    keywords: Sequence[str] = ()  # These are hotwords that are left out if they cannot be used.
    hotwords: Sequence[str] = ()  # A fault in these is an InputError.
    prompt: str = ""
    detects_language: bool = True  # This applies if neither the client nor the server names one.


class Choice(NamedTuple):
    """The engine that serves a request, and a setup that it prepared."""

    engine: Engine
    setup: SearchSetup
    # If English is only a guess, this makes the choice that follows an `OtherLanguageError`.
    corrected: "Callable[[], Choice] | None" = None

    def language_of(self, result: Result) -> str | None:
        """Return the code of a result's language, or None if it is unknown."""
        return result.language or next(iter(self.engine.languages), None)

    def with_language(self, final: Result) -> Result:
        """Return a final that names its language, whatever the model, unless it has no words."""
        return replace(final, language=self.language_of(final) if final.words else None)


def choose(service: Service, hints: Hints, options: Mapping[str, Any], live: bool) -> Choice:
    """Return how to decode a request that has these options. This blocks, and may load a model.

    The default set-up is at its best in English. So where the language is open, it starts in
    English, and leaves it to Whisper only when it hears another.
    """
    own, names = service.engine, _known(hints.languages, service.engine)
    prepared = partial(_prepared, service, hints, options, live)
    codes = {find_language(name).code for name in names}
    is_open = bool(names) or (hints.detects_language and own.settings.language is None)
    translates = options.get("translate") and own.chooses_language
    if translates and (codes or {*own.languages[:1]}) == {"en"}:
        return prepared(own.detecting())  # English can only be the language to translate into.
    if len(names) == 1:
        return prepared(own.in_language(names[0]))
    if not (is_open and own.chooses_language):
        return prepared(own)
    if translates or own.kind.chooses_language or (codes and "en" not in codes):
        return prepared(own.detecting(names))
    if not own.uses_whisper(service.own_setup(own), live):
        return prepared(own.detecting(names) if names else own)
    guess = prepared(own).setup.with_options({"guesses_english": True})
    return Choice(own, guess, lambda: prepared(own.detecting(names)))


def _known(languages: Sequence[str], own: Engine) -> list[str]:
    """Return those of the languages that the server can recognize."""
    known = []
    for name in dict.fromkeys(x.strip()[:_MOST_LANGUAGE_CHARACTERS] for x in languages):
        try:
            if name.lower() not in ("", AUTO):
                own.in_language(name)
                known.append(name)
        except WordpathError as error:
            warn(f"The language {name!r} is ignored. {error}")
    return known


def _prepared(
    service: Service, hints: Hints, options: Mapping[str, Any], live: bool, engine: Engine
) -> Choice:
    hotwords = [*hints.hotwords, *_usable(hints.keywords, engine)]
    if options.get("translate"):  # The server's own hotwords and grammar are not of a translation.
        setup = engine.prepare(hotwords or None, options=options, live=live)
    else:
        engine, setup = _with_vocabulary(service, engine, hotwords, bool(hints.hotwords))
    prompt = hints.prompt[-_PROMPT_CHARACTERS:].encode(errors="ignore").decode().strip()
    if prompt and not engine.uses_whisper(setup, live):
        warn("The prompt is ignored, because Whisper does not read this speech. Send keywords.")
    return Choice(engine, setup.with_options({**options, "prompt": prompt}))


def _with_vocabulary(
    service: Service, engine: Engine, hotwords: list[str], are_required: bool
) -> tuple[Engine, SearchSetup]:
    """Compile the client's hotwords, or else the server's own hotwords or grammar."""
    try:
        return engine, engine.prepare(hotwords) if hotwords else service.own_setup(engine)
    except InputError as error:
        if are_required and engine.model is service.engine.model:
            raise
        if service.settings.grammar:
            warn(f"The server's own language and grammar are used. {error}")
            return service.engine, service.own_setup(service.engine)
        warn(f"No hotwords are used. {error}")
        return engine, engine.prepare()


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
