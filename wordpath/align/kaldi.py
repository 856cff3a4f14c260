"""Kaldi's training graphs, and the alignment of recordings to them by transition-ids."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from wordpath.audio.gaps import squeezed
from wordpath.base.arrays import Floats, Ints
from wordpath.base.atomic import write_blocks
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.base.progress import task
from wordpath.decoder.viterbi.forced import Scores, forced_path
from wordpath.decoder.words.boundaries import transition_ids
from wordpath.graphs.lexicon.phones import PhoneSpeller
from wordpath.graphs.recipes.exchange import WORDS_FILE
from wordpath.graphs.recipes.hclg.training import (
    TrainingGraphCompiler,
    alignment_entry,
    graph_archive,
    read_graph_archive,
)
from wordpath.graphs.runtime.arrays import Fst, frozen
from wordpath.graphs.runtime.graph import RESERVED_WORDS, Graph
from wordpath.graphs.transducers.files import Table
from wordpath.hmm_system.system import HmmSystem
from wordpath.models.interfaces import Adaptation
from wordpath.models.registry import load_model, read_model_facts
from wordpath.models.runtime import Runtime
from wordpath.settings import ModelSettings, SearchOptions

_MIN_ACTIVE = 20  # Kaldi's aligner uses the same value.


def write_training_graphs(
    texts: Mapping[str, str], model: PathLike, lexicon: PathLike | None, output: Path
) -> Path:
    """Write an archive with a graph for each key's text, and return the path of its word table."""
    if (system := read_model_facts(model).hmm) is None:
        raise _not_hmm(model)
    if output.name == WORDS_FILE:
        raise InputError(f"{WORDS_FILE} is written beside the archive. Give that another name.")
    system.require_tree()
    with task("Compiling training graphs"):
        compiler = TrainingGraphCompiler(PhoneSpeller(system, lexicon), texts)
        words = Table(output.with_name(WORDS_FILE), compiler.words)
        olabels = words.labels_of(compiler.words, compiler.used_labels)
        write_blocks(output, graph_archive(compiler.graphs(olabels)))
    words.write()
    return words.path


@dataclass(frozen=True)
class KaldiAlignOptions:
    """The options of Kaldi's gmm-align-compiled. A scale that is None defaults to the model's."""

    beam: float
    retry_beam: float
    acoustic_scale: float | None
    transition_scale: float
    self_loop_scale: float | None
    as_text: bool  # whether the archive is in Kaldi's text form


class TransitionAligner:
    """Finds the transition-id of each frame of a recording, along that recording's own graph."""

    def __init__(
        self, model: PathLike, graphs: Path, threads: int | None, options: KaldiAlignOptions
    ) -> None:
        self._graphs, self._fsts, self._as_text = (
            graphs,
            read_graph_archive(graphs),
            options.as_text,
        )
        self.model, facts = load_model(model, Runtime.of(ModelSettings(threads=threads).threads))
        if facts.hmm is None:
            raise _not_hmm(model)
        self._system = facts.hmm
        own_scale = facts.hmm.self_loop_scale  # Kaldi's recipes give both scales the same value
        loop_scale = own_scale if options.self_loop_scale is None else options.self_loop_scale
        self._costs = facts.hmm.model.costs(options.transition_scale, loop_scale)
        self._attempts = _kaldi_attempts(
            options.acoustic_scale or own_scale, options.beam, options.retry_beam
        )

    def entry(self, key: str, blocks: Iterable[Floats], adaptation: Adaptation | None) -> bytes:
        """Align one recording, and return its entry for an archive of alignments."""
        if key not in self._fsts:
            raise InputError(
                f"{self._graphs} has no graph for the key {key}. Compile it from this manifest."
            )
        hmm = self.model.for_speaker(adaptation).hmm
        assert hmm is not None
        scores = hmm.recording_scores(squeezed(blocks)).blocks
        ids = _align_transitions(self._fsts[key], self._system, self._costs, scores, self._attempts)
        return alignment_entry(key, ids, self._as_text)


def _not_hmm(model: PathLike) -> InputError:
    return InputError(f"{model} is not an HMM model. Name a Kaldi model, or sphinx:en-us.")


def _kaldi_attempts(acoustic_scale: float, beam: float, retry_beam: float) -> list[SearchOptions]:
    """Convert Kaldi's beams into the options of a first attempt and, if it is wider, a retry.

    Kaldi scales the acoustic scores down, whereas this search scales the graph's costs up. The
    beams are therefore divided by the acoustic scale too.
    """
    wide = SearchOptions(
        1 / acoustic_scale, beam=math.inf, max_active=1_000_000, token_beam=math.inf, blank_skip=1
    )
    return [
        replace(wide, beam=each / acoustic_scale, min_active=_MIN_ACTIVE)
        for each in ([beam, retry_beam] if retry_beam > beam else [beam])
    ]


def _align_transitions(
    fst: Fst, system: HmmSystem, costs: Floats, scores: Scores, attempts: Sequence[SearchOptions]
) -> Ints:
    """Return the transition-id of each frame, as Kaldi's gmm-align-compiled does.

    `costs` holds the cost of each transition-id, which a training graph leaves out.
    """
    arcs = fst.arcs.copy()
    if arcs["ilabel"].max(initial=0) >= len(costs):
        raise InputError("Its graph was compiled for another model. Compile it again.")
    arcs["cost"] += costs[arcs["ilabel"]]
    arcs["olabel"] = 0
    weighted = fst._replace(arcs=frozen(arcs))
    graph = Graph("hmm", system.tokens, 0.01, RESERVED_WORDS, weighted, hmm=system.labels)
    if (path := forced_path(graph, scores, attempts)) is None:
        raise InputError(
            "No path reached the end of the transcript, even with the retry beam. Check that the "
            "text is what is said, and not too long for the audio, or widen --retry-beam."
        )
    return transition_ids(path.steps, system.model.transitions, path.num_frames)
