"""A transducer's predictor and joiner, which score a frame given the tokens before it.

The internal LM is what the joiner gives for a frame of zeros, without the blank. A search that
applies another LM subtracts it, so that the language is not counted twice.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple
from weakref import proxy

import numpy as np
from onnxruntime import InferenceSession

from wordpath.base.arrays import Floats
from wordpath.models.runtime import ForeignNetwork
from wordpath.models.sources.files import Header

_CACHED_PREDICTIONS = 1 << 12
# An LSTM has heard every token, but those before the last few change its scores very little.
_LSTM_HISTORY_TOKENS = 4


class Prediction(NamedTuple):
    """What the predictor has made of the tokens so far."""

    output: Any  # The joiner takes this.
    state: Any  # The predictor goes on from this.
    lm_log_probs: Floats  # This is the internal LM's score of each token, and 0 for the blank.


class BatchedNetwork(ForeignNetwork):
    """A network that is given a batch of rows, and takes them one by one if its shapes are fixed.

    sherpa-onnx's exports of NeMo's predictors fix the batch of one of their states at 1.
    """

    def __init__(self, session: InferenceSession) -> None:
        super().__init__(session)
        shapes = (tensor.shape for tensor in session.get_inputs())
        self._takes_one_row = any(all(isinstance(x, int) for x in shape) for shape in shapes)

    def run_rows(self, inputs: Sequence[Any], num_states: int = 0) -> list[Any]:
        """Run a batch. The last inputs and outputs may be states, whose rows are their axis 1."""
        if not self._takes_one_row:
            return self.run(inputs)

        def with_axes(tensors: Sequence[Any]) -> Iterator[tuple[Any, int]]:
            return ((x, int(i >= len(tensors) - num_states)) for i, x in enumerate(tensors))

        rows = range(len(inputs[0]))
        outputs = [self.run([np.take(x, [row], y) for x, y in with_axes(inputs)]) for row in rows]
        return [np.concatenate(x, y) for x, y in with_axes([*zip(*outputs, strict=True)])]


class Joiner(ABC):
    """A predictor with its joiner. It is safe to share between threads."""

    files: tuple[str, ...] = ("decoder", "joiner")  # These name its networks, in their order.
    history_tokens: int  # Hypotheses that share this many last tokens can be merged.

    def __init__(self, sessions: Sequence[InferenceSession], header: Header) -> None:
        self._predictor, self._joiner = map(BatchedNetwork, (sessions[0], sessions[-1]))
        self._blank, self._num_tokens = header["blank"], len(header["tokens"])
        self._silence = np.zeros(header["width"], np.float32)
        self.most_symbols: int = header["most_symbols"]  # A frame emits at most this many tokens.
        # The joiner of a TDT model has a column for each of these numbers of frames.
        self.durations: Sequence[int] = header["durations"]

    @abstractmethod
    def start(self) -> Prediction:
        """Return the prediction before any token."""

    @abstractmethod
    def extended(self, before: Sequence[Prediction], tokens: Sequence[int]) -> list[Prediction]:
        """Return each prediction after one more token."""

    def join(self, frame: Floats, predictions: Sequence[Prediction]) -> Floats:
        """Return a row of logits for each prediction: those of the tokens, then the durations."""
        return self._logits(frame, [each.output for each in predictions])

    @abstractmethod
    def _logits(self, frame: Floats, outputs: Sequence[Any]) -> Floats:
        """Run the joiner once, on one frame and on several outputs of the predictor."""

    def _internal_lm(self, logits: Floats) -> Floats:
        scores = logits[:, : self._num_tokens]
        scores[:, self._blank] = -np.inf
        scores -= scores.max(axis=1, keepdims=True)
        scores -= np.log(np.exp(scores).sum(axis=1, keepdims=True))
        scores[:, self._blank] = 0
        return scores


class StatelessJoiner(Joiner):
    """icefall's predictor, which sees only the last tokens, so that its outputs can be cached.

    Each is computed alone. In a batch it would depend a little on the others, and so on whatever
    else has been decoded.
    """

    def __init__(self, sessions: Sequence[InferenceSession], header: Header) -> None:
        super().__init__(sessions, header)
        self.history_tokens = header["context_size"]
        self._unknown = [x for x, symbol in enumerate(header["tokens"]) if symbol == "<unk>"]
        # A cycle through the cache would keep the networks' files open after the model is dropped.
        self._predicted = lru_cache(_CACHED_PREDICTIONS)(partial(type(self).predict, proxy(self)))

    def start(self) -> Prediction:
        return self._predicted((-1,) * (self.history_tokens - 1) + (self._blank,))

    def extended(self, before: Sequence[Prediction], tokens: Sequence[int]) -> list[Prediction]:
        return [self._predicted((*x.state[1:], y)) for x, y in zip(before, tokens, strict=True)]

    def join(self, frame: Floats, predictions: Sequence[Prediction]) -> Floats:
        logits = super().join(frame, predictions)
        for column in self._unknown:  # icefall's recipes read it as a blank.
            logits[:, self._blank] = np.maximum(logits[:, self._blank], logits[:, column])
            logits[:, column] = -np.inf
        return logits

    def predict(self, context: tuple[int, ...]) -> Prediction:
        """Run the predictor on some last tokens, without the cache."""
        output = self._predictor.run([[context]])[0][0].copy()
        lm_log_probs = self._internal_lm(self._logits(self._silence, [output]))
        return Prediction(output, context, lm_log_probs[0].copy())

    def _logits(self, frame: Floats, outputs: Sequence[Floats]) -> Floats:
        return np.asarray(self._joiner.run_rows([[frame] * len(outputs), outputs])[0])


class LstmJoiner(Joiner):
    """NeMo's predictor and joiner, as the two networks that sherpa-onnx takes.

    A state has the shape (2, layers, width), for the hidden values and the cells.
    """

    history_tokens = _LSTM_HISTORY_TOKENS

    def __init__(self, sessions: Sequence[InferenceSession], header: Header) -> None:
        super().__init__(sessions, header)
        self._first_state = np.zeros((2, *header["state_shape"]), np.float32)

    def start(self) -> Prediction:
        return self._predict([self._blank], [self._first_state])[0]

    def extended(self, before: Sequence[Prediction], tokens: Sequence[int]) -> list[Prediction]:
        return self._predict(tokens, [each.state for each in before])

    def _predict(self, tokens: Sequence[int], states: Sequence[Floats]) -> list[Prediction]:
        outputs, _, *after = self._predictor.run_rows(_lstm_inputs(tokens, states), 2)
        return self._predictions(outputs, after, self._logits(self._silence, outputs))

    def _predictions(self, outputs: Any, states: list[Floats], logits: Floats) -> list[Prediction]:
        by_row = np.moveaxis(np.array(states), 2, 0)
        return [*map(Prediction, outputs, by_row, self._internal_lm(logits))]

    def _logits(self, frame: Floats, outputs: Sequence[Any]) -> Floats:
        logits = self._joiner.run_rows([[frame[:, None]] * len(outputs), outputs])[0]
        return np.asarray(logits.reshape(len(outputs), -1))


class FusedJoiner(LstmJoiner):
    """NeMo's predictor and joiner, as the one network that onnx-asr takes.

    It runs the predictor again for every frame, so an output is just the predictor's input.
    """

    files = ("decoder_joint",)

    def _predict(self, tokens: Sequence[int], states: Sequence[Floats]) -> list[Prediction]:
        logits, after = self._run(self._silence, tokens, states)
        return self._predictions(zip(tokens, states, strict=True), after, logits)

    def _logits(self, frame: Floats, outputs: Sequence[Any]) -> Floats:
        return self._run(frame, *zip(*outputs, strict=True))[0]

    def _run(
        self, frame: Floats, tokens: Sequence[int], states: Sequence[Floats]
    ) -> tuple[Floats, list[Floats]]:
        frames = [frame[:, None]] * len(tokens)
        logits, *others = self._joiner.run_rows([frames, *_lstm_inputs(tokens, states)], 2)
        return logits.reshape(len(tokens), -1), others[-2:]


def _lstm_inputs(tokens: Sequence[int], states: Sequence[Floats]) -> list[Any]:
    return [np.array(tokens)[:, None], np.ones(len(tokens)), *np.stack(states, axis=2)]


JOINERS: dict[str, type[Joiner]] = {
    "stateless": StatelessJoiner,
    "lstm": LstmJoiner,
    "fused": FusedJoiner,
}
