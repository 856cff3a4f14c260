"""The graph of one transcript, for alignment. Its words are named by their indices: 0, 1, ..."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wordpath.base.errors import InputError
from wordpath.graphs.per_call.grammar import Readable
from wordpath.graphs.runtime.arrays import arc_list, assemble
from wordpath.graphs.runtime.graph import RESERVED_WORDS, Graph
from wordpath.graphs.spelling.prefix_tree import WordArcs
from wordpath.graphs.spelling.readings import Speller
from wordpath.text.scripts import join_words, split_unspaced
from wordpath.text.tokens.table import TokenTable

MAX_TRANSCRIPT_WORDS = 150_000
MAX_WORD_LENGTH = 200  # characters


class WrittenWord(NamedTuple):
    """A word of a transcript, as it is shown and as it is looked up."""

    text: str  # includes any lone punctuation beside the word, which has no sound of its own
    spoken: str | None  # the word without that punctuation, or None if the model cannot say it


def read_transcript(text: str, speller: Readable) -> list[WrittenWord]:
    """Split a transcript into words, attaching lone punctuation to a neighbouring word."""
    fields = [unit for field in text.split() for unit in _units(field, speller)]
    if len(fields) > MAX_TRANSCRIPT_WORDS:
        raise InputError(
            f"The text is over the limit of {MAX_TRANSCRIPT_WORDS:,} words. Align it in chapters."
        )
    words: list[WrittenWord] = []
    opening: list[str] = []
    for field in fields:
        readings = speller.word(field) if len(field) <= MAX_WORD_LENGTH else []
        if not readings or readings[0]:
            words.append(WrittenWord(join_words([*opening, field]), field if readings else None))
            opening = []
        elif words:
            words[-1] = words[-1]._replace(text=join_words([words[-1].text, field]))
        else:
            opening.append(field)
    if not words:
        raise InputError("The text has no words. Give what is said in the recording.")
    return words


def _units(field: str, speller: Readable) -> list[str]:
    """Split text in a script without spaces into characters, so that each gets its own time.

    The text stays whole if a lexicon lists it, or if none of its characters can be pronounced.
    """
    units = split_unspaced(field)
    is_listed = len(units) == 1 or (not isinstance(speller, Speller) and speller.word(field))
    return [field] if is_listed or not any(map(speller.word, units)) else units


def ctc_transcript_graph(
    words: Sequence[str], speller: Speller, tokens: TokenTable, frame_seconds: float
) -> Graph:
    """Build the graph that aligns one transcript with a CTC model.

    It is a chain with a branch for each reading of each word. Self-loops on the word-end token fill
    the gaps between words.
    """
    ways = [
        (position, speller.writing.joined(reading))
        for position, word in enumerate(words)
        for reading in speller.word(word)
    ]
    place, spellings = np.array([position for position, _ in ways]), [labels for _, labels in ways]
    arcs = WordArcs(place, place + 1, np.arange(len(ways)), place + len(RESERVED_WORDS), 0.0)
    between = np.arange(len(words) + 1)
    parts, num_states = speller.writing.arcs(arcs, spellings, len(between))
    parts.append(arc_list(between, tokens.word_end_label, 0, 0.0, between))
    fst = assemble(parts, np.where(np.arange(num_states) == len(words), 0, np.inf))
    return Graph(
        "lexicon", tokens, frame_seconds, (*RESERVED_WORDS, *map(str, range(len(words)))), fst
    )
