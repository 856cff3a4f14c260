"""The parts of an HMM model that graphs are built from, and their files in a stored model."""

import shutil
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.hmm_system.transitions import TRANSITION, TransitionModel
from wordpath.hmm_system.tree import Tree
from wordpath.text.tokens.table import TokenTable

LEXICON_FILE = "lexicon.txt"
GRAPH_FILES = ("HCLG.fst", "HCLr.fst", "Gr.fst", "words.txt", "disambig_tid.int")
POSITIONS = ("_B", "_I", "_E", "_S")  # word-position suffixes: begin, internal, end, singleton

_NOISES = ("spn", "+spn+", "nsn", "+nsn+", "gbg")
_NO_LIMIT = 1e30  # JSON has no infinity

Triphone = tuple[int | None, int, int | None]  # None stands for any phone of another word
LOST = -2


class HmmLabels(NamedTuple):
    """The meaning of an HCLG's input labels, which are transition-ids."""

    phones: tuple[str, ...]  # The index is the phone id. Id 0 is not a phone.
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

    phones: tuple[str, ...]  # The index is the phone id. Id 0 is not a phone.
    own_tree: Tree | None  # Vosk's models come without one
    model: TransitionModel
    silence: str | None  # the optional silence phone between words
    silence_probability: float = 0.5
    self_loop_scale: float = 0.1
    search_defaults: Mapping[str, float] = field(default_factory=dict)
    lexicon: Path | None = None  # the lexicon that came with the model
    graph_files: Sequence[Path] = ()  # These are the GRAPH_FILES that came with the model.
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


def tied_states(system: HmmSystem, windows: Ints) -> Ints:
    """Return the transition model's row for each HMM state of each window, padded with -1.

    A state for which the tree and the transition model disagree gets LOST.
    """
    states, phones = system.model.states, windows[:, system.tree.centre]
    shape = (len(system.phones), int(states["state"].max()) + 1, *[system.model.num_pdfs + 1] * 2)
    classes = np.full((*shape[:2], 2), -1)
    classes[states["phone"], states["state"]] = np.transpose(
        [states["pdf_class"], states["loop_class"]]
    )
    keys = np.ravel_multi_index([states[x] for x in ("phone", "state", "pdf", "loop_pdf")], shape)
    order = np.argsort(keys)

    row, state = np.nonzero(classes[phones, :, 0] >= 0)
    pdfs = [system.tree.pdfs(windows[row], classes[phones[row], state, kind]) for kind in (0, 1)]
    # A missing or out-of-range pdf becomes an id that no state has, so that its lookup fails.
    pdfs = [np.where((pdf < 0) | (pdf >= shape[2]), shape[2] - 1, pdf) for pdf in pdfs]
    wanted = np.ravel_multi_index([phones[row], state, *pdfs], shape)
    found = order.take(np.searchsorted(keys, wanted, sorter=order), mode="clip")
    tied = np.full((len(windows), shape[1]), -1, np.int32)
    tied[row, state] = np.where(keys[found] == wanted, found, LOST)
    return tied


def context_transitions(
    system: HmmSystem, triphones: Collection[Triphone]
) -> dict[Triphone, tuple[int, ...]]:
    """Return the transition-ids, other than self-loops, that each phone may take in its context."""
    tree, table = system.tree, system.model.transitions
    ending, opening = (
        [number for number, name in enumerate(system.phones) if not name.endswith(unfit)]
        for unfit in (("_B", "_I"), ("_I", "_E"))
    )
    windows: list[tuple[int, ...]] = []
    counts = []
    for left, phone, right in triphones:
        sides = {-1: [left] if left else ending, 0: [phone], 1: [right] if right else opening}
        before = len(windows)
        windows += product(*(sides.get(place - tree.centre, [0]) for place in range(tree.width)))
        counts.append(len(windows) - before)
    tied = tied_states(system, np.array(windows, np.int32).reshape(-1, tree.width))
    first_id = [*system.model.states["first_id"].tolist(), len(table)]
    loops, found = table["self_loop"].tolist(), {}
    for triphone, rows in zip(triphones, np.split(tied, np.cumsum(counts)), strict=False):
        used = np.unique(rows[rows >= 0]).tolist()
        ids = (x for row in used for x in range(first_id[row], first_id[row + 1]))
        found[triphone] = tuple(x for x in ids if loops[x] != x)
    return found
