"""Alignment with an HMM model."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from wordpath._arrays import Floats
from wordpath._errors import WordpathWarning
from wordpath._result import Word
from wordpath.decoder._forced import check_length, forced_path
from wordpath.decoder._options import SearchOptions, search_options
from wordpath.decoder._phones import read_phones, shortfalls, timed_words
from wordpath.graphs._hclg.build import hmm_transcript_graph
from wordpath.graphs._hclg.phones import PhoneSpeller
from wordpath.graphs._transcript import WrittenWord
from wordpath.models._hmm.model import HmmModel

_MOST_ACTIVE = (2000, 16000)  # in the first attempt and the second

# Scores differ in scale from model to model. So a frame's shortfall is measured in spreads: how
# far the median of its scores lies below their best.
_SKIP_SPREADS = (
    0.5  # silence never falls shorter, so speech that the text leaves out is passed over
)
_HEARD_SPREADS = 0.35  # a word is heard if its frames fall short by less


class HmmAlignment:
    def __init__(self, model: HmmModel, speller: PhoneSpeller) -> None:
        self._model, self.speller = model, speller
        system, table = model._system, model._system.model.transitions
        is_silence = np.array([phone == system.silence for phone in system.phones])
        self._silence_pdfs = np.unique(table["pdf"][is_silence[table["phone"]]])

    def words(
        self, blocks: Iterable[Floats], written: list[WrittenWord]
    ) -> tuple[list[Word], list[bool]]:
        """The words, and whether each known one is heard. With no path there are none."""
        model = self._model
        normalized = model._normalized(blocks)
        num_frames = model._count_frames(len(normalized))
        graph = hmm_transcript_graph([x.spoken for x in written], self.speller, model.frame_seconds)
        check_length(graph, num_frames, len(written))
        spreads = np.empty(num_frames, np.float32)

        def scores() -> Iterator[Floats]:
            done = 0
            for block in model._score_blocks(normalized, 0, num_frames):
                best = block.max(axis=1)
                spread = best - np.median(block[:, :: block.shape[1] // 256 + 1], axis=1)
                spreads[done : (done := done + len(block))] = spread
                floor = (best - _SKIP_SPREADS * spread)[:, None]
                block[:, self._silence_pdfs] = np.maximum(block[:, self._silence_pdfs], floor)
                yield block

        options: SearchOptions = search_options(graph, {"beam": math.inf})
        path = forced_path(graph, scores, [replace(options, max_active=x) for x in _MOST_ACTIVE])
        if path is None:
            return [], []
        phones = read_phones(path, graph)
        shortfall = shortfalls(scores(), graph.columns[phones.transition_ids])
        found = timed_words(phones, graph, shortfall, 0.0, with_phones=True)
        spans = [
            slice(phones.edges[first], phones.edges[last + 1]) for _, first, last in phones.words
        ]
        heard = [
            shortfall[span].sum() <= _HEARD_SPREADS * spreads[span].sum()
            for span, each in zip(spans, written, strict=True)
            if each.spoken
        ]
        if unknown := [word.text for word in written if not word.spoken]:
            warnings.warn(
                f"{len(unknown):,} words are not in the lexicon, such as "
                f"{', '.join(map(repr, unknown[:5]))}. They are aligned as noise; a lexicon "
                "(--lexicon) can give their phones.",
                WordpathWarning,
                stacklevel=3,
            )
        words = [replace(word, word=each.text) for word, each in zip(found, written, strict=True)]
        return words, heard
