"""The graphs of transcripts, for alignment and training, and the Kaldi archives that hold them."""

import re
import struct
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.base.errors import InputError, WordpathWarning, warn
from wordpath.base.files import PathLike, open_decompressed, read_to_end
from wordpath.graphs.lexicon.entries import Entries, is_plain_word
from wordpath.graphs.lexicon.phones import PhoneSpeller
from wordpath.graphs.per_call.transcript import WrittenWord
from wordpath.graphs.recipes.hclg.compose import Scales, unambiguous_hclgs
from wordpath.graphs.recipes.hclg.graphs import hmm_graph
from wordpath.graphs.runtime.arrays import EPSILON, Fst, arc_list, assemble, relabeled
from wordpath.graphs.runtime.graph import RESERVED_WORDS, UNKNOWN, Graph
from wordpath.graphs.transducers.binary import FST_MAGIC, binary_blocks, parse_binary
from wordpath.graphs.transducers.files import MAX_FST_BYTES, checked
from wordpath.graphs.transducers.transducer import Transducer, arrays_of, labels_in, linear_fst
from wordpath.text.scripts import split_punctuation

# Every word that may precede another adds phone contexts, so skips are short and have no epsilons.
_MOST_SKIPPED_WORDS = 3
_MOST_SKIPPED_ASIDES = 8
_SKIPPED_WORD_COST = 24.0
_ASIDE_WORD_COST = 3.0  # Saying an aside's word costs this, as short words fit almost anywhere.

_BATCH_SIZE = 250  # transcripts that share one H
_KEY = re.compile(rb"\s*(\S+) (?:\0B)?")


def hmm_transcript_graph(
    words: Sequence[WrittenWord], speller: PhoneSpeller, frame_seconds: float, may_skip: bool
) -> Graph:
    """Build the HCLG of a transcript, in which each word is named by its index.

    An unknown word is read as a guessed pronunciation, or else as noise.
    """
    system = speller.system
    entries = {
        str(i): speller.ways(x.spoken) if x.spoken else speller.guess(x.text) or speller.noise()
        for i, x in enumerate(words)
    }
    rows, final_cost = [], np.full(len(words) + 1, np.inf)
    for state in range(len(words) + 1):
        for place, cost in _next_places(words, state) if may_skip else [(state, 0.0)]:
            if place == len(words):
                final_cost[state] = cost
            else:
                rows.append((state, place + 1, cost + _ASIDE_WORD_COST * bool(words[place].aside)))
    sources, labels, costs = zip(*rows, strict=True)
    arcs, symbols = arc_list(sources, labels, labels, costs, labels), (EPSILON, *entries)
    grammar = Transducer(assemble([arcs], final_cost), symbols, symbols)
    lexicon, scales = speller.lexicon(entries), Scales(1.0, system.self_loop_scale)
    [fst] = unambiguous_hclgs(system, lexicon, [grammar], scales, optimize=False)
    return hmm_graph(fst, system, frame_seconds, lexicon)


def _next_places(words: Sequence[WrittenWord], place: int) -> Iterator[tuple[int, float]]:
    """Yield each word, or the end, that may come next at `place`, with the cost of the skip."""
    skipped_words = skipped_asides = 0
    while skipped_words <= _MOST_SKIPPED_WORDS and skipped_asides <= _MOST_SKIPPED_ASIDES:
        yield place, skipped_words * _SKIPPED_WORD_COST
        if place == len(words):
            return
        aside, place = words[place].aside, place + 1
        while aside and place < len(words) and words[place].aside == aside:
            place += 1
        skipped_words, skipped_asides = skipped_words + (not aside), skipped_asides + bool(aside)


class TrainingGraphCompiler:
    """Compiles a training graph for each transcript, like Kaldi's compile-train-graphs.

    The graphs have silence and pronunciation probabilities, but no transition probabilities.
    """

    def __init__(self, speller: PhoneSpeller, transcripts: Mapping[str, str]) -> None:
        self._speller = speller
        self._entries: Entries = {}
        self._unknown: dict[str, None] = {}
        self._read_out: dict[str, None] = {}
        self._transcripts = {key: list(self._words(text)) for key, text in transcripts.items()}
        if self._read_out:
            warn(
                f"{len(self._read_out):,} words are not in the lexicon, and are read out as "
                f"numbers, letters or parts, such as {', '.join(islice(self._read_out, 5))}."
            )
        if self._unknown:
            warnings.warn(
                f"{len(self._unknown):,} words are not in the lexicon, such as "
                f"{', '.join(islice(self._unknown, 5))}. They become <unk>, said as noise.",
                WordpathWarning,
                stacklevel=2,
            )
        self.words = (*RESERVED_WORDS, *sorted(filter(is_plain_word, self._entries)))

    @property
    def used_labels(self) -> list[int]:
        """The indices of those `words` that the transcripts have."""
        return [label for label, word in enumerate(self.words) if word in self._entries]

    def graphs(self, olabels: Ints) -> Iterator[tuple[str, Fst]]:
        """Yield each transcript's key and graph. `olabels` has the label for each of `words`."""
        pending = iter(self._transcripts.items())
        while batch := dict(islice(pending, _BATCH_SIZE)):
            entries = {word: self._entries[word] for words in batch.values() for word in words}
            lexicon = self._speller.lexicon(entries or {self.words[UNKNOWN]: self._speller.noise()})
            grammars = [linear_fst(words) for words in batch.values()]
            built = unambiguous_hclgs(self._speller.system, lexicon, grammars, Scales(0, 0), True)
            for key, fst in zip(batch, built, strict=True):
                yield (
                    key,
                    relabeled(
                        arrays_of(fst), olabels=olabels[labels_in(self.words, fst.output_symbols)]
                    ),
                )

    def _words(self, text: str) -> Iterator[str]:
        for word in text.split():
            if not (ways := self._speller.listed(word)):
                # Where everything is in capitals, they are no sign of an abbreviation.
                ways = self._speller.ways(word.lower() if text.isupper() else word)
                if ways and ways[0].labels and not self._speller.listed(split_punctuation(word)[1]):
                    self._read_out[word] = None
            if not (ways and is_plain_word(word)):
                self._unknown[word] = None
                word, ways = RESERVED_WORDS[UNKNOWN], self._speller.noise()
            if ways[0].labels:  # punctuation has no phones, and is skipped
                self._entries[word] = ways
                yield word


def graph_archive(graphs: Iterable[tuple[str, Fst]]) -> Iterator[bytes]:
    """Yield the bytes of a binary Kaldi archive that holds these keys and FSTs."""
    for key, fst in graphs:
        yield f"{key} ".encode()
        yield from binary_blocks(fst)


def read_graph_archive(path: PathLike) -> dict[str, Fst]:
    """Read a binary Kaldi archive of FSTs, and return them by key."""
    with open_decompressed(path) as file:
        data = read_to_end(file, path, MAX_FST_BYTES)
    graphs, offset = {}, 0
    while (match := _KEY.match(data, offset)) and data.startswith(FST_MAGIC, match.end()):
        key = match[1].decode(errors="replace")
        try:
            found, offset = parse_binary(data, match.end())
        except (ValueError, IndexError, struct.error) as error:
            raise InputError(f"{path}: the graph of {key} cannot be read: {error}.") from None
        graphs[key] = checked(found, f"{path}: the graph of {key}")
    if not graphs or data[offset:].strip():
        raise InputError(
            f"{path} is not a binary archive of FSTs from byte {offset} on. Write one with "
            "`wordpath graph training`, or with Kaldi's compile-train-graphs."
        )
    return graphs


def alignment_entry(key: str, transition_ids: Ints, text: bool) -> bytes:
    """Return an alignment as an entry of a Kaldi archive of integer vectors.

    In the binary form, each number is preceded by a byte that gives its size.
    """
    if text:
        return f"{key} {' '.join(map(str, transition_ids.tolist()))} \n".encode()
    numbers = np.empty(len(transition_ids) + 1, [("size", "i1"), ("value", "<i4")])
    numbers["size"], numbers["value"] = 4, [len(transition_ids), *transition_ids]
    return f"{key} \0B".encode() + numbers.tobytes()
