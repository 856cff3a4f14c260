"""Results as the fields of Vosk's JSON, and as the texts that its library returns.

The white space is Vosk's too, because many programs cut words out of these texts by position.
"""

import json
from itertools import groupby, islice
from typing import Any
from xml.sax.saxutils import escape

from wordpath.lattice.alternatives import Alternative
from wordpath.lattice.arrays import LatticeArrays
from wordpath.lattice.lattice import arrays_of
from wordpath.result import Result, Word
from wordpath.text.filler import FILLER

Fields = dict[str, Any]

# These are returned when there has been no audio since the last result.
NO_TEXT = '{"text": ""}'
NO_ALTERNATIVES = '{"alternatives" : [{"text": "", "confidence" : 1.0}] }'
_NLSML = '<?xml version="1.0"?>\n<result grammar="default">\n{}</result>\n'
NO_NLSML = _NLSML.format(
    '<interpretation confidence="1.0">\n<instance/>\n<input><noinput/></input>\n</interpretation>\n'
)


def as_json(value: object, depth: int = 0) -> str:
    """Write JSON with sorted keys, each on a line of its own, and numbers with six decimals."""
    indent = "  " * depth
    if isinstance(value, dict):
        lines = (f'{indent}  "{x}" : {as_json(value[x], depth + 1)}' for x in sorted(value))
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list):
        return f"[{', '.join(as_json(each, depth + 1) for each in value)}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else f"{value:f}"


def as_nlsml(sentences: list[Fields]) -> str:
    """Write the entries of `alternatives` in NLSML, which is the XML that MRCP servers return."""
    return _NLSML.format(
        "".join(
            f'<interpretation grammar="default" confidence="{each["confidence"]:g}">\n'
            f'<input mode="speech">{escape(each["text"])}</input>\n'
            f"<instance>{escape(each['text'])}</instance>\n</interpretation>\n"
            for each in sentences
        )
    )


def word_fields(word: Word) -> Fields:
    """Return a word as Vosk's JSON has it."""
    numbers = {"start": word.start, "end": word.end, "conf": word.confidence}
    fields = {"word": word.word, **{name: round(x, 3) for name, x in numbers.items()}}
    return fields | ({"speaker": word.speaker} if word.speaker else {})


def text_fields(result: Result, text_key: str, words_key: str | None) -> Fields:
    """Return a result's text, and its words if they have a key and there are any."""
    words = list(map(word_fields, result.words))
    return {text_key: result.text} | ({words_key: words} if words_key and words else {})


def alternatives(result: Result, count: int, with_words: bool) -> list[Fields]:
    """Return the best sentences. Without a lattice, only the first has its words' times."""
    if not (with_words and result.lattice):
        best, *others = result.alternatives or [Alternative(result.text, 0, 0, 0)]
        first = text_fields(result, "text", "result" if with_words else None)
        rest = ({"text": each.text, "confidence": _confidence(each)} for each in others)
        return [first | {"confidence": _confidence(best)}, *rest]
    lattice, found = arrays_of(result.lattice), []
    for rows in islice(lattice.paths(), count):
        sentence, words = lattice.alternative(rows), _timed_words(lattice, rows.tolist())
        fields: Fields = {"text": sentence.text, "confidence": _confidence(sentence)}
        found.append(fields | ({"result": words} if words else {}))
    return found


def _confidence(sentence: Alternative) -> float:
    """Return the sentence's log-likelihood, which Vosk calls its confidence. It is never -0.0."""
    return 0.0 - sentence.cost


def _timed_words(lattice: LatticeArrays, rows: list[int]) -> list[Fields]:
    arcs, words = lattice.arcs, []
    for word, same in groupby(filter(arcs.word.__getitem__, rows), arcs.word.__getitem__):
        text, run = lattice.words[word], list(same)
        for first, last in [(run[0], run[-1])] if text == FILLER else zip(run, run, strict=True):
            start, end = (round(max(x, 0.0), 3) for x in (arcs.start[first], arcs.end[last]))
            words.append({"word": text, "start": start, "end": end})
    return words
