"""Forced alignment with a CTC model."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats, Ints
from wordpath.base.errors import InputError, warn
from wordpath.decoder.options import SearchOptions
from wordpath.decoder.viterbi.forced import check_length, forced_path
from wordpath.decoder.words.reader import PathReader
from wordpath.graphs.per_call.transcript import WrittenWord, ctc_transcript_graph
from wordpath.graphs.spelling.readings import Speller
from wordpath.models.interfaces import Model
from wordpath.result import Word
from wordpath.stream.passes.second_pass import ROOM_SECONDS
from wordpath.text.tokens.table import TokenTable

MAX_SCORE_BYTES = 4 << 30

_ATTEMPTS = (
    SearchOptions(beam=math.inf, max_active=1000, token_beam=math.inf),
    SearchOptions(beam=math.inf, max_active=8000, token_beam=math.inf, blank_skip=1),
)
# A frame between words costs at most this much more than its best token, so that speech which the
# text leaves out is skipped.
_SKIP_COST = 3.0
# A word counts as heard if the geometric mean of its tokens' peak posteriors is at least this.
_HEARD_PROBABILITY = 0.3
# The model emits a word's first letter after the word has begun, and its last before it is over.
_LEAD_SECONDS, _TRAIL_SECONDS = 0.06, 0.03
_LEAST_PAUSE_SECONDS = 0.15


class CtcAlignment:
    """Aligns a text with a recording by a CTC model's scores."""

    def __init__(self, model: Model) -> None:
        self._model, tokens = model, model.token_table
        self.speller = Speller(tokens)
        # The gaps between words need a token. A model with no word end is given a column for one.
        with_gap = TokenTable((*tokens.symbols, "<gap>"), tokens.blank, len(tokens))
        self._tokens = with_gap if tokens.word_end is None else tokens

    def words(
        self, blocks: Iterable[Floats], written: list[WrittenWord]
    ) -> tuple[list[Word], list[bool]]:
        """Return the timed words, and whether each word that the tokens can spell is heard.

        Both lists are empty if no path reaches the end of the text, or no word can be spelled.
        """
        model, spoken = self._model, [word.spoken for word in written if word.spoken]
        room = np.zeros(round(ROOM_SECONDS * SAMPLE_RATE), np.float32)
        scores = self._scores(chain([room], blocks, [room]))
        if not spoken:
            return [], []
        graph = ctc_transcript_graph(spoken, self.speller, self._tokens, model.frame_seconds)
        check_length(graph, max(len(scores) - 2 * (len(room) // model.hop) + 1, 0), len(spoken))
        gaps = scores[:, self._tokens.word_end]
        np.maximum(gaps, scores.max(axis=1) - _SKIP_COST, out=gaps)
        if (path := forced_path(graph, lambda: [scores], _ATTEMPTS)) is None:
            return [], []
        reading = PathReader(graph, scores, -ROOM_SECONDS).read(path)
        peaks = np.exp(np.minimum(reading.spans["log_prob"], 0), dtype=np.float64).tolist()
        found = [replace(x, confidence=peak) for x, peak in zip(reading.words, peaks, strict=True)]
        sizes = [
            self._count_tokens(path.steps["ilabel"][a : b + 1])
            for a, b in reading.spans[["first_step", "last_step"]].tolist()
        ]
        heard = [x.confidence >= _HEARD_PROBABILITY**n for x, n in zip(found, sizes, strict=True)]
        return _as_written(_widened(found), written), heard

    def _count_tokens(self, labels: Ints) -> int:
        return int(np.count_nonzero((labels > 0) & (labels != self._tokens.word_end_label)))

    def _scores(self, blocks: Iterable[Floats]) -> Floats:
        extra, pieces, size = len(self._tokens) - len(self._model.tokens), [], 0
        for scores in self._model.score_blocks(blocks):
            pieces.append(np.pad(scores, ((0, 0), (0, extra)), constant_values=-np.inf))
            if (size := size + scores.nbytes) > MAX_SCORE_BYTES:
                raise InputError(
                    f"The scores of this audio are over the limit of {MAX_SCORE_BYTES >> 30} GB. "
                    "Align it in chapters."
                )
        return np.concatenate(pieces)


def _widened(words: list[Word]) -> list[Word]:
    """Extend each word by the lead and trail times, to make up for CTC's narrow peaks.

    A gap that is too short to be a pause is divided between its two neighbours.
    """
    starts, ends = np.array([(word.start, word.end) for word in words]).T
    gaps = starts[1:] - ends[:-1]
    room = np.where(gaps < _LEAST_PAUSE_SECONDS, gaps / (_LEAD_SECONDS + _TRAIL_SECONDS), 1)
    starts -= _LEAD_SECONDS * np.append(1, room)
    ends += _TRAIL_SECONDS * np.append(room, 1)
    times = zip(words, starts.round(4).tolist(), ends.round(4).tolist(), strict=True)
    return [replace(word, start=start, end=end) for word, start, end in times]


def _as_written(found: list[Word], written: list[WrittenWord]) -> list[Word]:
    """Give the aligned words their written forms, and insert those that the tokens cannot spell.

    The inserted words share the time between their neighbours equally.
    """
    if unknown := [word.text for word in written if not word.spoken]:
        warn(
            f"The model's tokens cannot spell {len(unknown):,} words, such as "
            f"{', '.join(map(repr, unknown[:5]))}. Their times are guessed from their neighbours'."
        )
    words: list[Word] = []
    pending, timed = list[str](), iter(found)

    def share(start: float, end: float) -> None:
        edges = np.linspace(start, end, len(pending) + 1).tolist()
        words.extend(Word(text, edges[i], edges[i + 1], 0.0) for i, text in enumerate(pending))
        pending.clear()

    for each in written:
        if not each.spoken:
            pending.append(each.text)
            continue
        word = next(timed)
        if pending:
            share(words[-1].end if words else word.start - 0.3 * len(pending), word.start)
        words.append(replace(word, word=each.text))
    share(words[-1].end, words[-1].end + 0.3 * len(pending))
    return words
