"""Forced alignment: the best path to the end of a transcript's graph."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.decoder.viterbi.search import NoPathError, Path, Search
from wordpath.graphs.runtime.arrays import Fst
from wordpath.graphs.runtime.graph import Graph
from wordpath.settings import SearchOptions

Scores = Callable[[], Iterable[Floats]]  # each call yields all the frames again, in blocks


def forced_path(graph: Graph, scores: Scores, attempts: Sequence[SearchOptions]) -> Path | None:
    """Return the best path to a final state, or None if no attempt reaches one.

    The search is run with each of the options in `attempts` in turn, until one succeeds.
    """
    for options in attempts:
        search = Search(graph, options)
        try:
            for block in scores():
                search.advance(block)
            search.end_word()
        except NoPathError:
            continue
        if (path := search.best_path()).is_whole:
            return path
    return None


def fewest_frames(fst: Fst) -> int:
    """Return the fewest frames that any path to a final state consumes, given that one exists."""
    first_arc, final = fst.first_arc.tolist(), (fst.final_cost < np.inf).tolist()
    reads, next_state = (fst.arcs["ilabel"] > 0).tolist(), fst.arcs["next_state"].tolist()
    seen, now, frames = bytearray(fst.num_states), [0], 0
    while now:
        later: list[int] = []
        for state in now:  # the list grows to its epsilon closure during the loop
            if final[state]:
                return frames
            if not seen[state]:
                seen[state] = True
                for arc in range(first_arc[state], first_arc[state + 1]):
                    (later if reads[arc] else now).append(next_state[arc])
        now, frames = later, frames + 1
    return frames


def check_length(graph: Graph, num_frames: int, num_words: int) -> None:
    """Raise InputError if the audio has too few frames for any path through the graph."""
    # The last word's word-end token needs no frame of audio: `Search.end_word` supplies one.
    needed = fewest_frames(graph.fst) - graph.search_applies_ctc
    if needed > num_frames:
        raise InputError(
            f"The text is too long for its audio. Even at the model's quickest its {num_words:,} "
            f"words take {needed * graph.frame_seconds:.2f} s, and the audio has "
            f"{num_frames * graph.frame_seconds:.2f} s. Check that the two belong together, and "
            "that the recording is whole."
        )
