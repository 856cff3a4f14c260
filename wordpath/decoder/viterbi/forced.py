"""Forced alignment: the best path to the end of a transcript's graph."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.decoder.options import SearchOptions
from wordpath.decoder.viterbi.search import NoPathError, Path, Search
from wordpath.decoder.words.phones import transition_ids
from wordpath.graphs.runtime.arrays import Fst, frozen
from wordpath.graphs.runtime.graph import RESERVED_WORDS, Graph
from wordpath.hmm_system.system import HmmSystem

Scores = Callable[[], Iterable[Floats]]  # gives all the frames anew, in blocks


def forced_path(graph: Graph, scores: Scores, attempts: Sequence[SearchOptions]) -> Path | None:
    """Each of the attempts is made in turn, until one reaches a final state."""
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
    """That a path to a final state reads, if any path gets there."""
    first_arc, final = fst.first_arc.tolist(), (fst.final_cost < np.inf).tolist()
    reads, next_state = (fst.arcs["ilabel"] > 0).tolist(), fst.arcs["next_state"].tolist()
    seen, now, frames = bytearray(fst.num_states), [0], 0
    while now:
        later: list[int] = []
        for state in now:  # which grows by what epsilons reach
            if final[state]:
                return frames
            if not seen[state]:
                seen[state] = True
                for arc in range(first_arc[state], first_arc[state + 1]):
                    (later if reads[arc] else now).append(next_state[arc])
        now, frames = later, frames + 1
    return frames


def check_length(graph: Graph, num_frames: int, num_words: int) -> None:
    # The last word needs no word end.
    needed = fewest_frames(graph.fst) - graph.search_applies_ctc
    if needed > num_frames:
        raise InputError(
            f"The text is too long for its audio. Even at the model's quickest its {num_words:,} "
            f"words take {needed * graph.frame_seconds:.2f} s, and the audio has "
            f"{num_frames * graph.frame_seconds:.2f} s. Check that the two belong together, and "
            "that the recording is whole."
        )


def kaldi_attempts(acoustic_scale: float, beam: float, retry_beam: float) -> list[SearchOptions]:
    """Kaldi scales the scores down where we scale the graph up, so its beams are scaled too."""
    return [
        SearchOptions(1 / acoustic_scale, 0, 0, each / acoustic_scale, 1_000_000, math.inf, 1)
        for each in ([beam, retry_beam] if retry_beam > beam else [beam])
    ]


def align_transitions(
    fst: Fst, system: HmmSystem, costs: Floats, scores: Scores, attempts: Sequence[SearchOptions]
) -> Ints:
    """Kaldi's gmm-align-compiled. `costs` are the transition-ids', which the FST lacks."""
    arcs = fst.arcs.copy()
    if arcs["ilabel"].max(initial=0) >= len(costs):
        raise InputError("Its graph was compiled for another model. Compile it again.")
    arcs["cost"] += costs[arcs["ilabel"]]
    arcs["olabel"] = 0
    weighted = fst._replace(arcs=frozen(arcs))
    graph = Graph("hmm", system.tokens, 0.01, RESERVED_WORDS, weighted, hmm=system.labels)
    if (path := forced_path(graph, scores, attempts)) is None:
        raise InputError(
            "No path reached the end of the transcript, even with the retry beam. Check that the "
            "text is what is said, and not too long for the audio, or widen --retry-beam."
        )
    return transition_ids(path.steps, system.model.transitions, path.num_frames)
