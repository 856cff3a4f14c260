"""The family of CTC models that are exported for sherpa-onnx: zipformer2, NeMo and WeNet."""

from functools import partial
from pathlib import Path

from wordpath.models.family import Description, Family, Importer, Loader
from wordpath.models.sherpa.offline import OfflineModel
from wordpath.models.sherpa.streaming import StreamingModel
from wordpath.models.sources.ctc import import_exported
from wordpath.models.sources.files import ModelFiles
from wordpath.models.sources.stored import Header

_TOOLKITS = {"nemo": "NeMo", "wenet": "WeNet"}


def _import(files: ModelFiles, destination: Path) -> None:
    from wordpath.models.sherpa.importer import TOKEN_FILES, sherpa_header

    import_exported(files, list(filter(files.has, TOKEN_FILES)), destination, sherpa_header)


def _describe(header: Header, streams: bool) -> Description:
    toolkit, fbank = _TOOLKITS.get(header["architecture"], header["architecture"]), header["fbank"]
    manner = "streaming" if streams else "offline"
    normalized = ", normalised per feature" * fbank["per_feature"]
    return Description(
        f"{manner} {toolkit} CTC, as exported in {header['source_file']}",
        f"{fbank['bins']} filterbank bins in {fbank['style']}'s style{normalized}",
        streams,
    )


SHERPA = Family(
    importers=[Importer(lambda files: files.network is not None, _import)],
    loaders={
        "fbank": Loader(OfflineModel, partial(_describe, streams=False)),
        "streaming": Loader(StreamingModel, partial(_describe, streams=True)),
    },
)
