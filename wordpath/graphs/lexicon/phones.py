"""Pronunciations in an HMM model's phones."""

import warnings
from collections.abc import Sequence
from itertools import islice, product

from wordpath.base.errors import InputError, WordpathWarning
from wordpath.base.files import PathLike
from wordpath.graphs.lexicon.entries import (
    Entries,
    LexiconTable,
    Pronunciation,
    is_plain_word,
    lexicon_rows,
    take_cost,
    token_name,
)
from wordpath.graphs.lexicon.make import with_silence
from wordpath.hmm_system.system import POSITIONS, HmmSystem, base_phone
from wordpath.text.scripts import folded
from wordpath.text.tokens.table import TokenTable
from wordpath.text.verbalize.words import MAX_READINGS, InContext, said

_WAYS_PER_READING, _MOST_WAYS = 8, 4 * MAX_READINGS
_LONGEST_GUESS = 40  # A pronunciation is guessed from at most this many of a word's letters.
_SKIPPED_LETTER_COST = 1.2  # A guess pays this for each skipped letter, and 1 for each known word.


class PhoneSpeller:
    """Looks up written words in an HMM model's lexicon. A label is a phone's id in the model."""

    def __init__(self, system: HmmSystem, path: PathLike | None) -> None:
        if (path := path or system.lexicon) is None:
            raise InputError("This model came with no lexicon. Give one with --lexicon.")
        self.system = system
        self._numbers = _numbers_by_position(system)
        self.entries = self._read(path)
        self._folded: Entries = {}
        for word, ways in self.entries.items():
            self._folded.setdefault(folded(word), ways)

    def lexicon(
        self, entries: Entries, silence: str | None = None, probability: float | None = None
    ) -> LexiconTable:
        """Return a lexicon of `entries`. Its optional silence is by default the model's own."""
        system = self.system
        probability = system.silence_probability if probability is None else probability
        lexicon = LexiconTable(TokenTable(system.phones[1:], None, None), entries)
        return with_silence(lexicon, silence or system.silence, probability)

    def listed(self, word: str) -> list[Pronunciation]:
        """Return the lexicon's own pronunciations of a word, in whatever letter case it has it."""
        return self.entries.get(word) or self._folded.get(folded(word), [])

    def ways(self, written: str) -> list[Pronunciation]:
        """Return the pronunciations of a written word, or an empty list if it is unknown.

        Punctuation on its own has one pronunciation, with no phones.
        """
        listed = self.listed(written)
        if listed and not isinstance(written, InContext):
            return listed
        found: dict[tuple[int, ...], float] = dict(listed)
        for words in said(written):
            parts = [self._folded.get(folded(word), []) for word in words]
            for ways in islice(product(*parts), _WAYS_PER_READING):
                found.setdefault(sum((x.labels for x in ways), ()), sum(x.cost for x in ways))
        return list(map(Pronunciation._make, found.items()))[:_MOST_WAYS]

    def word(self, written: str) -> list[tuple[int, ...]]:
        """Return the phones of each pronunciation of a written word, without the costs."""
        return [way.labels for way in self.ways(written)]

    def guess(self, written: str) -> list[Pronunciation]:
        """Guess an unknown word's pronunciation from the fewest known words that spell it.

        For example, "tibbets" is pronounced as "tib bets". The list is empty if no word fits.
        """
        text = "".join(filter(str.isalpha, folded(written)))[:_LONGEST_GUESS]
        best: list[tuple[float, tuple[int, ...]]] = [(0, ())]  # cost and phones of each prefix
        for end in range(1, len(text) + 1):
            ways = [(best[-1][0] + _SKIPPED_LETTER_COST, best[-1][1])]
            for start in range(end - 1):  # skip single letters: lexicons give their names
                if known := self._folded.get(text[start:end]):
                    labels = min((way.labels for way in known), key=len)
                    # More phones than letters suggest an abbreviation, said letter by letter.
                    cost = 1 + 2 * max(len(labels) - (end - start), 0) + (end - start == 2) / 2
                    ways.append((best[start][0] + cost, best[start][1] + labels))
            best.append(min(ways))
        return [Pronunciation(best[-1][1])] if best[-1][1] else []

    def noise(self) -> list[Pronunciation]:
        """Return the pronunciation that stands in for an unknown word: the noise phone."""
        if self.system.noise is None:
            raise InputError(
                "The text has words that the lexicon lacks, and the model has no noise or silence "
                "phone to stand for them. Add them to the lexicon."
            )
        return [Pronunciation(self._labels([self.system.noise]))]

    def _labels(self, phones: Sequence[str]) -> tuple[int, ...]:
        """Return a word's position-dependent phone ids. Raise KeyError for an unknown phone."""
        numbers = self._numbers
        begin, inside, end, alone = range(len(POSITIONS))
        places = [begin, *[inside] * (len(phones) - 2), end] if len(phones) > 1 else [alone]
        names = (token_name(phone, numbers) for phone in phones)
        return tuple(numbers[name][place] for name, place in zip(names, places, strict=True))

    def _read(self, path: PathLike) -> Entries:
        entries: Entries = {}
        skipped = []
        rows = list(lexicon_rows(path, self._numbers))
        # Kaldi's align_lexicon.txt gives each word twice.
        is_doubled = all(len(fields) > 1 and fields[0] == word for _, word, fields in rows)
        for place, word, fields in rows:
            del fields[:is_doubled]
            if not is_plain_word(word):
                continue
            try:
                cost = take_cost(fields, self._numbers)
                if not fields:
                    raise ValueError(f"{word!r} has no phones. List them after it.")
                way = Pronunciation(self._labels(fields), cost)
            except ValueError as error:
                raise InputError(f"{place}: {error}") from None
            except KeyError:
                skipped.append(f"{place} ({word} {' '.join(fields)})")
                continue
            if all(way.labels != other.labels for other in entries.setdefault(word, [])):
                entries[word].append(way)
        if skipped:
            summary = f"The model lacks phones of {len(skipped):,} entries, as in {skipped[0]}."
            if len(skipped) > sum(map(len, entries.values())):
                phones = " ".join(dict.fromkeys(map(base_phone, self.system.phones[1:])))
                raise InputError(f"{summary} That is most of them. The model's are: {phones[:400]}")
            warnings.warn(f"{summary} They are left out.", WordpathWarning, stacklevel=4)
        if not entries:
            raise InputError(f"{path} has no entries. Write a word and its phones on each line.")
        return entries


def _numbers_by_position(system: HmmSystem) -> dict[str, list[int]]:
    """Map each phone name that a lexicon may use to its phone id in each of the POSITIONS."""
    modelled = set(system.model.states["phone"].tolist())
    numbers = {name: number for number, name in enumerate(system.phones) if number in modelled}
    table = {name: [number] * len(POSITIONS) for name, number in numbers.items()}
    for base in set(map(base_phone, numbers)):
        variants = [numbers.get(base + position) or numbers.get(base, 0) for position in POSITIONS]
        if all(variants):
            table[base] = variants
    return table
