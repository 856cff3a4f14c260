"""Running a stored nnet3 model, one step of its network at a time."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.models.hmm.features.cepstra import Cepstra, cepstra_blocks
from wordpath.models.hmm.features.ivectors import Extractor, OnlineIvector
from wordpath.models.hmm.features.transforms import OnlineCmvn, OnlineCmvnOptions
from wordpath.models.hmm.model import StoredHmm
from wordpath.models.interfaces import RecordingScores
from wordpath.models.runtime import Runtime

_SILENCE_WEIGHT = 1e-3  # Silent frames have this weight in the i-vector's statistics.
# The i-vector keeps this many earlier frames, as in Kaldi, so that it follows a new speaker.
_REMEMBERED_FRAMES = 1000
_BLOCK_FRAMES = 600


class Step(NamedTuple):
    """What is needed to run the network. Times and lengths are in frames of features."""

    chunk: int  # the frames that each step reads
    stride: int  # the frames for each frame of scores
    first_input: int  # the time of the first frame that the step with time 0 reads
    first_time: int  # the time of the first step. Those below 0 only fill the state.
    state_size: int
    ivector_size: int


class Nnet3Model(StoredHmm):
    """A stored nnet3 model. It adapts to a speaker as it listens, through its i-vector."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        super().__init__(folder, header, runtime)
        self.step = Step(**header["step"])
        self.cmvn = header["cmvn"] and OnlineCmvnOptions(**header["cmvn"])
        self.extractor = header["ivector"] and Extractor.read(folder, header["ivector"])
        self.pdf_weights = np.ones(len(self.token_table))
        self.pdf_weights[header["silence_pdfs"]] = _SILENCE_WEIGHT

    def score_blocks(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        return self._scores(cepstra_blocks(self.front_end, blocks))

    def recording_scores(self, blocks: Iterable[Floats]) -> RecordingScores:
        cepstra = self.cepstra(blocks)
        pieces = np.split(cepstra, range(_BLOCK_FRAMES, len(cepstra), _BLOCK_FRAMES))
        num_frames = -(-len(cepstra) // self.step.stride)
        return RecordingScores(
            num_frames, np.zeros(num_frames, bool), partial(self._scores, pieces)
        )

    def running_scorer(self, live: bool) -> "Nnet3Scorer":
        return Nnet3Scorer(self)

    def run(self, features: Floats, ivector: Floats, state: Floats, time: int) -> list[Floats]:
        """Run one step of the network, and return its scores and the next state."""
        feed = {"features": features, "ivector": ivector[None], "state": state}
        outputs: list[Floats] = self._session.run(None, feed | {"time": np.full(1, time, "f4")})
        if time >= 0 and not outputs[0].max() < np.inf:
            raise InputError("The model gave NaN. Check its network and its mfcc.conf.")
        return outputs

    def _scores(self, cepstra: Iterable[Floats]) -> Iterator[Floats]:
        scorer = Nnet3Scorer(self)
        yield from filter(len, map(scorer.accept, cepstra))
        yield from filter(len, [scorer.rest()])


class Nnet3Scorer:
    """The running scorer of an nnet3 model.

    Steps, and the i-vector's updates, fall on fixed frames, so the scores do not depend on how the
    audio is sliced. As in Kaldi, the first and last frames are repeated to fill the context.
    """

    partial_seconds = 0.05  # This is less than a step, so every step is shown at once.

    def __init__(self, model: Nnet3Model) -> None:
        self._model, self._step = model, model.step
        self._cmvn = model.cmvn and OnlineCmvn(model.cmvn)
        self._ivector = model.extractor and OnlineIvector(model.extractor, model.pdf_weights.min())
        self.next_utterance()

    def next_utterance(self, best_pdfs: object = None) -> None:
        self._front_end = Cepstra(self._model.front_end)
        # The frames from `_start` on, as the i-vector takes them and as the network does.
        self._frames: Floats = np.empty((2, 0, self._front_end.size), np.float32)
        self._start = self._adapted = 0
        self._time, self._state = self._step.first_time, np.zeros(self._step.state_size, "f4")
        if self._ivector:
            self._ivector.next_utterance(_REMEMBERED_FRAMES)

    def forget(self) -> None:
        """Keep the i-vector, because a pause does not change the speaker."""

    def advance(self, samples: Floats, at_end: bool) -> tuple[Floats, Floats]:
        """Return the scores of newly settled frames and, at the end, tentative ones of the rest."""
        settled = self.accept(self._front_end.accept(samples))
        return settled, self.rest() if at_end else settled[:0]

    def accept(self, cepstra: Floats) -> Floats:
        """Take more cepstra, and return the scores of the steps that they complete."""
        step, scores = self._step, [self._model.no_frames()]
        both = [cepstra, self._cmvn.accept(cepstra) if self._cmvn else cepstra]
        self._frames = np.concatenate([self._frames, both], axis=1)
        while (end := max(self._time, 0) + step.first_input + step.chunk) <= self._end > 0:
            if self._ivector and end > self._adapted:
                self._ivector.accept(
                    self._frames[0, self._adapted - self._start : end - self._start]
                )
                self._adapted = end
            found, self._state = self._run(self._time, self._state)
            self._time += step.chunk
            if self._ivector and len(found):  # the network's own best guess tells what is silence
                self._ivector.settle(self._model.pdf_weights[found.argmax(1)].repeat(step.stride))
            scores.append(found)
        start = max(min(self._time + step.first_input, self._end - 1), 0)
        self._frames, self._start = self._frames[:, start - self._start :], start
        return np.concatenate(scores)

    def rest(self) -> Floats:
        """Return the scores that are left if the audio ends here. More may still be accepted."""
        scores, state = [self._model.no_frames()], self._state
        for time in range(self._time, self._end, self._step.chunk) if self._end else ():
            found, state = self._run(time, state)
            scores.append(found[: -((time - self._end) // self._step.stride)])
        return np.concatenate(scores)

    @property
    def _end(self) -> int:
        return self._start + int(self._frames.shape[1])

    def _run(self, time: int, state: Floats) -> tuple[Floats, Floats]:
        rows = np.arange(self._step.chunk) + (time + self._step.first_input - self._start)
        ivector = self._ivector.value if self._ivector else np.zeros(0, np.float32)
        features = self._frames[1].take(rows, axis=0, mode="clip")
        scores, state = self._model.run(features, ivector, state, time)
        return scores[: len(scores) * (time >= 0)], state
