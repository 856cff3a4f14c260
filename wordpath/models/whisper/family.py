"""The family of Whisper checkpoints in Hugging Face's layout."""

from pathlib import Path

from wordpath.base.arrays import SAMPLE_RATE
from wordpath.model_facts import ModelFacts
from wordpath.models.family import Description, Family, Importer, Loader
from wordpath.models.sources.files import Header, ModelFiles
from wordpath.models.whisper.model import WhisperModel
from wordpath.models.whisper.network import POSITION_SAMPLES
from wordpath.models.whisper.vocabulary import Vocabulary

LIVE_WHISPER, RECORDING_WHISPER = "openai/whisper-base", "openai/whisper-small"


def is_whisper(files: ModelFiles) -> bool:
    return files.model_type == "whisper"


def _import(files: ModelFiles, destination: Path) -> None:
    from wordpath.models.whisper.importer import import_whisper

    import_whisper(files, destination)


def _describe(header: Header) -> Description:
    kind = f"Whisper, an attention model, large layers in {'int8' if header['int8'] else 'fp32'}"
    return Description(kind, "log-mel features, for up to 30 s at a time", streams=False)


def _facts(folder: Path, header: Header) -> ModelFacts:
    return whisper_facts(Vocabulary(folder, header))._replace(
        own_languages=tuple(header.get("own_languages", ())),
        translates=header.get("translates", False),
    )


def whisper_facts(vocabulary: Vocabulary) -> ModelFacts:
    return ModelFacts(
        vocabulary.table,
        POSITION_SAMPLES / SAMPLE_RATE,
        is_english=vocabulary.languages == ("en",),
        languages=vocabulary.languages,
        tokenize=vocabulary.tokenize,
        kind="attention",
    )


WHISPER = Family(
    importers=[Importer(is_whisper, _import)],
    loaders={"whisper": Loader(WhisperModel, _describe, _facts)},
)
