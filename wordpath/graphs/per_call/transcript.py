"""The graph of one transcript, for alignment. Its words are named by their indices: 0, 1, ..."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.graphs.per_call.grammar import Readable
from wordpath.graphs.runtime.arrays import ArcList, arc_list, assemble
from wordpath.graphs.runtime.graph import RESERVED_WORDS, Graph
from wordpath.graphs.spelling.prefix_tree import WordArcs
from wordpath.graphs.spelling.readings import Speller
from wordpath.text.scripts import join_words, split_unspaced
from wordpath.text.tokens.table import TokenTable
from wordpath.text.transcripts import Field
from wordpath.text.verbalize.words import in_context

MAX_TRANSCRIPT_WORDS = 150_000
MAX_WORD_LENGTH = 200  # characters

# These costs are in the nats of CTC scores. Together the first two exceed what a short word gains
# by matching other speech by chance, and they are less than forcing in a word that is not said.
_FILLER_COST = 10.0  # Each run of speech that the text lacks costs this, except at its ends.
# A skip costs the first, plus the second for each word that it passes over.
_SKIP_COST, _SKIPPED_WORD_COST = 5.0, 1.0

FILLER = "<filler>"  # the token, and the word, for speech that the text lacks


class WrittenWord(NamedTuple):
    """A word of a transcript, as it is shown and as it is looked up."""

    text: str  # includes any lone punctuation beside the word, which has no sound of its own
    spoken: str | None  # the word without that punctuation, or None if the model cannot say it
    aside: int = 0  # This is the same number as `Field.aside`.
    cue: int = 0


def read_transcript(fields: Iterable[Field], speller: Readable) -> list[WrittenWord]:
    """Split a transcript into words, attaching lone punctuation to a neighbouring word."""
    units = (x._replace(text=unit) for x in fields for unit in _units(x.text, speller))
    if len(found := list(islice(units, MAX_TRANSCRIPT_WORDS + 1))) > MAX_TRANSCRIPT_WORDS:
        raise InputError(
            f"The text is over the limit of {MAX_TRANSCRIPT_WORDS:,} words. Align it in chapters."
        )
    words: list[WrittenWord] = []
    opening: list[str] = []
    for (text, aside, cue), placed in zip(found, in_context([x.text for x in found]), strict=True):
        readings = speller.word(placed) if len(text) <= MAX_WORD_LENGTH else []
        if not readings or readings[0]:
            spoken = placed if readings else None
            words.append(WrittenWord(join_words([*opening, text]), spoken, aside, cue))
            opening = []
        elif words:
            words[-1] = words[-1]._replace(text=join_words([words[-1].text, text]))
        else:
            opening.append(text)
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
    words: Sequence[WrittenWord],
    speller: Speller,
    tokens: TokenTable,
    frame_seconds: float,
    may_skip: bool,
) -> Graph:
    """Build the graph that aligns spellable words with a CTC model whose last token is FILLER.

    It is a chain with a branch for each reading of each word. Self-loops on the word-end token fill
    the gaps between words, and a filler state beside each gap takes longer speech.
    """
    ways = [
        (position, speller.writing.joined(reading))
        for position, word in enumerate(words)
        for reading in speller.word(word.spoken or "")
    ]
    place, spellings = np.array([position for position, _ in ways]), [labels for _, labels in ways]
    arcs = WordArcs(place, place + 1, np.arange(len(ways)), place + len(RESERVED_WORDS), 0.0)
    between = np.arange(len(words) + 1)
    parts, num_states = speller.writing.arcs(arcs, spellings, len(between))
    parts.append(arc_list(between, tokens.word_end_label, 0, 0.0, between))
    table = (*RESERVED_WORDS, *map(str, range(len(words))), FILLER)
    parts += _fillers(between, num_states + between, tokens, len(table) - 1)
    num_states += len(between)
    final_cost = np.full(num_states + len(between) * may_skip, np.inf)
    final_cost[len(words)] = 0
    if may_skip:
        costs = np.array([_SKIPPED_WORD_COST * (not word.aside) for word in words])
        parts += _skips(words, costs, between, num_states + between)
        final_cost[: len(words)] = _SKIP_COST + np.cumsum(costs[::-1])[::-1]
    return Graph("lexicon", tokens, frame_seconds, table, assemble(parts, final_cost))


def _fillers(between: Ints, fillers: Ints, tokens: TokenTable, olabel: int) -> list[ArcList]:
    """Return the fillers' arcs. Only the first and the last filler are free to enter.

    Each reads word ends too. Otherwise those two, which can leave at every word end, would take
    long speech more cheaply than the others.
    """
    costs, label = np.where((between == 0) | (between == between[-1]), 0, _FILLER_COST), len(tokens)
    return [
        arc_list(between, label, 0, costs, fillers),
        arc_list(fillers, label, 0, 0.0, fillers),
        arc_list(fillers, tokens.word_end_label, 0, 0.0, fillers),
        arc_list(fillers, 0, olabel, 0.0, between),
    ]


def _skips(
    words: Sequence[WrittenWord], costs: Floats, between: Ints, skipping: Ints
) -> list[ArcList]:
    """Return a second chain that reads nothing, and a free arc past each aside."""
    asides = np.array([(x.start, x.stop) for x in aside_spans(words)], int).reshape(-1, 2)
    return [
        arc_list(between[:-1], 0, 0, _SKIP_COST + costs, skipping[1:]),
        arc_list(skipping[:-1], 0, 0, costs, skipping[1:]),
        arc_list(skipping, 0, 0, 0.0, between),
        arc_list(asides[:, 0], 0, 0, 0.0, asides[:, 1]),
    ]


def aside_spans(words: Sequence[WrittenWord]) -> Iterator[range]:
    """Yield the indices of the words of each aside."""
    for aside, places in groupby(range(len(words)), lambda place: words[place].aside):
        if aside:
            yield range((run := list(places))[0], run[-1] + 1)
