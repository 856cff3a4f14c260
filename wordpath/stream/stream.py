"""The public class for live decoding."""

from collections.abc import Callable

from wordpath.audio.samples import Audio
from wordpath.decoder.setup import SearchSetup
from wordpath.graphs.per_call.grammar import GrammarSource
from wordpath.graphs.per_call.hotwords import HotwordSource
from wordpath.result import Result
from wordpath.stream.live import LiveDecoder


class Stream:
    """Decodes one source of live audio. Use it from one thread at a time.

    Create a stream with `Recognizer.stream`. It returns two kinds of `Result`: a partial is the
    current guess at an unfinished utterance, and a final is the result of a finished one.
    """

    partials: bool
    """Whether partials are made. Turning them off saves CPU time, and changes no final."""

    def __init__(
        self,
        decoder: LiveDecoder,
        prepare: Callable[[HotwordSource | None, GrammarSource | None], SearchSetup],
        partials: bool,
    ) -> None:
        self._decoder, self._prepare, self.partials = decoder, prepare, partials

    def accept(self, samples: Audio) -> list[Result]:
        """Decode more audio.

        Args:
            samples: Any number of samples at the stream's rate, as floats, integers or the bytes
                of 16-bit little-endian PCM.

        Returns:
            The finals that these samples complete, and then the partial if it has changed.

        Raises:
            InputError: The samples cannot be read as audio.
            WordpathError: The stream is finished.
        """
        return self._decoder.accept(samples, self.partials)

    def finish(self) -> list[Result]:
        """End the audio.

        Returns:
            The finals that have not been returned yet. A second call returns none.
        """
        return self._decoder.finish()

    def set_hotwords(self, hotwords: HotwordSource | None) -> None:
        """Replace the hotwords or the grammar, for every final that has not been returned yet.

        Args:
            hotwords: A list of entries, a mapping from entries to weights, or the path of a
                file. None removes both the hotwords and the grammar.

        Raises:
            InputError: An entry is malformed, or the graph takes no hotwords.
        """
        self._decoder.change_setup(self._prepare(hotwords, None))

    def set_grammar(self, grammar: GrammarSource | None) -> None:
        """Replace the grammar or the hotwords, for every final that has not been returned yet.

        Args:
            grammar: A list of phrases, the text of a JSGF grammar, or the path of a file of
                either. None removes both the grammar and the hotwords.

        Raises:
            InputError: The grammar is malformed, or the model cannot spell one of its words.
        """
        self._decoder.change_setup(self._prepare(None, grammar))
