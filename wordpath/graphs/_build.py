"""The recipe for a lexicon graph: a tree of the words, a branch for all others, and the LM."""

import hashlib
import warnings
from itertools import chain
from pathlib import Path

import numpy as np

from wordpath._cache import cached
from wordpath._errors import InputError, WordpathWarning
from wordpath._files import PathLike
from wordpath._progress import task
from wordpath._tokens import TokenTable
from wordpath.graphs._backoff_lm import BackoffLm
from wordpath.graphs._fst import Fst, arc_list, assemble
from wordpath.graphs._graph import RESERVED_WORDS, UNKNOWN, Graph, save_graph
from wordpath.graphs._lexicon import Lexicon, Pronunciation, read_lexicon
from wordpath.graphs._lm_files import default_lm_path, read_lm
from wordpath.graphs._ngram import SENTENCE_END, SENTENCE_START, NgramModel, compile_lm
from wordpath.graphs._prefix_tree import WordArcs, spell_out
from wordpath.graphs._spelling import spelling_branch

UNKNOWN_WORD_COST = 6.7  # on top of its spelling; the LM weight scales both

_RECIPE = 1  # part of the cache key: raise it when the default graph changes
_MARKS = (*RESERVED_WORDS, SENTENCE_START, SENTENCE_END)


def default_graph(tokens: TokenTable, frame_seconds: float) -> Path:
    """The folder of the default LM's graph for these tokens, built on first use."""
    digest = hashlib.sha256(repr((tokens, frame_seconds)).encode()).hexdigest()[:16]
    return cached(
        f"graphs/en-us-{digest}.{_RECIPE}",
        lambda folder: save_graph(build_graph(tokens, frame_seconds), folder),
    )


def build_graph(
    tokens: TokenTable,
    frame_seconds: float,
    lm_path: PathLike | None = None,
    lexicon_path: PathLike | None = None,
) -> Graph:
    if tokens.blank is None:
        raise InputError("The tokens have no CTC blank. Name it <blk>, <blank> or <pad>.")
    if tokens.are_pieces and lexicon_path is None:
        raise InputError("The tokens are word pieces. Give a lexicon with each word's pieces.")
    with task("Building the graph") as report:
        given = {} if lexicon_path is None else read_lexicon(lexicon_path, tokens)
        model = read_lm(default_lm_path() if lm_path is None else lm_path)
        report(1, 4)
        lexicon, dropped = _pronounce(model, given, tokens)
        _report_dropped(dropped, len(lexicon), lm_path, bool(given))
        words = (*_MARKS, *lexicon)
        lm = compile_lm(_restrict(model, words))
        report(3, 4)
        return Graph("lexicon", tokens, frame_seconds, words, _word_loop(lexicon, lm, tokens), lm)


def token_loop(tokens: TokenTable, frame_seconds: float) -> Graph:
    """Any letters at no cost, so that the best path is the greedy one."""
    letters, word_end = tokens.alphabet, tokens.word_end_label
    parts = [
        arc_list([[0], [1]], letters, 0, 0.0, 1),
        arc_list([0, 1], word_end, [0, UNKNOWN], 0.0, 0),
    ]
    return Graph("lexicon", tokens, frame_seconds, RESERVED_WORDS, assemble(parts, [0, np.inf]))


def _pronounce(model: NgramModel, given: Lexicon, tokens: TokenTable) -> tuple[Lexicon, list[str]]:
    """Pronunciations for the LM's words and the lexicon's, and the LM's words that have none."""
    # Beside a lexicon, and with no word end, one-letter tokens are phones or pieces.
    can_spell = tokens.word_end is not None or not given
    folded = {word.casefold(): pronunciations for word, pronunciations in given.items()}
    lexicon: Lexicon = {}
    dropped = []
    for word in model.vocabulary:
        if word.casefold() in _MARKS:
            continue
        if listed := given.get(word) or folded.get(word.casefold()):
            lexicon[word] = listed
        elif can_spell and (labels := tokens.spell(word)):
            lexicon[word] = [Pronunciation(labels)]
        else:
            dropped.append(word)
    known = {word.casefold() for word in lexicon}.union(_MARKS)
    return lexicon | {word: x for word, x in given.items() if word.casefold() not in known}, dropped


def _report_dropped(
    dropped: list[str], kept: int, lm_path: PathLike | None, has_lexicon: bool
) -> None:
    summary = (
        f"{len(dropped):,} words of {lm_path or 'the default LM'} cannot be written in the "
        f"model's tokens, such as {', '.join(dropped[:5])}."
    )
    if len(dropped) > kept and not has_lexicon:
        raise InputError(
            f"{summary} That is most of them. Use `wordpath graph build` with a lexicon, or with "
            "an LM in the model's language."
        )
    if not kept:
        raise InputError(f"{lm_path} has no words. Give an LM that has.")
    # The default LM has a few hyphenated words, about which its user can do nothing.
    if len(dropped) > (0 if lm_path else kept / 100):
        warnings.warn(f"{summary} They are left out; a lexicon can add them.", WordpathWarning, 3)


def _restrict(model: NgramModel, words: tuple[str, ...]) -> NgramModel:
    """The LM over the graph's words. Those that only the lexicon has are as likely as most."""
    new_log10_prob = np.full(len(words), np.median(model.orders[0].log10_prob), np.float32)
    new_log10_prob[: len(_MARKS)] = 0
    # The spelling branch pays for an unknown word, so the LM's own <unk> gives way to a free one.
    vocabulary = tuple("" if word in RESERVED_WORDS else word for word in model.vocabulary)
    return NgramModel(vocabulary, model.orders).over(words, new_log10_prob)


def _word_loop(lexicon: Lexicon, lm: BackoffLm, tokens: TokenTable) -> Fst:
    word_end = tokens.word_end_label
    words = [word for word, ways in enumerate(lexicon.values(), len(_MARKS)) for _ in ways]
    spellings, costs = zip(*chain.from_iterable(lexicon.values()), strict=True)
    loops = WordArcs(0, 0, np.arange(len(words)), words, costs)
    parts, num_states = spell_out(loops, spellings, 1, word_end, lm.arcs["cost"][words])
    if word_end:
        parts.append(arc_list(0, word_end, 0, 0.0, 0))  # extra spaces write nothing
    if word_end and tokens.letters:
        branch, num_states = spelling_branch(
            spellings,
            tokens.alphabet,
            word_end,
            num_states,
            UNKNOWN_WORD_COST,
        )
        parts += branch
    final_cost = np.full(num_states, np.inf)
    final_cost[0] = 0
    return assemble(parts, final_cost)
