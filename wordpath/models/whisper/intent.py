"""What a Whisper checkpoint was trained for: its own languages, and whether it translates."""

import re
from collections.abc import Mapping
from typing import Any

from wordpath.models.sources.language import parse_language
from wordpath.models.whisper.vocabulary import Vocabulary
from wordpath.text.languages import model_code

Config = Mapping[str, Any]

_DISTIL_WHISPER = re.compile(r"distil-(large|medium|small)(-v[\d.]+)?$", re.IGNORECASE)
_MOST_DISTILLED_LAYERS = 2  # large-v3-turbo, which kept its languages, has 4.


def intent(
    config: Config, generation: Config, card: list[str], name: str, vocabulary: Vocabulary
) -> dict[str, Any]:
    """Return the header's fields `own_languages`, `is_english_only` and `translates`.

    `card` has the languages of the model card. As in transformers, `language` and `task` come
    before `forced_decoder_ids`. A card outweighs a setting of English, which most checkpoints only
    inherit. One that lists most of Whisper's languages says nothing.
    """
    asked: list[Any] = [generation.get("language"), generation.get("task")]
    asked = asked if any(asked) else _forced(config, generation, vocabulary)
    words = [x.strip("<|>").lower() for x in asked if isinstance(x, str)]
    set_to, listed = _known(words, vocabulary), _known(card, vocabulary)
    listed = listed if 2 * len(listed) <= len(vocabulary.languages) else []
    own = listed if listed and set_to in ([], ["en"]) else set_to
    is_named = any(_DISTIL_WHISPER.search(str(x)) for x in (name, config.get("_name_or_path")))
    is_distilled = config["decoder_layers"] <= _MOST_DISTILLED_LAYERS < config["encoder_layers"]
    is_english_only = (is_named and own in ([], ["en"])) or (is_distilled and own == ["en"])
    translates = "translate" in words and len(vocabulary.languages) > 1 and not is_english_only
    return {"own_languages": own, "is_english_only": is_english_only, "translates": translates}


def _forced(config: Config, generation: Config, vocabulary: Vocabulary) -> list[str]:
    """Return the forced tokens. OpenAI's own config.json forces English, by mistake."""
    pairs = generation.get("forced_decoder_ids")
    tokens = [x for _, x in pairs or config.get("forced_decoder_ids") or () if x is not None]
    return [x for x in map(vocabulary.symbol, tokens) if pairs or x != "<|en|>"]


def _known(names: list[str], vocabulary: Vocabulary) -> list[str]:
    """Return Whisper's codes for those of the names that are among its languages."""
    languages = filter(None, map(parse_language, names))
    codes = (model_code(language, vocabulary.languages) for language in languages)
    return list(dict.fromkeys(filter(None, codes)))
