"""The files that a graph is built from."""

from dataclasses import dataclass
from pathlib import Path

from wordpath.base.arguments import SHARE
from wordpath.base.errors import InputError, warn
from wordpath.base.files import PathLike
from wordpath.graphs.lexicon.entries import is_plain_word, lexicon_rows
from wordpath.graphs.lm.estimation import mix_lms, train_lm
from wordpath.graphs.lm.formats.read import DEFAULT_LM, read_lm
from wordpath.graphs.lm.ngram import NgramModel
from wordpath.model_facts import ModelFacts
from wordpath.text.scripts import folded

_LEAST_ENGLISH_SHARE = 0.9


@dataclass(frozen=True)
class Sources:
    """The language model, lexicon and text of a graph, with the defaults filled in."""

    lm: PathLike = DEFAULT_LM
    lexicon: PathLike | None = None
    sentencepiece: PathLike | None = None
    text: PathLike | None = None  # a corpus whose trigram model is mixed with the LM
    text_weight: float = 0.5
    allow_dropped: bool = False
    unknown_weight: float = 1.0  # This scales the cost of spelling out a word that the LM lacks.

    @property
    def lm_name(self) -> str | None:
        """The name of the LM in messages, or None for the default LM."""
        name = None if str(self.lm) == DEFAULT_LM else str(self.lm)
        if self.text is None:
            return name
        return str(self.text) if self.text_weight == 1 else name and f"{name} and {self.text}"

    def language_model(self) -> NgramModel:
        """Read the LM and, if there is a text, interpolate it with a model trained on that."""
        if self.text is None:
            return read_lm(self.lm)
        weight = SHARE.check("The text's weight", self.text_weight)
        domain = train_lm(self.text, normalize=True)
        return domain if weight == 1 else mix_lms([read_lm(self.lm), domain], [1 - weight, weight])


@dataclass(frozen=True)
class WordOptions:
    """The sources that the user named, before the defaults of a model are filled in."""

    lm: Path | None
    text: Path | None
    text_weight: float | None
    lexicon: Path | None
    sentencepiece: Path | None
    grammar: Path | None
    allow_dropped: bool

    @property
    def weight_of_text(self) -> float:
        return Sources.text_weight if self.text_weight is None else self.text_weight


def choose_sources(model: ModelFacts, words: WordOptions) -> Sources:
    """Return the sources with an LM chosen: the user's, the model's, or the English default."""
    lm, text_weight = str(words.lm or model.lm or DEFAULT_LM), words.weight_of_text
    if not (words.lm or model.lm):
        if not words.text:
            _check_english_lm(model, words)
        elif text_weight != 1 and not _is_english(model, words):
            text_weight = 1.0
            warn(
                "The model or its lexicon seems not to be for English, so the graph has only the "
                f"words of {words.text}. Add `--lm default` to mix in the English LM all the same."
            )
    # No lexicon of the user's is expected to cover the default LM.
    allow_dropped = words.allow_dropped or (words.lexicon is not None and lm == DEFAULT_LM)
    return Sources(lm, words.lexicon, words.sentencepiece, words.text, text_weight, allow_dropped)


def _check_english_lm(model: ModelFacts, words: WordOptions) -> None:
    """Raise or warn if the English LM would be spelled in the tokens of another language."""
    if model.is_english or words.lexicon or not model.tokens.spell_words:
        return
    message = (
        "The default LM is English, and this model seems not to be. Give --text or --lm in its "
        "language, or insist with `--lm default`."
    )
    if model.identity:
        raise InputError(message)
    warn(message)  # a bare table of tokens has no model card, so its language is only a guess


def _is_english(model: ModelFacts, words: WordOptions) -> bool:
    """Return whether the model is for English. If its tokens are phones, the lexicon decides."""
    lexicon = words.lexicon or (model.hmm and model.hmm.lexicon)
    if model.tokens.spell_words or not lexicon:
        return model.is_english
    listed = {folded(word) for _, word, _ in lexicon_rows(lexicon, ()) if word[0].isalpha()}
    english = read_lm()
    unigrams = english.orders[0]
    probability = {
        english.vocabulary[word]: 10**log10_prob
        for (word,), log10_prob in zip(
            unigrams.words.tolist(), unigrams.log10_prob.tolist(), strict=True
        )
        if is_plain_word(english.vocabulary[word])
    }
    shared = listed & probability.keys()
    # A small lexicon is English if most of its words are. A large one has many names that the LM
    # lacks, so it is English if it covers most of the LM's unigram probability.
    covered = sum(probability[word] for word in shared) / sum(probability.values())
    return max(len(shared) / max(len(listed), 1), covered) >= _LEAST_ENGLISH_SHARE
