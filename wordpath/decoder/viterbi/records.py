"""The arrays that the search kernels work on."""

from typing import Any, NamedTuple

import numpy as np

from wordpath.base.arrays import Bools, Ints
from wordpath.graphs.runtime.arrays import Fst, Records
from wordpath.graphs.runtime.backoff_lm import BackoffLm

Record = Any  # one element of a record array

# A token of the search is one hypothesis. Two with the same state, lm_state and label have the
# same future, so they are merged.
TOKEN = np.dtype(
    [
        ("cost", "f8"),
        ("state", "i4"),
        ("lm_state", "i4"),
        # In CTC this is the label just read, which may repeat, or 0 after a blank. For a
        # transducer it is the key of the predictor's context.
        ("label", "i4"),
        ("trace", "i4"),  # its latest step, or NO_STEP
        ("node", "i4"),  # the number by which links refer to it
        ("first_arc", "i4"),  # its state's arcs in their own FST; negative until they are looked up
        ("end_arc", "i4"),  # exclusive
        ("hops", "i2"),  # epsilon arcs taken since the last frame
        ("has_epsilons", "?"),
        ("queued", "?"),  # whether its epsilon arcs are still to be followed
    ]
)

# A candidate is an emitting arc of a token that may be within the cutoff.
CANDIDATE = np.dtype([("token", "i4"), ("arc", "i4"), ("log_prob", "f4")])

# A step is an arc that a path took. Steps form the traceback tree, in which `previous` is always
# below a step's own index.
STEP = np.dtype([("previous", "i4"), ("frame", "i4"), ("ilabel", "i4"), ("olabel", "i4")])
NO_STEP = -1

# A link is a transition from one token to another, whether or not it was the best way there.
# Links are recorded only for a lattice, in frame order.
LINK = np.dtype(
    [
        ("source", "i4"),  # Source and target are tokens' nodes. Node 0 precedes the start.
        ("target", "i4"),
        ("frame", "i4"),  # the frame that it read or, for an epsilon, the last frame read
        ("ilabel", "i4"),  # includes blanks and repeats
        ("olabel", "i4"),  # END on a link that ends the utterance
        ("cost", "f4"),  # the weighted total, as the search counts it
        ("acoustic_cost", "f4"),  # includes the cost of any frames skipped just before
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
        ("best_cost", "f8"),  # the least in `following`, outside the hotwords
        ("beam", "f8"),  # the adaptive beam, which narrows the cutoff while max_active binds
        ("least_beam", "f8"),  # widens the cutoff while min_active binds, and is otherwise 0
        ("skipped_cost", "f8"),  # the cost of skipped blank frames, which all tokens share
        ("linked_skips", "f8"),  # how much of skipped_cost has been put on links
        ("first_node", "i8"),  # the node of following[0]
        ("stamp", "i8"),  # slots[i] - stamp indexes `following`; a negative one is a free slot
        ("frame", "i4"),  # frames consumed; -1 while `tokens` holds the start tokens
        ("best", "i4"),  # the index of the token that has best_cost
        ("num_tokens", "i4"),
        ("num_following", "i4"),
        ("num_likely", "i4"),
        ("num_steps", "i4"),
        ("num_links", "i4"),
        ("settled_links", "i4"),  # the number of links of the frames consumed
        ("all_blank", "i4"),  # whether the last frame allowed nothing but blank
        ("fault", "i4"),
    ]
)

# After a fault the frame has not been consumed, and can be tried again.
OK, TOKENS_FULL, STEPS_FULL, LINKS_FULL, NO_PATH, NEGATIVE_CYCLE = range(6)


class Network(NamedTuple):
    """The graph, the LM and the hotwords that are searched. A network never changes."""

    fst: Fst
    lm: BackoffLm
    # The hotwords' FST, whose states are numbered after those of `fst`. Its arcs carry a word's
    # whole cost: the LM only tracks history.
    hot: Fst
    # This marks the states that have `hot`'s first arcs too. It ends at the last true entry.
    hot_entries: Bools
    blank: int  # the label of the CTC blank; 0 if the topology is in the FST
    columns: Ints  # the score column of each input label; 0 for epsilon, so that it is safe to read


class KernelOptions(NamedTuple):
    """The search options in the form that the kernels take."""

    lm_weight: float
    word_cost: float
    blank_penalty: float
    beam: float
    token_beam: float
    hot_token_beam: float
    blank_skip_log_prob: float
    max_active: int
    min_active: int
    num_words: int  # output labels from here on are tags, and pay no word cost
    lattice_beam: float
    word_end: int  # the label of the word-end token, or 0 if there is none


class Workspace(NamedTuple):
    """The state of a search that changes as frames arrive."""

    status: Records  # one STATUS
    tokens: Records  # These tokens are alive after the frames so far.
    following: Records  # the next frame's tokens, under construction
    slots: Ints  # open-addressed hash of `following`; its size is a power of two
    stack: Ints  # This scratch space is as long as `tokens`.
    likely: Ints  # CTC: the labels within this frame's token beam, in order
    # A search with no blank gathers arcs here, and takes them once the array is half full.
    candidates: Records
    steps: Records
    links: Records  # empty unless a lattice is wanted
