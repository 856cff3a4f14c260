"""The graph that the search walks, and its form on disk."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from wordpath.base.arrays import Ints
from wordpath.base.files import PathLike
from wordpath.base.store import StoredFormat
from wordpath.graphs.runtime.arrays import Fst
from wordpath.graphs.runtime.backoff_lm import NO_LM, BackoffLm
from wordpath.graphs.runtime.pronunciations import Pronunciations
from wordpath.hmm_system.system import HmmLabels
from wordpath.text.tokens.table import TokenTable

GRAPH_FORMAT = StoredFormat("graph", 2, "wordpath graph build")

# Every word table starts so. UNKNOWN stands for a word whose text is the tokens it was read from.
RESERVED_WORDS = ("<eps>", "<unk>")
UNKNOWN = 1
MARKS = (*RESERVED_WORDS, "<s>", "</s>")  # how the table of a graph with an LM starts

Kind = Literal[
    "lexicon",  # CTC tokens to any sequence of words; each word starts and ends at state 0
    "grammar",  # CTC tokens to the sentences of a grammar
    "expanded",  # every arc but an epsilon reads one frame: the topology is in the FST
    "hmm",  # an HCLG: expanded, with transition-ids for input labels
    "attention",  # every arc but an epsilon reads one step of an attention model
]


@dataclass(frozen=True, eq=False)
class Graph:
    """A static FST from tokens to words and, optionally, an LM applied to its output on the fly.

    Unless the graph is expanded, its FST reads each token once and has no blank: the search
    applies the CTC topology, and a word's output label is on its last arc.
    """

    kind: Kind
    tokens: TokenTable
    frame_seconds: float
    words: tuple[str, ...]  # by output label
    fst: Fst
    lm: BackoffLm = NO_LM
    # Output label len(words) opens a tagged span; len(words) + 1 + i closes one as tags[i].
    tags: tuple[str, ...] = ()
    # Determinization moves output labels, so an expanded graph finds its words' tokens by these.
    pronunciations: Pronunciations | None = None
    silences: tuple[int, ...] = ()  # the labels that may stand between words
    hmm: HmmLabels | None = None  # with it, pronunciations and silences are phones
    search_defaults: Mapping[str, float] = field(default_factory=dict)
    start: int = 0  # never stored: only a token loop starts elsewhere

    @property
    def has_lm(self) -> bool:
        return self.lm is not NO_LM

    @property
    def input_symbols(self) -> tuple[str, ...]:
        return self.hmm.names() if self.hmm else ("<eps>", *self.tokens.symbols)

    @cached_property
    def columns(self) -> Ints:
        """The column of the scores that each input label reads."""
        columns = self.hmm.transitions["pdf"] if self.hmm else np.arange(-1, len(self.tokens))
        return np.array(columns, np.int32)

    @property
    def num_words(self) -> int:
        return sum(word not in MARKS for word in self.words)

    @cached_property
    def word_labels(self) -> Mapping[str, int]:
        """Output labels by case-folded word. Of words that fold alike, the first."""
        labels = range(len(self.words) - 1, UNKNOWN, -1)
        return {self.words[label].casefold(): label for label in labels}

    def check(self) -> None:
        """Raise ValueError unless the search can walk this graph within its arrays."""
        if self.kind not in get_args(Kind) or not 0 < self.frame_seconds < 10:
            raise ValueError("its kind or frame length is not valid")
        if self.words[:2] != RESERVED_WORDS or (self.tags and self.has_lm):
            raise ValueError("its word table is not valid")
        if not all(isinstance(name, str) for name in self.words + self.tags):
            raise ValueError("a symbol is not text")
        if not all(isinstance(x, int | float) for x in self.search_defaults.values()):
            raise ValueError("a default of its search is not a number")
        if self.kind in ("lexicon", "grammar") and self.tokens.blank is None:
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


def save_graph(graph: Graph, folder: Path) -> None:
    assert graph.start == 0
    graph.check()
    arrays: dict[str, NDArray[Any]] = {f"fst_{name}": x for name, x in graph.fst._asdict().items()}
    header: dict[str, Any] = {
        "kind": graph.kind,
        "tokens": graph.tokens.symbols,
        "blank": graph.tokens.blank,
        "word_end": graph.tokens.word_end,
        "frame_seconds": graph.frame_seconds,
        "tags": graph.tags,
        "lm": None,
        "pronunciations": graph.pronunciations is not None,
        "silences": graph.silences,
        "phones": graph.hmm and graph.hmm.phones,
        "search_defaults": dict(graph.search_defaults),
    }
    if graph.hmm:
        arrays["transitions"] = graph.hmm.transitions
    if graph.pronunciations:
        arrays |= {f"lexicon_{name}": x for name, x in graph.pronunciations._asdict().items()}
    if graph.has_lm:
        lm_fields = graph.lm._asdict()
        header["lm"] = {name: lm_fields.pop(name) for name in ("start", "sentence_end")}
        arrays |= {f"lm_{name}": array for name, array in lm_fields.items()}
    with GRAPH_FORMAT.writing(folder, header) as draft:
        words = json.dumps(graph.words, indent=0, ensure_ascii=False)
        (draft / "words.json").write_text(words + "\n", encoding="utf-8")
        for name, array in arrays.items():
            np.save(draft / f"{name}.npy", array, allow_pickle=False)


def load_graph(path: PathLike) -> Graph:
    """Map a stored graph into memory. Processes that load the same one share its pages."""
    folder = Path(path)
    header = GRAPH_FORMAT.open(folder)

    def mapped(name: str) -> NDArray[Any]:
        return np.asarray(np.load(folder / f"{name}.npy", mmap_mode="r", allow_pickle=False))

    with GRAPH_FORMAT.reading(folder):
        lm = NO_LM
        if marks := header["lm"]:
            fields: list[Any] = [mapped(f"lm_{name}") for name in BackoffLm._fields[:-2]]
            lm = BackoffLm._make([*fields, int(marks["start"]), int(marks["sentence_end"])])
        pronunciations = None
        if header.get("pronunciations"):  # this and what follows it came with version 2
            pronunciations = Pronunciations(
                *(mapped(f"lexicon_{x}") for x in Pronunciations._fields)
            )
        graph = Graph(
            header["kind"],
            TokenTable(tuple(header["tokens"]), header["blank"], header["word_end"]),
            header["frame_seconds"],
            tuple(json.loads((folder / "words.json").read_text(encoding="utf-8"))),
            Fst(*(mapped(f"fst_{name}") for name in Fst._fields)),
            lm,
            tuple(header["tags"]),
            pronunciations,
            tuple(map(int, header.get("silences", ()))),
            HmmLabels(tuple(header["phones"]), mapped("transitions"))
            if header.get("phones")
            else None,
            dict(header.get("search_defaults", {})),
        )
        graph.check()
    return graph
