"""Making token tables from the files and lists that users give."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.text.files import read_lines, read_text
from wordpath.text.tokens.table import BLANKS, TokenTable

TokenSource = PathLike | Iterable[str] | TokenTable  # a file, or the symbols by column


_WHOLE_NUMBER = re.compile(r"([0-9]{1,9})(\.0)?")


def token_table(source: TokenSource) -> TokenTable:
    """Return a token table from a path, from symbols in column order, or from a table."""
    if isinstance(source, TokenTable):
        return source
    if isinstance(source, str | os.PathLike):
        return read_tokens(source)
    return TokenTable.from_symbols(source)


def with_blank(tokens: TokenTable, blank: str) -> TokenTable:
    """Return the table with its CTC blank chosen by `blank`.

    `blank` is the name of a token, or is "first" or "last" to add a blank at that end of a table
    that has none.
    """
    symbols = tokens.symbols
    if blank not in ("first", "last"):
        if blank not in symbols:
            raise InputError(f"The blank {blank!r} is not a token. Name one, or `first` or `last`.")
        return TokenTable.from_symbols(symbols, symbols.index(blank))
    if tokens.blank is None:
        added = (BLANKS[0], *symbols) if blank == "first" else (*symbols, BLANKS[0])
        return TokenTable.from_symbols(added)
    if tokens.blank != (0 if blank == "first" else len(symbols) - 1):
        raise InputError(
            f"The tokens already have the blank {symbols[tokens.blank]}, at {tokens.blank}. "
            "Leave --blank out, or name the token that is the blank."
        )
    return tokens


def read_tokens(path: PathLike, blank: int | None = None) -> TokenTable:
    """Read a vocab.json, lines of `symbol id`, or one symbol per line in column order."""
    columns = _json_columns(path) if Path(path).suffix.lower() == ".json" else _text_columns(path)
    if not columns:
        raise InputError(f"{path} lists no tokens. Write `symbol id` on each line.")
    if missing := set(range(len(columns))) - columns.keys():
        raise InputError(
            f"{path}: no token has the id {min(missing)}. Number the tokens from 0, one for each "
            "column of the model's scores."
        )
    symbols = [columns[column] for column in range(len(columns))]
    if symbols[0] == "<eps>" and set(symbols[1:]) & set(BLANKS):
        del symbols[0]  # this is a graph's symbol table, whose ids are columns plus one
    while symbols[-1][:1] == "#" and symbols[-1][1:].isdigit() and len(symbols) > 1:
        del symbols[-1]  # disambiguation symbols have no column
    return TokenTable.from_symbols(symbols, blank)


def token_columns(ids: Mapping[str, object], path: PathLike) -> dict[int, str]:
    """Turn a JSON object from token to id into tokens by column. `path` is for messages."""
    columns = {}
    for symbol, given in ids.items():
        if not (digits := _WHOLE_NUMBER.fullmatch(str(given).strip())):
            raise InputError(
                f"{path}: the token {symbol!r} has the id {json.dumps(given)[:40]}, which is not a "
                "whole number. Give each token its column of the model's scores, counted from 0."
            )
        columns[int(digits[1])] = symbol
    return columns


def _json_columns(path: PathLike) -> dict[int, str]:
    text = read_text(path)
    try:
        ids = json.loads(text).items()
    except (ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} must be a JSON object from token to id: {error}") from None
    return token_columns(dict(ids), path)


def _text_columns(path: PathLike) -> dict[int, str]:
    lines = [(number, line.split()) for number, line in read_lines(path)]
    if all(len(fields) == 1 for _, fields in lines):
        return {column: fields[0] for column, (_, fields) in enumerate(lines)}
    columns: dict[int, str] = {}
    for number, fields in lines:
        if len(fields) > 2 or not fields[-1].isdecimal() or len(fields[-1]) > 9:
            raise InputError(
                f"{path}, line {number}: expected `symbol id`, not {' '.join(fields)!r}."
            )
        if int(fields[-1]) in columns:
            raise InputError(f"{path}, line {number}: id {fields[-1]} is taken. Use each id once.")
        columns[int(fields[-1])] = fields[0] if len(fields) == 2 else " "
    return columns
