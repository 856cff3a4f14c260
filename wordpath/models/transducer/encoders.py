"""A transducer's encoder, which turns audio into frames for the joiner."""

from abc import ABC, abstractmethod
from operator import itemgetter

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.models.interfaces import RunningScorer
from wordpath.models.nemo import LogMel
from wordpath.models.runtime import ForeignNetwork
from wordpath.models.sherpa.fbank import HOP, Fbank
from wordpath.models.sherpa.networks import LEAST_FEATURES
from wordpath.models.sherpa.signatures import signature
from wordpath.models.sherpa.streaming import StreamingNetwork, StreamingScorer
from wordpath.models.sources.files import Header

_PROBE_FRAMES = 240  # This is a multiple of every common subsampling factor.


class Encoder(ABC):
    """An encoder. It is made from its network and from the header of its stored model."""

    def __init__(self, network: ForeignNetwork, header: Header) -> None:
        self._network = network
        self.no_frames: Floats = np.empty((0, header["width"]), np.float32)

    @abstractmethod
    def encode(self, samples: Floats) -> Floats:
        """Return the (frames, width) encoding of a whole utterance."""

    def running_scorer(self, language: str | None) -> RunningScorer | None:
        """Return a new object that encodes audio as it arrives, if the network can."""
        return None

    def probe(self) -> tuple[int, Floats]:
        """Run the network, and return the samples from one frame to the next, and one frame."""
        short, long = (self.encode(np.zeros(x * _PROBE_FRAMES * HOP, np.float32)) for x in (1, 2))
        return HOP * round(_PROBE_FRAMES / (len(long) - len(short))), short[0]


class StreamingEncoder(Encoder):
    """A streaming Zipformer, or a cache-aware FastConformer."""

    def __init__(self, network: ForeignNetwork, header: Header) -> None:
        super().__init__(network, header)
        fbank = Fbank(**header["features"])
        form = signature(header["signature"], header["metadata"], fbank.bins)
        self._stream = StreamingNetwork(network, form, fbank, itemgetter(0), self.no_frames)

    def encode(self, samples: Floats) -> Floats:
        return np.concatenate(self.running_scorer(None).advance(samples, at_end=True))

    def running_scorer(self, language: str | None) -> StreamingScorer:
        return StreamingScorer(self._stream, language)

    def probe(self) -> tuple[int, Floats]:
        stream = self._stream
        window = np.zeros(stream.missing_samples(stream.start()), np.float32)
        frames = stream.advance(stream.start(), window)[0]
        if stream.signature.shift % len(frames):
            raise ValueError(f"{stream.signature.shift} features give {len(frames)} frames")
        return HOP * stream.signature.shift // len(frames), frames[0]


class WholeEncoder(Encoder):
    """An offline encoder, with the features that sherpa-onnx gives it."""

    def __init__(self, network: ForeignNetwork, header: Header) -> None:
        super().__init__(network, header)
        self._fbank = Fbank(**header["features"])
        # NeMo's tensors have their channels before their time.
        self._axes = (0, 2, 1) if header["architecture"] == "NeMo" else (0, 1, 2)

    def encode(self, samples: Floats) -> Floats:
        if len(samples) < LEAST_FEATURES * HOP:
            return self.no_frames
        features, count = self.features(samples)
        frames, counts, *_ = self._network.run([features[None].transpose(self._axes), [count]])
        return np.ascontiguousarray(frames.transpose(self._axes)[0, : counts[0]])

    def features(self, samples: Floats) -> tuple[Floats, int]:
        """Return (frames, bins) features, and how many of them are not padding."""
        features = self._fbank.normalized(self._fbank.whole(samples))
        return features, len(features)


class LogMelEncoder(WholeEncoder):
    """An offline encoder with NeMo's own features, which end in one frame of zeros."""

    def __init__(self, network: ForeignNetwork, header: Header) -> None:
        super().__init__(network, header)
        self._log_mel = LogMel(self._fbank.bins)

    def features(self, samples: Floats) -> tuple[Floats, int]:
        features = self._log_mel.whole(samples).T
        return np.pad(features, ((0, 1), (0, 0))), len(features)


ENCODERS: dict[str, type[Encoder]] = {
    "streaming": StreamingEncoder,
    "whole": WholeEncoder,
    "log-mel": LogMelEncoder,
}
