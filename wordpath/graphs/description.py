"""The description of a graph that `wordpath graph info` prints."""

from pathlib import Path

from wordpath.graphs.runtime.arrays import Fst
from wordpath.graphs.runtime.storage import load_graph
from wordpath.graphs.transducers.files import read_fst
from wordpath.graphs.transducers.transducer import arrays_of


def describe_graph(path: Path) -> dict[str, object]:
    """Describe a stored graph or an OpenFst file. A fact that does not apply is None."""
    if path.is_dir():
        stored = load_graph(path)
        tokens, blank = stored.tokens.symbols, stored.tokens.blank
        facts: dict[str, object] = {
            "kind": stored.kind,
            "words": stored.num_words,
            "pdfs" if stored.hmm else "tokens": len(tokens),
            "phones": stored.hmm and len(stored.hmm.phones) - 1,
            "transition_ids": stored.hmm and len(stored.hmm.transitions) - 1,
            "blank": None if blank is None else f"{tokens[blank]} (column {blank})",
            "frame_seconds": stored.frame_seconds,
            **_sizes(stored.fst),
            "lm_histories": len(stored.lm.backoff_state) or None,
            "lm_ngrams": len(stored.lm.arcs) or None,
            **stored.search_defaults,
        }
    else:
        facts = {"kind": "OpenFst file", **_sizes(arrays_of(read_fst(path)))}
    return facts


def _sizes(fst: Fst) -> dict[str, int]:
    return {
        "states": fst.num_states,
        "arcs": len(fst.arcs),
        "final_states": int((fst.final_cost < float("inf")).sum()),
        "input_epsilons": int((fst.arcs["ilabel"] == 0).sum()),
    }
