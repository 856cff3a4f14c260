"""The stored form of a graph: a folder of arrays that are mapped into memory."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wordpath.base.files import PathLike
from wordpath.base.store import StoredFormat
from wordpath.graphs.runtime.arrays import Fst
from wordpath.graphs.runtime.backoff_lm import NO_LM, BackoffLm
from wordpath.graphs.runtime.graph import Graph, Pronunciations
from wordpath.hmm_system.system import HmmLabels
from wordpath.text.tokens.table import TokenTable

GRAPH_FORMAT = StoredFormat("graph", 4, "wordpath graph build")


def save_graph(graph: Graph, folder: Path) -> None:
    """Check a graph and write it to a folder, replacing any graph that is stored there."""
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
        "source_words": graph.source_words,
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
        if header.get("pronunciations"):  # Earlier versions lack the optional keys.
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
            tuple(header.get("source_words", ())),
        )
        graph.check()
    return graph
