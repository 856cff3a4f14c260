"""The public class for live decoding."""

from collections.abc import Callable
from typing import Self

from wordpath.audio.samples import Audio
from wordpath.base.stopping import Stop
from wordpath.decoder.setup import SearchSetup
from wordpath.graphs.per_call.grammar import GrammarSource
from wordpath.graphs.per_call.hotwords import HotwordSource
from wordpath.result import Result
from wordpath.stream.channels import LiveDecoding

Prepare = Callable[[HotwordSource | None, GrammarSource | None], SearchSetup]


class Stream:
    """Decodes one source of live audio. Only `close` may be called while another method runs.

    Create a stream with `Recognizer.stream`. It returns two kinds of `Result`: a partial is the
    current guess at an unfinished utterance, and a final is the result of a finished one.
    """

    partials: bool
    """Whether partials are made. Turning them off saves CPU time, and changes no final."""

    def __init__(self, decoder: LiveDecoding, prepare: Prepare, partials: bool) -> None:
        self._parts: tuple[LiveDecoding, Prepare] | None = decoder, prepare
        self._stop = Stop("This stream is closed. Make another with Recognizer.stream().")
        self.partials = partials

    def _open_parts(self) -> tuple[LiveDecoding, Prepare]:
        parts = self._parts  # It is read first, because `close` sets the switch first.
        self._stop.check()
        assert parts
        return parts

    @property
    def _decoder(self) -> LiveDecoding:
        return self._open_parts()[0]

    def accept(self, samples: Audio) -> list[Result]:
        """Decode more audio.

        Args:
            samples: Any number of samples at the stream's rate, as floats, integers or the bytes
                of 16-bit little-endian PCM.

        Returns:
            The finals that these samples complete, and then the partial if it has changed.

        Raises:
            InputError: The samples cannot be read as audio.
            WordpathError: The stream is finished or closed.
        """
        with self._stop.heeded():
            return self._decoder.accept(samples, self.partials)

    def finish(self) -> list[Result]:
        """End the audio.

        Returns:
            The finals that have not been returned yet. A second call returns none.

        Raises:
            WordpathError: The stream is closed.
        """
        with self._stop.heeded():
            return self._decoder.finish()

    def close(self) -> None:
        """Drop the unfinished utterance, and free the stream's memory. `with` calls this.

        If another thread is in `accept` or `finish`, that call raises a WordpathError at once.
        """
        self._stop.set()
        self._parts = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def set_hotwords(self, hotwords: HotwordSource | None) -> None:
        """Replace the hotwords or the grammar, for every final that has not been returned yet.

        Args:
            hotwords: A list of entries, a mapping from entries to weights, or the path of a
                file. None removes both the hotwords and the grammar.

        Raises:
            InputError: An entry is malformed, or the graph takes no hotwords.
        """
        decoder, prepare = self._open_parts()
        decoder.change_setup(prepare(hotwords, None))

    def set_grammar(self, grammar: GrammarSource | None) -> None:
        """Replace the grammar or the hotwords, for every final that has not been returned yet.

        Args:
            grammar: A list of phrases, the text of a JSGF grammar, or the path of a file of
                either. None removes both the grammar and the hotwords.

        Raises:
            InputError: The grammar is malformed, or the model cannot spell one of its words.
        """
        decoder, prepare = self._open_parts()
        decoder.change_setup(prepare(None, grammar))
