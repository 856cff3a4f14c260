"""Writing lattices to a folder, with one word table that they all share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from wordpath.base.errors import InputError
from wordpath.base.files import write_text
from wordpath.batch.outputs.results import output_file, output_names
from wordpath.batch.runner import Observer
from wordpath.batch.sources.recording import Recording
from wordpath.batch.work import Outcome
from wordpath.text.symbols import read_symbols

if TYPE_CHECKING:
    from wordpath.lattice.lattice import Lattice


class LatticeFolder:
    """A folder of lattices. An existing words.txt is extended, so earlier lattices stay valid."""

    def __init__(self, folder: Path) -> None:
        if os.path.exists(folder) and not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder for --lattices.")
        self._folder, self._table = folder, folder / "words.txt"
        earlier = read_symbols(self._table) if os.path.exists(self._table) else {}
        self._word_ids = {word: number for number, word in earlier.items()}

    def write(self, name: str, lattice: "Lattice") -> None:
        """Write a lattice as Kaldi text (.lat) and as OpenFst (.fst), and update words.txt."""
        from wordpath.graphs.transducers.files import write_fst

        text = lattice.kaldi_text(name, self._word_ids)
        lines = (f"{'_'.join(word.split())} {number}\n" for word, number in self._word_ids.items())
        write_text(self._table, "".join(lines))
        write_text(output_file(self._folder, name, ".lat"), text)
        write_fst(lattice.transducer(), output_file(self._folder, name, ".fst"))


def lattice_writers(recordings: list[Recording], folder: Path | None) -> list[Observer]:
    """Return the observers that write each result's lattice. Without a folder there are none."""
    if folder is None:
        return []
    lattices, names = LatticeFolder(folder), output_names(recordings)

    def write(recording: Recording, outcome: Outcome) -> None:
        if outcome.error is None and outcome.value.lattice:
            lattices.write(names[recording], outcome.value.lattice)

    return [write]
