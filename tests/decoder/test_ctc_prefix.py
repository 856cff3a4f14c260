"""The CTC prefix score, against brute force over all paths through the frames."""

from itertools import groupby, product

import numpy as np
import pytest

from wordpath.decoder.label_sync.ctc_prefix import CtcPrefixScorer
from wordpath.graphs.spelling.orthography import orthography
from wordpath.text.tokens.table import TokenTable

LETTERS = TokenTable.from_symbols(["<blk>", "|", "a", "b"])
PIECES = TokenTable.from_symbols(["<blk>", "\u2581a", "\u2581ab", "a", "b", "ba", "\u2581b"])


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("tokens", [LETTERS, PIECES], ids=["letters", "pieces"])
def test_the_reach_is_the_best_of_all_paths_that_spell_the_words(tokens, seed):
    rng, writing = np.random.default_rng(seed), orthography(tokens)
    costs = rng.random((len(tokens), frames := 5 if tokens.are_pieces else 7)) * 4
    words = [rng.choice(["a", "aa", "ab", "aba"]), *["b"] * (seed % 2)]
    scorer = CtcPrefixScorer(np.vstack([costs[0], costs]), tokens.blank_label)
    reach = scorer.start
    for word in words:
        reach = scorer.after(reach, writing.edges(writing.spell(word), True))
    wanted = "".join(f"\u2581{x}" if tokens.are_pieces else f"{x}|" for x in words)
    for count in (frames - 2, frames):
        totals = [
            costs[path, range(count)].sum()
            for path in product(range(len(tokens)), repeat=count)
            if "".join(tokens.symbols[x] for x, _ in groupby(path) if x) == wanted
        ]
        assert reach[count] == pytest.approx(min(totals, default=np.inf), abs=1e-4)
