"""Finding, importing and loading a model of any family. Each family is listed here once."""

import mmap
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wordpath.base.cache import cache_root, cached
from wordpath.base.english import cached_english
from wordpath.base.errors import InputError, WordpathError
from wordpath.base.files import PathLike
from wordpath.model_facts import ModelFacts
from wordpath.models.custom import CustomModel
from wordpath.models.family import Loader
from wordpath.models.hmm.family import HMM
from wordpath.models.interfaces import AcousticModel, Model
from wordpath.models.nemo import NEMO
from wordpath.models.runtime import Runtime
from wordpath.models.sherpa.family import SHERPA
from wordpath.models.sources import adapters
from wordpath.models.sources.archives import archive_may_have, is_archive, unpacked
from wordpath.models.sources.files import (
    HUB_NAME,
    MODEL_FORMAT,
    Header,
    ModelFiles,
    fingerprint,
    hub_files,
    local_files,
)
from wordpath.models.sources.language import check_language, is_english
from wordpath.models.transducer.family import TRANSDUCER
from wordpath.models.wav2vec2.family import WAV2VEC2
from wordpath.models.whisper import conversions
from wordpath.models.whisper.family import LIVE_WHISPER, WHISPER
from wordpath.text.languages import Language
from wordpath.text.tokens.table import TokenTable

ModelSource = PathLike | AcousticModel | None

# The first importer that detects a model's files is used. SHERPA accepts any ONNX, so it is last.
FAMILIES = (HMM, WHISPER, TRANSDUCER, NEMO, WAV2VEC2, SHERPA)
DEFAULT_MODEL = "facebook/wav2vec2-base-960h"

_LOADERS = {name: loader for family in FAMILIES for name, loader in family.loaders.items()}
_BUNDLED = {name: write for family in FAMILIES for name, write in family.bundled.items()}
# These are part of the cache key: raise one when what an importer writes changes. The first two are
# for models with a name, which have to be downloaded again.
_RECIPE, _WHISPER_RECIPE, _LOCAL_RECIPE = 2, 4, 5
_PICKLES = (".bin", ".pt", ".pth", ".ckpt")
# A training run's state and a KenLM file have those suffixes too, but hold no weights.
_NOT_WEIGHTS = re.compile(r"training_args|optimizer|scheduler|scaler|rng_state|language_model/")
# The first biases of the default model's output layer, which no import or quantizing changes.
_DEFAULT_BIASES = np.array([0.491455078125, -1.392578125, -1.384765625, -1.38671875], "<f4")
_DEFAULT_NUM_TOKENS = 32


class StoredModel(NamedTuple):
    """A stored model whose files have been checked, but whose network is not loaded."""

    folder: Path
    header: Header
    facts: ModelFacts
    loader: Loader


def default_model(language: Language | None) -> str:
    """Return the name of the model to use for a language if the user names no model."""
    return DEFAULT_MODEL if language is None or language.is_english else LIVE_WHISPER


def load_model(
    source: ModelSource, runtime: Runtime, language: Language | None = None
) -> tuple[Model, ModelFacts]:
    """Load a model by its name or path, or check and wrap a program's own model."""
    if source is None or isinstance(source, str | os.PathLike):
        folder, header, facts, loader = open_stored(source, language, runtime.int8)
        with MODEL_FORMAT.reading(folder):
            model = loader.load(folder, header, runtime)
            model.facts, model.is_default = facts, _has_default_weights(folder, facts)
            model.check()
            return model, facts
    if isinstance(source, Model):  # It is another recognizer's, whose folder may be gone by now.
        return source, in_language(source.facts._replace(lm=None, identity=b""), language)
    model = CustomModel(source)
    model.facts = facts_of_tokens(model.token_table, model.frame_seconds)
    return model, in_language(model.facts, language)


def read_model_facts(source: PathLike | None, language: Language | None = None) -> ModelFacts:
    """Return what a graph for this model is built from, without loading its network."""
    return open_stored(source, language).facts


def facts_of_tokens(tokens: TokenTable, frame_seconds: float) -> ModelFacts:
    """Return the facts of a model of which only the tokens are known."""
    return ModelFacts(tokens, frame_seconds, is_english=is_english(tokens))


def in_language(facts: ModelFacts, language: Language | None) -> ModelFacts:
    """Return the facts of a model that is used for `language`, which then decides on the LM."""
    if language is None or facts.hmm:  # an HMM model's lexicon decides
        return facts
    if facts.tokenize:  # A model that cuts any text into its own pieces can spell any language.
        return facts._replace(is_english=language.is_english)
    return facts._replace(is_english=is_english(facts.tokens, [language.code]))


def open_stored(
    source: PathLike | None, language: Language | None = None, int8: bool = True
) -> StoredModel:
    """Locate a model, importing it if needed, and check its files without loading its network.

    Raise InputError if the model is known not to be for `language`.
    """
    name = default_model(language) if source is None else str(source)
    header = MODEL_FORMAT.open(folder := locate_model(source, language, int8))
    with MODEL_FORMAT.reading(folder):
        loader = _LOADERS[header["family"]]
        identity = repr(header).encode()  # the header holds every file's checksum
        facts = loader.facts(folder, header)._replace(identity=identity)
        if language and len(facts.languages) != 1 and adapters.has_unnamed_adapter(folder, header):
            raise InputError(
                f"{name} was imported without a record of its adapter's language. Import it again "
                "with `wordpath model import --language`, or leave --language out."
            )
    facts = facts._replace(languages=facts.languages or _known_languages(name))
    check_language(facts.languages, language, name)
    return StoredModel(folder, header, in_language(facts, language), loader)


def locate_model(
    source: PathLike | None,
    language: Language | None = None,
    int8: bool = True,
    check: Callable[[ModelFiles], None] = lambda files: None,
) -> Path:
    """Return a model's stored folder. A model that is not yet stored is imported into the cache.

    `language` chooses among a model's adapters. Each adapter and each precision has its own folder.
    `check` may refuse the published files before their weights are downloaded.
    """
    origin: Path | str = default_model(language) if source is None else _origin(source)
    if isinstance(origin, str):
        key = f"models/{re.sub('[/:]', '--', origin)}"
    elif MODEL_FORMAT.holds(origin := origin.absolute()):
        return origin
    else:
        key = f"models/{fingerprint(origin)}"
    recipe = model_recipe(key)
    if language and (codes := _adapter_codes(origin, key)):
        key += "+" + re.sub(r"[^\w-]", "_", adapters.choose_adapter(codes, language, source))
    keep = cached_english if origin in _BUNDLED else cached
    if not int8:
        with suppress(WordpathError):  # A machine that is offline may still have the int8 copy.
            return keep(
                f"fp32/{key}",
                recipe,
                MODEL_FORMAT,
                lambda to: _import(origin, to, False, language, check),
            )
    return keep(key, recipe, MODEL_FORMAT, lambda to: _import(origin, to, True, language, check))


def model_recipe(key: str) -> int:
    """Return the number of the recipe with which this release stores a model in the cache."""
    if "--" not in (name := key.rpartition("/")[2].lower()):
        return _LOCAL_RECIPE
    return _WHISPER_RECIPE if "whisper" in name else _RECIPE


def import_model(
    source: PathLike, destination: Path, int8: bool = True, language: Language | None = None
) -> None:
    """Import a model from a path or a name, and store it in the folder `destination`."""
    MODEL_FORMAT.check_replaceable(destination)
    _import(_origin(source), destination, int8, language, lambda files: None)


def _origin(source: PathLike) -> Path | str:
    """Return the path of a local model, or the checked name of any other."""
    if Path(source).exists():
        return Path(source)
    _check_name(str(source))
    return str(source)


def _known_languages(name: str) -> tuple[str, ...]:
    """Return the languages of the models that wordpath itself names. A bundled one's is its end."""
    if name in _BUNDLED:
        return (name.partition(":")[2],)
    return ("en",) if name == DEFAULT_MODEL else ()


def _adapter_codes(origin: Path | str, key: str) -> list[str]:
    """Return the codes of a model's adapters. Once the model is cached, this needs no network."""
    if (codes := adapters.cached_adapter_codes(key)) is not None:
        return codes
    if isinstance(origin, str):
        if _known_languages(origin):
            return []
    elif is_archive(origin) and not archive_may_have(origin, adapters.VOCABULARY_FILE):
        return []  # This saves unpacking the archive twice.
    with _published_files(origin, cache_root() / key, True) as files:
        return adapters.adapter_codes(files)


def _check_name(name: str) -> None:
    conversions.refuse_bare_size(name)
    if name not in _BUNDLED and not HUB_NAME.fullmatch(name):
        raise InputError(
            f"The model {name} is neither a folder nor a hub name like {DEFAULT_MODEL}, nor "
            f"{', nor '.join(_BUNDLED)}."
        )


def _import(
    origin: Path | str,
    destination: Path,
    int8: bool,
    language: Language | None,
    check: Callable[[ModelFiles], None],
) -> None:
    check_language(_known_languages(str(origin)), language, origin)
    if isinstance(origin, str) and origin in _BUNDLED:
        _BUNDLED[origin](destination)
        return
    with _published_files(origin, destination, int8) as files:
        conversions.refuse_conversion(files)
        check(files)
        _from_files(replace(files, language=language), destination)


@contextmanager
def _published_files(origin: Path | str, destination: Path, int8: bool) -> Iterator[ModelFiles]:
    """Yield a model's files. An archive is unpacked beside `destination` for the time being."""
    if isinstance(origin, str):
        yield hub_files(origin, int8)
        return
    if MODEL_FORMAT.holds(origin):
        raise InputError(f"{origin} is imported already. Give it to --model as it is.")
    if origin.is_file():
        conversions.refuse_converted_file(origin)
    with unpacked(origin, destination) if is_archive(origin) else nullcontext(origin) as folder:
        yield local_files(folder, int8)


def _from_files(files: ModelFiles, destination: Path) -> None:
    for importer in (each for family in FAMILIES for each in family.importers):
        if importer.detect(files):
            importer.write(files, destination)
            return
    if pickles := [x for x in files.names if x.endswith(_PICKLES) and not _NOT_WEIGHTS.search(x)]:
        weights = min(pickles, key=lambda name: (not name.startswith("pytorch_model"), name))
        raise InputError(
            f"{files.label} has its weights only in {weights}. Pickled weights are never read: "
            f"save the checkpoint again with safetensors, or export it to ONNX. "
            f"{files.pickle_advice}".rstrip()
        )
    raise InputError(
        f"{files.label} holds no model: it has no model.safetensors and no .onnx file. Give a "
        "Hugging Face CTC, Parakeet or Whisper checkpoint, an export for optimum, sherpa-onnx or "
        "onnx-asr, a Vosk model, a Kaldi model (tree, final.mdl, phones.txt, mfcc.conf) or a "
        "Sphinx model."
    )


def _has_default_weights(folder: Path, facts: ModelFacts) -> bool:
    """Return whether a stored model is the default one, under whatever name it was imported."""
    for path in folder.glob("*.onnx") if len(facts.tokens) == _DEFAULT_NUM_TOKENS else ():
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if data.find(_DEFAULT_BIASES.tobytes()) >= 0:
                return True
    return False
