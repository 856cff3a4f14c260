"""Writing lattices to a folder, with one word table that they all share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from wordpath.base.errors import InputError, warn
from wordpath.base.files import write_blocks, write_text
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
        self._is_checked = False

    def write(self, name: str, lattice: "Lattice") -> None:
        """Write a lattice as Kaldi text (.lat) and as OpenFst (.fst), and update words.txt."""
        import numpy as np

        from wordpath.graphs.runtime.arrays import relabeled
        from wordpath.graphs.transducers.binary import binary_blocks
        from wordpath.graphs.transducers.transducer import arrays_of

        self._check_ids(lattice)
        ids, known = self._word_ids, len(self._word_ids)
        text, fst = lattice.kaldi_text(name, ids), lattice.transducer()
        if len(ids) > known or not self._table.exists():
            write_text(self._table, "".join(f"{'_'.join(x.split())} {ids[x]}\n" for x in ids))
        write_text(output_file(self._folder, name, ".lat"), text)
        labels = np.array([ids[word] for word in fst.output_symbols])
        symbols = dict(zip(labels.tolist(), fst.output_symbols, strict=True))
        blocks = binary_blocks(relabeled(arrays_of(fst), labels, labels), [symbols] * 2)
        write_blocks(output_file(self._folder, name, ".fst"), blocks)

    def _check_ids(self, lattice: "Lattice") -> None:
        from wordpath.lattice.lattice import arrays_of

        own = None if self._is_checked else arrays_of(lattice).word_ids
        if own and self._word_ids and not own.items() <= self._word_ids.items():
            warn(
                f"{self._table} differs from the graph's own table, and the lattices use its ids. "
                "For the graph's ids, write them to an empty folder."
            )
        self._is_checked = True


def lattice_writers(recordings: list[Recording], folder: Path | None) -> list[Observer]:
    """Return the observers that write each result's lattice. Without a folder there are none."""
    if folder is None:
        return []
    lattices, names = LatticeFolder(folder), output_names(recordings)

    def write(recording: Recording, outcome: Outcome) -> None:
        if outcome.error is None and outcome.value.lattice:
            lattices.write(names[recording], outcome.value.lattice)

    return [write]
