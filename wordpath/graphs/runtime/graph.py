"""The decoding graph that the search traverses, and what one call adds to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Literal, NamedTuple, get_args

import numpy as np

from wordpath.base.arrays import Bools, Ints
from wordpath.base.errors import InputError
from wordpath.graphs.runtime.arrays import Fst, check_index, check_vector, frozen
from wordpath.graphs.runtime.backoff_lm import NO_LM, BackoffLm
from wordpath.hmm_system.system import HmmLabels, HmmSystem
from wordpath.model_facts import ModelFacts
from wordpath.text.scripts import join_words
from wordpath.text.tokens.table import TokenTable

# Every word table starts with these. The text of an UNKNOWN word is spelled by its path's tokens.
RESERVED_WORDS = ("<eps>", "<unk>")
UNKNOWN = 1
MARKS = (*RESERVED_WORDS, "<s>", "</s>")  # the first words of a graph that has an LM

Kind = Literal[
    "lexicon",  # tokens to any sequence of words; each word starts and ends at state 0
    "grammar",  # tokens to the sentences of a grammar
    "expanded",  # a static graph with the CTC topology: each non-epsilon arc reads one frame
    "hmm",  # an HCLG: each non-epsilon arc reads one frame, and its label is a transition-id
    "attention",  # a static graph: each non-epsilon arc reads one step of an attention model
]

ONLY_AT_START: Bools = frozen(np.ones(1, bool))


class Pronunciations(NamedTuple):
    """The pronunciations of a graph's words, as flat arrays."""

    word: Ints  # the output label of each pronunciation, sorted
    first_label: Ints  # pronunciation i is labels[first_label[i]:first_label[i + 1]]
    labels: Ints

    @classmethod
    def of(cls, pairs: Iterable[tuple[int, tuple[int, ...]]]) -> "Pronunciations":
        """Build the arrays from pairs of an output label and a pronunciation."""
        words, spellings = zip(*sorted(pairs), strict=True)
        first_label = np.cumsum([0, *map(len, spellings)], dtype=np.int32)
        return cls(np.array(words, np.int32), first_label, np.fromiter(chain(*spellings), np.int32))

    def find(self, word: int) -> list[list[int]]:
        """Return the pronunciations of the word that has this output label."""
        rows = range(*self.word.searchsorted(np.array([word, word + 1], np.int32)))
        return [self.labels[self.first_label[i] : self.first_label[i + 1]].tolist() for i in rows]

    def check(self) -> None:
        """Raise ValueError unless the arrays are consistent with each other."""
        check_index("lexicon", self.first_label, self.labels, np.dtype("<i4"))
        check_vector("lexicon's words", self.word, np.dtype("<i4"), len(self.first_label) - 1)


@dataclass(frozen=True, eq=False)
class Graph:
    """An FST from tokens to words and, optionally, an LM that is applied to its output on the fly.

    In a lexicon graph or a grammar, the FST reads each token once and has no blank. The search
    applies the CTC topology, and a word's output label is on its last arc. If the tokens are word
    pieces with no blank, such a graph is for an attention model, whose search needs no topology.
    """

    kind: Kind
    tokens: TokenTable
    frame_seconds: float
    words: tuple[str, ...]  # The index is the output label.
    fst: Fst
    lm: BackoffLm = NO_LM
    # Output label len(words) opens a tagged span; len(words) + 1 + i closes one as tags[i].
    tags: tuple[str, ...] = ()
    # Determinization moves output labels, so static graphs and HCLGs find word boundaries by these.
    pronunciations: Pronunciations | None = None
    silences: tuple[int, ...] = ()  # the labels that may stand between words
    hmm: HmmLabels | None = None  # if set, the pronunciations and silences are phones
    search_defaults: Mapping[str, float] = field(default_factory=dict)
    source_words: tuple[str, ...] = ()  # the words.txt of an HCLG that was imported, by id
    # The fields from here on are never stored.
    start: int = 0  # only a token loop starts elsewhere
    system: HmmSystem | None = None  # The model's tree and lexicon let words be added.
    phone_loop: Fst | None = None  # An HMM's grammar measures speech against this rival.

    @property
    def has_lm(self) -> bool:
        return len(self.lm.arcs) > 0

    @property
    def search_applies_ctc(self) -> bool:
        """Whether the search adds the blanks and repeats, because the FST reads each token once."""
        return self.labels_mark_word_ends and self.tokens.blank is not None

    @property
    def labels_mark_word_ends(self) -> bool:
        """Whether each output label is on its word's last arc. Determinization moves them."""
        return self.kind in ("lexicon", "grammar")

    @property
    def is_closed_grammar(self) -> bool:
        """Whether speech must be one whole sentence of a grammar, and is rejected otherwise."""
        return self.kind == "grammar" or self.phone_loop is not None

    @property
    def is_word_loop(self) -> bool:
        """Whether every word starts and ends at state 0, so that any word may follow any other."""
        return self.kind == "lexicon"

    @property
    def takes_hotwords(self) -> bool:
        """Whether hotwords can be added. They attach to the states between words."""
        return self.is_word_loop or (self.hmm is not None and not self.is_closed_grammar)

    @property
    def spells_unknown_words(self) -> bool:
        """Whether the label UNKNOWN stands for the word that the path's tokens spell."""
        return self.kind == "lexicon"

    @property
    def reads_frames(self) -> bool:
        """Whether the input is a matrix of scores, and not the steps of an attention model."""
        return self.search_applies_ctc or self.kind in ("expanded", "hmm")

    @property
    def reads_transition_ids(self) -> bool:
        """Whether input labels are an HMM's transition-ids, so that paths are read as phones."""
        return self.hmm is not None

    @property
    def scores_are_likelihoods(self) -> bool:
        """Whether the scores are an HMM's log-likelihoods, which far outweigh CTC posteriors."""
        return self.hmm is not None

    @cached_property
    def is_for_chain_model(self) -> bool:
        """Whether the scores are a chain model's, whose range is about a tenth of a GMM's."""
        return self.hmm is not None and self.hmm.is_chain

    @property
    def input_symbols(self) -> tuple[str, ...]:
        """The name of each input label."""
        return self.hmm.names() if self.hmm else ("<eps>", *self.tokens.symbols)

    @cached_property
    def columns(self) -> Ints:
        """The column of the scores that each input label reads."""
        columns = self.hmm.transitions["pdf"] if self.hmm else np.arange(-1, len(self.tokens))
        return np.array(columns, np.int32)

    @cached_property
    def has_numerals(self) -> bool:
        """Whether any word has a digit."""
        return any(map(str.isdigit, "".join(self.words)))

    @cached_property
    def num_words(self) -> int:
        """The number of words, not counting <eps>, <unk>, <s> and </s>."""
        return sum(word not in MARKS for word in self.words)

    @cached_property
    def word_labels(self) -> Mapping[str, int]:
        """The output label of each case-folded word. If several fold alike, the first wins."""
        labels = range(len(self.words) - 1, UNKNOWN, -1)
        return {self.words[label].casefold(): label for label in labels}

    def scan_for(self, word: str) -> int:
        """Return a word's label as `word_labels` has it, or UNKNOWN, without making that table."""
        place = self._folded_lines.find(f"\n{word.casefold()}\n")
        return UNKNOWN if place < 0 else self._folded_lines.count("\n", 0, place) + UNKNOWN + 1

    @cached_property
    def _folded_lines(self) -> str:
        return "\n".join(("", *self.words[UNKNOWN + 1 :], "")).casefold()

    @cached_property
    def word_ids(self) -> Mapping[str, int]:
        """The id of each symbol in the words.txt of an imported HCLG. Other graphs have none."""
        return {word: number for number, word in enumerate(self.source_words)}

    @cached_property
    def source_unknown(self) -> str:
        """The unknown word as the words.txt of an imported HCLG spells it, such as <UNK>."""
        unknown = RESERVED_WORDS[UNKNOWN]
        return next((word for word in self.source_words if word.casefold() == unknown), unknown)

    @cached_property
    def label_of(self) -> Mapping[str, int]:
        """The output label of each word, just as it is written."""
        return {word: label for label, word in enumerate(self.words)}

    @property
    def silence_phone(self) -> int:
        """The optional silence of an HMM graph. Kaldi's recipes make it the first phone."""
        if self.system and self.system.silence:
            return self.system.phones.index(self.system.silence)
        return self.silences[0] if self.silences else 1

    @property
    def keeps_spaces(self) -> bool:
        """Whether its words are spaced in every script, as Kaldi and Vosk write an HMM's."""
        return self.hmm is not None

    def joined(self, words: Iterable[str]) -> str:
        """Return words as a text."""
        return " ".join(words) if self.keeps_spaces else join_words(words)

    def with_words(self, more: tuple[str, ...]) -> "Graph":
        """Return the graph with further output labels, which its LM takes for unknown words."""
        return replace(self, words=self.words + more) if more else self

    def check(self) -> None:
        """Raise ValueError unless the search can traverse this graph without leaving its arrays."""
        if self.kind not in get_args(Kind) or not 0 < self.frame_seconds < 10:
            raise ValueError("its kind or frame length is not valid")
        if self.words[:2] != RESERVED_WORDS or (self.tags and self.has_lm):
            raise ValueError("its word table is not valid")
        types = set(map(type, self.words + self.tags + self.source_words))
        if not all(issubclass(each, str) for each in types):
            raise ValueError("a symbol is not text")
        if not all(isinstance(x, int | float) for x in self.search_defaults.values()):
            raise ValueError("a default of its search is not a number")
        if self.labels_mark_word_ends and self.tokens.blank is None and not self.tokens.are_pieces:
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


def paired(graph: Graph, model: ModelFacts, name: str) -> Graph:
    """Return the graph with the model's frame length, and with its HMM system if it has one.

    Raise InputError if the graph was built for other tokens or other HMM transitions.
    """
    ours, theirs = graph.tokens, model.tokens
    same_hmms = model.hmm is None or (
        graph.hmm is not None and np.array_equal(graph.columns, model.hmm.labels.transitions["pdf"])
    )
    if (ours.symbols, ours.blank) == (theirs.symbols, theirs.blank) and same_hmms:
        return replace(graph, frame_seconds=model.frame_seconds, system=model.hmm)
    differences = (
        f"token {column} is {built!r} there and {scored!r} in the model"
        for column, (built, scored) in enumerate(zip(ours.symbols, theirs.symbols, strict=False))
        if built != scored
    )
    difference = next(differences, "the blank differs" if same_hmms else "the transitions differ")
    if len(ours) != len(theirs):
        difference = f"it has {len(ours)} tokens, and the model {len(theirs)}"
    raise InputError(
        f"The graph {name} was built for another model: {difference}. "
        "Build it again with `wordpath graph build --model`."
    )


@dataclass(frozen=True)
class Hotwords:
    """Compiled hotwords: extra branches for a graph, and the forms to write for them."""

    fst: Fst  # its arcs number its states after the graph's own
    written: Mapping[tuple[str, ...], tuple[str, ...]]  # The keys are case-folded spoken words.
    most_words: int  # the length of the longest key of `written`
    # For an HCLG: the states at which a hotword may start, and the words that the graph lacks.
    entries: Bools = field(default_factory=lambda: ONLY_AT_START)
    new_words: tuple[str, ...] = ()
    # For any other graph: the graph cost that each key of `written` saves by its weight.
    boosts: Mapping[tuple[str, ...], float] = field(default_factory=dict)

    @cached_property
    def spoken_words(self) -> frozenset[str]:
        return frozenset(word for words in self.written for word in words)

    @cached_property
    def in_order(self) -> list[str]:
        """The spoken text of each phrase, sorted so that a prefix can be looked up."""
        return sorted(map(" ".join, self.boosts))


class RescoringLm(NamedTuple):
    """A language model for lattice rescoring, with its own word labels."""

    lm: BackoffLm
    labels: Mapping[str, int]  # keyed by word, both as written and case-folded
    rarest_cost: float  # the highest unigram cost, paid by words that only the first LM has

    def label(self, word: str) -> int:
        """Return the label of a word, or of its case-folded form, or else UNKNOWN."""
        return self.labels.get(word) or self.labels.get(word.casefold(), UNKNOWN)
