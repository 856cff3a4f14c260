"""The files that a graph is built from."""

from dataclasses import dataclass

from wordpath._errors import InputError
from wordpath._files import PathLike
from wordpath._tokens import TokenTable
from wordpath.graphs._lexicon import Lexicon, read_lexicon
from wordpath.graphs._lm.files import DEFAULT_LM, read_lm
from wordpath.graphs._lm.kneser_ney import train_lm
from wordpath.graphs._lm.mix import mix_lms
from wordpath.graphs._lm.ngram import NgramModel
from wordpath.graphs._spellers import speller
from wordpath.graphs._static.recipes import lexicon_and_grammar
from wordpath.graphs._vocabulary import pronounce
from wordpath.graphs._wfst.transducer import Transducer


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

    def lexicon_and_grammar(self, tokens: TokenTable) -> tuple[Lexicon, Transducer]:
        """Over the LM's words that the lexicon has or, with none, that can be spelled."""
        spell = speller(tokens, self.sentencepiece)
        given = None if self.lexicon is None else read_lexicon(self.lexicon, tokens, spell)
        model = self.language_model()
        lexicon = Lexicon(tokens, given or pronounce(model.vocabulary, {}, spell)[0])
        return lexicon_and_grammar(lexicon, model, self.lm_name, self.allow_dropped)
