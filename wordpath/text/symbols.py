"""OpenFst's symbol tables, such as words.txt and phones.txt."""

from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.text.files import read_lines

MAX_LABEL = 1 << 22


def read_symbols(path: PathLike) -> dict[int, str]:
    """Read lines of `symbol id`, and return the symbols by id."""
    symbols: dict[int, str] = {}
    for number, line in read_lines(path):
        *symbol, label = line.rsplit(maxsplit=1)
        if not (symbol and label.isdecimal() and len(label) < 9 and int(label) < MAX_LABEL):
            raise InputError(f"{path}, line {number}: expected `symbol id`, not {line[:80]!r}.")
        if symbols.setdefault(int(label), symbol[0]) != symbol[0]:
            raise InputError(f"{path}, line {number}: id {label} is taken. Use each id once.")
    if not symbols:
        raise InputError(f"{path} lists no symbols. Write `symbol id` on each line.")
    return symbols
