"""Every option of decoding and alignment, each declared once.

A declaration gives the option its default, its check and its flag on the command line.
`Recognizer`, batches, the ledger of outputs and the commands all take their options from here.
"""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, TypedDict

from wordpath.base.arguments import (
    FINITE,
    FLAG,
    PATH,
    POSITIVE,
    SHARE,
    TEXT,
    WEIGHT,
    Rule,
    between,
    whole_number,
)
from wordpath.base.files import PathLike

Refine = PathLike | Literal[False]  # It is "auto", False or "off", or else names a Whisper.
Speakers = Literal["auto", "channels"] | int | None

MOST_SPEAKERS = 50


class Option(NamedTuple):
    """The declaration of an option."""

    default: Any
    rule: Rule | None  # It is None for a value that is checked as it is loaded or compiled.
    help: str = ""  # An option with no help has no flag.
    metavar: str | None = None
    flag_type: type | None = None  # By default a flag takes the type of the rule.
    panel: str | None = None  # This is its heading in --help, if not that of its class.
    names_files: bool = False
    per_call: bool = False  # If so it is given to `transcribe` or `stream`, and not on loading.

    def field(self) -> Any:
        return field(default=self.default, metadata={"option": self})


@dataclass(frozen=True)
class Declared:
    """A frozen dataclass whose options are checked when it is made."""

    @classmethod
    def declarations(cls) -> dict[str, Option]:
        return {x.name: x.metadata["option"] for x in fields(cls) if x.metadata}

    def __post_init__(self) -> None:
        for name, (default, rule, *_) in self.declarations().items():
            value = getattr(self, name)
            if rule and value is not default and not (value is None and rule is FLAG):
                object.__setattr__(self, name, rule.check(name, value))

    def with_absolute_paths(self) -> Self:
        """Return settings that name the same files from any working directory."""
        names = [name for name, option in self.declarations().items() if option.names_files]
        return replace(self, **{name: _absolute(getattr(self, name)) for name in names})


def _count(least: int, most: int = 1_000_000) -> Rule:
    """Return the rule of a count that may also be written as a float, such as 1e4."""
    whole = whole_number(least, most)
    return Rule(float, whole.wanted, lambda x: whole.holds(x) and x == int(x))


def _names_speakers(value: object) -> bool:
    """The command line gives a number as text."""
    return str(value) in ("auto", "channels", *map(str, range(1, MOST_SPEAKERS + 1)))


@dataclass(frozen=True)
class SearchOptions(Declared):
    """The options of a search. Costs and beams are in natural-log units of the model's scores.

    These defaults are those of a lexicon graph.
    """

    lm_weight: float = Option(
        0.6,
        WEIGHT,
        "Multiply the graph's costs, including the language model's, by this weight. The default "
        "depends on the graph, and is 0.6 for that of the default model.",
    ).field()
    word_cost: float = Option(
        0.0,
        FINITE,
        "Add this cost for each word. A higher cost gives fewer words. The default is 0, or 12 "
        "for Sphinx models, unless the graph was tuned.",
    ).field()
    blank_penalty: float = Option(
        0.0,
        FINITE,
        "Add this cost for each frame that is read as the CTC blank. A higher cost gives fewer "
        "deletions. The default depends on the graph, and is 0 for that of the default model.",
    ).field()
    beam: float = Option(
        10.0,
        POSITIVE,
        "Prune hypotheses that cost this much more than the best. A wider beam is slower and "
        "makes fewer search errors. The default depends on the graph, and is 10 for that of the "
        "default model.",
    ).field()
    max_active: int = Option(
        1000,
        _count(1),
        "Keep at most this many hypotheses in each frame. The default depends on the graph, and "
        "is 1000 for that of the default model.",
        flag_type=int,
    ).field()
    min_active: int = Option(
        0,
        _count(0),
        "Widen the beam until this many hypotheses survive each frame. The default is 200 for an "
        "HMM model, as in Kaldi, and 0 for any other.",
        flag_type=int,
    ).field()
    # Tokens that score this far below the frame's best are not tried.
    token_beam: float = Option(8.0, POSITIVE).field()
    # A frame with a blank posterior above this is read as blank.
    blank_skip: float = Option(0.999, SHARE).field()
    reject_threshold: float = Option(
        3.5,
        Rule(float, "0 or more", lambda x: x >= 0),
        "With a grammar, reject speech whose mismatch with the grammar's best sentence is above "
        "this. A higher value accepts more, and inf turns the threshold off. The default is 3.5.",
    ).field()
    nbest: int = Option(
        0,
        whole_number(0, 10_000),
        "Report the N best sentences with their probabilities. By default only the best is "
        "reported.",
        "N",
        panel="Lattices",
    ).field()
    lattice: bool = Option(False, FLAG).field()  # If it is true, each result has its lattice.
    lattice_beam: float = Option(
        8.0,
        POSITIVE,
        "Keep in the lattice the sentences that cost at most this much more than the best. The "
        "default is 8, or for an HMM model 5 times the graph's LM weight.",
        panel="Lattices",
    ).field()
    # The library also takes a function of sentences, or a list of an LM and a function.
    rescore: object = Option(
        None,
        None,
        "Rescore the lattice with a larger language model. Give its file, or the folder of a "
        "graph that has one.",
        "LM",
        flag_type=Path,
        panel="Lattices",
    ).field()
    rescore_weight: float = Option(0.3, WEIGHT).field()  # It weighs the function in `rescore`.

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(max_active=int(self.max_active), min_active=int(self.min_active))

    @property
    def needs_lattice(self) -> bool:
        return bool(self.nbest or self.lattice) or self.rescore is not None


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Declared):
    """The options that choose an acoustic model, and say how its network runs."""

    model: Any = Option(
        None,
        None,
        "Use this acoustic model: a folder, an archive, a name on the Hugging Face hub, or "
        "sphinx:en-us. The default is facebook/wav2vec2-base-960h.",
        "M",
        flag_type=str,
        names_files=True,
    ).field()
    language: str | None = Option(
        None,
        TEXT,
        "Use the model for this language, such as de or German. That chooses the adapter of an MMS "
        "model. A model that is for other languages is refused.",
        "CODE",
    ).field()
    threads: int | None = Option(
        None,
        whole_number(1),
        "Run each network on this many threads. With more than one, two networks can work on a "
        "recording at once. The default is one for each core, up to 4, but 1 in a server without "
        "--wyoming-port and in batches that use --jobs or --scheduler.",
        "N",
    ).field()
    provider: str | None = Option(
        None,
        TEXT,
        "Run the acoustic model with this execution provider of onnxruntime, such as cuda. The "
        "default is cpu.",
        "NAME",
    ).field()


@dataclass(frozen=True, kw_only=True)
class AlignmentSettings(ModelSettings):
    """The options of forced alignment."""

    lexicon: PathLike | None = Option(
        None,
        PATH,
        "Use this pronunciation lexicon, with a word and its phones on each line. It is for HMM "
        "models only, and the default is the model's own.",
        "FILE",
        names_files=True,
    ).field()
    least_heard: float = Option(
        0.35,
        between(0, 1),
        "Fail if fewer than this share of the text's words are found in the audio. 0 turns the "
        "check off. The default is 0.35.",
        "SHARE",
    ).field()


@dataclass(frozen=True, kw_only=True)
class Settings(ModelSettings):
    """The options of decoding. An engine is loaded with them, and each call adds its own."""

    language: str | None = Option(
        None,
        TEXT,
        "Recognize speech in this language, given by its code, such as de, or `auto` to detect "
        "it. Without --model, anything but en uses Whisper. An MMS model loads that language's "
        "adapter.",
        "CODE",
    ).field()
    graph: PathLike | None = Option(
        None,
        PATH,
        "Decode with the graph in this folder, from `wordpath graph build` or `wordpath graph "
        "import`, or from Kaldi's mkgraph.sh. By default the model's own graph is built on first "
        "use and cached.",
        "DIR",
        names_files=True,
    ).field()
    greedy: bool = Option(
        False, FLAG, "Take the best token of each frame, with no graph or language model."
    ).field()
    refine: Refine = Option(
        "auto",
        Rule(
            object,
            '"auto", False, or the hub name or folder of a Whisper',
            lambda x: x is False or isinstance(x, str | os.PathLike),
        ),
        "Have Whisper check the words. `auto` does so for the default model, with whisper-small "
        "for recordings and whisper-base for live audio. It stays off with a static graph, "
        "--grammar, --greedy, --nbest, --lattices or --rescore. `off` never does. You can also "
        "name a Whisper, such as openai/whisper-base, or its folder.",
        "auto|off|MODEL",
        flag_type=str,
    ).field()
    hotwords: Any = Option(
        None,
        None,
        "Favour the words and phrases in this file, which has one on each line.",
        "FILE",
        flag_type=Path,
        names_files=True,
        per_call=True,
    ).field()
    grammar: Any = Option(
        None,
        None,
        "Recognize only the sentences that this file allows. It holds a phrase on each line, or a "
        "JSGF grammar.",
        "FILE",
        flag_type=Path,
        names_files=True,
        per_call=True,
    ).field()
    written: bool = Option(
        False,
        FLAG,
        "Write capitals, punctuation and numerals. By default the text is in lower case, as it is "
        "spoken.",
        per_call=True,
    ).field()
    translate: bool = Option(
        False,
        FLAG,
        "Write English, whatever language is spoken. This uses Whisper, which detects the language "
        "unless --language is given. The times of words are then only approximate.",
        per_call=True,
    ).field()
    speakers: Speakers = Option(
        None,
        Rule(object, f'"auto", "channels" or a number from 1 to {MOST_SPEAKERS}', _names_speakers),
        "Tell who said each word. Give `auto` to have the speakers counted, their number if you "
        "know it, or `channels` if each has a channel of the recording.",
        "auto|N|channels",
        flag_type=str,
        panel="Speakers",
        per_call=True,
    ).field()
    speaker_model: PathLike | None = Option(
        None,
        PATH,
        "Tell voices apart with this model of WeSpeaker, 3D-Speaker or NeMo, as sherpa-onnx "
        "exports it. Give its ONNX file, its folder, or its name on the Hugging Face hub. The "
        "default is built from openai/whisper-base.",
        "MODEL",
        flag_type=str,
        panel="Speakers",
        names_files=True,
    ).field()
    # If it is true, Whisper's words in a stream's partials have the written form.
    written_partials: bool = Option(False, FLAG, per_call=True).field()
    # Whisper takes this text as a sample of the wanted spellings and style.
    prompt: str = Option("", TEXT, per_call=True).field()
    # If it is true, English is only a guess, and a wrong guess raises `OtherLanguageError`.
    guesses_english: bool = Option(False, FLAG, per_call=True).field()
    # These are the search options that were given. The graph decides the others.
    search: Mapping[str, Any] = field(default_factory=dict)
    # Callers cannot set the last two. The first takes the place of both default Whispers.
    default_whisper: str | None = None
    may_start_process: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if str(self.speakers).isdecimal():
            vars(self).update(speakers=int(str(self.speakers)))
        known = SearchOptions.declarations()
        if unknown := self.search.keys() - known:
            raise TypeError(
                f"Unknown argument {min(unknown)!r}. The search takes {', '.join(known)}."
            )
        SearchOptions(**self.search)

    @property
    def named_whisper(self) -> PathLike | None:
        """The Whisper that `refine` names, if it names one."""
        return None if self.refine is False or self.refine in ("auto", "off") else self.refine

    @property
    def compares_voices(self) -> bool:
        """Whether the speakers that are asked for can only be found with a speaker model."""
        return self.speakers not in (None, 1, "channels")

    @property
    def splits_channels(self) -> bool:
        return self.speakers == "channels"

    def changed(self, given: Mapping[str, Any], own: Collection[str] | None = None) -> Self:
        """Return a copy with other options. Each is a search option, or one of those in `own`.

        By default `own` has all the options of this class.
        """
        own = given.keys() & (self.declarations() if own is None else own)
        search = {**self.search, **{name: x for name, x in given.items() if name not in own}}
        return replace(self, search=search, **{name: given[name] for name in own})

    def with_absolute_paths(self) -> Self:
        search = dict(self.search)
        if (rescore := search.get("rescore")) is not None:
            is_list = isinstance(rescore, list | tuple)
            search["rescore"] = list(map(_absolute, rescore)) if is_list else _absolute(rescore)
        refine = _absolute(self.named_whisper) or self.refine
        return replace(super().with_absolute_paths(), search=search, refine=refine)


@dataclass(frozen=True, kw_only=True)
class CueLimits(Declared):
    """The limits of a subtitle. The defaults are those that broadcasters commonly set."""

    max_line_width: int = Option(
        42,
        whole_number(16, 200),
        "Put at most this many characters on a line. A wide one, as in Chinese, counts as two. "
        "The default is 42.",
        "N",
    ).field()
    max_line_count: int = Option(
        2, whole_number(1, 4), "Put at most this many lines in a cue. The default is 2.", "N"
    ).field()
    max_cue_seconds: float = Option(
        7.0, between(1, 30), "Show a cue for at most this long. The default is 7.", "SECONDS"
    ).field()


CALL_OPTIONS = frozenset(name for name, x in Settings.declarations().items() if x.per_call)
LOADING_OPTIONS = frozenset(Settings.declarations()) - CALL_OPTIONS


class SearchArguments(TypedDict, total=False):
    """The fields of `SearchOptions` as keyword arguments. Only type checkers read this."""

    lm_weight: float
    word_cost: float
    blank_penalty: float
    beam: float
    max_active: int
    min_active: int
    token_beam: float
    blank_skip: float
    reject_threshold: float
    nbest: int
    lattice: bool
    lattice_beam: float
    rescore: object
    rescore_weight: float


def _absolute(value: Any) -> Any:
    if isinstance(value, str | os.PathLike) and os.path.exists(value):
        return (str if isinstance(value, str) else Path)(os.path.join(os.getcwd(), value))
    return value
