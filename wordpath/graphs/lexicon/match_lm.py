"""The matching of a language model's words to those of a lexicon."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wordpath.base.errors import InputError, WordpathWarning
from wordpath.graphs.lexicon.entries import Entries, LexiconTable, Spell, is_plain_word
from wordpath.graphs.lm.acceptor import compile_lm
from wordpath.graphs.lm.ngram import NgramModel
from wordpath.graphs.runtime.backoff_lm import BackoffLm
from wordpath.graphs.runtime.graph import MARKS, RESERVED_WORDS
from wordpath.text.scripts import folded


def pronounce(
    words: Iterable[str], given: Entries, spell: Spell | None
) -> tuple[Entries, list[str], Entries]:
    """Find each word's pronunciations in `given`, or else with `spell`.

    A word with no entry of its own takes one that differs only in letter case or in the form of an
    apostrophe. Return the words' entries, the words that have none, and the entries of `given` that
    no word used.
    """
    alike = {folded(word): pronunciations for word, pronunciations in given.items()}
    entries: Entries = {}
    dropped = []
    for word in filter(is_plain_word, words):
        if ways := given.get(word) or alike.get(folded(word)) or (spell and spell(word)):
            entries[word] = ways
        else:
            dropped.append(word)
    known = set(map(folded, entries)) if given else set()
    return entries, dropped, {word: x for word, x in given.items() if folded(word) not in known}


def closed_vocabulary(
    lexicon: LexiconTable,
    model: NgramModel,
    lm_name: str | None,
    allow_dropped: bool,
    report_unused: bool = True,
) -> tuple[LexiconTable, tuple[str, ...], BackoffLm]:
    """Return the lexicon, the word table and the compiled LM, restricted to their common words.

    `lm_name` names the LM in messages, and is None for the default LM.
    """
    entries, dropped, unused = pronounce(model.vocabulary, lexicon.entries, None)
    report_dropped(dropped, len(entries), lm_name, allow_dropped)
    if unused and report_unused:
        warnings.warn(
            f"{len(unused):,} words of the lexicon are not in {lm_name or 'the default LM'}, such "
            f"as {', '.join(list(unused)[:5])}. They are left out; text that holds them (--text) "
            "adds them to the LM.",
            WordpathWarning,
            stacklevel=4,
        )
    words = (*MARKS, *entries)
    return replace(lexicon, entries=entries), words, restricted_lm(model, words)


def report_dropped(dropped: list[str], kept: int, lm_name: str | None, allow_most: bool) -> None:
    """Warn about the words that have no pronunciation.

    Raise InputError if no word is kept or, unless `allow_most` is true, if most are dropped.
    """
    summary = (
        f"{len(dropped):,} words of {lm_name or 'the default LM'} cannot be written in the "
        f"model's tokens, such as {', '.join(dropped[:5])}."
    )
    if len(dropped) > kept and not (allow_most and kept):
        raise InputError(
            f"{summary} That is most of them. Use `wordpath graph build` with a lexicon that has "
            "them, with an LM in the model's language, or with --allow-dropped."
        )
    if not kept:
        raise InputError(f"{lm_name} has no words. Give an LM that has.")
    # The default LM has a few hyphenated words, about which its user can do nothing.
    if len(dropped) > (0 if lm_name else kept / 100):
        warnings.warn(f"{summary} They are left out; a lexicon can add them.", WordpathWarning, 4)


def restricted_lm(model: NgramModel, words: tuple[str, ...]) -> BackoffLm:
    """Compile the LM over a graph's words. A word that it lacks gets its median unigram."""
    new_log10_prob = np.full(len(words), np.median(model.orders[0].log10_prob), np.float32)
    new_log10_prob[: len(MARKS)] = 0
    # The spelling branch carries the cost of an unknown word, so the LM's <unk> is made free.
    vocabulary = tuple("" if word in RESERVED_WORDS else word for word in model.vocabulary)
    return compile_lm(NgramModel(vocabulary, model.orders).over(words, new_log10_prob))
