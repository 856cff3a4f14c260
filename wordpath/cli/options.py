"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from wordpath.batch.jobs import Transcription
from wordpath.batch.journal import Provenance
from wordpath.batch.pools import MAX_JOBS, Scaling
from wordpath.cli import console

Command = Callable[..., None]

OutputFolder = Annotated[
    Path, typer.Option("--output", "-o", help="Write the result to this folder.", metavar="DIR")
]


class TopologyName(StrEnum):
    """The CTC topologies that --topology accepts."""

    STANDARD = "standard"
    PHI = "phi"
    EESEN = "eesen"
    MODIFIED = "modified"


def _model(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Model and vocabulary")


def _lattice(text: str, metavar: str | None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Lattices")


def _search(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Search")


ModelOption = Annotated[
    str | None,
    _model(
        "Use this acoustic model: a folder, a zip file, a name on the Hugging Face hub, or "
        "sphinx:en-us. The default is facebook/wav2vec2-base-960h.",
        metavar="M",
    ),
]
MODEL_LANGUAGE_HELP = (
    "Use the model for this language, such as de or German. That chooses the adapter of an MMS "
    "model. A model that is for other languages is refused."
)
ModelLanguageOption = Annotated[str | None, _model(MODEL_LANGUAGE_HELP, metavar="CODE")]
ThreadsOption = Annotated[
    int | None,
    _model(
        "Run the acoustic model on this many threads. The default is one for each core, "
        "up to 4, but 1 in a server without --wyoming-port and in batches that use --jobs or "
        "--scheduler.",
        metavar="N",
    ),
]
ProviderOption = Annotated[
    str | None,
    _model(
        "Run the acoustic model with this execution provider of onnxruntime, such as "
        "cuda. The default is cpu.",
        metavar="NAME",
    ),
]
LexiconOption = Annotated[
    Path | None,
    _model(
        "Use this pronunciation lexicon, with a word and its phones on each line. It is "
        "for HMM models only, and the default is the model's own.",
        metavar="FILE",
    ),
]
OutputDirOption = Annotated[
    Path | None,
    typer.Option(
        help="Write a file for each recording to this folder, skipping those that are up to "
        "date. By default results go to standard output.",
        metavar="DIR",
    ),
]
WrittenOption = Annotated[
    bool,
    typer.Option(
        "--written",
        help="Write capitals, punctuation and numerals. By default the text is in lower case, as "
        "it is spoken.",
    ),
]
TrackOption = Annotated[
    int | None,
    typer.Option(
        help="Read this audio track of each file, counted from 1. By default the file's main track "
        "is read, and a note names the others.",
        metavar="N",
        min=1,
    ),
]
OverwriteOption = Annotated[
    bool,
    typer.Option(
        "--overwrite",
        help="Process every recording, even if its file in --output-dir is up to date.",
    ),
]


def _scaling(text: str, metavar: str, **limits: Any) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Many recordings", **limits)


@dataclass(frozen=True)
class ScalingOptions(Scaling):
    """The options that spread a batch over threads or a cluster."""

    jobs: Annotated[
        int | None,
        _scaling(
            "Process this many recordings at a time, on threads that share one model. The "
            "default is 1.",
            "N",
            min=1,
            max=MAX_JOBS,
        ),
    ] = None
    scheduler: Annotated[
        str | None,
        _scaling(
            "Run on the Dask cluster whose scheduler has this address. By default the work "
            "runs on this machine.",
            "ADDRESS",
        ),
    ] = None


@dataclass(frozen=True)
class Aligning:
    """The options of `align` that choose the model and check the text."""

    least_heard: Annotated[
        float | None,
        typer.Option(
            help="Fail if fewer than this share of the text's words are found in the audio. 0 "
            "turns the check off. The default is 0.35.",
            metavar="SHARE",
        ),
    ] = None
    model: ModelOption = None
    lexicon: LexiconOption = None
    threads: ThreadsOption = None
    provider: ProviderOption = None
    language: ModelLanguageOption = None


@dataclass(frozen=True)
class Decoding:
    """The options of the model, the graph and the search, for every command that decodes."""

    model: ModelOption = None
    language: Annotated[
        str | None,
        _model(
            "Recognize speech in this language, given by its code, such as de, or `auto` to detect "
            "it. Without --model, anything but en uses openai/whisper-base. An MMS model loads "
            "that language's adapter.",
            metavar="CODE",
        ),
    ] = None
    graph: Annotated[
        Path | None,
        _model(
            "Decode with the graph in this folder, from `wordpath graph build` or `wordpath "
            "graph import`, or from Kaldi's mkgraph.sh. By default the model's own graph is built "
            "on first use and cached.",
            metavar="DIR",
        ),
    ] = None
    greedy: Annotated[
        bool,
        _model("Take the best token of each frame, with no graph or language model.", "--greedy"),
    ] = False
    hotwords: Annotated[
        Path | None,
        _model(
            "Favour the words and phrases in this file, which has one on each line.", metavar="FILE"
        ),
    ] = None
    grammar: Annotated[
        Path | None,
        _model(
            "Recognize only the sentences that this file allows. It holds a phrase on each "
            "line, or a JSGF grammar.",
            metavar="FILE",
        ),
    ] = None
    refine: Annotated[
        str,
        _model(
            "Have Whisper check the words. `auto` does so for the default model, with "
            "whisper-small for recordings and whisper-base for live audio. It stays off with a "
            "static graph, --grammar, --greedy, --nbest, --lattices or --rescore. `off` never "
            "does. You can also name a Whisper, such as openai/whisper-base, or its folder.",
            metavar="auto|off|MODEL",
        ),
    ] = "auto"
    threads: ThreadsOption = None
    provider: ProviderOption = None
    lm_weight: Annotated[
        float | None,
        _search(
            "Multiply the graph's costs, including the language model's, by this weight. The "
            "default depends on the graph, and is 0.6 for that of the default model."
        ),
    ] = None
    word_cost: Annotated[
        float | None,
        _search(
            "Add this cost for each word. A higher cost gives fewer words. The default is 0, "
            "or 12 for Sphinx models, unless the graph was tuned."
        ),
    ] = None
    blank_penalty: Annotated[
        float | None,
        _search(
            "Add this cost for each frame that is read as the CTC blank. A higher cost gives "
            "fewer deletions. The default depends on the graph, and is 0 for that of the "
            "default model."
        ),
    ] = None
    beam: Annotated[
        float | None,
        _search(
            "Prune hypotheses that cost this much more than the best. A wider beam is slower "
            "and makes fewer search errors. The default depends on the graph, and is 10 for "
            "that of the default model."
        ),
    ] = None
    max_active: Annotated[
        int | None,
        _search(
            "Keep at most this many hypotheses in each frame. The default depends on the graph, "
            "and is 1000 for that of the default model."
        ),
    ] = None
    min_active: Annotated[
        int | None,
        _search(
            "Widen the beam until this many hypotheses survive each frame. The default is 200 for "
            "an HMM model, as in Kaldi, and 0 for any other."
        ),
    ] = None
    reject_threshold: Annotated[
        float | None,
        _search(
            "With a grammar, reject speech whose mismatch with the grammar's best sentence "
            "is above this. A higher value accepts more, and inf turns the threshold off. "
            "The default is 3.5."
        ),
    ] = None
    nbest: Annotated[
        int | None,
        _lattice(
            "Report the N best sentences with their probabilities. By default only the best "
            "is reported.",
            "N",
        ),
    ] = None
    rescore: Annotated[
        Path | None,
        _lattice(
            "Rescore the lattice with a larger language model. Give its file, or the folder "
            "of a graph that has one.",
            "LM",
        ),
    ] = None
    lattices: Annotated[
        Path | None,
        _lattice("Write word lattices to this folder, in Kaldi's and OpenFst's formats.", "DIR"),
    ] = None
    lattice_beam: Annotated[
        float | None,
        _lattice(
            "Keep in the lattice the sentences that cost at most this much more than the "
            "best. The default is 8, or for an HMM model 5 times the graph's LM weight.",
            None,
        ),
    ] = None

    def transcription(self, written: bool = False) -> Transcription:
        """Return these options as the library's settings. Unset ones keep the graph's defaults."""
        from wordpath.decoder.options import SearchArguments

        options: Any = {
            name: value
            for name, value in vars(self).items()
            if name in SearchArguments.__annotations__ and value is not None
        }
        options["lattice"] = self.lattices is not None
        return Transcription(
            self.model,
            self.graph,
            self.threads,
            self.greedy,
            self.provider,
            self.hotwords,
            self.grammar,
            options,
            self.refine,
            written,
            self.language,
            note=console.note,
        )


_LATER_OPTIONS = ("min_active", "language")  # unset, they leave the digests of old journals valid


def provenance(options: Decoding | Aligning, *others: object) -> Provenance:
    """Return what results depend on. Journals hold the settings' digest, so keep their order."""
    given = vars(options) | {"threads": None}
    refine = given.pop("refine", "off")
    later = [(name, x) for name in _LATER_OPTIONS if (x := given.pop(name, None)) is not None]
    whispers = [] if refine in ("auto", "off") else [refine]
    # The folder of --lattices is written to, so it counts only by its name.
    settings = [str(value) if name == "lattices" else value for name, value in given.items()]
    stores = [given.get(x) for x in ("model", "graph", "rescore")]
    if grammar := given.get("grammar"):
        from wordpath.graphs.per_call.jsgf import imported_files

        stores += imported_files(grammar)
    return Provenance([*settings, *others, *whispers, *later], stores + whispers, [refine])


def with_options(*groups: type[Any]) -> Callable[[Command], Command]:
    """Return a decorator that adds the fields of dataclasses to a command as its options.

    The command receives one instance of each dataclass, in order, as its first arguments.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> None:
            values = [
                group(**{x.name: arguments.pop(x.name) for x in fields(group)}) for group in groups
            ]
            command(*values, **arguments)

        parameters = list(inspect.signature(command).parameters.values())[len(groups) :]
        for group in groups:
            parameters += inspect.signature(group).parameters.values()
        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathered

    return decorate
