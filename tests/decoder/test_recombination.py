"""The merging of hypotheses in the label-synchronous search."""

import math

import numpy as np

from wordpath.decoder.label_sync.search import Ending, LabelSyncSearch
from wordpath.settings import SearchOptions

TOKENS = ["hi", ",", "a", "b", "c", "d", "e", "C", "D", "E", "end"]
# After "a b" each word has two spellings, which would fill the beam.
NEXT = {
    None: {"hi": 0.55, "a": 0.45}, "hi": {",": 1}, ",": {"a": 1}, "a": {"b": 1},
    "b": {"c": 0.5, "C": 0.5}, "c": {"d": 0.5, "D": 0.5}, "C": {"d": 0.5, "D": 0.5},
    "d": {"e": 0.5, "E": 0.5}, "D": {"e": 0.5, "E": 0.5}, "e": {"end": 1}, "E": {"end": 1},
}  # fmt: skip


class Rewarding:
    """Its state is a cost. Each letter earns a bonus, and texts that end in "a" go on alike."""

    def start(self):
        return 0.0

    def cost(self, state):
        return state

    def offers(self, state, prefix, row):
        labels = np.flatnonzero(row[:-1] > -math.inf) + 1
        return labels, np.array([self.advance(state, x, 0) for x in labels])

    def advance(self, state, label, position):
        return state - 2 * (TOKENS[label - 1] in "abcdeCDE")

    def endings(self, state, open_ended):
        return [Ending(state, state)]

    def guess(self, state):
        return ()

    def future(self, state, prefix):
        return "a" if TOKENS[prefix[-1]] == "a" else None


def next_log_probs(prefixes):
    rows = [NEXT[TOKENS[prefix[-1]] if prefix else None] for prefix in prefixes]
    return [[math.log(row[x]) if x in row else -math.inf for x in TOKENS] for row in rows]


def test_a_text_that_has_lost_cannot_push_the_winner_off_the_beam_by_running_ahead():
    search = LabelSyncSearch(Rewarding(), SearchOptions(beam=20, max_active=3), len(TOKENS) - 1)
    best = search.run(next_log_probs, 20)[0]
    assert " ".join(TOKENS[x] for x in best.tokens).lower() == "hi , a b c d e"
