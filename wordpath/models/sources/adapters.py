"""Choosing among the languages of a checkpoint that has an adapter for each, as MMS does."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from wordpath.base.cache import cached_folders
from wordpath.base.errors import InputError
from wordpath.models.sources.files import MODEL_FORMAT, Header, ModelFiles, read_json
from wordpath.models.sources.language import named_form, parse_language
from wordpath.text.languages import Language

VOCABULARY_FILE = "vocab.json"

# The codes to try next for a language: mostly the standard members of a macrolanguage.
_STAND_INS = {
    "ara": ("arb",),
    "aze": ("azj",),
    "est": ("ekk",),
    "fas": ("pes",),
    "fil": ("tgl",),
    "kur": ("kmr",),
    "lav": ("lvs",),
    "mlg": ("plt",),
    "mon": ("khk",),
    "msa": ("zsm", "zlm"),
    "nep": ("npi",),
    "nor": ("nob",),
    "ori": ("ory",),
    "sqi": ("als",),
    "swa": ("swh",),
    "uzb": ("uzn",),
    "zho": ("cmn",),
    "zsm": ("zlm",),
}
# The official scripts of languages for which MMS has several.
_USUAL_FORMS = {
    **dict.fromkeys(["azj", "kmr", "tuk", "uzb"], "script_latin"),
    **dict.fromkeys(["uig", "urd"], "script_arabic"),
}
_MOST_LISTED = 12


def vocabulary_codes(folder: Path) -> list[str]:
    """Return the languages of a checkpoint whose vocab.json holds a vocabulary for each."""
    vocabulary = read_json(folder / VOCABULARY_FILE, needed=False)
    return list(vocabulary) if all(isinstance(x, dict) for x in vocabulary.values()) else []


def adapter_codes(files: ModelFiles) -> list[str]:
    """Return the codes of a checkpoint's languages, or none unless there is a choice."""
    if files.chosen or not files.safetensors or files.model_type not in ("wav2vec2", None):
        return []
    if not files.has(VOCABULARY_FILE):
        return []
    codes = vocabulary_codes(files.fetch([VOCABULARY_FILE]))
    return codes if len(codes) > 1 else []


def choose_adapter(codes: Sequence[str], language: Language, label: object) -> str:
    """Return the code, such as deu or cmn-script_simplified, that stands for `language`."""
    stems = [language.long_code, language.code, *_STAND_INS.get(language.long_code, ())]
    if group := parse_language(language.macrolanguage):
        stems += [group.long_code, group.code]
    for stem in stems:
        if found := [code for code in codes if code.partition("-")[0] == stem]:
            return _choose_form(found, language, label)
    others = [
        code
        for code in codes
        if (known := parse_language(code)) and known.macrolanguage == language.code
    ]
    raise InputError(
        f"{label} has no adapter for {language.name}. Give --language one of its {len(codes):,} "
        f"codes, such as {', '.join((others or codes)[:_MOST_LISTED])}."
    )


def _choose_form(codes: list[str], language: Language, label: object) -> str:
    """Choose among one language's scripts or dialects. Only an official script is assumed."""
    forms = {code.partition("-")[2].lower(): code for code in codes}
    if asked := named_form(language):
        fitting = [asked]
    else:
        usual = _USUAL_FORMS.get(codes[0].partition("-")[0], "")
        fitting = [language.variant, usual, "", *(forms if len(forms) == 1 else ())]
    if (form := next((x for x in fitting if x in forms), None)) is None:
        raise InputError(
            f"{label} has {language.name} as {', '.join(codes)}. Give "
            f"{'one of these' if len(codes) > 1 else 'that'} to --language."
        )
    return forms[form]


def cached_adapter_codes(key: str) -> list[str] | None:
    """Return the `adapter_codes` of a model from an import in the cache, or None without one."""
    for folder in cached_folders(key):
        with suppress(OSError, ValueError, KeyError):  # damage is reported when it is opened
            header = json.loads((folder / MODEL_FORMAT.header_name).read_bytes())
            if not has_unnamed_adapter(folder, header):
                return list(header.get("adapters", ()))
    return None


def has_unnamed_adapter(folder: Path, header: Header) -> bool:
    """Return whether a stored model has an adapter, and does not say which.

    Before format 5, such a model declared all the languages of its model card.
    """
    if header["version"] >= 5 or not header.get("norm_first"):
        return False
    import onnx

    encoder = onnx.load(folder / "encoder.onnx", load_external_data=False)
    return any(node.op_type == "Relu" for node in encoder.graph.node)  # only adapters have one
