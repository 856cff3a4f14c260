"""The public face of live decoding."""

from collections.abc import Callable

from wordpath.audio.samples import Audio, Converter
from wordpath.base.errors import WordpathError
from wordpath.decoder.setup import SearchSetup
from wordpath.graphs.per_call.grammar import GrammarSource
from wordpath.graphs.per_call.hotwords import HotwordSource
from wordpath.result import Result
from wordpath.stream.passes.first_pass import FirstPass
from wordpath.stream.passes.one_pass import OnePass
from wordpath.stream.utterances import Utterances

_NOTHING = Result("", [], is_final=False)


class Stream:
    """One source of live audio, made by `Recognizer.stream`. Use it from one thread at a time."""

    partials: bool
    """Whether partials are made. Turning them off about halves the work, and changes no final."""

    def __init__(
        self,
        converter: Converter,
        utterances: Utterances,
        first_pass: FirstPass | OnePass,
        make_setup: Callable[[HotwordSource | None, GrammarSource | None], SearchSetup],
    ) -> None:
        self.partials = True
        self._converter, self._utterances, self._first_pass = converter, utterances, first_pass
        self._make_setup = make_setup
        self._shown = _NOTHING  # the partial that the caller holds
        self._finished = False

    def accept(self, samples: Audio) -> list[Result]:
        """Take more audio. Returns the finals that it completes, then a partial if that changed."""
        if self._finished:
            raise WordpathError("This stream is finished. Make another with Recognizer.stream().")
        utterances = self._utterances
        start = utterances.start
        results = utterances.accept(self._converter.convert(samples))
        if results:
            self._shown = _NOTHING
        # An utterance can end with no words, and then its partial must be taken back.
        partial = self._partial() or (self._shown if utterances.start == start else _NOTHING)
        if partial != self._shown:
            self._shown = partial
            results.append(partial)
        return results

    def finish(self) -> list[Result]:
        """End the audio, and return the finals that remain."""
        if self._finished:
            return []
        self._finished = True
        return self._utterances.accept(self._converter.flush()) + self._utterances.finish()

    def set_hotwords(self, hotwords: HotwordSource | None) -> None:
        """Replace the hotwords or grammar, for every final that has not been returned yet."""
        self._set_setup(self._make_setup(hotwords, None))

    def set_grammar(self, grammar: GrammarSource | None) -> None:
        """Replace the grammar or hotwords, for every final that has not been returned yet."""
        self._set_setup(self._make_setup(None, grammar))

    def _set_setup(self, setup: SearchSetup) -> None:
        self._utterances.setup = setup

    def _partial(self) -> Result | None:
        current = self._utterances
        if not self.partials or current.start is None:
            return None
        return self._first_pass.update(current, current.start)
