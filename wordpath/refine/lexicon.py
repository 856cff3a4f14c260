"""Giving refined words the form that a user's lexicon has for them, as "PC" for "computer"."""

from collections import defaultdict
from collections.abc import Sequence

from wordpath.attention.forms import WrittenWord
from wordpath.attention.recognition import bare_words
from wordpath.decoder.words.hotword_forms import rewrite
from wordpath.graphs.runtime.graph import Graph
from wordpath.graphs.spelling.orthography import orthography
from wordpath.result import Word
from wordpath.text.scripts import split_punctuation


def as_in_lexicon(
    words: Sequence[WrittenWord], searched: Sequence[Word], graph: Graph
) -> list[WrittenWord]:
    """Put back each of the search's words whose spelling in the graph is what Whisper heard."""
    found = list(words)
    for listed in searched if graph.is_word_loop else ():
        places = [i for i, x in enumerate(found) if listed.start <= _middle(x) <= listed.end]
        group = found[(span := slice(places[0], places[-1] + 1))] if places else []
        spoken = [each for word in group for each in word.spoken]
        said = [each.word for each in spoken]
        if said in ([], [listed.word]) or graph.label_of.get(listed.word) not in _labels(
            said, graph
        ):
            continue
        text = " ".join(word.text for word in group)
        if bare_words(text) != bare_words(listed.word):
            before, _, after = split_punctuation(text)
            text = before + listed.word + after
        found[span] = [WrittenWord(text, rewrite(spoken, [listed.word]))]
    return found


def _middle(word: WrittenWord) -> float:
    return (word.spoken[0].start + word.spoken[-1].end) / 2


def _labels(said: Sequence[str], graph: Graph) -> set[int]:
    """Return the output labels of the words that a lexicon graph spells like these spoken ones."""
    writing, fst = orthography(graph.tokens), graph.fst

    def following(states: set[int], label: int) -> list[tuple[int, int]]:
        leaving = (fst.arcs[fst.first_arc[x] : fst.first_arc[x + 1]] for x in states)
        found = (arcs[arcs["ilabel"] == label][["olabel", "next_state"]] for arcs in leaving)
        return [pair for arcs in found for pair in arcs.tolist()]

    edges = writing.edges(writing.joined(writing.spell(word) or () for word in said), True)
    states, labels = defaultdict[int, set[int]](set, {0: {graph.start}}), set[int]()
    for source, target, label in edges:
        for word, state in following(states[source], label):
            if not word:
                states[target].add(state)
            elif target == edges[-1][1]:
                labels.add(word)
    return labels | {word for word, _ in following(states[edges[-1][1]], 0)} if edges else labels
