"""A stored wav2vec2 model, whose front end runs once on live audio for both partials and finals."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.models.interfaces import FinalScorer, FrameModel
from wordpath.models.runtime import Runtime
from wordpath.models.wav2vec2.network import Moments, Wav2Vec2Network
from wordpath.models.windowed import MOST_WINDOW_SECONDS, WindowedModel
from wordpath.text.tokens.table import TokenTable

# An utterance begins with a pause, whose moments alone would raise noise to the level of speech.
_FIRST_BLOCK_FRAMES, _BLOCK_FRAMES = 60, 20
_NORM_MEMORY_FRAMES = 250

LOOK_AHEAD_FRAMES = 64  # the reach of the position convolution; less causes many errors
HISTORY_FRAMES = 400
_MOST_MISMATCH_DB = 3.0  # A block is reused if its normalization is this close to the window's.


@dataclass
class Block:
    """Some frames of an utterance, which are normalized by the audio up to their end."""

    first_frame: int
    end_frame: int
    samples: Floats
    moments: Moments
    features: Floats | None = None  # they are computed when first needed


class RunningFeatures:
    """The features of a growing utterance, in blocks on a fixed grid.

    A block depends only on the utterance and on the one before it, and not on how the audio was
    sliced or on who asked for it first. So a final may use it.
    """

    def __init__(self, network: Wav2Vec2Network) -> None:
        self._network = network
        self._earlier: Moments | None = None
        self._blocks: list[Block] = []

    def begin_after(self, earlier: Floats) -> None:
        """Begin an utterance that follows these samples, of which there may be none."""
        has_frames = self._network.count_frames(len(earlier))
        self._earlier, self._blocks = self._network.moments(earlier) if has_frames else None, []

    def whole_blocks(self, utterance: Floats) -> list[Block]:
        """Return the blocks that the utterance's samples fill."""
        frames, blocks = self._network.count_frames(len(utterance)), list[Block]()
        for block in self._blocks:  # levelling may have changed the samples since
            if block.end_frame > frames:
                return blocks
            if not np.array_equal(block.samples, self._under(utterance, block)):
                break
            blocks.append(block)
        for end in range(_FIRST_BLOCK_FRAMES, frames + 1, _BLOCK_FRAMES)[len(blocks) :]:
            blocks.append(self._next_block(blocks, utterance, end))
        self._blocks = blocks
        return blocks

    def since(self, utterance: Floats, first_frame: int) -> Floats:
        """Return the features of all frames from `first_frame` on. The last few are provisional."""
        frames, blocks = self._network.count_frames(len(utterance)), self.whole_blocks(utterance)
        if frames > (blocks[-1].end_frame if blocks else 0):
            blocks = [*blocks, self._next_block(blocks, utterance, frames)]
        parts = (
            self.of(block)[max(first_frame - block.first_frame, 0) :]
            for block in blocks
            if block.end_frame > first_frame
        )
        return np.concatenate([np.empty((0, self._network.width), np.float32), *parts])

    def of(self, block: Block) -> Floats:
        """Return a block's features."""
        if block.features is None:
            block.features = self._network.features(block.samples, block.moments)
        return block.features

    def _under(self, utterance: Floats, block: Block) -> Floats:
        return self._network.samples_of(utterance, block.first_frame, block.end_frame)

    def _next_block(self, blocks: list[Block], utterance: Floats, end: int) -> Block:
        first, earlier = (
            (blocks[-1].end_frame, blocks[-1].moments) if blocks else (0, self._earlier)
        )
        samples = self._network.samples_of(utterance, first, end).copy()
        moments = self._network.moments(samples)
        if earlier is not None:
            moments = moments.after(earlier, _NORM_MEMORY_FRAMES * moments.count / (end - first))
        return Block(first, end, samples, moments)


class ChunkedScorer:
    """The partial scorer of a wav2vec2 model, which caches attention keys and values.

    A frame is settled once LOOK_AHEAD_FRAMES follow it. It is not encoded again: later frames
    attend to its cached keys and values.
    """

    def __init__(self, network: Wav2Vec2Network, features: RunningFeatures) -> None:
        self._network, self._features = network, features
        self._num_settled = 0  # frames of this utterance
        # The latest settled features, for the position convolution.
        self._settled: Floats = np.empty((0, network.width), np.float32)
        self._past = network.no_past()

    def advance(self, utterance: Floats) -> tuple[Floats, Floats]:
        network = self._network
        features = self._features.since(utterance, self._num_settled)
        if not len(features):
            none = np.empty((0, network.num_tokens), np.float32)
            return none, none
        count = max(len(features) - LOOK_AHEAD_FRAMES, 0)
        log_probs, present = network.encode(features, self._settled, self._past, count)
        for index, new in enumerate(present):  # one by one, so that there is never a second copy
            past = self._past[index]
            old = past[:, max(past.shape[1] + count - HISTORY_FRAMES, 0) :]
            self._past[index] = np.concatenate([old, new[:, -HISTORY_FRAMES:]], axis=1)
        self._settled = np.concatenate([self._settled, features[:count]])[-network.margins[0] :]
        self._num_settled += count
        return log_probs[:count], log_probs[count:]

    def rewind(self, frames: int) -> None:
        self._num_settled = 0
        if frames > 0:
            self._past = [past[:, :-frames] for past in self._past]
            self._settled = self._settled[:-frames]


class ReusingScorer(FinalScorer):
    """The final scorer of a wav2vec2 model, which spares most of the front end's work.

    It takes each block of running features that was normalized nearly as the whole window would be.
    """

    def __init__(
        self, model: FrameModel, network: Wav2Vec2Network, features: RunningFeatures
    ) -> None:
        super().__init__(model)
        self._network, self._features = network, features

    def log_probs(self, window: Floats, utterance: slice) -> Floats:
        network, frames = self._network, self._network.count_frames(len(window))
        if not frames or len(window) > MOST_WINDOW_SECONDS * SAMPLE_RATE:
            return super().log_probs(window, utterance)
        moments, offset = network.moments(window), utterance.start // network.hop
        parts, done = list[Floats](), 0

        def compute_until(end: int) -> None:
            if end > done:
                parts.append(network.features(network.samples_of(window, done, end), moments))

        for block in self._features.whole_blocks(window[utterance]):
            if block.moments.mismatch_db(moments) <= _MOST_MISMATCH_DB:
                compute_until(offset + block.first_frame)
                parts.append(self._features.of(block))
                done = offset + block.end_frame
        compute_until(frames)
        return network.encode(np.concatenate(parts))[0]

    def work_ahead(self, utterance: Floats) -> None:
        for block in self._features.whole_blocks(utterance):
            self._features.of(block)

    def begin_after(self, earlier: Floats) -> None:
        self._features.begin_after(earlier)


class Wav2Vec2(WindowedModel):
    """A model of the wav2vec2 family that was converted from a checkpoint."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self.token_table = TokenTable.from_symbols(header["tokens"], header["blank"])
        self._network = Wav2Vec2Network(folder, header, runtime)
        self.hop, self._span = self._network.hop, self._network.span

    def _score(self, samples: Floats) -> Floats:
        network = self._network
        return network.encode(network.features(samples, network.moments(samples)))[0]

    def live_scorers(self) -> tuple[ChunkedScorer, ReusingScorer]:
        network, features = self._network, RunningFeatures(self._network)
        return ChunkedScorer(network, features), ReusingScorer(self, network, features)
