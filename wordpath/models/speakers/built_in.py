"""The built-in speaker model, which is a linear projection of whisper-base's early layers.

Those layers still hear the voice, which the later ones set aside for the words. The projection is
made by benchmarks/fit_speakers.py.
"""

from pathlib import Path

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.cache import cached
from wordpath.base.errors import WordpathError
from wordpath.models.interfaces import SpeakerModel
from wordpath.models.runtime import NETWORK_FORMAT, Runtime
from wordpath.models.sources.files import hub_files
from wordpath.models.whisper.network import POSITION_SAMPLES, log_mel

WHISPER = "openai/whisper-base"
PROJECTION = Path(__file__).with_name("projection.npy")  # Its last row is an offset.

SPEAKER_RECIPE = 1  # This is part of the cache key. If the network changes, raise it and fit again.
_FILE, _BINS = "network.onnx", 80


class EarlyLayers:
    """Whisper's convolutions and its first two layers. They run in int8, and so on the CPU."""

    def __init__(self, threads: int) -> None:
        try:
            folder = cached("speaker-network", SPEAKER_RECIPE, NETWORK_FORMAT, _store)
        except WordpathError as error:
            raise WordpathError(
                f"Telling speakers apart needs {WHISPER}, or else --speaker-model. {error}"
            ) from error
        self._network = Runtime(threads).open(folder / _FILE)

    def statistics(self, samples: Floats) -> Floats:
        """Return the mean and the deviation over time of each channel of two layers."""
        count = len(samples) // POSITION_SAMPLES
        features = log_mel(samples[: count * POSITION_SAMPLES], _BINS)
        [layers] = self._network.run(None, {"features": features, "positions": np.arange(count)})
        return np.concatenate([layers.mean(axis=0), layers.std(axis=0)])


class BuiltIn(SpeakerModel):
    least_separation = 0.245

    def __init__(self, runtime: Runtime) -> None:
        self._layers = EarlyLayers(runtime.threads)
        self._projection = np.load(PROJECTION, allow_pickle=False).astype(np.float32)

    def embed(self, samples: Floats) -> Floats:
        statistics = np.append(self._layers.statistics(samples), np.float32(1))
        # einsum, unlike @, starts no BLAS threads to compete with onnxruntime's.
        return np.asarray(np.einsum("i,ij->j", statistics, self._projection))


def _store(folder: Path) -> None:
    from wordpath.models.sources.checkpoint import SafetensorsWeights
    from wordpath.models.whisper.onnx_writer import write_early_layers

    shard = "model.safetensors"
    weights = SafetensorsWeights([hub_files(WHISPER, True).fetch([shard]) / shard])
    with NETWORK_FORMAT.writing(folder, {}) as draft:
        write_early_layers(weights, draft / _FILE)
