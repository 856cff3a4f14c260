"""Finding whose voice each word is in: in a whole recording at once, or in a stream as it goes."""

import math
from collections.abc import Sequence

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats, Ints
from wordpath.decoder.utterance import Utterance
from wordpath.models.interfaces import SpeakerModel
from wordpath.result import Word
from wordpath.settings import MOST_SPEAKERS
from wordpath.speakers.clustering import Heard, cluster
from wordpath.speakers.pieces import Piece, pieces

_EMBEDDED_SECONDS = 0.3, 4.0  # The audio of a piece is widened or cut to this range.
_USUAL_LEVEL = 0.05

# A change of speaker costs most in mid-phrase. A pause or a mark leaves only a share of that cost.
_CHANGE_COST, _LEAST_CHANGE_COST = 10.0, 0.1
_PAUSE_SECONDS = 0.4
_SENTENCE_SHARE, _CLAUSE_SHARE = 0.2, 0.6

_REMEMBERED_PIECES = 300
# If their number is given, voices need be only this share as far apart after this much speech.
_EXPECTED_SHARE, _EXPECTED_AFTER_SECONDS = 0.6, 60.0


class Diarizer:
    """Finds the voices of a recording. `count` is their number, if that is known."""

    def __init__(self, model: SpeakerModel, count: int | None) -> None:
        self._model, self._count = model, count
        self._last: Piece | None = None
        # For each piece that is not yet decided, these are its fields of `Heard` and its size.
        self._rows: list[tuple[Floats, float, float, int]] = []

    def hear(
        self, words: Sequence[Word], written: Sequence[Word], utterances: Sequence[Utterance]
    ) -> None:
        """Take the next words, with any `written` form of them and the audio that they are in."""
        for piece in pieces(words, written):
            vector = np.nan_to_num(self._model.embed(at_usual_level(_audio_of(piece, utterances))))
            vector = (vector / (np.linalg.norm(vector) + 1e-9)).astype(np.float32)
            self._rows.append((vector, piece.seconds, _change_cost(self._last, piece), piece.size))
            self._last = piece

    def decide(self) -> list[int]:
        """Return a number for the voice of each word that was heard since the last call."""
        if not self._rows:
            return []
        *fields, sizes = map(np.array, zip(*self._rows, strict=True))
        self._rows = []
        return [int(voice) for voice in np.repeat(self._voices(Heard(*fields)), sizes)]

    def _voices(self, heard: Heard) -> Ints:
        fewest, most = self._count or 1, self._count or MOST_SPEAKERS
        return cluster(heard, self._model.least_separation, fewest, most)


class LiveDiarizer(Diarizer):
    """Finds the voices of a stream, each of which keeps its number. `count` is their most.

    Each decision clusters the remembered pieces anew, so an early mistake does not last. A cluster
    takes the number that most of its pieces were given.
    """

    def __init__(self, model: SpeakerModel, count: int | None) -> None:
        super().__init__(model, count)
        self._past: Heard | None = None
        self._given: Ints = np.empty(0, np.int64)  # This is the voice of each remembered piece.
        self._known = 0  # This many numbers have been given.

    def _voices(self, heard: Heard) -> Ints:
        if self._past:
            heard = Heard(*map(np.concatenate, zip(self._past, heard, strict=True)))
        most, past = self._count or MOST_SPEAKERS, len(self._given)
        least_separation = self._model.least_separation
        if self._count and heard.seconds.sum() > _EXPECTED_AFTER_SECONDS:
            least_separation *= _EXPECTED_SHARE
        labels = cluster(heard, least_separation, 1, most)
        numbers = self._numbers(labels[:past], heard.weights[:past], labels[past:], most)
        voices = np.array([numbers[label] for label in labels[past:].tolist()])
        self._remember(heard, np.concatenate([self._given, voices]))
        return voices

    def _numbers(self, past: Ints, weights: Floats, new: Ints, most: int) -> dict[int, int]:
        """Match the labels of the remembered pieces to their numbers, and number any new label."""
        shared, numbers = np.zeros((most, most)), dict[int, int]()
        np.add.at(shared, (past, self._given), weights)
        while shared.any():
            label, number = divmod(int(shared.argmax()), most)
            numbers[label] = number
            shared[label] = shared[:, number] = 0
        for label in dict.fromkeys(new.tolist()):
            if label not in numbers:
                free = set(range(most)) - set(numbers.values())
                numbers[label] = self._known if self._known < most else max(free)
                self._known = min(self._known + 1, most)
        return numbers

    def _remember(self, heard: Heard, voices: Ints) -> None:
        """Keep a limited number of pieces. Who spoke most loses the oldest, so no one is lost."""
        is_kept = np.ones(len(voices), bool)
        for _ in range(len(voices) - _REMEMBERED_PIECES):
            is_kept[np.argmax(is_kept & (voices == np.bincount(voices[is_kept]).argmax()))] = False
        self._past, self._given = Heard(*(field[is_kept] for field in heard)), voices[is_kept]


def at_usual_level(samples: Floats) -> Floats:
    centred = samples - samples.mean()
    return np.asarray(centred * (_USUAL_LEVEL / max(centred.std(), 1e-7)), np.float32)


def _audio_of(piece: Piece, utterances: Sequence[Utterance]) -> Floats:
    middle = (piece.start + piece.end) / 2
    utterance = min(utterances, key=lambda x: max(x.start_seconds - middle, middle - x.end_seconds))
    size = round(float(np.clip(piece.seconds, *_EMBEDDED_SECONDS)) * SAMPLE_RATE)
    first = round((middle - utterance.start_seconds) * SAMPLE_RATE) - size // 2
    samples = utterance.samples[max(min(first, len(utterance.samples) - size), 0) :][:size]
    return np.pad(samples, (0, size - len(samples)))


def _change_cost(before: Piece | None, piece: Piece) -> float:
    if before is None:
        return 0.0
    share = _SENTENCE_SHARE if before.ends_sentence else _CLAUSE_SHARE if before.ends_clause else 1
    share *= math.exp(min(before.end - piece.start, 0) / _PAUSE_SECONDS)
    return _LEAST_CHANGE_COST + _CHANGE_COST * share
