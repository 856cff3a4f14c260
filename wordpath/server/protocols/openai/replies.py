"""What is said of an upload: the body of each response format, and the events of a stream."""

import json
import math
from collections.abc import Sequence
from statistics import fmean
from string import ascii_uppercase
from typing import NamedTuple

from starlette.responses import Response

from wordpath.output.cues import cues
from wordpath.output.formats import Format, render
from wordpath.output.turns import paragraphs
from wordpath.result import Result, Word
from wordpath.server.protocols.openai.fields import (
    Fields,
    json_response,
    language_list,
    language_name,
    log_prob,
    log_probs,
    pieces,
    usage,
)
from wordpath.server.protocols.openai.form import DIARIZED, PLAIN_FORMATS, SUBTITLE_FORMATS, Upload
from wordpath.text.scripts import join_words

# Clients require all the fields of Whisper's segments, so these have neutral values.
_NEUTRAL = {"seek": 0, "tokens": [], "temperature": 0, "compression_ratio": 1, "no_speech_prob": 0}


class Transcript(NamedTuple):
    """All that a response may say of an upload."""

    upload: Upload
    result: Result
    seconds: float
    language: str | None  # This is the code of the main language, if that is known.
    languages: list[str | None]  # These are the codes of all that were heard.
    warnings: list[str]

    def response(self) -> Response:
        """Return the response to a request that is not streamed."""
        name, result = self.upload.response_format, self.result
        if name in PLAIN_FORMATS:
            text = self._rendered().encode(errors="replace")
            return Response(text, media_type=PLAIN_FORMATS[name])
        fields = self._text_fields(result.text) | {"usage": usage(math.ceil(self.seconds))}
        if name != "json":
            task = "translate" if self.upload.options["translate"] else "transcribe"
            fields |= {"task": task, "duration": self.seconds}
        if name == "verbose_json":
            asked = next(filter(None, self.upload.hints.languages), "unknown")
            fields["language"] = language_name(self.language) if self.language else asked
            fields |= {"segments": _segments(result, self.seconds), "words": _words(result)}
        if name == DIARIZED:
            fields["segments"] = _speaker_segments(result)
        return json_response(fields)

    def last_events(self, has_sent_text: bool) -> bytes:
        """Return the events that end a stream."""
        name = self.upload.response_format
        text = self._rendered() if name in SUBTITLE_FORMATS else self.result.text
        done = event({"type": "transcript.text.done"} | self._text_fields(text))
        if name == DIARIZED:
            return b"".join(map(_segment_events, _speaker_segments(self.result))) + done
        return done if has_sent_text else delta_event(text) + done

    def _rendered(self) -> str:
        return render(self.result, "", Format(self.upload.response_format), self.seconds)

    def _text_fields(self, text: str) -> Fields:
        fields: Fields = {"text": text}
        if not self.upload.options["translate"]:
            fields["languages"] = language_list(self.languages)
        if self.upload.wants_log_probs:
            fields["logprobs"] = log_probs(self.result.text, self.result.words)
        return fields | ({"warnings": self.warnings} if self.warnings else {})


def event(fields: Fields) -> bytes:
    return f"data: {json.dumps(fields)}\n\n".encode()


def delta_event(delta: str, words: Sequence[Word] = (), **fields: str) -> bytes:
    """Return the event for more text. It has the log-probabilities of any `words`."""
    more = {"logprobs": log_probs(delta, words)} if words else {}
    return event({"type": "transcript.text.delta", "delta": delta, **fields, **more})


def _words(result: Result) -> list[Fields]:
    return [
        {
            "word": word.word,
            "start": round(word.start, 3),
            "end": round(word.end, 3),
            "probability": round(word.confidence, 3),
            **({"speaker": word.speaker} if word.speaker else {}),
        }
        for word in result.words
    ]


def _segments(result: Result, seconds: float) -> list[Fields]:
    """Return a segment for each subtitle cue. As Whisper's do, their texts join into the whole."""
    texts = dict(
        zip(result.words, pieces(join_words(["", result.text]), result.words), strict=True)
    )
    return [
        {
            "id": number,
            "start": round(cue.start, 3),
            "end": min(round(cue.end, 3), seconds),
            "text": "".join(texts[word] for word in cue.words),
            "avg_logprob": fmean(map(log_prob, cue.words)),
            **_NEUTRAL,
        }
        for number, cue in enumerate(cues(result.words))
    ]


def _speaker_segments(result: Result) -> list[Fields]:
    """Return a segment for each turn. The API calls its speakers A, B and so on."""
    segments = []
    for number, turn in enumerate(paragraphs(result.words)):
        rounds, letter = divmod(int(turn.speaker or 1) - 1, len(ascii_uppercase))
        segments.append(
            {
                "type": "transcript.text.segment",
                "id": f"seg_{number}",
                "start": round(turn.words[0].start, 3),
                "end": round(turn.words[-1].end, 3),
                "text": turn.text,
                "speaker": ascii_uppercase[letter] * (rounds + 1),
            }
        )
    return segments


def _segment_events(segment: Fields) -> bytes:
    delta = segment["text"] if segment["id"] == "seg_0" else join_words(["", segment["text"]])
    return delta_event(delta, segment_id=segment["id"]) + event(segment)
