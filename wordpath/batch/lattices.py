"""A folder of lattices in Kaldi's and OpenFst's formats, which share one table of words."""

import os
from functools import partial
from typing import TYPE_CHECKING

from wordpath.base.atomic import write_text
from wordpath.base.errors import warn
from wordpath.batch.ledger import Kind, OutputFolder
from wordpath.batch.sources.identity import Source
from wordpath.text.files import read_symbols

if TYPE_CHECKING:
    from wordpath.lattice.lattice import Lattice

_TABLE, _KALDI, _OPENFST = "words.txt", ".lat", ".fst"


class LatticeFolder:
    """Writes lattices. Its words.txt is only ever extended, so earlier lattices stay valid."""

    def __init__(self, folder: OutputFolder, settings: str = "") -> None:
        self.folder, self._table = folder, folder.path / _TABLE
        self._kinds = [Kind(suffix, "lattice", settings) for suffix in (_KALDI, _OPENFST)]
        self._word_ids, self._table_bytes, self._is_checked = dict[str, int](), 0, False
        folder.reserved.add(_TABLE)
        self._read_table()

    @staticmethod
    def protect_table(folder: OutputFolder) -> None:
        """Keep a transcript from taking the table's name, in a folder that has lattices."""
        if folder.has_any(_KALDI):
            folder.reserved.add(_TABLE)

    def lacks(self, source: Source) -> bool:
        return not all(self.folder.is_done(source, kind) for kind in self._kinds)

    def write(self, source: Source, lattice: "Lattice") -> None:
        with self.folder.locked():
            self._read_table()  # Another run may have extended it.
            self._check_ids(lattice)
            self.folder.write(source, self._kinds[0], partial(self._kaldi_text, lattice))
            self.folder.write(source, self._kinds[1], lambda name: self._binary(lattice))

    def _read_table(self) -> None:
        if os.path.exists(self._table) and self._table.stat().st_size != self._table_bytes:
            self._word_ids = {word: number for number, word in read_symbols(self._table).items()}
            self._table_bytes = self._table.stat().st_size

    def _kaldi_text(self, lattice: "Lattice", name: str) -> bytes:
        """Return a lattice's text, once the table on disk has all its words."""
        ids, known = self._word_ids, len(self._word_ids)
        text = lattice.kaldi_text(name, ids)
        if len(ids) > known or not self._table.exists():
            write_text(self._table, "".join(f"{'_'.join(x.split())} {ids[x]}\n" for x in ids))
            self._table_bytes = self._table.stat().st_size
        return text.encode(errors="backslashreplace")

    def _binary(self, lattice: "Lattice") -> bytes:
        import numpy as np

        from wordpath.graphs.runtime.arrays import relabeled
        from wordpath.graphs.transducers.binary import binary_blocks
        from wordpath.graphs.transducers.transducer import arrays_of

        fst = lattice.transducer()
        labels = np.array([self._word_ids[word] for word in fst.output_symbols])
        symbols = dict(zip(labels.tolist(), fst.output_symbols, strict=True))
        return b"".join(binary_blocks(relabeled(arrays_of(fst), labels, labels), [symbols] * 2))

    def _check_ids(self, lattice: "Lattice") -> None:
        from wordpath.lattice.lattice import arrays_of

        own = None if self._is_checked else arrays_of(lattice).word_ids
        if own and self._word_ids and not own.items() <= self._word_ids.items():
            warn(
                f"{self._table} differs from the graph's own table, and the lattices use its ids. "
                "For the graph's ids, write them to an empty folder."
            )
        self._is_checked = True
