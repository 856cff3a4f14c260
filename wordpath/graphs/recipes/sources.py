"""The files that a graph is built from."""

from dataclasses import dataclass

from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.graphs.lm.formats.read import DEFAULT_LM, read_lm
from wordpath.graphs.lm.kneser_ney import train_lm
from wordpath.graphs.lm.mix import mix_lms
from wordpath.graphs.lm.ngram import NgramModel


@dataclass(frozen=True)
class Sources:
    lm: PathLike = DEFAULT_LM
    lexicon: PathLike | None = None
    sentencepiece: PathLike | None = None
    text: PathLike | None = None  # whose trigram model is mixed with the LM
    text_weight: float = 0.5
    allow_dropped: bool = False

    @property
    def lm_name(self) -> str | None:
        """For messages. None is the default LM."""
        name = None if str(self.lm) == DEFAULT_LM else str(self.lm)
        if self.text is None:
            return name
        return str(self.text) if self.text_weight == 1 else name and f"{name} and {self.text}"

    def language_model(self) -> NgramModel:
        if self.text is None:
            return read_lm(self.lm)
        if not 0 < (weight := self.text_weight) <= 1:
            raise InputError(f"The text's weight must be above 0 and at most 1, not {weight}.")
        domain = train_lm(self.text, normalize=True)
        return domain if weight == 1 else mix_lms([read_lm(self.lm), domain], [1 - weight, weight])
