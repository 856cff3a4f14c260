"""The passes of a transducer. They are those of a CTC model, over the encoder's frames."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

from wordpath.audio.speech import Speech, clear_voice_seconds
from wordpath.base.arrays import Floats
from wordpath.decoder.results import Hypothesis
from wordpath.decoder.searcher import ViterbiSearcher
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.transducer.search import TransducerSearch
from wordpath.kinds.frames.finishing import Refining, Wording, WordTimes
from wordpath.kinds.frames.passes import FirstPass, OnePass, Searcher, TokenPassing
from wordpath.kinds.transducer.reader import TransducerReader
from wordpath.models.interfaces import Adaptation
from wordpath.models.transducer.model import TransducerModel
from wordpath.models.windowed import WindowScorer
from wordpath.stream.finishing import Final, Finisher, Loaded
from wordpath.stream.passes import Finals, Partials, fitted
from wordpath.text.languages import ENGLISH

_DELAY_SECONDS = 0.16  # A streaming encoder waits about this long before it commits to a token.
_MOST_NOISE_WORDS = 3


class TransducerPasses(TokenPassing):
    """One pass for a streaming encoder, and a first pass and a final one for an offline encoder."""

    def __init__(self, loaded: Loaded) -> None:
        model = loaded.model
        assert isinstance(model, TransducerModel)
        language = loaded.language or (ENGLISH if loaded.policy.is_english else None)
        search = partial(TransducerSearch, model.joiner)
        reader = partial(TransducerReader, language=language)
        searcher = partial(ViterbiSearcher, search=search, reader=reader)
        super().__init__(loaded, [DropNoise, Refining, Wording, WordTimes], searcher)
        self._encoder, self._model_writes = model.encoder, model.token_table.write_sentences
        self._code = language.code if language else None

    def for_file(self, adaptation: Adaptation | None) -> Finals:
        return self._one_pass() or self._whole_pass(live=False)

    def for_live(self) -> tuple[Finals, Partials]:
        if both := self._one_pass():
            return both, both
        encoder, hop = self._encoder, self._loaded.model.hop
        first = FirstPass(WindowScorer(encoder.encode, hop), encoder.no_frames, hop, self._searcher)
        return self._whole_pass(live=True), first

    def _one_pass(self) -> OnePass | None:
        if (scorer := self._encoder.running_scorer(self._code)) is None:
            return None
        return OnePass(scorer, self._encoder.no_frames, self._searcher, _DELAY_SECONDS)

    def _whole_pass(self, live: bool) -> "WholePass":
        return WholePass(self._encoder.encode, self._searcher, self._loaded.runtime.turn(live))


class WholePass(Finals):
    """Encodes and searches each utterance by itself, as an offline transducer was trained."""

    def __init__(
        self,
        encode: Callable[[Floats], Floats],
        searcher: Searcher,
        turn: AbstractContextManager[object],
    ) -> None:
        super().__init__()
        self._encode, self._searcher, self._turn = encode, searcher, turn

    def decode(self, setup: SearchSetup, speech: Speech) -> Hypothesis:
        with self._turn:
            frames = self._encode(speech.samples)
        found = self._searcher(setup).decode(frames, speech.start_seconds, self.history)
        return fitted(found, speech.start, speech.start + len(speech.samples))


class DropNoise(Finisher):
    """Drops a few words in which no voice was ever clear. Models write "thank you" for a noise."""

    def accept(self, final: Final, setup: SearchSetup) -> list[Final]:
        [utterance] = final.utterances
        has_voice = clear_voice_seconds(utterance.voice, utterance.frame_seconds) > 0
        is_short = len(utterance.words) <= _MOST_NOISE_WORDS
        return [final] if has_voice or not is_short or setup.graph.is_closed_grammar else []
