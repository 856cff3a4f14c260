"""The reader of language model files, which detects their format and compression."""

from pathlib import Path

from wordpath.base.english import english_data
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike, open_decompressed, read_to_end
from wordpath.graphs.lm.formats.arpa import read_arpa
from wordpath.graphs.lm.formats.openfst import read_fst_lm
from wordpath.graphs.lm.formats.sphinx import SPHINX_MAGIC, read_sphinx_lm
from wordpath.graphs.lm.ngram import NgramModel
from wordpath.graphs.transducers.binary import FST_MAGIC
from wordpath.text.files import line_blocks

DEFAULT_LM = "default"

_MAX_SPHINX_BYTES = 4 << 30


def default_lm_path() -> Path:
    """Return the path of CMU's English trigram model."""
    return english_data().lm


def read_lm(path: PathLike = DEFAULT_LM) -> NgramModel:
    """Read a language model from an ARPA file, a Sphinx binary file or Kaldi's G.fst.

    Args:
        path: The file, which may be compressed with gzip, bzip2 or xz. "default" means CMU's
            English trigram model. An FST that does not hold its words needs words.txt beside it.

    Returns:
        The language model.

    Raises:
        InputError: The file is missing, damaged, too large, or in another format, such as KenLM's
            binary one.
    """
    with open_decompressed(default_lm_path() if str(path) == DEFAULT_LM else path) as file:
        head = file.peek(64)
        if head.startswith(SPHINX_MAGIC):
            return read_sphinx_lm(read_to_end(file, path, _MAX_SPHINX_BYTES), str(path))
        if head.startswith(FST_MAGIC):
            return read_fst_lm(Path(path)).model
        if head.startswith(b"mmap lm "):
            raise InputError(f"{path} is a KenLM binary. Give the ARPA file it was built from.")
        lines = (line for block in line_blocks(file, path) for line in block.encode().splitlines())
        return read_arpa(lines, str(path))
