"""Pictures of transducers, in Graphviz's DOT language."""

import shutil
import subprocess
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from wordpath.base.arguments import whole_number
from wordpath.base.atomic import write_blocks
from wordpath.base.errors import WordpathError, WordpathWarning
from wordpath.base.files import PathLike
from wordpath.graphs.runtime.arrays import reachable
from wordpath.graphs.transducers.transducer import PHI, Transducer, arrays_of

MAX_DRAWN_STATES = 2000

_ARCS_PER_STATE = 10  # edges drawn per state, on average; further arcs are only counted
_LABELS_PER_EDGE = 8
_RENDER_SECONDS = 120
_RENDERED = (".svg", ".png", ".pdf")
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})


def draw(fst: Transducer, path: PathLike | None = None, *, max_states: int = 100) -> str:
    """Draw a transducer in Graphviz's DOT language.

    Args:
        fst: The transducer.
        path: A file to write the picture to. Graphviz renders it if the name ends in .svg, .png or
            .pdf. Any other file gets the DOT text.
        max_states: The most states to draw, up to 2,000. If the transducer has more, those nearest
            to the start are drawn, with a warning.

    Returns:
        The DOT text of the picture.

    Raises:
        InputError: `max_states` is out of range, or the path is a folder.
        WordpathError: Graphviz is needed and is missing or fails, or the file cannot be written.
    """
    max_states = whole_number(1, MAX_DRAWN_STATES).check("max_states", max_states)
    states = reachable(arrays_of(fst), max_states + 1).tolist()
    if len(states) > max_states:
        warnings.warn(
            f"Only the {max_states} states nearest to the start are drawn, of {fst.num_states:,}.",
            WordpathWarning,
            stacklevel=2,
        )
    picture = _picture(fst, states[:max_states], _ARCS_PER_STATE * max_states)
    if path is not None:
        write_picture(picture, Path(path))
    return picture


def write_picture(picture: str, path: Path) -> None:
    """Write DOT text to a file, rendered by Graphviz if the suffix is .svg, .png or .pdf."""
    data, suffix = picture.encode(), path.suffix.lower()
    if suffix in _RENDERED:
        if (program := shutil.which("dot")) is None:
            raise WordpathError(
                f"Writing {suffix} needs Graphviz (`apt install graphviz`, `brew install "
                f"graphviz`). Install it, or write {path.with_suffix('.dot')}."
            )
        try:
            command = [program, f"-T{suffix[1:]}"]
            data = subprocess.run(
                command, input=data, capture_output=True, check=True, timeout=_RENDER_SECONDS
            ).stdout
        except subprocess.SubprocessError as error:
            raise WordpathError(f"Graphviz failed ({error}). Draw fewer states.") from None
    write_blocks(path, [data])


def _picture(transducer: Transducer, states: list[int], most_edges: int) -> str:
    fst, shown = arrays_of(transducer), set(states)
    lines = ["digraph {", "rankdir=LR; nodesep=0.2; ranksep=0.3", "node [shape=circle]"]
    for state in states:
        final_cost = float(fst.final_cost[state])
        label, shape = (
            (f"{state}{_cost(final_cost)}", "double") if final_cost < np.inf else (state, "")
        )
        lines.append(f'{state} [label="{label}" shape={shape}circle{" style=bold" * (not state)}]')
        edges: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        hidden = 0
        arcs = fst.arcs[fst.first_arc[state] : fst.first_arc[state + 1]]
        for ilabel, olabel, cost, next_state in arcs.tolist():
            if next_state in shown and (next_state in edges or len(edges) < most_edges):
                edges[next_state].append((ilabel, olabel, cost))
            else:
                hidden += 1
        most_edges -= len(edges)
        for next_state, parallel in edges.items():
            labels = [_arc_label(transducer, *arc) for arc in parallel[:_LABELS_PER_EDGE]]
            labels += [f"and {len(parallel) - len(labels)} more"] * (len(parallel) > len(labels))
            text = "\\n".join(labels)
            lines.append(f'{state} -> {next_state} [label="{text}"]')
        if hidden:
            lines.append(f'more{state} [label="{hidden} more" shape=plain]')
            lines.append(f"{state} -> more{state} [style=dashed]")
    return "\n".join([*lines, "}\n"])


def _arc_label(fst: Transducer, ilabel: int, olabel: int, cost: float) -> str:
    read, written = _name(fst.input_symbols, ilabel), _name(fst.output_symbols, olabel)
    return f"{read}:{written}{_cost(cost)}"


def _name(symbols: tuple[str, ...], label: int) -> str:
    if not label or symbols[label] == PHI:
        return "\N{GREEK SMALL LETTER PHI}" if label else "\N{GREEK SMALL LETTER EPSILON}"
    printable = (x if x.isprintable() else repr(x)[1:-1] for x in symbols[label][:200])
    return "".join(printable).translate(_ESCAPES)


def _cost(cost: float) -> str:
    return f"/{cost:.3g}" if abs(cost) >= 5e-4 else ""
