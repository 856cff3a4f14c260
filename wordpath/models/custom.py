"""Support for acoustic models that programs supply themselves."""

from numbers import Integral

from wordpath.base.arguments import between
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
from wordpath.models.interfaces import AcousticModel
from wordpath.models.windowed import WindowedModel
from wordpath.text.tokens.scores import as_log_probs
from wordpath.text.tokens.table import TokenTable

_LEAST_SECONDS = 0.1  # shorter audio has no scores, so no model need cope with it
_SPARE_FRAMES = 12  # the frames that a model may add or lose at the edges of the audio


class CustomModel(WindowedModel):
    """A wrapper around a program's `AcousticModel` that checks its attributes and its scores."""

    def __init__(self, model: AcousticModel) -> None:
        for name in ("tokens", "frame_seconds", "log_probs"):
            if not hasattr(model, name):
                raise InputError(
                    f"The model, a {type(model).__name__}, has no `{name}`. Give a folder, a hub "
                    "name, or an object with tokens, frame_seconds and log_probs(samples)."
                )
        between(0.001, 1).check("frame_seconds", model.frame_seconds)
        self._model: AcousticModel = model
        self.token_table = _token_table(model)
        self.hop = self._span = round(model.frame_seconds * SAMPLE_RATE)

    def _score(self, samples: Floats) -> Floats:
        if len(samples) < _LEAST_SECONDS * SAMPLE_RATE:
            return self.no_frames()
        scores = as_log_probs(self._model.log_probs(samples.copy()), self.token_table)
        if abs(len(scores) - (expected := len(samples) // self.hop)) > _SPARE_FRAMES:
            raise InputError(
                f"The model gave {len(scores)} frames for {len(samples) / SAMPLE_RATE:.2f} s. A "
                f"frame_seconds of {self.frame_seconds} makes {expected}. Correct frame_seconds."
            )
        return scores


def _token_table(model: AcousticModel) -> TokenTable:
    symbols, blank = model.tokens, getattr(model, "blank", None)
    if isinstance(symbols, dict) or not all(isinstance(symbol, str) for symbol in symbols):
        raise InputError("The model's tokens must be a list of strings, one for each column.")
    if blank is not None and not (isinstance(blank, Integral) and -1 <= int(blank) < len(symbols)):
        raise InputError(f"The model's blank must be a column of its scores, not {blank!r}.")
    tokens = TokenTable.from_symbols(
        map(str, symbols), None if blank is None else int(blank) % len(symbols)
    )
    if tokens.blank is None:
        raise InputError(
            "None of the model's tokens is a CTC blank. Name it <blk>, <blank> or <pad>, or give "
            "its column as the attribute `blank`."
        )
    return tokens
