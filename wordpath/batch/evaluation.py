"""Measuring the word error rate on recordings with known text, and tuning the search for it."""

import copy
import gc
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wordpath.audio.gaps import squeezed
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError, WordpathError
from wordpath.base.progress import task
from wordpath.batch.jobs import load_engine
from wordpath.batch.pools import Job, Scaling, Worker
from wordpath.batch.runner import Batch, Observer
from wordpath.batch.sources.inputs import listed
from wordpath.batch.sources.recording import Recording
from wordpath.decoder.searcher import ViterbiSearcher
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.viterbi.search import NoPathError
from wordpath.graphs.runtime.graph import Graph
from wordpath.graphs.runtime.storage import GRAPH_FORMAT, save_graph
from wordpath.kinds.frames.passes import ROOM_SECONDS
from wordpath.models.interfaces import FrameModel
from wordpath.settings import Settings
from wordpath.text.wer import ErrorCounts, Split, scored_words

MAX_CACHED_BYTES = 16 << 30

# The values to try for each weight. An HMM's costs are larger, so _HMM_SCALES scales its grids.
_GRIDS = {
    "lm_weight": (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1.0, 1.25, 1.5, 2.0),
    "word_cost": (-6.0, -4.0, -3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 6.0),
    "blank_penalty": (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0),
}
_HMM_SCALES = {"lm_weight": 15.0, "word_cost": 5.0}

SearchWeights = dict[str, float]


class Measurement(NamedTuple):
    """The word errors of a batch, the duration of its audio, and the time that it took."""

    counts: ErrorCounts
    audio_seconds: float
    seconds: float  # wall-clock time, without the loading of a local model


def references(manifest: Path) -> list[Recording]:
    """Return the recordings of a manifest or a folder, each with its reference transcript."""
    recordings = listed(manifest, needs_text=True)
    if not any(scored_words(recording.text or "") for recording in recordings):
        raise InputError(f"{manifest} has no words in its `text` column. Fill in what is said.")
    return recordings


def measure(batch: Batch, split: Split) -> Measurement:
    """Run a batch of transcriptions, and count the errors of the recordings that do not fail."""
    counts, successes, audio_seconds = ErrorCounts(), batch.successes(), 0.0
    started = time.perf_counter()
    for recording, outcome in successes:
        counts.add(recording.text or "", outcome.value.text, split)
        audio_seconds += outcome.seconds
    return Measurement(counts, audio_seconds, time.perf_counter() - started)


class ScoreCache(ExitStack):
    """Holds each recording's reference text in memory, and its scores in a temporary file."""

    def __init__(self) -> None:
        super().__init__()
        self._file = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._texts: list[str] = []

    def add(self, text: str, scores: Floats) -> None:
        if self._file.tell() + scores.nbytes > MAX_CACHED_BYTES:
            raise InputError(
                f"The scores are over the limit of {MAX_CACHED_BYTES >> 30} GB. Tune on fewer "
                "recordings; an hour is plenty."
            )
        try:
            np.save(self._file, scores)
        except OSError as error:
            raise WordpathError(f"Cannot keep the scores: {error}. Set TMPDIR.") from None
        self._texts.append(text)

    def __len__(self) -> int:
        return len(self._texts)

    def __iter__(self) -> Iterator[tuple[str, Floats]]:
        self._file.seek(0)
        return ((text, np.load(self._file)) for text in self._texts)


def _score(blocks: Iterable[Floats], model: FrameModel) -> Floats:
    """Return the scores of a recording that is padded with silence, as in the second pass."""
    room = np.zeros(round(ROOM_SECONDS * SAMPLE_RATE), np.float32)
    return model.log_probs(np.concatenate([room, *blocks, room]))


class Tuned(NamedTuple):
    """The word errors before and after tuning, and the best weights."""

    before: ErrorCounts
    after: ErrorCounts
    weights: SearchWeights


def tune_graph(
    recordings: list[Recording],
    settings: Settings,
    scaling: Scaling,
    destination: Path | None,
    observe: Observer,
    split: Split,
) -> Tuned | None:
    """Find the weights with the fewest word errors. Return None if every recording fails.

    If `destination` is given, the graph is saved there with these weights as its defaults.
    """
    if scaling.scheduler:
        raise InputError("--tune keeps its scores on this machine. Use --jobs, and not a cluster.")
    if settings.greedy or settings.grammar:
        raise InputError("--tune is for a stored graph. Leave --greedy and --grammar out.")
    if destination:
        GRAPH_FORMAT.check_replaceable(destination)
    tuned, graph = _tune(recordings, settings, scaling, observe, split)
    if tuned and destination:
        # The graph may be mapped from the destination, which Windows could then not replace.
        defaults = {**graph.search_defaults, **tuned.weights}
        graph = copy.deepcopy(replace(graph, search_defaults=defaults))
        gc.collect()
        save_graph(graph, destination)
    return tuned


def _tune(
    recordings: list[Recording],
    settings: Settings,
    scaling: Scaling,
    observe: Observer,
    split: Split,
) -> tuple[Tuned | None, Graph]:
    engine = load_engine(replace(scaling.applied(settings), refine=False))
    if not isinstance(model := engine.model, FrameModel):
        raise InputError(
            "--tune reuses the scores of frames, which a transducer or an attention model such as "
            "Whisper does not have. Run `wordpath eval` without it, once for each --lm-weight."
        )
    if not engine.graph.num_words:
        raise InputError("A token loop has no weights. Build a graph, and give it as --graph.")
    setup = replace(engine.prepare(settings.hotwords), lattice_confidence=False)
    worker = Worker(
        model,
        lambda _, blocks, speaker: _score(squeezed(blocks), model.for_speaker(speaker)),
        ViterbiSearcher(setup).best_pdfs,
    )
    job = Job("Scoring", lambda: worker)
    with Batch(recordings, job, scaling, [observe]) as batch, ScoreCache() as cache:
        for recording, outcome in batch.successes():
            cache.add(recording.text or "", outcome.value)
        return _descend(setup, cache, split) if len(cache) else None, engine.graph


def _descend(setup: SearchSetup, cache: ScoreCache, split: Split) -> Tuned:
    """Minimize word errors by coordinate descent. Weights change only if the errors decrease."""
    grids = _grids(setup)
    first = {name: float(getattr(setup.options, name)) for name in grids}
    tried: dict[tuple[float, ...], ErrorCounts] = {}

    def counts(settings: SearchWeights) -> ErrorCounts:
        if (key := tuple(settings.values())) not in tried:
            tried[key] = _errors(setup, settings, cache, split)
        return tried[key]

    best, last = first, None
    with task("Tuning"):
        while best != last:
            last = best
            for name, grid in grids.items():
                nearest_first = sorted({best[name], *grid}, key=lambda x: abs(x - best[name]))
                line = [best | {name: value} for value in nearest_first]
                best = min(line, key=lambda each: counts(each).errors)
            # The weights compensate for each other, so also try changing several at once.
            best = min([best, *_neighbours(best, grids)], key=lambda each: counts(each).errors)
    return Tuned(counts(first), counts(best), best)


def _grids(setup: SearchSetup) -> dict[str, tuple[float, ...]]:
    if setup.graph.scores_are_likelihoods:
        unit = 0.1 if setup.graph.is_for_chain_model else 1
        return {x: tuple(unit * scale * y for y in _GRIDS[x]) for x, scale in _HMM_SCALES.items()}
    has_blank_penalty = setup.graph.search_applies_ctc
    return {name: x for name, x in _GRIDS.items() if has_blank_penalty or name != "blank_penalty"}


def _neighbours(
    settings: SearchWeights, grids: dict[str, tuple[float, ...]]
) -> Iterator[SearchWeights]:
    """Yield every combination of weights that is at most one grid step away in each weight."""

    def around(value: float, grid: tuple[float, ...]) -> list[float]:
        return [value, *[x for x in grid if x < value][-1:], *[x for x in grid if x > value][:1]]

    for values in product(*(around(settings[name], grid) for name, grid in grids.items())):
        yield dict(zip(grids, values, strict=True))


def _errors(
    setup: SearchSetup, settings: SearchWeights, cache: ScoreCache, split: Split
) -> ErrorCounts:
    changed, counts = ViterbiSearcher(setup.with_options(settings)), ErrorCounts()
    for text, scores in cache:
        try:
            counts.add(text, changed.decode(scores).result.text, split)
        except NoPathError:
            counts.add(text, "", split)
    return counts
