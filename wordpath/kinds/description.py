"""The description of a model that `wordpath model info` prints."""

from wordpath.base.files import PathLike
from wordpath.kinds import KINDS
from wordpath.model_facts import ModelFacts
from wordpath.models.registry import open_stored
from wordpath.models.sources.files import Header
from wordpath.text.languages import Language
from wordpath.text.tokens.table import TokenTable

_LIVE = {True: "streams in one pass", False: "a first pass, then the whole utterance"}
_MOST_LISTED_LANGUAGES = 10


def describe(source: PathLike | None, language: Language | None = None) -> dict[str, str]:
    """Return the headings and values that describe a model, without loading its network."""
    folder, header, facts, loader = open_stored(source, language)
    network, blank = loader.describe(header), facts.tokens.blank
    return {
        "Type": network.type,
        "Input": network.input,
        "Live": _LIVE[network.streams],
        "Frame": f"{1000 * facts.frame_seconds:g} ms",
        "Tokens": f"{len(facts.tokens):,} {'pdfs' if facts.hmm else _kind(facts.tokens)}",
        **({} if blank is None else {"Blank": f"{facts.tokens.symbols[blank]}, column {blank}"}),
        **({"Languages": _languages(facts, header)} if facts.languages else {}),
        "Default graph": KINDS[facts.kind].describe_default_graph(facts),
        "Folder": f"{folder} (model format {header['version']})",
    }


def _kind(tokens: TokenTable) -> str:
    if tokens.are_pieces:
        return "word pieces" + " with byte fallback" * ("<0x80>" in tokens.symbols)
    if tokens.are_unspaced:
        return "characters of a script without spaces"
    if tokens.word_end is None:
        return "phones, or other units that need a lexicon"
    return f"characters, with the word end {tokens.symbols[tokens.word_end]!r}"


def _languages(facts: ModelFacts, header: Header) -> str:
    text = ", ".join(facts.languages[:_MOST_LISTED_LANGUAGES])
    if more := facts.languages[_MOST_LISTED_LANGUAGES:]:
        text += f" and {len(more):,} more"
    if adapters := header.get("adapters"):
        text += f", of the {len(adapters):,} that its checkpoint has adapters for"
    return text
