"""The beam search of one utterance, which consumes frames as they arrive."""

import copy
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from wordpath.base.arrays import Bools, Floats, Ints
from wordpath.base.errors import InputError, WordpathError
from wordpath.decoder.viterbi import records
from wordpath.decoder.viterbi.kernels import ctc, static
from wordpath.decoder.viterbi.kernels.lm import lm_step
from wordpath.decoder.viterbi.kernels.path import add_end_links, best_tokens, trace_back
from wordpath.decoder.viterbi.kernels.prune import compact_steps, count_descendants, prune_links
from wordpath.decoder.viterbi.records import (
    CANDIDATE,
    LINK,
    NO_STEP,
    STATUS,
    STEP,
    TOKEN,
    KernelOptions,
    Network,
    Workspace,
)
from wordpath.graphs.runtime.arrays import NO_FST, Fst, Records
from wordpath.graphs.runtime.graph import ONLY_AT_START, Graph
from wordpath.settings import SearchOptions

MAX_TOKENS = 1 << 22  # This bounds the tokens of one frame, before pruning.
MAX_STEPS = 1 << 25  # This bounds the traceback steps that are alive at once.
MAX_LINKS = 1 << 25

_FIRST_TOKENS = 1 << 9
_FIRST_STEPS = 1 << 12
_STEPS_PER_TOKEN = 24  # Each token has this many steps reserved. A frame that runs out is redone.
_FIRST_LINKS = 1 << 15
_CANDIDATES = 128
_HOT_TOKEN_BEAM = 14.0


class NoPathError(InputError):
    pass


class Path(NamedTuple):
    """A path through the graph, as traced back from one token."""

    steps: Records  # The steps are in time order.
    cost: float
    # The best cost with final costs minus the best without, as in Kaldi's endpointing. It is
    # infinite if no token is in a final state, and the path is then the best unfinished one.
    relative_final_cost: float
    is_whole: bool  # whether it ends in a final state, and `cost` includes the final cost
    num_frames: int


class Trellis(NamedTuple):
    """The links of all complete paths within the lattice beam. They all end at the last node."""

    links: Records
    alpha: Floats  # Each node has the cost of the best path from the start.
    beta: Floats  # Each node has the cost of the best path to the end, minus the best total cost.
    beam: float
    is_whole: bool


class Search:
    """A Viterbi beam search over one utterance. It owns the kernels' arrays, and grows them."""

    def __init__(
        self,
        graph: Graph,
        options: SearchOptions,
        hot: Fst = NO_FST,
        history: Sequence[int] = (),
        lattice_beam: float = 0.0,
        hot_entries: Bools = ONLY_AT_START,
    ) -> None:
        """Start a search, with the hotwords' FST `hot` alongside the graph.

        The LM starts both at the beginning of a sentence and after the words `history`, and the
        better fit wins. If `lattice_beam` is above 0, the search also records links for a lattice.
        """
        blank = graph.tokens.blank_label if graph.search_applies_ctc else 0
        self._net = Network(
            graph.fst,
            graph.lm,
            hot,
            hot_entries[: len(hot_entries) * bool(hot.num_states)],
            blank,
            np.maximum(graph.columns, 0),
        )
        self._settings = KernelOptions(
            float(options.lm_weight),
            float(options.word_cost),
            float(options.blank_penalty),
            float(options.beam),
            float(options.token_beam),
            float(max(options.token_beam, _HOT_TOKEN_BEAM if hot.num_states else 0)),
            math.log(options.blank_skip) if options.blank_skip < 1 else math.inf,
            int(options.max_active),
            int(min(options.min_active, options.max_active)),
            len(graph.words),
            float(lattice_beam),
            graph.tokens.word_end_label,
        )
        self._width = len(graph.tokens)
        lm_states = {graph.lm.start}
        if graph.has_lm and history:
            lm_state = 0
            for word in history:
                lm_state = lm_step(graph.lm, lm_state, word)[1]
            lm_states.add(lm_state)
        tokens, status = np.empty(_FIRST_TOKENS, TOKEN), np.zeros(1, STATUS)
        for index, lm_state in enumerate(sorted(lm_states)):
            tokens[index] = 0, graph.start, lm_state, 0, NO_STEP, 0, -1, -1, 0, False, False
        fields = status[0]
        fields["frame"], fields["num_tokens"], fields["beam"] = -1, len(lm_states), math.inf
        fields["first_node"], fields["least_beam"] = 1, math.inf if options.min_active else 0
        links = np.empty(_FIRST_LINKS if lattice_beam else 0, LINK)
        steps = np.empty(_FIRST_STEPS, STEP)
        self._work = self._workspace(status, tokens, steps, links)

    def advance(self, log_probs: Floats) -> None:
        """Consume (frames, tokens) log-probabilities, none of them NaN."""
        assert log_probs.shape[1] == self._width  # the kernels check no bounds
        frames = as_kernel_scores(log_probs)
        advance = ctc.advance if self._net.blank else static.advance
        while True:
            frames = frames[advance(self._net, self._settings, self._work, frames) :]
            if (fault := self._work.status["fault"][0]) == records.OK:
                return
            self._recover(fault)

    def log_probs(self, frames: Floats) -> Floats:
        """Return the score of each token in each of the frames that the search has consumed."""
        return frames

    def end_word(self) -> None:
        """Let the last word end with the audio, even if the model has not yet emitted a word end.

        This consumes one extra frame, in which the word-end token and the blank both cost nothing.
        That frame has no beam, because a finished word must not lose to a prefix that can no longer
        become one. Nothing is done unless the search applies the CTC topology.
        """
        if blank := self._net.blank:
            self._work.status["all_blank"] = False  # This frame must never be skipped.
            self._settings = self._settings._replace(
                beam=math.inf,
                max_active=MAX_TOKENS,
                blank_penalty=0.0,
                blank_skip_log_prob=math.inf,
            )
            self._read_closing(_closing_frame(self._width, self._settings.word_end or blank, blank))

    def fork(self, with_lattice: bool = False) -> Self:
        """Return an independent copy of this search, which has links only if `with_lattice`."""
        twin, work = copy.copy(self), self._work
        status, num_links = work.status[0], len(work.links) * with_lattice
        twin._work = self._workspace(  # noqa: SLF001
            work.status.copy(),
            _copied(self._tokens, len(work.tokens)),
            _copied(work.steps[: status["num_steps"]], len(work.steps)),
            _copied(work.links[: status["num_links"] * with_lattice], num_links),
        )
        return twin

    def best_path(self, use_final_costs: bool = True) -> Path:
        """Return the best path so far.

        With `use_final_costs` it is the best path that ends in a final state, if any does.
        """
        if self._work.status["frame"][0] < 0:
            self.advance(np.empty((0, self._width), np.float32))
        net, work, tokens = self._net, self._work, self._tokens
        best, cost, best_final, final_cost = best_tokens(
            net.fst.final_cost, net.lm, self._settings.lm_weight, tokens
        )
        relative_final_cost = final_cost - cost
        if is_whole := use_final_costs and best_final >= 0:
            best, cost = best_final, final_cost
        status = work.status[0]
        steps = np.empty(status["num_steps"], STEP)
        first = trace_back(work.steps, tokens[best]["trace"], steps)
        cost += float(status["skipped_cost"])
        return Path(steps[first:], cost, relative_final_cost, is_whole, int(status["frame"]))

    def trellis(self, is_whole: bool) -> Trellis:
        """Return the links within the lattice beam. The search cannot be used afterwards.

        Call `best_path` first, and pass that path's `is_whole`.
        """
        net, settings, tokens = self._net, self._settings, self._tokens
        status, links, beam = self._work.status[0], self._work.links, settings.lattice_beam
        if (needed := int(status["num_links"]) + len(tokens)) > len(links):
            links = _copied(links, needed)
        count = add_end_links(
            net.fst.final_cost, net.lm, settings.lm_weight, tokens, status, links, is_whole
        )
        end = int(status["first_node"])
        count, alpha, beta = prune_links(links[:count], end + 1, np.array([end], np.int32), beam)
        return Trellis(_copied(links[:count], count), alpha, beta, beam, is_whole)

    def settled_words(self) -> int:
        """Count the words that all live paths begin with, which no later frame can change."""
        counts = self._descendants()
        shared = self._work.steps[: len(counts)][counts == self._work.status["num_tokens"][0]]
        return int(((shared["olabel"] > 0) & (shared["olabel"] < self._settings.num_words)).sum())

    @property
    def _tokens(self) -> Records:
        """The live tokens."""
        return self._work.tokens[: self._work.status[0]["num_tokens"]]

    def _read_closing(self, frame: Floats) -> None:
        self.advance(frame)

    def _recover(self, fault: int) -> None:
        """Make room so that the frame that faulted can be retried, or raise the fault's error."""
        work = self._work
        if fault == records.NEGATIVE_CYCLE:
            raise InputError(
                "The graph has an epsilon cycle of negative cost, so no path is the best. "
                "Remove the cycle, or raise word_cost."
            )
        if fault == records.NO_PATH:
            raise NoPathError(
                f"No path through the graph can read frame {work.status['frame'][0]}. "
                "Widen the beam, or check that the graph allows audio this long."
            )
        capacity, steps, links = len(work.tokens), work.steps, work.links
        if fault == records.TOKENS_FULL:
            capacity *= 2
        elif fault == records.LINKS_FULL:
            links = self._collect_links()
        else:
            steps = self._collect_steps()
        if capacity > MAX_TOKENS or len(steps) > MAX_STEPS:
            raise WordpathError(
                f"The search outgrew its limit of {MAX_TOKENS:,} tokens in a frame or "
                f"{MAX_STEPS:,} traceback steps. Lower the beam or max_active."
            )
        self._work = work._replace(steps=steps, links=links)
        if capacity > len(work.tokens):
            self._work = self._workspace(work.status, _copied(self._tokens, capacity), steps, links)

    def _collect_links(self) -> Records:
        """Return the links that may yet be within the lattice beam, in a mostly free array."""
        work, status = self._work, self._work.status[0]
        tokens, settled = self._tokens, int(status["settled_links"])
        ends, beam = tokens["node"].copy(), self._settings.lattice_beam
        count, alpha, _ = prune_links(work.links[:settled], int(status["first_node"]), ends, beam)
        tokens["node"], status["first_node"], status["settled_links"] = ends, len(alpha), count
        if 4 * (count + len(work.links) - settled) < len(work.links):
            return work.links
        if 2 * len(work.links) > MAX_LINKS:
            raise WordpathError(
                f"The lattice outgrew its limit of {MAX_LINKS:,} links. Lower the lattice beam."
            )
        return _copied(work.links[:count], 2 * len(work.links))

    def _descendants(self) -> Ints:
        counts = np.zeros(self._work.status[0]["num_steps"], np.int32)
        count_descendants(self._tokens, self._work.steps[: len(counts)], counts)
        return counts

    def _collect_steps(self) -> Records:
        """Drop the dead steps, and return an array of the live ones, renumbered.

        The array is grown unless it has room for as many steps again, and for many more frames.
        """
        steps, status = self._work.steps, self._work.status[0]
        # If one frame alone filled the array, only growth helps.
        one_frame = steps["frame"][len(steps) // 2] >= status["frame"]
        tokens = self._tokens
        status["num_steps"] = alive = compact_steps(tokens, steps, self._descendants())
        room = min(_STEPS_PER_TOKEN * len(tokens), MAX_STEPS // 4)
        if not one_frame and alive + max(alive, room) <= len(steps):
            return steps
        return _copied(steps[:alive], 2 * len(steps))

    def _workspace(
        self, status: Records, tokens: Records, steps: Records, links: Records
    ) -> Workspace:
        """Return these arrays together with scratch arrays that suit the length of `tokens`."""
        return Workspace(
            status,
            tokens,
            np.empty(len(tokens), TOKEN),
            np.zeros(4 * len(tokens), np.int32),
            np.empty(len(tokens), np.int32),
            np.empty(self._width, np.int32),
            np.empty(_CANDIDATES, CANDIDATE),
            steps,
            links,
        )


def as_kernel_scores(log_probs: Floats) -> Floats:
    """Return the scores as the one type of array that the kernels are compiled for."""
    frames = np.ascontiguousarray(log_probs, np.float32)
    return frames if frames.flags.carray else frames.copy()


@lru_cache(16)
def _closing_frame(width: int, word_end: int, blank: int) -> Floats:
    """Return a frame in which these two labels cost nothing, and no other can be read."""
    frame = np.full((1, width), -np.inf, np.float32)
    frame[0, [word_end - 1, blank - 1]] = 0
    return frame


def _copied(array: Records, capacity: int) -> Records:
    """Return an array of length `capacity` that begins with a copy of `array`.

    It copies bytes, because NumPy would copy records one field at a time.
    """
    copied = np.empty(capacity, array.dtype)
    copied.view(np.uint8)[: array.nbytes] = array.view(np.uint8)
    return copied
