"""A model in words, for `model info`."""

from collections.abc import Mapping
from typing import Any

from wordpath.base.files import PathLike
from wordpath.model_facts import ModelFacts
from wordpath.models.registry import open_stored
from wordpath.text.tokens.table import TokenTable

_TOOLKITS = {"nemo": "NeMo", "wenet": "WeNet"}


def describe(source: PathLike | None) -> dict[str, str]:
    folder, header, facts = open_stored(source)
    is_one_pass, blank = header["family"] in ("streaming", "hmm"), facts.tokens.blank
    return {
        "Type": _type(header),
        "Input": _input(header),
        "Live": "streams in one pass" if is_one_pass else "a first pass, then the whole utterance",
        "Frame": f"{1000 * facts.frame_seconds:g} ms",
        "Tokens": f"{len(facts.tokens):,} {'pdfs' if facts.hmm else _kind(facts.tokens)}",
        **({} if blank is None else {"Blank": f"{facts.tokens.symbols[blank]}, column {blank}"}),
        "Default graph": _graph(facts),
        "Folder": f"{folder} (model format {header['version']})",
    }


def _type(header: Mapping[str, Any]) -> str:
    name: str = header.get("architecture", "wav2vec2")
    match header["family"]:
        case "hmm":
            return "HMM"
        case "wav2vec2":
            layout = "large" if header.get("norm_first") else "base"
            precision = "int8" if header.get("int8", True) else "fp32"
            norm = header.get("conv_norm", "group")
            return f"{name} CTC, {layout} layout with {norm} norm, large layers in {precision}"
        case "waveform":
            return f"{name} CTC, as exported in {header['source_file']}"
    manner = "streaming" if header["family"] == "streaming" else "offline"
    return f"{manner} {_TOOLKITS.get(name, name)} CTC, as exported in {header['source_file']}"


def _input(header: Mapping[str, Any]) -> str:
    if fbank := header.get("fbank"):
        normalized = ", normalised per feature" * fbank["per_feature"]
        return f"{fbank['bins']} filterbank bins in {fbank['style']}'s style{normalized}"
    if cepstra := header.get("cepstra"):
        return f"{cepstra['type']} features at {cepstra['sample_rate']:g} Hz"
    return "16 kHz samples, normalised" if header["normalize"] else "16 kHz samples"


def _kind(tokens: TokenTable) -> str:
    if tokens.are_pieces:
        return "word pieces" + " with byte fallback" * ("<0x80>" in tokens.symbols)
    if tokens.are_unspaced:
        return "characters of a script without spaces"
    if tokens.word_end is None:
        return "phones, or other units that need a lexicon"
    return f"characters, with the word end {tokens.symbols[tokens.word_end]!r}"


def _graph(facts: ModelFacts) -> str:
    if facts.hmm:
        return "its own lexicon and the English LM" if facts.hmm.lexicon else "none"
    if facts.lm and facts.tokens.spell_words:
        return "its own LM"
    if facts.is_english:
        return "the English LM"
    return "a token loop; `wordpath graph build --model M --text CORPUS` adds an LM"
