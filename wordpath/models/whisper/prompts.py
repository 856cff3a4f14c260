"""The text that Whisper is told came before the speech. It imitates its script and its style."""

import re

from wordpath.models.interfaces import Request
from wordpath.models.whisper.vocabulary import Vocabulary
from wordpath.text.languages import Language
from wordpath.text.verbalize.plain import number_words

# With no sample, Whisper mixes a language's two scripts, and leaves out commas in Chinese. Each
# says "Hello, this is a sentence in this language, let us begin."
_SCRIPT_SAMPLES = {
    ("zh", "hans"): "大家好，这是普通话的句子，我们开始吧。",  # noqa: RUF001
    ("zh", "hant"): "大家好，這是普通話的句子，我們開始吧。",  # noqa: RUF001
    ("yue", "hans"): "大家好，呢句系广东话，我哋开始啦。",  # noqa: RUF001
    ("yue", "hant"): "大家好，呢句係廣東話，我哋開始啦。",  # noqa: RUF001
    ("sr", "latn"): " Zdravo, ovo je rečenica na srpskom, hajde da počnemo.",
    ("sr", "cyrl"): " Здраво, ово је реченица на српском, хајде да почнемо.",  # noqa: RUF001
}
_SPELLED_OUT, _SAMPLE_NUMBERS = " A, B, C, four, oh, seven, twenty six.", (4, 7, 26)
# Whisper tidies conversation, and drops short answers along with the fillers. A verbatim sample
# stops that, but adds errors to read speech, so it is given only after words of conversation.
_VERBATIM = " Okay. Um, and so, so I, I mean, uh, yeah. Okay, okay."
_CONVERSATION = re.compile(r"\b(ok|okay|yeah|um|uh|hmm|you know,|I mean,)(?!\w)", re.IGNORECASE)
_MOST_CONTEXT_TOKENS = 64  # They stay in the decoder's cache, which is copied at every step.


def first_tokens(request: Request, vocabulary: Vocabulary, text_positions: int) -> list[int]:
    """Return the tokens that the decoder reads before it writes. They leave it half its room."""
    sample, prompt, context = (
        vocabulary.tokenize(text)
        for text in (_sample(request), *(x and f" {x}" for x in (request.prompt, request.context)))
    )
    spare = max(text_positions // 2 - 1 - len(sample), 0)
    prompt = _last(prompt, spare)
    context = _last(context, min(_MOST_CONTEXT_TOKENS, text_positions // 4, spare - len(prompt)))
    earlier = sample + prompt + context
    task = "translate" if request.translates else "transcribe"
    opening = [vocabulary.special("startofprev")] if earlier else []
    return opening + earlier + vocabulary.prompt(request.language.code, task)


def _last(tokens: list[int], count: int) -> list[int]:
    return tokens[max(len(tokens) - count, 0) :]


def _sample(request: Request) -> str:
    """Return a sample of the wanted style. A user's prompt takes the place of a mere default."""
    language = request.language
    if request.translates or (request.prompt and not (language.variant or request.spells_numbers)):
        return ""
    if sample := _script_sample(language):
        return sample
    if not request.spells_numbers:
        return _VERBATIM if language.is_english and _CONVERSATION.search(request.context) else ""
    if language.is_english:
        return _SPELLED_OUT
    numbers = [number_words(number, language.code) for number in _SAMPLE_NUMBERS]
    return f" {', '.join(map(str, numbers)).capitalize()}." if all(numbers) else ""


def _script_sample(language: Language) -> str | None:
    """Cantonese keeps its long code where an older Whisper knows it only as Chinese."""
    code = "yue" if language.long_code == "yue" else language.code
    return _SCRIPT_SAMPLES.get((code, language.script))
