"""The arrays that the search kernels work on."""

from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.graphs.runtime.arrays import Fst, Records
from wordpath.graphs.runtime.backoff_lm import BackoffLm

# One hypothesis. Two with the same state, lm_state and label have the same future, and merge.
TOKEN = np.dtype(
    [
        ("cost", "f8"),
        ("state", "i4"),
        ("lm_state", "i4"),
        ("label", "i4"),  # CTC: read in the last frame, so it may repeat; 0 after a blank
        ("trace", "i4"),  # its latest step, or NO_STEP
        ("node", "i4"),  # what links know it by
        ("hops", "i2"),  # epsilon arcs taken since the last frame
        ("queued", "i2"),  # whether its epsilon arcs are still to be followed
    ]
)

# An arc that a path took. Steps form a tree, and `previous` is always below a step's own index.
STEP = np.dtype([("previous", "i4"), ("frame", "i4"), ("ilabel", "i4"), ("olabel", "i4")])
NO_STEP = -1

# For a lattice: a way from one token to another, whether or not it was the best. In frame order.
LINK = np.dtype(
    [
        ("source", "i4"),  # nodes; 0 is before the start
        ("target", "i4"),
        ("frame", "i4"),  # that it read or, for an epsilon, that was read last
        ("ilabel", "i4"),  # blanks and repeats too
        ("olabel", "i4"),  # or END
        ("cost", "f4"),  # as the search weighs it
        ("acoustic_cost", "f4"),  # with that of any frames skipped just before
        ("graph_cost", "f4"),
        ("lm_cost", "f4"),  # the part of graph_cost that the LM charged; NaN for a hotword
        ("is_step", "?"),  # whether it would be a STEP of a path
        ("is_letter", "?"),  # whether it read a token other than the blank and the word end
    ],
    align=True,
)
END = -1

# The scalars of a search, as a record so that kernels can change them in place.
STATUS = np.dtype(
    [
        ("cutoff", "f8"),  # tokens above it are not worth adding to `following`
        ("beam", "f8"),  # that sets the cutoff: narrower than asked while max_active binds
        ("skipped_cost", "f8"),  # of skipped blank frames: the same for every token
        ("linked_skips", "f8"),  # how much of that is on links
        ("first_node", "i8"),  # that of following[0]
        ("stamp", "i8"),  # slots[i] - stamp indexes `following`; a negative one is a free slot
        ("frame", "i4"),  # frames consumed
        ("num_tokens", "i4"),
        ("num_following", "i4"),
        ("num_likely", "i4"),
        ("num_steps", "i4"),
        ("num_links", "i4"),
        ("settled_links", "i4"),  # those of the frames consumed
        ("all_blank", "i4"),  # whether the last frame allowed nothing but blank
        ("fault", "i4"),
    ]
)

# After a fault the frame has not been consumed, and can be tried again.
OK, TOKENS_FULL, STEPS_FULL, LINKS_FULL, NO_PATH, NEGATIVE_CYCLE = range(6)


class Network(NamedTuple):
    """What is searched. It never changes."""

    fst: Fst
    lm: BackoffLm
    # More words, numbered on from the states of `fst`. Its first state doubles as state 0.
    # Its arcs carry a word's whole cost: the LM only follows along.
    hot: Fst
    blank: int  # the label of the CTC blank; 0 if the topology is in the FST
    columns: Ints  # of the scores, by input label. With a blank they are the labels less 1.


class KernelOptions(NamedTuple):
    lm_weight: float
    word_cost: float
    blank_penalty: float
    beam: float
    token_beam: float
    hot_token_beam: float
    blank_skip_log_prob: float
    max_active: int
    num_words: int  # output labels from here on are tags, and pay no word cost
    lattice_beam: float
    word_end: int  # a label, or 0


class Workspace(NamedTuple):
    """All that changes as frames arrive."""

    status: Records  # one STATUS
    tokens: Records  # alive after the frames so far
    following: Records  # the next frame's, under construction
    slots: Ints  # open-addressed hash of `following`; its size is a power of two
    stack: Ints  # scratch, as long as `tokens`
    likely: Ints  # CTC: the labels within this frame's token beam, in order
    steps: Records
    links: Records  # empty unless a lattice is wanted
