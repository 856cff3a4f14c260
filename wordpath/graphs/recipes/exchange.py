"""Conversions between stored graphs, transducers, and the files of other decoders.

icefall, WeNet, EESEN and sherpa-onnx use the same labels as wordpath: an input label is a column of
the scores plus 1, and the final graph reads no disambiguation symbol.
"""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from wordpath.base.arguments import Rule
from wordpath.base.atomic import write_blocks
from wordpath.base.errors import InputError, WordpathWarning
from wordpath.base.files import PathLike
from wordpath.graphs.lexicon.entries import (
    Entries,
    Lexicon,
    LexiconTable,
    Pronunciation,
    is_plain_word,
    table_of,
)
from wordpath.graphs.lexicon.match_lm import pronounce
from wordpath.graphs.recipes.static.grammar_fst import expand_lm
from wordpath.graphs.recipes.static.lexicon_fst import table_fst
from wordpath.graphs.recipes.static.tlg import direct_graph
from wordpath.graphs.recipes.static.topology import (
    Topology,
    apply_topology,
    ctc_topology,
    default_topology,
)
from wordpath.graphs.runtime.arrays import EPSILON, has_negative_epsilon_cycle, relabeled, sources
from wordpath.graphs.runtime.graph import (
    MARKS,
    RESERVED_WORDS,
    UNKNOWN,
    Graph,
    Kind,
    Pronunciations,
)
from wordpath.graphs.runtime.storage import save_graph
from wordpath.graphs.transducers.binary import binary_blocks
from wordpath.graphs.transducers.files import Table, checked, named, parse_fst, text_lines
from wordpath.graphs.transducers.operations import remove_disambiguation
from wordpath.graphs.transducers.transducer import BACKOFF, Transducer, arrays_of, labels_in
from wordpath.text.files import read_symbols
from wordpath.text.tokens.table import TokenTable

WORDS_FILE, TOKENS_FILE, TRANSITIONS_FILE = "words.txt", "tokens_disambig.txt", "transitions.txt"
PHONES_FILE = "phones.txt"

Stage = Literal["T", "L", "G", "LG", "TLG"]


def save(
    fst: Transducer, lexicon: Lexicon, folder: PathLike, *, frame_seconds: float = 0.02
) -> None:
    """Store a transducer as a static graph that `Decoder` and `Recognizer` can load.

    Args:
        fst: A TLG or an SG. Any disambiguation symbols are removed. If it never reads the blank, it
            is stored as a graph for an attention model.
        lexicon: The lexicon that `fst` was built from.
        folder: The folder to write. A graph that is already there is replaced.
        frame_seconds: The duration of one frame of the model's scores.

    Raises:
        InputError: The transducer is empty or reads a symbol that is not a token of the lexicon,
            `frame_seconds` is not between 0 and 10, or `folder` is a file or holds other files.
        WordpathError: The folder cannot be written.
    """
    tokens = table_of(lexicon).tokens
    table = (EPSILON, *tokens.symbols)
    if fst.input_symbols != table:
        fst = remove_disambiguation(fst)
        ilabels = labels_in(table, fst.input_symbols)
        used = np.flatnonzero(np.bincount(arrays_of(fst).arcs["ilabel"]))
        if len(strangers := used[ilabels[used] == len(table)]):
            raise InputError(
                f"The transducer reads {fst.input_symbols[strangers[0]]!r}, which is no token of "
                "the lexicon. Compose it with L first; a phi topology must be expanded."
            )
        fst = Transducer(relabeled(arrays_of(fst), ilabels), table, fst.output_symbols)
    if not fst.num_states:
        raise InputError("The transducer is empty. Check that L and G spell their words alike.")
    rule = Rule(float, "between 0 and 10", lambda x: 0 < x < 10)
    frame_seconds = rule.check("frame_seconds", frame_seconds)
    kind: Kind = "expanded" if _reads_blank(fst, tokens) else "attention"
    graph = with_lexicon(as_graph(fst, kind, tokens, frame_seconds), table_of(lexicon))
    save_graph(graph, Path(folder))


def as_graph(fst: Transducer, kind: Kind, tokens: TokenTable, frame_seconds: float) -> Graph:
    """Return a transducer as a Graph, whose word table starts with the reserved words.

    The output symbols #0, <s> and </s> are not words, and become epsilon.
    """
    words = (*RESERVED_WORDS, *dict.fromkeys(filter(is_plain_word, fst.output_symbols[1:])))
    olabels = labels_in(words, fst.output_symbols)
    olabels[olabels == len(words)] = 0
    olabels[[symbol.casefold() == words[UNKNOWN] for symbol in fst.output_symbols]] = UNKNOWN
    return Graph(kind, tokens, frame_seconds, words, relabeled(arrays_of(fst), olabels=olabels))


def with_lexicon(graph: Graph, lexicon: LexiconTable) -> Graph:
    """Return the graph with its words' pronunciations and the lexicon's silence attached."""
    entries = pronounce(graph.words, lexicon.entries, None)[0]
    pairs = [(x, way.labels) for x, word in enumerate(graph.words) for way in entries.get(word, [])]
    silences = (lexicon.silence,) if lexicon.silence else ()
    return replace(
        graph, pronunciations=Pronunciations.of(pairs) if pairs else None, silences=silences
    )


def import_graph(
    path: PathLike, words: PathLike | None, tokens: TokenTable, frame_seconds: float, kind: Kind
) -> Graph:
    """Read a static graph that another toolkit built for a CTC or attention model."""
    fst = read_decoding_fst(path, words, (EPSILON, *tokens.symbols))
    if kind == "expanded" and tokens.blank is not None and not _reads_blank(fst, tokens):
        raise InputError(
            f"{path} never reads the blank, which is label {tokens.blank_label}. If it is an LG, "
            "compose it with T. If its labels are the model's columns, as in k2, add 1 to each. "
            "If it is for an attention model, add --attention."
        )
    return as_graph(fst, kind, tokens, frame_seconds)


def read_decoding_fst(
    path: PathLike, words: PathLike | None, inputs: tuple[str, ...], beside: Path | None = None
) -> Transducer:
    """Read and check a decoding graph in OpenFst's format, whose input symbols are `inputs`.

    Its words come from the symbol table `words` or, if that is None, from the file itself. Failing
    that, they come from the table `beside`, if it exists.
    """
    file = parse_fst(path, dict(enumerate(inputs)), None if words is None else read_symbols(words))
    if file.output_symbols is None and beside and beside.is_file():
        file = file._replace(output_symbols=read_symbols(words := beside))
    if file.output_symbols is None:
        raise InputError(f"{path} does not hold its words. Give its words.txt with --words.")
    fst = checked(file, str(path))
    if (highest := int(fst.arcs["ilabel"].max(initial=0))) >= len(inputs):
        raise InputError(
            f"{path} reads the label {highest}, and this model's go up to {len(inputs) - 1}. Give "
            "the model that it was built for, or remove its disambiguation symbols."
        )
    if not (fst.final_cost < np.inf).any():
        raise InputError(f"{path} has no final state, so it accepts nothing. Build it again.")
    if has_negative_epsilon_cycle(fst):
        raise InputError(
            f"{path} has an epsilon cycle of negative cost, so no path is the best. Remove it."
        )
    return Transducer(fst, inputs, named(fst.arcs["olabel"], file.output_symbols, path, words))


def export_fst(fst: Transducer, graph: Graph, path: Path, text: bool) -> list[str]:
    """Write the expanded FST of a graph with its symbol tables beside it, and return their names.

    A words.txt that is there already gives the FST its word ids.
    """
    used = np.flatnonzero(np.bincount(arrays_of(fst).arcs["olabel"])).tolist()
    written = {fst.output_symbols[label] for label in used}
    own = (word for word in fst.output_symbols[1:] if word in written or word not in MARKS)
    words = Table(
        path.with_name(WORDS_FILE), graph.source_words or (EPSILON, *own, BACKOFF, *MARKS[2:])
    )
    inputs = TRANSITIONS_FILE if graph.hmm else TOKENS_FILE
    fixed = [Table(path.with_name(inputs), (*fst.input_symbols, BACKOFF))]
    fixed += [Table(path.with_name(PHONES_FILE), graph.hmm.phones)] if graph.hmm else []
    if path.name in (names := [table.path.name for table in (words, *fixed)]):
        raise InputError(f"{path.name} is written beside the FST. Give the FST another name.")
    for table in fixed:
        table.check_labels()
    arrays = relabeled(arrays_of(fst), olabels=words.labels_of(fst.output_symbols, used))
    write_blocks(path, text_lines(arrays) if text else binary_blocks(arrays))
    for table in (words, *fixed):
        table.write()
    return names


def _reads_blank(fst: Transducer, tokens: TokenTable) -> bool:
    return tokens.blank is not None and bool(
        (arrays_of(fst).arcs["ilabel"] == tokens.blank_label).any()
    )


def stored_fst(graph: Graph) -> Transducer:
    """Return the graph's FST exactly as the search traverses it."""
    tags = ("{", *(f"{tag}}}" for tag in graph.tags)) if graph.tags else ()
    return Transducer(graph.fst, graph.input_symbols, (*graph.words, *tags))


def expanded_fst(graph: Graph, form: Topology | None = None) -> Transducer:
    """Return the graph as one transducer, with its CTC topology and its LM composed in.

    The result of expanding a lexicon graph cannot spell unknown words, and that of a grammar has no
    tags. An HCLG or an attention model's graph with the LM applied on the fly cannot be expanded.
    """
    if graph.has_lm and not graph.search_applies_ctc:
        raise InputError(
            "This graph applies its LM on the fly, so it is not one FST. Build it with --static, "
            "from an LM that `wordpath lm prune` has made small enough."
        )
    if not graph.search_applies_ctc:
        if form:
            raise InputError("This graph is expanded already. Build it again for another topology.")
        return _untagged(graph) if graph.labels_mark_word_ends else stored_fst(graph)
    form = form or default_topology(graph.tokens)
    if graph.has_lm:
        if (graph.fst.arcs["olabel"] == UNKNOWN).any():
            warnings.warn(
                "An expanded graph has a closed vocabulary: it will not spell unknown words.",
                WordpathWarning,
                stacklevel=2,
            )
        return direct_graph(_lexicon(graph), expand_lm(graph.lm, graph.words), form)
    fst = apply_topology(arrays_of(_untagged(graph)), graph.tokens.blank_label, form)
    return Transducer(fst, (EPSILON, *graph.tokens.symbols), graph.words)


def _untagged(graph: Graph) -> Transducer:
    olabels = np.arange(len(graph.words) + len(graph.tags) + 1)
    fst = relabeled(graph.fst, olabels=np.where(olabels < len(graph.words), olabels, 0))
    return Transducer(fst, (EPSILON, *graph.tokens.symbols), graph.words)


def stage_fst(graph: Graph, stage: Stage, form: Topology | None = None) -> Transducer:
    """Return one stage of the graph, or raise InputError if it cannot be recovered."""
    if stage == "TLG":
        return expanded_fst(graph, form)
    if stage == "T" and graph.search_applies_ctc:
        return ctc_topology(graph.tokens, form or default_topology(graph.tokens))
    if stage == "LG" and graph.is_closed_grammar:
        return stored_fst(graph)
    if not (graph.is_word_loop and graph.has_lm):
        raise InputError(
            f"This graph does not keep its {stage}. `wordpath graph build --stages DIR` writes "
            "each stage as a file, which can be drawn."
        )
    if stage == "L":
        return table_fst(_lexicon(graph))
    grammar = expand_lm(graph.lm, graph.words)
    return grammar if stage == "G" else direct_graph(_lexicon(graph), grammar, None)


def _lexicon(graph: Graph) -> LexiconTable:
    """Recover the lexicon from a lexicon graph's prefix tree, where one arc enters each state."""
    arcs, source = graph.fst.arcs, sources(graph.fst)
    entering = np.zeros(graph.fst.num_states, np.int64)
    entering[arcs["next_state"]] = np.arange(len(arcs))
    rows = (source[entering], arcs["ilabel"][entering], arcs["cost"][entering])
    parents = list(zip(*(row.tolist() for row in rows), strict=True))
    entries: Entries = {word: [] for word in graph.words[len(MARKS) :]}
    is_last = arcs["olabel"] >= len(MARKS)
    for state, (_, word, cost, _) in zip(
        source[is_last].tolist(), arcs[is_last].tolist(), strict=True
    ):
        labels: list[int] = []
        while state and len(labels) < len(parents):
            state, label, step_cost = parents[state]
            labels.append(label)
            cost += step_cost
        entries[graph.words[word]].append(Pronunciation(tuple(labels[::-1]), round(cost, 4)))
    return LexiconTable(graph.tokens, entries)
