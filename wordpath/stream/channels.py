"""Decoding each channel as one speaker, and merging their words in order of time."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise, repeat
from typing import Generic, TypeVar

from wordpath.audio.samples import CHANGING_CHANNELS, Audio, Splitter
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError, WordpathError, warn
from wordpath.decoder.results import with_words
from wordpath.decoder.setup import SearchSetup
from wordpath.result import Result, with_speakers
from wordpath.speakers.leaks import LeakWatch
from wordpath.stream.live import FINISHED, NOTHING, LiveDecoder
from wordpath.stream.utterances import Utterances

Decoder = TypeVar("Decoder")

# A channel with this many words of another's for each of its own is only a copy of that one.
_COPY_RATIO = 20
_MOST_SAMPLES = 60 * SAMPLE_RATE  # The watch for leaks must not run far ahead of the decoding.


class _Sides(Generic[Decoder]):
    """A decoder for each channel. They start once the first audio shows how many there are."""

    def __init__(self) -> None:
        self.decoders: list[Decoder] = []
        self._kept, self._leaked = Counter[int](), Counter[int]()

    def split(
        self, block: Floats, start: Callable[[], Decoder]
    ) -> Iterable[tuple[Decoder, Floats]]:
        """Listen for leaks in a block of (frames, channels), and give each side its samples."""
        if not len(block):
            return []
        if not self.decoders:
            self._leaks = LeakWatch(block.shape[1])
            self.decoders = [start() for _ in block.T]
        if block.shape[1] != len(self.decoders):
            raise InputError(CHANGING_CHANNELS)
        self._leaks.hear(block)
        return zip(self.decoders, block.T, strict=True)

    def own(self, channel: int, results: list[Result], setup: SearchSetup) -> list[Result]:
        """Return a channel's results without the words that leaked into it."""
        kept = []
        for result in results:
            words = self._leaks.own_words(result.words, channel)
            if result.is_final:
                self._kept[channel] += len(words)
                self._leaked[channel] += len(result.words) - len(words)
            if words or result.rejected or not result.is_final:
                kept.append(with_words(result, words, setup))
        return kept

    def warn_of_copies(self) -> None:
        for channel, leaked in sorted(self._leaked.items()):
            if leaked >= _COPY_RATIO * max(self._kept[channel], 1):
                warn(
                    f"Channel {channel + 1} only repeats another. If several people speak, they "
                    "share a channel: use `--speakers auto`."
                )


def merged_finals(
    blocks: Iterable[Floats], start: Callable[[], Utterances], setup: SearchSetup
) -> Iterator[Result]:
    """Decode a recording's channels, and then yield finals that have the words of them all."""
    sides, found = _Sides[Utterances](), list[tuple[int, Result]]()
    for block in blocks:
        for channel, (utterances, samples) in enumerate(sides.split(block, start)):
            found += ((channel, x) for x in sides.own(channel, utterances.accept(samples), setup))
    for channel, utterances in enumerate(sides.decoders):
        found += ((channel, x) for x in sides.own(channel, utterances.finish(), setup))
    sides.warn_of_copies()
    spoken = sorted((x for x in found if x[1].words), key=lambda x: x[1].words[0].start)
    numbers = dict[int, str]()
    words = [
        x for channel, final in spoken for x in with_speakers(final, repeat(channel), numbers).words
    ]
    words.sort(key=lambda word: word.start)
    # Each final lasts until the next begins, whichever channel that is of.
    starts = [word.start for word in words]
    edges = [*(bisect_left(starts, final.words[0].start) for _, final in spoken), len(words)]
    for (_, final), (first, end) in zip(spoken, pairwise(edges), strict=True):
        if first < end:
            yield with_words(final, words[first:end], setup)
    yield from (final for _, final in found if final.rejected)


class LiveChannels:
    """Decodes the channels of live audio, and is used as a `LiveDecoder` is.

    Finals come as their utterances end. The partial is that of the side which began to speak first.
    """

    partials_are_free = False

    def __init__(
        self, splitter: Splitter, start: Callable[[SearchSetup], LiveDecoder], setup: SearchSetup
    ) -> None:
        self._splitter, self._start, self._setup = splitter, start, setup
        self._sides = _Sides[LiveDecoder]()
        self._numbers, self._partials = dict[int, str](), dict[int, Result]()
        self._shown, self._finished = NOTHING, False

    @property
    def in_utterance(self) -> bool:
        return any(decoder.in_utterance for decoder in self._sides.decoders)

    def accept(self, samples: Audio, partials: bool) -> list[Result]:
        if self._finished:
            raise WordpathError(FINISHED)
        finals = self._decode(self._splitter.convert(samples), partials)
        before = NOTHING if finals else self._shown
        speaking = (each for each in self._partials.values() if each.words)
        self._shown = min(speaking, key=lambda x: x.words[0].start, default=NOTHING)
        return finals + [self._shown] * (self._shown != before)

    def finish(self) -> list[Result]:
        if self._finished:
            return []
        self._finished, finals = True, self._decode(self._splitter.flush(), partials=False)
        finals += self._finals([decoder.finish() for decoder in self._sides.decoders])
        self._sides.warn_of_copies()
        return finals

    def change_setup(self, setup: SearchSetup) -> None:
        self._setup = setup
        for decoder in self._sides.decoders:
            decoder.change_setup(setup)

    def _decode(self, block: Floats, partials: bool) -> list[Result]:
        finals = []
        for first in range(0, len(block), _MOST_SAMPLES):
            part, is_last = block[first:][:_MOST_SAMPLES], first + _MOST_SAMPLES >= len(block)
            sides = self._sides.split(part, partial(self._start, self._setup))
            finals += self._finals([side.accept(own, partials and is_last) for side, own in sides])
        return finals

    def _finals(self, by_channel: list[list[Result]]) -> list[Result]:
        """Keep the partial of each channel, and return the finals in the order of their ends."""
        found = []
        for channel, results in enumerate(by_channel):
            if results:
                self._partials[channel] = NOTHING
            for result in self._sides.own(channel, results, self._setup):
                if result.is_final:
                    found.append((channel, result))
                else:
                    self._partials[channel] = result
        found.sort(key=lambda x: x[1].words[-1].end if x[1].words else 0.0)
        return [with_speakers(final, repeat(channel), self._numbers) for channel, final in found]


LiveDecoding = LiveDecoder | LiveChannels
