"""Forced alignment with an HMM model."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from wordpath.align.timeline import Placed
from wordpath.base.arrays import Floats
from wordpath.base.errors import warn
from wordpath.decoder.options import search_options, viterbi_defaults
from wordpath.decoder.viterbi.forced import check_length, forced_path
from wordpath.decoder.words.boundaries import read_phones, shortfalls
from wordpath.graphs.lexicon.phones import PhoneSpeller
from wordpath.graphs.per_call.transcript import WrittenWord
from wordpath.graphs.recipes.hclg.training import hmm_transcript_graph
from wordpath.hmm_system.system import base_phone
from wordpath.models.interfaces import FrameModel
from wordpath.result import Phone, Word

_MOST_ACTIVE = (2000, 16000)  # max_active in the first attempt and in the second
_SLOW_SECONDS_PER_LETTER = 0.06  # This is twice what a phone of three states needs.
_NATS_PER_CONFIDENCE = 10.0  # this mean shortfall per frame gives a confidence of 1 / e

# A pdf's shortfall is how far it scores below the frame's best pdf. Scores differ in scale from
# model to model, so shortfalls are measured in spreads: a frame's best score minus its median.
# Silence's shortfall is capped below that of words on the wrong speech, so it takes such speech.
_SKIP_SPREADS = 0.35
# This cap lets an unknown word absorb the frames that its neighbours match poorly.
_NOISE_SPREADS = 0.32
_HEARD_SPREADS = 0.3  # a word counts as heard if its frames' shortfall is at most this


class HmmAlignment:
    """Aligns a text with a recording by an HMM model's scores, down to its phones."""

    def __init__(self, model: FrameModel, speller: PhoneSpeller) -> None:
        assert model.hmm is not None
        self._model, self._hmm, self.speller = model, model.hmm, speller
        system, table = model.hmm.system, model.hmm.system.model.transitions
        # Each pdf's shortfall is capped at this many spreads.
        self._floors = np.full(len(model.tokens), np.inf, np.float32)
        for name, spreads in ((system.noise, _NOISE_SPREADS), (system.silence, _SKIP_SPREADS)):
            is_named = np.array([base_phone(phone) == name for phone in system.phones])
            self._floors[table["pdf"][1:][is_named[table["phone"][1:]]]] = spreads
        self._silence = self._floors == _SKIP_SPREADS

    def place(self, blocks: Iterable[Floats], written: list[WrittenWord]) -> dict[int, Placed]:
        """Find the words that are said, with their phones."""
        model = self._model
        num_frames, is_mute, score_blocks = self._hmm.recording_scores(blocks)
        # As noise, an aside's unknown word would take whatever its neighbours fit badly.
        indices = [index for index, word in enumerate(written) if word.spoken or not word.aside]
        if not (words := [written[index] for index in indices]):
            return {}
        if needed := [word for word in words if not word.aside]:
            self._check_length(needed, num_frames)
        graph = hmm_transcript_graph(words, self.speller, model.frame_seconds, may_skip=True)
        spreads, floored = np.empty(num_frames, np.float32), np.flatnonzero(self._floors < np.inf)

        def scores() -> Iterator[Floats]:
            done = 0
            for block in score_blocks():
                best = block.max(axis=1)
                spread = best - np.median(block[:, :: block.shape[1] // 256 + 1], axis=1)
                spreads[frames := slice(done, done := done + len(block))] = spread
                floors = best[:, None] - spread[:, None] * self._floors[floored]
                block[:, floored] = np.maximum(block[:, floored], floors)
                # No pdf was trained on digital silence, so the silence pdfs are made to win there.
                block[np.ix_(is_mute[frames], self._silence)] = (best + spread)[
                    is_mute[frames], None
                ]
                yield block

        options = search_options(graph, {"beam": math.inf}, viterbi_defaults)
        path = forced_path(graph, scores, [replace(options, max_active=x) for x in _MOST_ACTIVE])
        if path is None:
            return {}
        if unknown := [word.text for word in words if not word.spoken]:
            warn(
                f"{len(unknown):,} words are not in the lexicon, such as "
                f"{', '.join(map(repr, unknown[:5]))}. Their phones are guessed; a lexicon "
                "(--lexicon) can give them."
            )
        phones = read_phones(path, graph)
        shortfall = shortfalls(scores(), graph.columns[phones.transition_ids])
        edges = [round(edge * model.frame_seconds, 7) for edge in phones.edges]
        names = [base_phone(self._hmm.system.phones[phone]) for phone in phones.phones]
        timed, found = list(map(Phone, names, edges, edges[1:])), {}
        for olabel, first, last in phones.words:
            own = shortfall[span := slice(phones.edges[first], phones.edges[last + 1])]
            confidence = float(np.exp(-own.mean() / _NATS_PER_CONFIDENCE))
            its_phones = tuple(timed[first : last + 1])
            word = Word("", edges[first], edges[last + 1], confidence, phones=its_phones)
            is_heard = own.sum() <= _HEARD_SPREADS * spreads[span].sum()
            found[indices[int(graph.words[olabel])]] = Placed(word, bool(is_heard))
        return found

    def _check_length(self, words: list[WrittenWord], num_frames: int) -> None:
        """Refuse a text that is too long. Its graph is built only if that is in doubt."""
        seconds = self._model.frame_seconds
        if num_frames * seconds < _SLOW_SECONDS_PER_LETTER * sum(len(x.text) for x in words):
            graph = hmm_transcript_graph(words, self.speller, seconds, may_skip=False)
            check_length(graph, num_frames, len(words))
