"""TLG = T o min(det(L o G)) for CTC models, and SG = min(det(S o G)) for attention models."""

from collections.abc import Callable

from wordpath.base.errors import InputError
from wordpath.graphs.lexicon.entries import Lexicon, LexiconTable, read_lexicon, table_of
from wordpath.graphs.lexicon.make import choose_spelling
from wordpath.graphs.lexicon.match_lm import closed_vocabulary, pronounce
from wordpath.graphs.lm.ngram import NgramModel
from wordpath.graphs.recipes.sources import Sources
from wordpath.graphs.recipes.static.direct import direct_lg
from wordpath.graphs.recipes.static.grammar_fst import expand_lm
from wordpath.graphs.recipes.static.lexicon_fst import table_fst
from wordpath.graphs.recipes.static.topology import (
    Topology,
    apply_topology,
    check_topology,
    ctc_topology,
    default_topology,
)
from wordpath.graphs.runtime.arrays import EPSILON
from wordpath.graphs.transducers.operations import (
    MAX_DETERMINIZED_STATES,
    compose,
    determinize,
    minimize,
    phi_compose,
    remove_disambiguation,
)
from wordpath.graphs.transducers.transducer import Transducer, arrays_of, loop_fst
from wordpath.text.tokens.table import TokenTable

# A callback that receives the name and the result of each stage of a textbook build.
OnStage = Callable[[str, Transducer | str], None]


def build_tlg(
    lexicon: Lexicon,
    lm: NgramModel,
    topology: Topology | None = None,
    *,
    allow_dropped: bool = False,
) -> Transducer:
    """Build TLG, the static graph for a CTC model, directly and without determinization.

    Args:
        lexicon: The words and their pronunciations.
        lm: The language model. The graph has only the words that both it and the lexicon have.
        topology: The form of T, as for `ctc_topology`. By default it is "standard", or "modified"
            if there are over 1,000 tokens.
        allow_dropped: Whether to go on even if the lexicon lacks most of the LM's words.

    Returns:
        A transducer from the tokens of frames to words, with no disambiguation symbols.

    Raises:
        InputError: The topology is unknown, the tokens have no blank, the lexicon lacks too many of
            the LM's words, or the graph would have too many arcs.
    """
    table = table_of(lexicon)
    form = topology or default_topology(table.tokens)
    check_topology(form)
    table.tokens.require_blank()
    return direct_graph(*lexicon_and_grammar(table, lm, "the LM", allow_dropped), form)


def build_sg(lexicon: Lexicon, lm: NgramModel, *, allow_dropped: bool = False) -> Transducer:
    """Build SG, the static graph for an attention model, directly and without determinization.

    Args:
        lexicon: The words and their pronunciations.
        lm: The language model. The graph has only the words that both it and the lexicon have.
        allow_dropped: Whether to go on even if the lexicon lacks most of the LM's words.

    Returns:
        A transducer from tokens to words, which reads each token once and has no blank.

    Raises:
        InputError: The lexicon lacks too many of the LM's words, or the graph would have too many
            arcs.
    """
    return direct_graph(*lexicon_and_grammar(table_of(lexicon), lm, "the LM", allow_dropped), None)


def lexicon_and_grammar(
    lexicon: LexiconTable, lm: NgramModel, lm_name: str | None, allow_dropped: bool
) -> tuple[LexiconTable, Transducer]:
    """Return the lexicon and G, both restricted to their common words in the same order."""
    lexicon, words, acceptor = closed_vocabulary(lexicon, lm, lm_name, allow_dropped)
    return lexicon, expand_lm(acceptor, words)


def read_lexicon_and_grammar(
    sources: Sources, tokens: TokenTable
) -> tuple[LexiconTable, Transducer]:
    """Read the sources, and return the lexicon and G.

    Both cover the LM's words that are in the lexicon file or, if there is no such file, those that
    the tokens can spell.
    """
    spell = choose_spelling(tokens, sources.sentencepiece)
    given = None if sources.lexicon is None else read_lexicon(sources.lexicon, tokens, spell)
    model = sources.language_model()
    lexicon = LexiconTable(tokens, given or pronounce(model.vocabulary, {}, spell)[0])
    return lexicon_and_grammar(lexicon, model, sources.lm_name, sources.allow_dropped)


def direct_graph(lexicon: LexiconTable, grammar: Transducer, form: Topology | None) -> Transducer:
    """Build TLG without determinization, or SG if `form` is None."""
    fst = direct_lg(lexicon, arrays_of(grammar))
    if form:
        fst = apply_topology(fst, lexicon.tokens.blank_label, form)
    return Transducer(fst, (EPSILON, *lexicon.tokens.symbols), grammar.output_symbols)


def textbook_graph(
    lexicon: LexiconTable,
    grammar: Transducer,
    form: Topology | None,
    max_states: int = MAX_DETERMINIZED_STATES,
    on_stage: OnStage = lambda name, fst: None,
) -> Transducer:
    """Build TLG or SG by composition, determinization and minimization in OpenFst.

    The result has the same weighted relation as that of `direct_graph`.
    """
    check_budget(grammar, 1, max_states)
    letter = "L" if form else "S"
    on_stage(letter, spelling := table_fst(lexicon))
    on_stage("G", grammar)
    fst = minimize(determinize(compose(spelling, grammar), max_states=max_states))
    on_stage(f"{letter}G", fst)
    fst = remove_disambiguation(fst)
    if form is None:
        return fst
    on_stage("T", topology := ctc_topology(lexicon.tokens, form))
    if form == "phi":
        topology = phi_compose(loop_fst(lexicon.tokens.symbols), topology)
    on_stage("TLG", fst := compose(topology, fst))
    return fst


def check_budget(grammar: Transducer, states_per_arc: int, max_states: int) -> None:
    """Raise InputError if G is so large that determinization must exceed `max_states`.

    Composition runs first and has no budget of its own, so a hopeless build must not start.
    """
    if grammar.num_arcs * states_per_arc > max_states:
        raise InputError(
            f"G has {grammar.num_arcs:,} arcs, so determinization would pass its budget of "
            f"{max_states:,} states. Prune the LM (`wordpath lm prune LM --threshold 3e-7`), "
            "raise the budget (--max-states), or build a non-static graph, which takes any LM."
        )
