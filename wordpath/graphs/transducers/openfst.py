"""The way into and out of OpenFst, which the package kaldifst holds."""

import sys
import tempfile
from pathlib import Path
from typing import Any

from wordpath.base.errors import WordpathError
from wordpath.graphs.runtime.arrays import NO_FST, Fst, assemble, starting_at
from wordpath.graphs.transducers.binary import binary_blocks, parse_binary


def kaldifst() -> Any:
    """Import kaldifst, which is put off until an algorithm needs it.

    Vosk's library holds another version of OpenFst, and Linux makes the two share their registers
    of flags. Whichever is loaded second then corrupts the heap, or hangs.
    """
    if sys.platform == "linux" and "vosk.vosk_cffi" in sys.modules:
        raise WordpathError(
            "This graph needs OpenFst, which would crash a program that has imported the package "
            "vosk. Make the graph first, with `wordpath model fetch` or `wordpath graph build`."
        )
    import kaldifst

    return kaldifst


def to_openfst(fst: Fst) -> Any:
    """Convert an FST to kaldifst's type, through a file, which is the only fast way in or out."""
    with tempfile.TemporaryDirectory() as folder:
        with open(path := Path(folder, "fst"), "wb") as file:
            file.writelines(binary_blocks(fst))
        return kaldifst().StdVectorFst.read(str(path))


def from_openfst(machine: Any) -> Fst:
    """Convert a kaldifst FST to flat arrays, through a temporary file."""
    if machine.start < 0:
        return NO_FST
    with tempfile.TemporaryDirectory() as folder:
        if not machine.write(str(path := Path(folder, "fst"))):
            raise WordpathError(f"Cannot write to {folder}. Free some space, or set TMPDIR.")
        file, _ = parse_binary(path.read_bytes())
    return starting_at(assemble([file.arcs], file.final_cost), file.start)
