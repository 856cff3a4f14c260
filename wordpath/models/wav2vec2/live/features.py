"""Running the front end once on live audio, for both the partials and the final."""

from dataclasses import dataclass

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.models.wav2vec2.network import Moments, Wav2Vec2Network

# An utterance begins with a pause, whose moments alone would raise noise to the level of speech.
_FIRST_BLOCK_FRAMES, _BLOCK_FRAMES = 60, 20
_NORM_MEMORY_FRAMES = 250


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
