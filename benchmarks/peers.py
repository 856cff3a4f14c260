"""wordpath and all its peers in one run. Writes docs/peers.md and its plot."""

import contextlib
import io
from pathlib import Path

import matplotlib.pyplot as plt
import network
import same_graph
import search
import systems
from common import show

from wordpath.base.files import write_text

DOCS = Path(__file__).parents[1] / "docs"

PAGE = """# Against the peers

`benchmarks/peers.py` writes this page in one run, on one thread unless said. See
[benchmarks](benchmarks.md) for the machine and the data. Errors are over `clean`, `other` and
`commonvoice` together, on which wordpath's defaults were tuned.

![Errors against speed](peers.png)

## Search

The search alone, on the same scores and with the same LM. Each peer's weights are the best of a
grid. Its beam is the quickest within 2% of its fewest errors, except that pyctcdecode keeps 16
hypotheses. kaldi-decoder searches our expanded TLG. It and flashlight have a closed vocabulary.

{search}
On the very same FST as kaldi-decoder's FasterDecoder, with the same beam and at most 7,000 tokens.
The TLG has the default LM and runs on `other`. The HCLG is Sphinx's with that LM pruned, and runs
on ten clips of `clean`. Costs within 0.05 count as the same.

{races}
## Network

Against PyTorch's stock export of the same model, in the same onnxruntime and with our search.
Speed is over every 40th clip. It has not been measured on a CPU without VNNI.

{network}
## Whole systems

From samples to text, taking turns on every 12th clip. So few words rank the systems only roughly.
The transformers pipeline has our model and no LM. faster-whisper has whisper-base in int8, and its
digits are spelled out. All have their default settings.

{systems}
From process start to exit for a 3 s clip, on both cores, as the median of three runs:

{start}"""


def printed(function, *arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        function(*arguments)
    print(text.getvalue(), flush=True)
    return text.getvalue()


def plot(curves, whole):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for name, rows in curves.items():
        points = sorted((row.speed, row.counts.percent) for row in rows)
        left.plot(*zip(*points, strict=True), "o-", label=name)
    for row in whole:
        right.plot(row.speed, row.counts.percent, "o", label=row.name)
    for axes, title in ((left, "The search, at several beams"), (right, "Whole systems")):
        axes.set(title=title, xscale="log", xlabel="Times real time", ylabel="WER, %")
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.grid(alpha=0.3, which="both")
        axes.legend()
    right.xaxis.set_minor_formatter("{x:g}")
    right.set_ylim(0)
    figure.savefig(DOCS / "peers.png", dpi=100)


searches, curves = search.compare()
tables = {"search": printed(show, searches), "races": printed(same_graph.show_races)}
tables["network"] = printed(show, network.compare())
tables["systems"] = printed(show, whole := systems.compare())
tables["start"] = printed(systems.show_start)
plot(curves, whole)
write_text(DOCS / "peers.md", PAGE.format(**tables))
