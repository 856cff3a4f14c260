"""Finding a model's files, in the layouts of Vosk and of Kaldi's recipes."""

from contextlib import suppress
from pathlib import Path

from wordpath.base.errors import InputError
from wordpath.hmm_system.system import GRAPH_FILES, POSITIONS
from wordpath.models.sources.files import recipe_folders
from wordpath.text.files import read_lines, read_symbols, read_text

_SILENCES = ("sp", "SP", "sil", "SIL", "<sil>")  # A short pause is the first choice between words.
_SUFFIXES = dict(zip(("begin", "internal", "end", "singleton"), POSITIONS, strict=True))


def find(folder: Path, *names: str) -> Path | None:
    """Return the path of the first of these files that the folder has, or None."""
    return next((folder / name for name in names if (folder / name).is_file()), None)


def needed(folder: Path, *names: str) -> Path:
    """Return the path of the first of these files that the folder has, or raise InputError."""
    if (path := find(folder, *names)) is None:
        raise InputError(
            f"{folder} has no {Path(names[-1]).name}. Give the whole folder of a Vosk model, or "
            "a Kaldi model's folder with tree, final.mdl, phones.txt and mfcc.conf."
        )
    return path


def find_configuration(folder: Path, *names: str) -> list[Path]:
    """Return those of these files that the model has or, if it has none, that its recipe has."""
    for place in ([folder, folder / "conf"], recipe_folders(folder)):
        if found := [each / name for name in names for each in place if (each / name).is_file()]:
            return found
    return []


def find_graph(folder: Path) -> list[Path]:
    """Return the files of the decoding graph that came with the model. It may have none."""
    for place in (folder / "graph", folder):
        files = {name: place / name for name in GRAPH_FILES if (place / name).is_file()}
        if "HCLG.fst" in files:
            return [path for name, path in files.items() if name in ("HCLG.fst", "words.txt")]
        if "HCLr.fst" in files:
            needed(place, "Gr.fst")
            return list(files.values())
    return []


def read_phones(folder: Path, highest: int) -> tuple[tuple[str, ...], bool]:
    """Return the name of each phone, and whether these are the names that a lexicon would use.

    Vosk never reads a phones.txt, so its models may lack one or have a stale one. Their phones are
    then numbered, with a suffix for where in a word they stand.
    """
    tables = "phones.txt", "graph/phones.txt"
    if find(folder, "tree") or not find_graph(folder):
        return _named_phones(needed(folder, *tables), highest), True
    path = find(folder, "graph/phones/word_boundary.int", "word_boundary.int")
    places = _word_boundaries(path) if path else {}
    suffixes = [_SUFFIXES.get(places.get(phone, ""), "") for phone in range(highest + 1)]
    with suppress(InputError):
        names = _named_phones(needed(folder, *tables), highest)
        if all(map(str.endswith, names, suffixes)):
            return names, True
    numbered = (f"p{phone}{suffixes[phone]}" for phone in range(2, highest + 1))
    return ("<eps>", "sil", *numbered), False  # Kaldi's recipes make silence the first phone


def _named_phones(path: Path, highest: int) -> tuple[str, ...]:
    symbols = read_symbols(path)
    if highest not in symbols or symbols[highest].startswith("#"):
        raise InputError(f"{path} has no phone {highest}, which the model has. Give its own table.")
    phones = ("<eps>", *(symbols.get(number, f"<{number}>") for number in range(1, highest + 1)))
    if len(set(phones)) < len(phones):
        raise InputError(f"{path} gives two phones the same name. Give the model's own table.")
    return phones


def read_silence(folder: Path, phones: tuple[str, ...]) -> str | None:
    """Return the name of the optional silence between words, if the model has one."""
    path = find(folder, *(f"{x}optional_silence.txt" for x in ("", "phones/", "graph/phones/")))
    return next((x for x in (read_text(path).split() if path else _SILENCES) if x in phones), None)


def _word_boundaries(path: Path) -> dict[int, str]:
    places = {}
    for number, line in read_lines(path):
        match line.split():
            case [phone, place] if phone.isdecimal() and place in (*_SUFFIXES, "nonword"):
                places[int(phone)] = place
            case _:
                raise InputError(f"{path}, line {number}: expected a line such as `2 begin`.")
    return places
