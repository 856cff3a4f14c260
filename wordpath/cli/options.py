"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from copy import copy
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from wordpath.base.arguments import PATH
from wordpath.batch.pools import MAX_JOBS, Scaling
from wordpath.output.formats import Format
from wordpath.settings import AlignmentSettings, CueLimits, Option, SearchOptions, Settings

Command = Callable[..., None]
Flags = list[inspect.Parameter]
Given = Mapping[str, Any]  # It holds the value of each flag, by the name of its option.

OutputFolder = Annotated[
    Path, typer.Option("--output", "-o", help="Write the result to this folder.", metavar="DIR")
]


class TopologyName(StrEnum):
    """The CTC topologies that --topology accepts."""

    STANDARD = "standard"
    PHI = "phi"
    EESEN = "eesen"
    MODIFIED = "modified"


def _declared(name: str, option: Option, panel: str, hidden: bool = False) -> inspect.Parameter:
    """Return the parameter that stands for a declared option. A number that is unset is None."""
    kind = option.flag_type or (option.rule.kind if option.rule else str)
    flag = typer.Option(
        f"--{name.replace('_', '-')}",
        help=option.help,
        metavar=option.metavar,
        hidden=hidden,
        rich_help_panel=option.panel or panel,
    )
    default = None if kind in (int, float) else option.default
    annotation = Annotated[kind | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


_MODEL_PANEL = "Model and vocabulary"
_LATTICES = Option(
    None,
    PATH,
    "Write word lattices to this folder, in Kaldi's and OpenFst's formats.",
    "DIR",
    panel="Lattices",
)

# Other commands take some of these too, with `borrowed`.
ALIGNING = [_declared(*each, _MODEL_PANEL) for each in AlignmentSettings.declarations().items()]
SUBTITLING = [_declared(*each, "Subtitles") for each in CueLimits.declarations().items()]


def borrowed(name: str) -> Any:
    """Return the typer option of one of the flags in `ALIGNING`."""
    return next(x.annotation.__metadata__[0] for x in ALIGNING if x.name == name)


def decoding(without: Collection[str] = (), hidden: Collection[str] = ()) -> Flags:
    """Return the flags of a command that decodes. `decoding_settings` reads their values."""
    panels = {
        _MODEL_PANEL: Settings.declarations(),
        "Search": SearchOptions.declarations() | {"lattices": _LATTICES},
    }
    return [
        _declared(name, option, panel, name in hidden)
        for panel, options in panels.items()
        for name, option in options.items()
        if option.help and name not in without
    ]


def decoding_settings(given: Given) -> Settings:
    """Return the library's settings for these flags. Unset ones keep the graph's defaults."""
    options = those_set(given)
    if "speaker_model" in options and "speakers" in given:  # The server's clients ask for them.
        options.setdefault("speakers", "auto")
    options["lattice"] = options.pop("lattices", None) is not None
    return Settings(may_start_process=True).changed(options)


def those_set(given: Given) -> dict[str, Any]:
    return {name: value for name, value in given.items() if value is not None}


FormatsOption = Annotated[
    str,
    typer.Option(
        "--format",
        help=f"Write the results in this format, which is one of {', '.join(Format)}. With "
        "--output-dir you can name several, as in srt,json.",
        metavar="NAME,...",
    ),
]


def formats(names: str) -> list[Format]:
    """Return the formats that the value of --format names."""
    found = dict.fromkeys(names.lower().replace(",", " ").split() or [names])
    if unknown := [name for name in found if name not in list(Format)]:
        raise typer.BadParameter(
            f"{unknown[0]!r} is not one of {', '.join(Format)}.", param_hint="'--format'"
        )
    return list(map(Format, found))


OutputDirOption = Annotated[
    Path | None,
    typer.Option(
        help="Write a file for each recording to this folder, skipping those that are up to "
        "date. By default results go to standard output.",
        metavar="DIR",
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
        help="Process every recording from its start, and replace its file in --output-dir, even "
        "if that is up to date, was edited, or is another recording's.",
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


def with_options(*groups: type[Any] | Flags) -> Callable[[Command], Command]:
    """Return a decorator that adds groups of options to a command.

    The command receives one value for each group as its first arguments. That is an instance of a
    dataclass whose fields are the options, or the dictionary `Given` for a list of flags.
    """
    parts = [
        (dict, x) if isinstance(x, list) else (x, [*inspect.signature(x).parameters.values()])
        for x in groups
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> None:
            values = [make(**{x.name: arguments.pop(x.name) for x in own}) for make, own in parts]
            command(*values, **arguments)

        parameters = list(inspect.signature(command).parameters.values())[len(groups) :]
        parameters += [each for _, own in parts for each in own]
        keywords = [x.replace(kind=inspect.Parameter.KEYWORD_ONLY) for x in parameters]
        return _with_parameters(gathered, keywords)

    return decorate


def with_environment(command: Command) -> Command:
    """Let a variable such as WORDPATH_PORT stand in for each option of a command."""
    parameters = []
    for parameter in inspect.signature(command).parameters.values():
        kind, flag = get_args(parameter.annotation)
        (flag := copy(flag)).envvar = f"WORDPATH_{parameter.name.upper()}"
        parameters.append(parameter.replace(annotation=Annotated[kind, flag]))
    return _with_parameters(command, parameters)


def _with_parameters(command: Command, parameters: Flags) -> Command:
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command
