"""The decoding graph that the search traverses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.graphs.runtime.arrays import Fst
from wordpath.graphs.runtime.backoff_lm import NO_LM, BackoffLm
from wordpath.graphs.runtime.pronunciations import Pronunciations
from wordpath.hmm_system.system import HmmLabels
from wordpath.text.tokens.table import TokenTable

# Every word table starts with these. The text of an UNKNOWN word is spelled by its path's tokens.
RESERVED_WORDS = ("<eps>", "<unk>")
UNKNOWN = 1
MARKS = (*RESERVED_WORDS, "<s>", "</s>")  # the first words of a graph that has an LM

Kind = Literal[
    "lexicon",  # CTC tokens to any sequence of words; each word starts and ends at state 0
    "grammar",  # CTC tokens to the sentences of a grammar
    "expanded",  # a static graph with the CTC topology: each non-epsilon arc reads one frame
    "hmm",  # an HCLG: each non-epsilon arc reads one frame, and its label is a transition-id
    "attention",  # a static graph: each non-epsilon arc reads one step of an attention model
]


@dataclass(frozen=True, eq=False)
class Graph:
    """An FST from tokens to words and, optionally, an LM that is applied to its output on the fly.

    In a lexicon graph or a grammar, the FST reads each token once and has no blank. The search
    applies the CTC topology, and a word's output label is on its last arc.
    """

    kind: Kind
    tokens: TokenTable
    frame_seconds: float
    words: tuple[str, ...]  # indexed by output label
    fst: Fst
    lm: BackoffLm = NO_LM
    # Output label len(words) opens a tagged span; len(words) + 1 + i closes one as tags[i].
    tags: tuple[str, ...] = ()
    # Determinization moves output labels, so static graphs and HCLGs find word boundaries by these.
    pronunciations: Pronunciations | None = None
    silences: tuple[int, ...] = ()  # the labels that may stand between words
    hmm: HmmLabels | None = None  # if set, the pronunciations and silences are phones
    search_defaults: Mapping[str, float] = field(default_factory=dict)
    start: int = 0  # never stored: only a token loop starts elsewhere

    @property
    def has_lm(self) -> bool:
        return self.lm is not NO_LM

    @property
    def search_applies_ctc(self) -> bool:
        """Whether the search adds the blanks and repeats, because the FST reads each token once."""
        return self.kind in ("lexicon", "grammar")

    @property
    def labels_mark_word_ends(self) -> bool:
        """Whether each output label is on its word's last arc. Determinization moves them."""
        return self.kind in ("lexicon", "grammar")

    @property
    def is_closed_grammar(self) -> bool:
        """Whether speech must be one whole sentence of a grammar, and is rejected otherwise."""
        return self.kind == "grammar"

    @property
    def is_word_loop(self) -> bool:
        """Whether every word starts and ends at state 0, so that any word may follow any other."""
        return self.kind == "lexicon"

    @property
    def takes_hotwords(self) -> bool:
        """Whether hotwords can be added. They attach to the state between words."""
        return self.is_word_loop

    @property
    def spells_unknown_words(self) -> bool:
        """Whether the label UNKNOWN stands for the word that the path's tokens spell."""
        return self.kind == "lexicon"

    @property
    def takes_grammars(self) -> bool:
        """Whether a grammar can be compiled for one call from the graph's tokens alone."""
        return self.hmm is None

    @property
    def reads_frames(self) -> bool:
        """Whether the input is a matrix of scores, and not the steps of an attention model."""
        return self.kind != "attention"

    @property
    def reads_transition_ids(self) -> bool:
        """Whether input labels are an HMM's transition-ids, so that paths are read as phones."""
        return self.hmm is not None

    @property
    def scores_are_likelihoods(self) -> bool:
        """Whether the scores are an HMM's log-likelihoods, which far outweigh CTC posteriors."""
        return self.hmm is not None

    @property
    def input_symbols(self) -> tuple[str, ...]:
        """The name of each input label."""
        return self.hmm.names() if self.hmm else ("<eps>", *self.tokens.symbols)

    @cached_property
    def columns(self) -> Ints:
        """The column of the scores that each input label reads."""
        columns = self.hmm.transitions["pdf"] if self.hmm else np.arange(-1, len(self.tokens))
        return np.array(columns, np.int32)

    @property
    def num_words(self) -> int:
        """The number of words, not counting <eps>, <unk>, <s> and </s>."""
        return sum(word not in MARKS for word in self.words)

    @cached_property
    def word_labels(self) -> Mapping[str, int]:
        """The output label of each case-folded word. If several fold alike, the first wins."""
        labels = range(len(self.words) - 1, UNKNOWN, -1)
        return {self.words[label].casefold(): label for label in labels}

    def check(self) -> None:
        """Raise ValueError unless the search can traverse this graph without leaving its arrays."""
        if self.kind not in get_args(Kind) or not 0 < self.frame_seconds < 10:
            raise ValueError("its kind or frame length is not valid")
        if self.words[:2] != RESERVED_WORDS or (self.tags and self.has_lm):
            raise ValueError("its word table is not valid")
        if not all(isinstance(name, str) for name in self.words + self.tags):
            raise ValueError("a symbol is not text")
        if not all(isinstance(x, int | float) for x in self.search_defaults.values()):
            raise ValueError("a default of its search is not a number")
        if self.search_applies_ctc and self.tokens.blank is None:
            raise ValueError("it has no blank")
        if (self.kind == "hmm") != (self.hmm is not None):
            raise ValueError("its kind and its transitions disagree")
        if self.hmm:
            self.hmm.check(len(self.tokens))
        num_ilabels = len(self.hmm.transitions) if self.hmm else len(self.tokens) + 1
        self.fst.check(num_ilabels, len(self.words) + len(self.tags) + bool(self.tags))
        if self.has_lm:
            self.lm.check(len(self.words))
        if self.pronunciations:
            self.pronunciations.check()
