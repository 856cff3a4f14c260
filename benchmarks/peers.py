"""wordpath against its peers. Rewrites their tables in docs/benchmarks.md, and their plot.

Name the tables to measure, or none for all. Each table comes from one run, and names its CPU.
"""

import contextlib
import io
import re
import sys
from importlib import import_module
from pathlib import Path

from common import cpu_name, show

from wordpath.base.atomic import write_text

DOCS = Path(__file__).parents[1] / "docs"


def searches():
    import matplotlib.pyplot as plt
    import search

    search.show_searches()
    trials = search.compare()[1]
    figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
    for name, tried in trials.items():
        points = [(row.speed, row.counts.percent) for row in tried]
        axes.plot(*zip(*points, strict=True), ".", label=name.replace("`", ""))
    axes.set(xscale="log", xlabel="Times real time", ylabel="WER, %", ylim=(5, 9))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.grid(alpha=0.3, which="both")
    axes.legend(fontsize="small")
    figure.savefig(DOCS / "peers.png", dpi=100)


TABLES = {
    "search": searches,
    "same-graph": lambda: import_module("same_graph").show_races(),
    "network": lambda: show(import_module("network").compare()),
}

for name in sys.argv[1:] or TABLES:
    with contextlib.redirect_stdout(io.StringIO()) as table:
        TABLES[name]()
    print(table.getvalue(), flush=True)
    page = (DOCS / "benchmarks.md").read_text()
    old = re.search(f"<!-- {name} -->\n(.*?)<!-- end -->", page, re.DOTALL)
    new = f"\n{table.getvalue()}\nMeasured on {cpu_name()}.\n"
    write_text(DOCS / "benchmarks.md", page[: old.start(1)] + new + page[old.end(1) :])
