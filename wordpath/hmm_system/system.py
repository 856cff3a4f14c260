"""The parts of an HMM model that graphs are built from, and their files in a stored model."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.hmm_system.transitions import TRANSITION, TransitionModel
from wordpath.hmm_system.tree import Tree
from wordpath.text.tokens.table import TokenTable

LEXICON_FILE = "lexicon.txt"
GRAPH_FILES = ("HCLG.fst", "HCLr.fst", "Gr.fst", "words.txt", "disambig_tid.int")
POSITIONS = ("_B", "_I", "_E", "_S")  # word-position suffixes: begin, internal, end, singleton

_NOISES = ("spn", "+spn+", "nsn", "+nsn+", "gbg")
_NO_LIMIT = 1e30  # JSON has no infinity


class HmmLabels(NamedTuple):
    """The meaning of an HCLG's input labels, which are transition-ids."""

    phones: tuple[str, ...]  # by phone id; id 0 is not a phone
    transitions: NDArray[Any]  # TRANSITION records, by transition-id

    def names(self) -> tuple[str, ...]:
        """Return a unique name for each label, of the form phone_state_pdf_destination.

        A name that is taken gets the pdf of the state's self-loop appended, or failing that the
        transition-id.
        """
        rows, pdfs = self.transitions.tolist(), self.transitions["pdf"]
        names: dict[str, None] = {"<eps>": None}
        for label, (pdf, phone, state, next_state, _, loop, _) in enumerate(rows[1:], start=1):
            name = f"{self.phones[phone]}_{state}_{pdf}_{next_state}"
            name += f"_{pdfs[loop]}" * (name in names and loop != label)
            names[name + f"_id{label}" * (name in names)] = None
        return tuple(names)

    @property
    def has_positions(self) -> bool:
        """Whether the phones have word-position suffixes."""
        return any(phone.endswith(POSITIONS) for phone in self.phones)

    @property
    def is_chain(self) -> bool:
        """Whether any self-loop has a pdf of its own, as in Kaldi's chain topology."""
        pdfs, loops = self.transitions["pdf"], self.transitions["self_loop"]
        return bool((pdfs != pdfs[loops])[loops > 0].any())

    def usual_costs(self) -> Floats:
        """Return the cost of each transition-id, at the scales of Kaldi's recipes."""
        return TransitionModel(np.empty(0), self.transitions).costs(
            1.0, 1.0 if self.is_chain else 0.1
        )

    def check(self, num_pdfs: int) -> None:
        """Raise ValueError unless every transition's pdf, phone and self-loop are in range."""
        table = self.transitions
        if table.dtype != TRANSITION or table.ndim != 1 or len(table) < 2:
            raise ValueError("its transitions have the wrong type or shape")
        for name, limit in {
            "pdf": num_pdfs,
            "phone": len(self.phones),
            "self_loop": len(table),
        }.items():
            if table[name].min() < 0 or table[name].max() >= limit:
                raise ValueError(f"a transition's {name} is out of range")


@dataclass(frozen=True, eq=False)
class HmmSystem:
    """An HMM model's phones, decision tree and transition model, with its default settings."""

    phones: tuple[str, ...]  # by phone id; id 0 is not a phone
    own_tree: Tree | None  # Vosk's models come without one
    model: TransitionModel
    silence: str | None  # the optional silence phone between words
    silence_probability: float = 0.5
    self_loop_scale: float = 0.1
    search_defaults: Mapping[str, float] = field(default_factory=dict)
    lexicon: Path | None = None  # the lexicon that came with the model
    graph_files: Sequence[Path] = ()  # those of the GRAPH_FILES that came with it
    # Kaldi's rules, each as the least silence, the most relative cost and the least length.
    endpoint_rules: Sequence[Sequence[float]] = ()

    @property
    def tree(self) -> Tree:
        return self.require_tree()

    def require_tree(self) -> Tree:
        if self.own_tree is None:
            raise InputError(
                "This model came without its tree, which aligning and building a new HCLG need. It "
                "can take --grammar and --hotwords when it decodes and, if it has an HCLr.fst, "
                "another LM from `graph build --lm` or `--text` with no other option."
            )
        return self.own_tree

    @property
    def labels(self) -> HmmLabels:
        return HmmLabels(self.phones, self.model.transitions)

    @cached_property
    def tokens(self) -> TokenTable:
        """A token table with one entry for each pdf, since pdfs are the columns of the scores."""
        return TokenTable(tuple(f"pdf{pdf}" for pdf in range(self.model.num_pdfs)), None, None)

    @property
    def noise(self) -> str | None:
        """The phone that models an unknown word: a noise phone if there is one, or else silence."""
        names = {base_phone(phone).lower(): base_phone(phone) for phone in self.phones}
        return next((names[name] for name in _NOISES if name in names), self.silence)

    def header(self) -> dict[str, Any]:
        """Return the fields that are stored in the model's JSON header."""
        return {
            "phones": self.phones,
            "tree": self.own_tree and self.own_tree[:3],
            "silence": self.silence,
            "silence_probability": self.silence_probability,
            "self_loop_scale": self.self_loop_scale,
            "search_defaults": self.search_defaults,
            "endpoint_rules": [[min(x, _NO_LIMIT) for x in rule] for rule in self.endpoint_rules],
        }

    def write(self, folder: Path) -> None:
        """Write the arrays, the lexicon and the graph into a stored model's folder."""
        arrays = self.model._asdict()
        arrays |= {x: getattr(self.tree, x) for x in Tree._fields[3:] if self.own_tree}
        for path in self.graph_files:
            shutil.copyfile(path, folder / path.name)
        for name, array in arrays.items():
            np.save(folder / f"hmm_{name}.npy", array, allow_pickle=False)
        if self.lexicon:
            (folder / LEXICON_FILE).write_bytes(self.lexicon.read_bytes())

    @classmethod
    def read(cls, folder: Path, header: Mapping[str, Any]) -> "HmmSystem":
        """Read a system back from what `write` and `header` stored."""

        def load(names: tuple[str, ...]) -> list[NDArray[Any]]:
            return [np.load(folder / f"hmm_{name}.npy", allow_pickle=False) for name in names]

        system = cls(
            tuple(header["phones"]),
            header["tree"] and Tree._make([*map(int, header["tree"]), *load(Tree._fields[3:])]),
            TransitionModel(*load(TransitionModel._fields)),
            header["silence"],
            float(header["silence_probability"]),
            float(header["self_loop_scale"]),
            dict(header["search_defaults"]),
            folder / LEXICON_FILE if (folder / LEXICON_FILE).is_file() else None,
            [folder / name for name in GRAPH_FILES if (folder / name).is_file()],
            header.get("endpoint_rules", ()),  # model format 3 has none
        )
        system.labels.check(system.model.num_pdfs)
        return system


def base_phone(phone: str) -> str:
    """Return the phone without its word-position suffix."""
    return phone[:-2] if phone.endswith(POSITIONS) else phone
