"""Graphs that Kaldi built: an HCLG.fst, or Vosk's HCLr.fst with its Gr.fst."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.graphs.lexicon.entries import is_plain_word
from wordpath.graphs.lexicon.match_lm import report_dropped, restricted_lm
from wordpath.graphs.lexicon.phones import PhoneSpeller
from wordpath.graphs.lm.formats.openfst import read_fst_lm
from wordpath.graphs.recipes.exchange import WORDS_FILE, read_decoding_fst
from wordpath.graphs.recipes.hclg.graphs import hmm_graph
from wordpath.graphs.recipes.sources import Sources
from wordpath.graphs.runtime.arrays import ArcList, Fst, accessible, assemble, sources
from wordpath.graphs.runtime.graph import MARKS, Graph
from wordpath.graphs.transducers.files import checked, parse_fst
from wordpath.graphs.transducers.transducer import arrays_of
from wordpath.hmm_system.system import HmmSystem
from wordpath.text.files import read_symbols, read_text
from wordpath.text.scripts import folded

_OTHER_MODEL = "Give the model that the graph was built for."
_CHECKED_ARCS = 1 << 20


def read_graph_folder(folder: Path, system: HmmSystem, frame_seconds: float) -> Graph:
    """Read a Kaldi graph folder. As in Vosk, an HCLG.fst is preferred to an HCLr.fst."""
    if (folder / "HCLG.fst").is_file():
        return read_hclg(folder / "HCLG.fst", None, None, system, frame_seconds)
    return read_split_graph(folder, None, system, frame_seconds)


def read_hclg(
    path: Path, words: Path | None, lexicon: Path | None, system: HmmSystem, frame_seconds: float
) -> Graph:
    """Import an HCLG, with the ids of its words. The lexicon is used only to find word times."""
    _check_neighbours(path, system)
    fst = read_decoding_fst(path, words, system.labels.names(), path.with_name(WORDS_FILE))
    _check_transitions(arrays_of(fst), path, system)
    table = None
    if not (lexicon or system.labels.has_positions):
        beside = path.with_name("phones") / "align_lexicon.txt"
        lexicon = beside if beside.is_file() else system.lexicon
    if lexicon:
        table = (speller := PhoneSpeller(system, lexicon)).lexicon(speller.entries)
    return replace(hmm_graph(fst, system, frame_seconds, table), source_words=fst.output_symbols)


def read_split_graph(
    folder: Path, own_lm: Sources | None, system: HmmSystem, frame_seconds: float
) -> Graph:
    """Import an HCLr.fst, with its Gr.fst or with `own_lm` as the LM that is applied on the fly."""
    _check_neighbours(path := folder / "HCLr.fst", system)
    model, input_words = read_fst_lm(folder / "Gr.fst")
    model = own_lm.language_model() if own_lm else model
    fst = checked(parse_fst(path, None, None), str(path))
    arcs, listed = fst.arcs.copy(), [x for x in model.vocabulary if is_plain_word(x)]
    arcs["ilabel"][np.isin(arcs["ilabel"], _disambiguation_ids(folder))] = 0
    spelling = {folded(x): x for x in listed} | {x: x for x in listed}
    heard = {
        label: spelling.get(name) or spelling.get(folded(name))
        for label in np.unique(arcs["olabel"]).tolist()
        if label and (name := input_words.get(label))
    }
    kept = set(heard.values())
    words = (*MARKS, *(x for x in listed if x in kept))
    if own_lm or len(words) == len(MARKS):
        dropped, name = (
            [x for x in listed if x not in kept],
            own_lm.lm_name if own_lm else str(folder / "Gr.fst"),
        )
        report_dropped(
            dropped, len(words) - len(MARKS), name, bool(own_lm and own_lm.allow_dropped)
        )
    olabels, number = np.full(arcs["olabel"].max() + 1, -1), {x: i for i, x in enumerate(words)}
    olabels[[0, *heard]] = [0, *(number[x] if x else -1 for x in heard.values())]
    arcs["olabel"], lm = olabels[arcs["olabel"]], restricted_lm(model, words)
    _check_transitions(fst := fst._replace(arcs=arcs), path, system)
    fst = _with_look_ahead(fst, lm.arcs["cost"][: len(words)])
    return Graph(
        "hmm",
        system.tokens,
        frame_seconds,
        words,
        fst,
        lm,
        hmm=system.labels,
        search_defaults=system.search_defaults,
    )


def _with_look_ahead(fst: Fst, unigram_costs: Floats) -> Fst:
    """Charge each path early for the likeliest word that it can still become.

    The charge is returned on the arc that writes a word, where the search adds the LM's cost. An
    arc whose output label is -1 is removed, with the states that lead to no other word.
    """
    arcs, source, costs = fst.arcs, sources(fst), unigram_costs - unigram_costs[len(MARKS) :].min()
    ahead = np.where(fst.final_cost < np.inf, 0, np.inf).astype(np.float32)
    writes, passes = arcs["olabel"] > 0, (arcs["olabel"] == 0) & (arcs["next_state"] != source)
    np.minimum.at(ahead, source[writes], costs[arcs["olabel"][writes]])
    near, far, changed = source[passes], arcs["next_state"][passes], ahead < np.inf
    while len(rows := np.flatnonzero(changed[far])):
        before = ahead.copy()
        np.minimum.at(ahead, near[rows], before[far[rows]])
        changed = ahead < before
    ahead[0] = 0  # nothing is owed at the start
    kept = (arcs["olabel"] >= 0) & (ahead[arcs["next_state"]] < np.inf) & (ahead[source] < np.inf)
    arcs, source = arcs[kept], source[kept]
    arcs["cost"] += ahead[arcs["next_state"]] - ahead[source]
    return accessible(assemble([ArcList(source, arcs)], fst.final_cost))


def _disambiguation_ids(folder: Path) -> list[int]:
    fields = read_text(path := folder / "disambig_tid.int").split()
    if not all(field.isdecimal() and len(field) < 10 for field in fields):
        raise InputError(f"{path} must hold one transition-id on each line.")
    return list(map(int, fields))


def _check_neighbours(path: Path, system: HmmSystem) -> None:
    """Check the files that Kaldi leaves beside a graph, to say which model it is for."""
    count, table, num_pdfs = (
        path.with_name("num_pdfs"),
        path.with_name("phones.txt"),
        system.model.num_pdfs,
    )
    if count.is_file() and (text := read_text(count).strip()) != str(num_pdfs):
        raise InputError(
            f"{count} says {text[:20]}, and the model has {num_pdfs} pdfs. {_OTHER_MODEL}"
        )
    phones = read_symbols(table) if table.is_file() and system.own_tree else {}
    for number, name in enumerate(system.phones[1:], start=1):
        if phones.get(number, name) != name:
            raise InputError(f"In {table} phone {number} is not the model's {name}. {_OTHER_MODEL}")


def _check_transitions(fst: Fst, path: Path, system: HmmSystem) -> None:
    """Check that the graph has self-loops, and that its labels make up the model's own HMMs."""
    table, labels = system.model.transitions, fst.arcs["ilabel"]
    if (highest := int(labels.max(initial=0))) >= len(table):
        raise InputError(f"{path} reads the label {highest}, which the model lacks. {_OTHER_MODEL}")
    loops = table["self_loop"]
    if loops.any() and not np.isin(labels, loops[loops > 0]).any():
        raise InputError(f"{path} has no self-loops. Give the finished HCLG.fst.")
    # Within a phone, whatever follows a transition belongs to the same phone.
    arcs = fst.arcs[:_CHECKED_ARCS]
    is_forward = (arcs["ilabel"] > 0) & (loops[arcs["ilabel"]] != arcs["ilabel"])
    inner = arcs[is_forward & (table["ends_phone"][arcs["ilabel"]] == 0)]
    last = fst.first_arc[inner["next_state"] + 1] - 1
    following = np.where(last >= fst.first_arc[inner["next_state"]], labels[last], 0)
    if ((following > 0) & (table["phone"][following] != table["phone"][inner["ilabel"]])).any():
        raise InputError(
            f"The transition-ids of {path} do not make up this model's HMMs. {_OTHER_MODEL}"
        )
