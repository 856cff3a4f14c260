"""Making results from what a search found, cutting them short, and joining those of a recording."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from wordpath.base.arrays import Floats, Ints
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.word_lattice.generate import until
from wordpath.decoder.word_lattice.nbest import best_sentences, joined_lists
from wordpath.decoder.word_lattice.word_align import with_pauses, word_aligned
from wordpath.decoder.words.hotword_forms import as_written
from wordpath.lattice.alternatives import Alternative
from wordpath.lattice.arrays import LatticeArrays
from wordpath.lattice.lattice import Lattice, concatenate
from wordpath.result import Result, Word


class Hypothesis(NamedTuple):
    """The result of one utterance, with what a stream needs to endpoint, cut or refine it."""

    result: Result
    relative_final_cost: float  # This is the best `Path`'s value, divided by the temperature.
    spoken: list[Word]  # These are the words before hotwords get their written forms.
    log_probs: Floats  # These are the scores that were searched.
    start_seconds: float  # This is the time of their first frame.
    lattice: LatticeArrays | None = None  # It is set if one was made, even if the result omits it.
    rows: Ints | None = None  # These are the arcs of the result's path through the lattice.
    written: Sequence[Word] = ()  # These are the words with punctuation, if the model wrote any.


def result_of(spoken: list[Word], setup: SearchSetup) -> Result:
    """Return a result of these words, in which hotwords have their written forms."""
    words = as_written(spoken, setup.hotwords) if setup.hotwords else spoken
    return with_words(Result("", []), words, setup)


def with_words(result: Result, words: list[Word], setup: SearchSetup) -> Result:
    return replace(result, text=setup.graph.joined(word.word for word in words), words=words)


def sentences_of(lattice: LatticeArrays, setup: SearchSetup) -> tuple[list[Alternative], Ints]:
    """Return a lattice's n-best list, and the arcs of its best path."""

    def written(text: str) -> str:
        if not setup.hotwords:
            return text
        return result_of([Word(word, 0, 0, 0) for word in text.split()], setup).text

    options, scorer = setup.options, setup.rescorers.scorer
    return best_sentences(lattice, options.nbest, scorer, options.rescore_weight, written)


def public_lattice(
    lattice: LatticeArrays | None, setup: SearchSetup, start_seconds: float
) -> Lattice | None:
    """Return the lattice as a result holds it, or None unless the options ask for one."""
    if lattice is None or not setup.options.lattice:
        return None
    if setup.graph.reads_transition_ids:
        lattice = word_aligned(lattice, setup.graph, setup.options.lattice_beam, start_seconds)
    return Lattice(lattice)


def cut_short(found: Hypothesis, count: int, seconds: float, setup: SearchSetup) -> Result:
    """Return the result of `found`, cut to its first `count` words, which end by `seconds`."""
    result = with_words(found.result, found.result.words[:count], setup)
    if found.lattice is None or found.rows is None or not setup.options.needs_lattice:
        # With no lattice to cut, only the best sentence is known to end here.
        best = [replace(x, text=result.text, probability=1.0) for x in result.alternatives[:1]]
        return replace(result, alternatives=best)
    lattice = until(found.lattice, found.rows, seconds)
    return replace(
        result,
        alternatives=sentences_of(lattice, setup)[0] if setup.options.nbest else [],
        lattice=public_lattice(lattice, setup, found.start_seconds),
    )


def joined(finals: list[Result], setup: SearchSetup) -> Result:
    """Join a file's utterances into one result, which is rejected only if all of them were."""
    graph, options = setup.graph, setup.options
    accepted = [final for final in finals if not final.rejected]
    mismatches = [final.mismatch for final in accepted or finals if final.mismatch is not None]
    result = Result(
        graph.joined(final.text for final in accepted),
        [word for final in accepted for word in final.words],
        rejected=bool(finals) and not accepted,
        mismatch=(max if accepted else min)(mismatches, default=None),
        slots={name: value for final in accepted for name, value in final.slots.items()},
        language=_main_language(accepted),
    )
    if result.rejected or not options.needs_lattice:
        return result
    lists = [final.alternatives for final in accepted]
    lattices = [final.lattice for final in accepted if final.lattice]
    fill = partial(with_pauses, graph) if graph.reads_transition_ids else list
    lattice = concatenate(lattices, fill) if options.lattice else None
    alternatives = joined_lists(lists, options.nbest, setup.temperature, graph.joined)
    return replace(result, alternatives=alternatives, lattice=lattice)


def _main_language(finals: list[Result]) -> str | None:
    """Return the language in which the most time is spoken."""
    frames = Counter[str | None]()
    for final in finals:
        frames[final.language] += round(100 * sum(x.end - x.start for x in final.words))
    return max(frames, key=frames.__getitem__, default=None)
