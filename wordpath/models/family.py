"""What a family of models provides, so that its models can be imported, loaded and described."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from wordpath.base.arrays import SAMPLE_RATE
from wordpath.model_facts import ModelFacts
from wordpath.models.interfaces import Model
from wordpath.models.runtime import Runtime
from wordpath.models.sources.files import Header, ModelFiles
from wordpath.models.sources.language import is_english
from wordpath.text.tokens.table import TokenTable

_LONGEST_HOP = 3200  # samples


class Description(NamedTuple):
    """The description of a model's network, for `wordpath model info`."""

    type: str
    input: str
    streams: bool  # whether live audio needs only one pass


def ctc_facts(folder: Path, header: Header) -> ModelFacts:
    """Read the facts of a CTC model from the header fields that all its families share."""
    tokens = TokenTable.from_symbols(header["tokens"], header["blank"])
    hop = header.get("hop") or math.prod(header["conv_strides"])
    if not 0 < hop <= _LONGEST_HOP:
        raise ValueError("its frame length is not valid")
    lm = folder / "lm" if "lm" in header["files"] else None
    languages = tuple(header.get("languages", ()))
    english = is_english(tokens, languages)
    return ModelFacts(tokens, hop / SAMPLE_RATE, None, lm, english, languages=languages)


class Loader(NamedTuple):
    """The functions that open the stored models with one value of the header field `family`."""

    load: Callable[[Path, Header, Runtime], Model]
    describe: Callable[[Header], Description]
    facts: Callable[[Path, Header], ModelFacts] = ctc_facts  # It must not load the network.


class Importer(NamedTuple):
    """The functions that detect one toolkit's published files and turn them into a stored model."""

    detect: Callable[[ModelFiles], bool]
    write: Callable[[ModelFiles, Path], None]  # It writes a stored model to a folder, atomically.


class Family(NamedTuple):
    """The importers and loaders of one family of models. `registry.FAMILIES` lists the families."""

    importers: Sequence[Importer]
    loaders: Mapping[str, Loader]  # The key is the `family` in a stored model's header.
    # The models that are installed with a package, by name. Each writes itself into a folder.
    bundled: Mapping[str, Callable[[Path], None]] = MappingProxyType({})
