"""The recipes for a model that scores tokens and not frames, such as Whisper."""

from collections.abc import Callable, Sequence

from wordpath.base.errors import InputError, warn
from wordpath.graphs.lexicon.entries import (
    Entries,
    LexiconTable,
    Pronunciation,
    Spell,
    lexicon_entries,
    lexicon_rows,
)
from wordpath.graphs.lexicon.match_lm import pronounce
from wordpath.graphs.lm.ngram import NgramModel, uniform_lm
from wordpath.graphs.recipes.lexicon_graph import lexicon_graph, spelling_by
from wordpath.graphs.recipes.sources import Sources, WordOptions
from wordpath.graphs.recipes.static.tlg import lexicon_and_grammar
from wordpath.graphs.runtime.graph import Graph
from wordpath.graphs.spelling.orthography import orthography
from wordpath.graphs.transducers.transducer import Transducer
from wordpath.model_facts import ModelFacts
from wordpath.text.scripts import is_unspaced
from wordpath.text.tokens.table import TokenTable, opens_word

_LONGEST_INITIALISM = 5  # A word of more letters than this is not tried in capitals.


def open_graph(model: ModelFacts, words: WordOptions) -> Graph:
    """Build a lexicon graph, which favours the LM's words and lets any other through."""
    spell = spelling_by(orthography(model.tokens))
    given = _lexicon(words, model.tokens, spell)
    lm, sources = _language_model(words, given)
    return lexicon_graph(model.tokens, model.frame_seconds, lm, given, spell, sources)


def closed_parts(model: ModelFacts, words: WordOptions) -> tuple[LexiconTable, Transducer]:
    """Return the lexicon and the G of an SG, which allows only their common words."""
    assert model.tokenize is not None
    spell = _in_each_case(model.tokenize)
    given = _lexicon(words, model.tokens, spell)
    lm, sources = _language_model(words, given)
    lexicon = LexiconTable(model.tokens, given or pronounce(lm.vocabulary, {}, spell)[0])
    return lexicon_and_grammar(lexicon, lm, sources.lm_name, sources.allow_dropped)


def _in_each_case(tokenize: Callable[[str], Sequence[int]]) -> Spell:
    """Return a function that spells a word in each way that the model may write it.

    After a hyphen or a quotation mark a word has no space of its own, and the search reads that
    mark as a lone space.
    """
    space = list(tokenize(" "))

    def spell(word: str) -> list[Pronunciation]:
        forms = [word, word.lower(), word.capitalize()]
        forms += [word.upper()] if len(word) <= _LONGEST_INITIALISM else []
        before = [] if is_unspaced(word) else space
        ways = [x for form in forms for x in (tokenize(f" {form}"), [*before, *tokenize(form)])]
        return [Pronunciation(x) for x in dict.fromkeys(tuple(x + 1 for x in way) for way in ways)]

    return spell


def _lexicon(words: WordOptions, tokens: TokenTable, spell: Spell) -> Entries:
    """Read the user's lexicon, if there is one. Phones in it must not be taken for pieces."""
    if words.lexicon is None:
        return {}
    pieces = zip(tokens.symbols, tokens.label_bytes[1:], strict=True)
    openers = {symbol for symbol, piece in pieces if opens_word(piece)}
    rows = list(lexicon_rows(words.lexicon, set(tokens.symbols)))
    if any(fields and openers.isdisjoint(fields) for _, _, fields in rows):
        warn(
            f"{words.lexicon} has pronunciations that are not in the model's word pieces. The "
            "model needs none, so only their words are used."
        )
        rows = [(at, word, [] if openers.isdisjoint(x) else x) for at, word, x in rows]
    return lexicon_entries(rows, tokens, spell, str(words.lexicon))


def _language_model(words: WordOptions, given: Entries) -> tuple[NgramModel, Sources]:
    """Return the LM. The model knows its languages itself, so no English LM is mixed in unasked."""
    if words.lm:
        sources = Sources(
            str(words.lm), None, None, words.text, words.weight_of_text, words.allow_dropped
        )
    elif words.text:
        sources = Sources(text=words.text, text_weight=1, allow_dropped=words.allow_dropped)
    elif given:
        return uniform_lm(list(given)), Sources(str(words.lexicon))
    else:
        raise InputError(
            "This model needs no graph for free speech. To bias or restrict it, give --text, --lm, "
            "--lexicon or --grammar."
        )
    return sources.language_model(), sources
