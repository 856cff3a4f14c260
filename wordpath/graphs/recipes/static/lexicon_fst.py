"""L, the transducer from tokens to words. For an attention model it is called S."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from wordpath.base.errors import InputError
from wordpath.graphs.lexicon.entries import Lexicon, LexiconTable, table_of
from wordpath.graphs.runtime.arrays import EPSILON, ArcList, Fst, arc_list, assemble, starting_at
from wordpath.graphs.transducers.transducer import BACKOFF, Transducer, is_disambiguation

# Words start at _LOOP. They end at _GAP if a space or silence can follow, and otherwise at _LOOP.
_LOOP, _GAP, _BEYOND = range(3)


def lexicon_fst(lexicon: Lexicon, *, disambiguate: bool = True) -> Transducer:
    """Build L, the transducer from tokens to words.

    Args:
        lexicon: The words and their pronunciations.
        disambiguate: Whether to add the disambiguation symbols that let L o G be determinized.
            Homophones, prefixes of other words and silence then end in #1, #2 and so on, and a
            self-loop passes on G's #0.

    Returns:
        A transducer with a path for each pronunciation, which writes its word on the first arc.

    Raises:
        InputError: A token is named like a disambiguation symbol.
    """
    return table_fst(table_of(lexicon), disambiguate=disambiguate)


def table_fst(lexicon: LexiconTable, *, disambiguate: bool = True) -> Transducer:
    """Return L for a lexicon's table, as `lexicon_fst` describes it."""
    tokens = lexicon.tokens
    if clash := next(filter(is_disambiguation, tokens.symbols), None):
        raise InputError(f"The token {clash} is named like a disambiguation symbol. Rename it.")
    ways = list(lexicon.numbered())
    spellings = [way.labels for _, way in ways]
    numbers = list(_marks(spellings, tokens.closing_label)) if disambiguate else [0] * len(ways)
    backoff, backoff_word = len(tokens) + 1, len(lexicon.words) + 1
    last_number = max(numbers) + bool(lexicon.silence)

    has_gap = bool(tokens.closing_label or lexicon.silence)
    end, num_states = (_GAP, _BEYOND + 1) if has_gap else (_LOOP, 1)
    arcs = []
    for (word, way), number in zip(ways, numbers, strict=True):
        labels = (*way.labels, backoff + number) if number else way.labels
        states = [_LOOP, *range(num_states, num_states + len(labels) - 1), end]
        num_states += len(labels) - 1
        arcs.append((_LOOP, labels[0], word, way.cost, states[1]))
        arcs += [(states[i], labels[i], 0, 0.0, states[i + 1]) for i in range(1, len(labels))]
    parts = [arc_list(*zip(*arcs, strict=True))]
    final_cost = np.full(num_states, np.inf)
    final_cost[_LOOP] = 0
    if tokens.word_end is not None:
        parts.append(arc_list(_LOOP, tokens.word_end_label, 0, 0.0, _LOOP))  # extra spaces
    if disambiguate:
        parts.append(arc_list(_LOOP, backoff, backoff_word, 0.0, _LOOP))
    if tokens.closing_label:  # the last word needs no space after it, though G may back off to end
        parts.append(arc_list(_GAP, tokens.closing_label, 0, 0.0, _LOOP))
        final_cost[[_GAP, _BEYOND]] = 0
        if disambiguate:
            parts.append(arc_list([_GAP, _BEYOND], backoff, backoff_word, 0.0, _BEYOND))
    elif lexicon.silence:
        parts += _silence_arcs(lexicon, (backoff + last_number) * disambiguate)
    fst: Fst = starting_at(assemble(parts, final_cost), _GAP if lexicon.silence else _LOOP)
    marks = [f"#{number}" for number in range(last_number + 1)] * disambiguate
    return Transducer(
        fst,
        (EPSILON, *tokens.symbols, *marks),
        (EPSILON, *lexicon.words, *[BACKOFF] * disambiguate),
    )


def silence_costs(lexicon: LexiconTable) -> tuple[float, float]:
    """Return the cost of taking the optional silence, and the cost of skipping it."""
    return -math.log(lexicon.silence_probability), -math.log1p(-lexicon.silence_probability)


def _silence_arcs(lexicon: LexiconTable, mark: int) -> list[ArcList]:
    with_silence, without = silence_costs(lexicon)
    return [
        arc_list(_GAP, 0, 0, without, _LOOP),
        arc_list(_GAP, lexicon.silence, 0, with_silence, _BEYOND),
        arc_list(_BEYOND, mark, 0, 0.0, _LOOP),
    ]


def _marks(spellings: list[tuple[int, ...]], closing: int) -> Iterator[int]:
    """Yield the n of each spelling's disambiguation symbol #n, or 0 if it needs none.

    A spelling needs one if it equals another spelling or is a prefix of one.
    """
    closed = [(*labels, closing) for labels in spellings] if closing else spellings
    counts, seen = Counter(closed), Counter[tuple[int, ...]]()
    prefixes = {labels[:length] for labels in counts for length in range(1, len(labels))}
    for labels in closed:
        seen[labels] += counts[labels] > 1 or labels in prefixes
        yield seen[labels]
