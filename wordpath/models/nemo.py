"""NeMo's CTC models, in the layout of onnx-asr: model.onnx, vocab.txt and config.json.

The log-mel features here are NeMo's own. They differ from sherpa-onnx's imitation of them in the
frames' positions, the pre-emphasis and the padding.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from onnxruntime import InferenceSession

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.models.family import Description, Family, Importer, Loader
from wordpath.models.onnx.exports import NETWORK_FILE
from wordpath.models.runtime import ForeignNetwork, Runtime
from wordpath.models.sources.ctc import import_exported
from wordpath.models.sources.files import CONFIG_FILE, Header, ModelFiles, read_json
from wordpath.models.windowed import WindowedModel
from wordpath.text.tokens.files import read_tokens
from wordpath.text.tokens.scores import as_log_probs
from wordpath.text.tokens.table import TokenTable

HOP = 160  # samples
_WINDOW, _FFT_SIZE = 400, 512
_PREEMPHASIS = 0.97
_LOG_GUARD, _DEVIATION_GUARD = 2.0**-24, 1e-5

_LEAST_FEATURES = 8  # fewer give no useful statistics to normalize with

_TOKEN_FILE = "vocab.txt"
_INPUTS = ["audio_signal", "length"]
_USUAL_BINS, _MOST_BINS = 80, 256
_PROBE_FRAMES = 240  # a multiple of every common subsampling factor


class LogMel:
    """Computes log-mel features, and normalizes each bin over the utterance."""

    def __init__(self, bins: int) -> None:
        import kaldi_native_fbank as fbank

        options = fbank.MelBanksOptions()
        options.num_bins, options.low_freq, options.is_librosa = bins, 0, True
        # These are Slaney's filters for a 512-point FFT.
        self._filters = np.array(fbank.MelBanks(options).get_matrix())

    def whole(self, samples: Floats) -> Floats:
        """Return (bins, frames) features, with a frame for each whole hop. It needs two or more."""
        exact = samples.astype(np.float64)
        exact[1:] -= _PREEMPHASIS * exact[:-1]
        frames = sliding_window_view(np.pad(exact, _WINDOW // 2), _WINDOW)[::HOP]
        spectrum = np.fft.rfft(frames[: len(samples) // HOP] * np.hanning(_WINDOW), _FFT_SIZE)
        power = np.square(spectrum.real) + np.square(spectrum.imag)
        # einsum, unlike @, starts no BLAS threads to compete with onnxruntime's.
        logs = np.log(np.einsum("bf,tf->bt", self._filters, power) + _LOG_GUARD)
        deviation = logs.std(axis=1, ddof=1, keepdims=True) + _DEVIATION_GUARD
        return np.asarray((logs - logs.mean(axis=1, keepdims=True)) / deviation, np.float32)


class NemoModel(WindowedModel):
    """A stored model that was exported in the layout of onnx-asr."""

    def __init__(self, folder: Path, header: Header, runtime: Runtime) -> None:
        self.token_table = TokenTable.from_symbols(header["tokens"], header["blank"])
        self.hop, self._span = header["hop"], _LEAST_FEATURES * HOP
        self._features = LogMel(header["bins"])
        self._network = ForeignNetwork(runtime.open(folder / NETWORK_FILE))

    def _score(self, samples: Floats) -> Floats:
        features = self._features.whole(samples)
        frames = -(-features.shape[1] * HOP // self.hop)  # any more would score only padding
        return as_log_probs(run_network(self._network, features)[:, :frames], self.token_table)


def run_network(network: ForeignNetwork, features: Floats) -> Floats:
    """Return the batched scores of (bins, frames) features, padded by one frame as NeMo does."""
    padded = np.pad(features, ((0, 0), (0, 1)))
    return np.asarray(network.run([padded[None], [features.shape[1]]])[0])


def _is_export(files: ModelFiles) -> bool:
    """Return whether the files hold such an export. onnx-asr needs no config.json with it."""
    if files.model_type is None:
        return files.has(_TOKEN_FILE) and not files.has("tokens.txt") and bool(files.network)
    return files.model_type.startswith("nemo-conformer") and bool(files.network)


def _import_export(files: ModelFiles, destination: Path) -> None:
    import_exported(
        files, list(filter(files.has, [CONFIG_FILE, _TOKEN_FILE])), destination, _header
    )


def _header(session: InferenceSession, folder: Path, name: str) -> dict[str, Any]:
    """Return the stored model's header fields. The network is run to find its frame shift."""
    path, network, inputs = folder / name, ForeignNetwork(session), session.get_inputs()
    if (names := [x.name for x in inputs]) != _INPUTS or len(inputs[0].shape) != 3:
        raise InputError(
            f"{path} takes {', '.join(names)}, so it is not an offline CTC model of NeMo's, which "
            f"takes {' and '.join(_INPUTS)}. Export the model as onnx-asr describes."
        )
    if not isinstance(bins := inputs[0].shape[1], int):
        bins = read_json(folder / CONFIG_FILE, needed=False).get("features_size", _USUAL_BINS)
    if not (isinstance(bins, int) and 3 <= bins <= _MOST_BINS):
        raise InputError(f"{path} has a features_size of {bins!r}. Models take 80 or 128 bins.")
    tokens = read_tokens(folder / _TOKEN_FILE)
    short, long = (run_network(network, np.zeros((bins, x * _PROBE_FRAMES))).shape for x in (1, 2))
    if long[2:] != (len(tokens),) or long[1] <= short[1] or tokens.blank is None:
        raise InputError(
            f"{path} gives scores of the shape {short}, which do not fit the {len(tokens)} tokens "
            f"of {_TOKEN_FILE}. Use a CTC model with its own {_TOKEN_FILE}, which ends with <blk>."
        )
    return {
        "family": "nemo",
        "tokens": tokens.symbols,
        "blank": tokens.blank,
        "hop": HOP * round(_PROBE_FRAMES / (long[1] - short[1])),
        "bins": bins,
    }


def _is_unexported(files: ModelFiles) -> bool:
    is_archived = any(name.endswith(".nemo") for name in files.names)
    is_parakeet = (files.model_type or "").startswith("parakeet")
    return is_parakeet or (is_archived and not files.safetensors and not files.network)


def _refuse(files: ModelFiles, destination: Path) -> None:
    raise InputError(
        f"{files.label} is a model of NeMo's in a layout that is not read. Use its export for "
        "onnx-asr, such as istupakov/parakeet-ctc-0.6b-onnx or "
        "istupakov/parakeet-tdt-0.6b-v2-onnx, or its export for sherpa-onnx."
    )


def _describe(header: Header) -> Description:
    return Description(
        f"offline NeMo CTC, as exported in {header['source_file']}",
        f"{header['bins']} log-mel bins, normalised per feature",
        streams=False,
    )


NEMO = Family(
    importers=[Importer(_is_export, _import_export), Importer(_is_unexported, _refuse)],
    loaders={"nemo": Loader(NemoModel, _describe)},
)
