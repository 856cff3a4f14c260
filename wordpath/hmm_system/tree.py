"""The phonetic decision tree: which pdf a phone's state has in each context."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.hmm_system.kaldi_io import KaldiReader

PDF_CLASS = -1  # the key that asks for the pdf-class; other keys are positions in the window
NO_ANSWER = -1

_MAX_WIDTH = 9
_MAX_VALUE = 1 << 15  # the highest phone id that a question may name
_MAX_ANSWERS = 1 << 26


class Tree(NamedTuple):
    """A phonetic decision tree (Kaldi's ContextDependency), stored in flat arrays.

    Each node asks for one key, which is the pdf-class or a position in the window of phones, and
    looks its value up in a table of answers. An answer is the index of an earlier node, NO_ANSWER,
    or `leaf(pdf)`.
    """

    width: int  # the number of phones in a context window
    centre: int  # the position of the central phone in the window
    root: int  # The root is encoded like an entry of `answers`.
    key: Ints  # Each node asks about this key.
    first_answer: Ints  # node n owns answers[first_answer[n]:first_answer[n + 1]]
    answers: Ints  # A key's value indexes them. A node's last answer covers all higher values.

    @property
    def pdfs_needed(self) -> int:
        """The highest pdf in the tree, plus 1."""
        return -1 - int(self.answers.min(initial=min(self.root, NO_ANSWER)))

    def pdfs(self, windows: Ints, pdf_classes: Ints) -> Ints:
        """Return the pdf for each window of phones and its pdf-class, or -1 if it has none.

        Each row of `windows` is one window. Phone 0 stands for the edge of the utterance.
        """
        values = np.column_stack([windows, pdf_classes])  # PDF_CLASS indexes the last column
        answer = np.full(len(values), self.root)
        for _ in self.key:  # no path is longer than the number of nodes
            if not len(asking := np.flatnonzero(answer >= 0)):
                break
            node = answer[asking]
            place = self.first_answer[node] + values[asking, self.key[node]]
            answer[asking] = self.answers[np.minimum(place, self.first_answer[node + 1] - 1)]
        return np.asarray(-2 - answer)


def leaf(pdf: int) -> int:
    """Encode a pdf as an answer of the tree."""
    return -2 - pdf


class TreeBuilder:
    """Builds a `Tree` from the leaves up."""

    def __init__(self, width: int, centre: int) -> None:
        if not 0 <= centre < width <= _MAX_WIDTH:
            raise ValueError(f"the context width {width} or its centre {centre} is out of range")
        self._width, self._centre = width, centre
        self._nodes: dict[tuple[int, tuple[int, ...]], int] = {}
        self._size = 0

    def table(self, key: int, answers: Sequence[int], otherwise: int = NO_ANSWER) -> int:
        """Add a node that asks for `key`, and return its index. Equal nodes are shared.

        `answers` is indexed by the key's value, and `otherwise` covers all higher values.
        """
        node = key, (*answers, otherwise)
        self._size += (len(answers) + 1) * (node not in self._nodes)
        if not PDF_CLASS <= key < self._width or self._size > _MAX_ANSWERS:
            raise ValueError("a question is outside the window, or the tree is too large")
        return self._nodes.setdefault(node, len(self._nodes))

    def tree(self, root: int) -> Tree:
        keys = np.array([key for key, _ in self._nodes], np.int32)
        first_answer = np.cumsum([0, *(len(each) for _, each in self._nodes)], dtype=np.int32)
        answers = np.fromiter((x for _, each in self._nodes for x in each), np.int32)
        return Tree(self._width, self._centre, root, keys, first_answer, answers)


def read_tree(reader: KaldiReader) -> Tree:
    """Read a Kaldi `tree` file."""
    reader.expect("ContextDependency")
    builder = TreeBuilder(reader.integer(), reader.integer())
    reader.expect("ToPdf")
    root = _read_map(reader, builder)
    reader.expect("EndContextDependency")
    return builder.tree(root)


def _read_map(reader: KaldiReader, builder: TreeBuilder) -> int:
    """Read one of Kaldi's EventMaps recursively, and return it as an answer."""
    kind = reader.token()
    if kind == "NULL":
        return NO_ANSWER
    if kind == "CE":
        return leaf(max(reader.integer(), -1))
    if kind == "TE":
        key, size = reader.integer(), reader.count()
        reader.expect("(")
        answers = [_read_map(reader, builder) for _ in range(size)]
        reader.expect(")")
        return builder.table(key, answers)
    if kind == "SE":
        key, members = reader.integer(), set(reader.integers())
        if (highest := max(members, default=0)) > _MAX_VALUE:
            raise ValueError(f"the phone {highest} is out of range")
        reader.expect("{")
        yes, no = _read_map(reader, builder), _read_map(reader, builder)
        reader.expect("}")
        return builder.table(key, [yes if x in members else no for x in range(highest + 1)], no)
    raise ValueError(f"{kind[:30]!r} stands where a node of the tree should")
