"""Assembling the HMM system of a Kaldi folder, with the search options of its model.conf."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from wordpath.base.arrays import Bools
from wordpath.base.errors import InputError
from wordpath.hmm_system.kaldi_io import reading_kaldi
from wordpath.hmm_system.system import HmmSystem, base_phone
from wordpath.hmm_system.transitions import TransitionModel
from wordpath.hmm_system.tree import Tree, read_tree
from wordpath.models.hmm.features.kaldi_options import Option, read_options
from wordpath.models.hmm.kaldi.layout import find, find_graph, needed, read_phones, read_silence

# The trailing silence, relative cost and least length of Kaldi's five endpointing rules.
_RULES = ((5, math.inf, 0), (0.5, 2, 0), (1, 8, 0), (2, math.inf, 0), (0, math.inf, 20))
_RULE_FIELDS = ("min-trailing-silence", "max-relative-cost", "min-utterance-length")


class ModelConf:
    """The decoding options of a Vosk model. A model with no model.conf has none."""

    def __init__(self, folder: Path) -> None:
        self.path = find(folder, "conf/model.conf", "model.conf")
        self.options: Mapping[str, Option] = read_options(self.path) if self.path else {}

    def number(self, name: str, default: float, least: float, most: float = math.inf) -> float:
        value = self.options.get(name, default)
        if isinstance(value, str | bool) or not least <= value <= most:
            raise InputError(f"{self.path}: --{name} must be from {least} to {most}, not {value}.")
        return value

    def search_defaults(self, acoustic_scale: float, beam: float) -> dict[str, float]:
        """Restate the options for unscaled scores: a scale of 0.1 is an LM weight of 10."""
        weight = 1 / self.number("acoustic-scale", acoustic_scale, 0.01, 10)
        defaults = {
            "lm_weight": weight,
            "beam": weight * self.number("beam", beam, 0.1, 1000),
            "max_active": int(min(self.number("max-active", 7000, 1), 1_000_000)),
        }
        if "min-active" in self.options:
            defaults["min_active"] = int(self.number("min-active", 0, 0, 1_000_000))
        if "lattice-beam" in self.options:
            defaults["lattice_beam"] = weight * self.number("lattice-beam", 1, 0.01, 100)
        return defaults

    def endpoint_rules(self) -> list[list[float]]:
        if not any(name.startswith("endpoint.rule") for name in self.options):
            return []
        return [
            [
                self.number(f"endpoint.rule{number}.{field}", default, 0)
                for field, default in zip(_RULE_FIELDS, rule, strict=True)
            ]
            for number, rule in enumerate(_RULES, start=1)
        ]

    def silence_pdfs(self, system: HmmSystem) -> Bools:
        """Return whether each pdf is of silence or noise."""
        quiet = (system.silence, system.noise)
        phones = [x for x, name in enumerate(system.phones) if base_phone(name) in quiet]
        if (listed := self.options.get("endpoint.silence-phones")) is not None:
            try:
                phones = [int(float(x)) for x in str(listed).replace(",", ":").split(":")]
            except (ValueError, OverflowError):
                raise InputError(
                    f"{self.path}: --endpoint.silence-phones must be like 1:2:3, not {listed}."
                ) from None
        table = system.model.transitions
        return np.isin(
            np.arange(system.model.num_pdfs), table["pdf"][np.isin(table["phone"], phones)]
        )


def read_system(folder: Path, model: TransitionModel, is_chain: bool) -> HmmSystem:
    """Gather a model's phones, tree, lexicon and graph. With a graph it needs no tree."""
    lexicon, graph = find(folder, "lexiconp.txt", "lexicon.txt"), find_graph(folder)
    if lexicon and find(folder, "tree"):  # a Kaldi model with a lexicon gets the default LM
        graph = []
    tree = find(folder, "am/tree", "tree") if graph else needed(folder, "am/tree", "tree")
    phones, are_named = read_phones(folder, int(model.states["phone"].max()))
    if are_named and not lexicon:
        lexicon = find(folder, "align_lexicon.txt", "graph/phones/align_lexicon.txt")
    conf = ModelConf(folder)
    return HmmSystem(
        phones,
        _tree(tree, model) if tree else None,
        model,
        read_silence(folder, phones),
        self_loop_scale=1.0 if is_chain else 0.1,
        search_defaults=conf.search_defaults(*((1, 15) if is_chain else (0.1, 13))),
        lexicon=lexicon,
        graph_files=graph,
        endpoint_rules=conf.endpoint_rules(),
    )


def _tree(path: Path, model: TransitionModel) -> Tree:
    with reading_kaldi(path, "tree") as reader:
        tree = read_tree(reader)
    if tree.pdfs_needed > model.num_pdfs:
        raise InputError(
            f"{path} has {tree.pdfs_needed} pdfs and the model has {model.num_pdfs}. Take both "
            "from the same step of training."
        )
    return tree
