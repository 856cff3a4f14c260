"""The family of transducers, as exports for other runtimes or as Parakeet's checkpoints."""

from pathlib import Path

from wordpath.model_facts import ModelFacts
from wordpath.models.family import Description, Family, Importer, Loader, ctc_facts
from wordpath.models.sources.files import Header, ModelFiles
from wordpath.models.transducer.exports import choose_networks, import_export
from wordpath.models.transducer.model import TransducerModel


def _is_checkpoint(files: ModelFiles) -> bool:
    return files.model_type in ("parakeet_tdt", "parakeet_rnnt") and bool(files.safetensors)


def _import_checkpoint(files: ModelFiles, destination: Path) -> None:
    from wordpath.models.transducer.parakeet import import_checkpoint

    import_checkpoint(files, destination)


def _facts(folder: Path, header: Header) -> ModelFacts:
    return ctc_facts(folder, header)._replace(kind="transducer")


def _describe(header: Header) -> Description:
    streams, features = header["encoder"] == "streaming", header["features"]
    manner, loss = "streaming" if streams else "offline", "TDT" if header["durations"] else "RNN-T"
    return Description(
        f"{manner} {header['architecture']} transducer ({loss}), from {header['source_file']}",
        f"{features['bins']} filterbank bins in {features['style']}'s style",
        streams,
    )


TRANSDUCER = Family(
    importers=[
        Importer(lambda files: bool(choose_networks(files)), import_export),
        Importer(_is_checkpoint, _import_checkpoint),
    ],
    loaders={"transducer": Loader(TransducerModel, _describe, _facts)},
)
