"""OpenAI's Realtime transcription: a session's audio buffer, its turns, and their transcripts.

Audio is decoded as it arrives, with the endpoints of `listen`. A commit, whether by the client or
by the server's voice detection, only ends the current utterance and gathers the finals so far.
Positions count 16 kHz samples from the start of the session.
"""

import json
from collections.abc import Callable

import numpy as np

from wordpath.audio.g711 import A_LAW_SAMPLES, MU_LAW_SAMPLES
from wordpath.audio.samples import Converter
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
from wordpath.models.vad.detector import WINDOW, VoiceDetector
from wordpath.result import Word
from wordpath.server.protocols.openai import session
from wordpath.server.protocols.openai.fields import (
    Fields,
    error_fields,
    language_list,
    log_probs,
    usage,
)
from wordpath.server.protocols.openai.items import Item, Listener, new_id
from wordpath.server.protocols.openai.session import Config, Detection, EventError
from wordpath.server.protocols.websocket import Ending
from wordpath.server.service import Service
from wordpath.server.settings import MAX_AUDIO_HOURS

_G711 = {session.MU_LAW: MU_LAW_SAMPLES, session.A_LAW: A_LAW_SAMPLES}
_TRANSCRIPTION = "conversation.item.input_audio_transcription"
_MESSAGE = {
    "object": "realtime.item",
    "type": "message",
    "role": "user",
    "status": "completed",
    "content": [{"type": "input_audio", "transcript": None}],
}
_ENDING_STATUSES = {"fault": 400, "idle": 408, "busy": 503, "stopping": 503}
_LEAST_COMMIT_SECONDS = 0.1  # This is the API's own limit.
_LASTING_SHARE = 0.6  # Voice that has begun lasts while it is above this share of the threshold.


class RealtimeDialogue:
    """The `Dialogue` of a Realtime client."""

    subprotocol = "realtime"
    is_over = False  # The protocol has no event that ends a session.

    def __init__(self, service: Service) -> None:
        self._service, self._config, self._id = service, Config(), new_id("sess")
        self._converter = Converter(self._config.sample_rate)
        self._detector = VoiceDetector()
        self._listener: Listener | None = None  # It is made on a worker thread, when first needed.
        self._unheard: Floats = np.empty(0, np.float32)  # This is less than a window.
        self._now = self._committed = 0
        self._voice_end: int | None = None  # It is None between the turns that the server detects.
        self._item: Item | None = None
        self._previous_id: str | None = None
        self._events: list[str] = []
        self.audio_seconds = self._committed_seconds = 0.0

    def greeting(self) -> list[str]:
        self._describe("session.created")
        return self._taken()

    def answer(self, message: str | bytes, is_behind: bool) -> list[str]:
        actions: dict[str, Callable[[Fields], None]] = {
            "session.update": self._update,
            "input_audio_buffer.append": lambda event: self._append(event, not is_behind),
            "input_audio_buffer.commit": self._commit_by_client,
            "input_audio_buffer.clear": self._clear,
        }
        event: Fields = {}
        try:
            event = session.read_event(message)
            if not (action := actions.get(str(event.get("type")))):
                raise EventError(f"A transcription session takes {', '.join(actions)}.", "type")
            action(event)
        except EventError as error:
            cause = event["event_id"] if isinstance(event.get("event_id"), str) else None
            details = {"param": error.param, "code": error.code, "event_id": cause}
            self._send("error", **error_fields(400, str(error), **details))
        return self._taken()

    def finish(self) -> list[str]:
        """Commit the speech that remains, which the client can no longer do."""
        self._flush()
        if self._item and self._item.finals:
            self._commit()
        return self._taken()

    def farewell(self, ending: Ending) -> list[str]:
        status = _ENDING_STATUSES[ending.kind]
        self._send("error", **error_fields(status, ending.reason, code=ending.kind))
        return self._taken()

    def _update(self, event: Fields) -> None:
        old, new = self._config, session.updated(self._config, event)
        if (new.encoding, new.sample_rate) != (old.encoding, old.sample_rate):
            self._hear(self._converter.flush(), partials=False)
            self._converter = Converter(new.sample_rate)
        if new.hints != old.hints:
            self._flush()
            self._listener = Listener(self._service, new.hints)
            if self._item:
                self._item.last_sent = None  # The new listener's times start anew.
        self._config, self._voice_end = new, self._voice_end if new.detection else None
        self._describe("session.updated")

    def _append(self, event: Fields, partials: bool) -> None:
        data, seconds_before = session.audio_of(event), self._converter.received_seconds
        table = _G711.get(self._config.encoding)
        samples = self._converter.convert(
            data if table is None else table[np.frombuffer(data, "u1")]
        )
        self.audio_seconds += self._converter.received_seconds - seconds_before
        self._hear(samples, partials)
        if self._item and self._now - self._item.start > MAX_AUDIO_HOURS * 3600 * SAMPLE_RATE:
            raise InputError(
                f"The audio is over the limit of {MAX_AUDIO_HOURS} hours. Commit sooner."
            )

    def _commit_by_client(self, _: Fields) -> None:
        if (seconds := self.audio_seconds - self._committed_seconds) < _LEAST_COMMIT_SECONDS - 1e-6:
            raise EventError(
                f"The buffer has {1000 * seconds:.0f} ms of audio, and a commit needs 100 ms.",
                code="input_audio_buffer_commit_empty",
            )
        self._item = self._item or Item(self._committed)
        self._flush()
        self._commit()
        self._committed_seconds = self.audio_seconds

    def _clear(self, _: Fields) -> None:
        self._converter, self._unheard = Converter(self._config.sample_rate), self._unheard[:0]
        self._listener = self._item = self._voice_end = None
        self._committed, self._committed_seconds = self._now, self.audio_seconds
        self._send("input_audio_buffer.cleared")

    def _flush(self) -> None:
        """Decode all the audio that has come, and end its utterance."""
        rest = np.concatenate([self._unheard, self._converter.flush()])
        self._converter, self._unheard = Converter(self._config.sample_rate), rest[:0]
        self._now += len(rest)
        if self._listener or len(rest):
            self._decode(np.pad(rest, (0, -len(rest) % WINDOW)), ends=True)

    def _hear(self, samples: Floats, partials: bool) -> None:
        """Decode the whole windows of more audio, and start and end the turns in them."""
        samples, first, decoded = np.concatenate([self._unheard, samples]), self._now, 0
        whole = len(samples) // WINDOW * WINDOW
        self._unheard, detection = samples[whole:], self._config.detection
        for probability in self._detector.probabilities(samples).tolist():
            self._now += WINDOW
            if detection and self._may_turn(probability, detection):
                self._decode(samples[decoded : (decoded := self._now - first)])
                self._turn(detection)
        if decoded < whole:
            self._decode(samples[decoded:whole], partials)

    def _may_turn(self, probability: float, detection: Detection) -> bool:
        """Return whether a turn begins with this window, or has been silent for long enough."""
        if self._voice_end is None:
            return probability >= detection.threshold
        if probability >= _LASTING_SHARE * detection.threshold:
            self._voice_end = self._now
        return 1000 * (self._now - self._voice_end) > detection.silence_duration_ms * SAMPLE_RATE

    def _turn(self, detection: Detection) -> None:
        """Begin or end a turn. A semantic one waits for the decoder, which knows of sentences."""
        if self._voice_end is None:
            padded = self._now - WINDOW - detection.prefix_padding_ms * SAMPLE_RATE // 1000
            self._item = item = self._item or Item(max(padded, self._committed))
            self._voice_end, start_ms = self._now, _milliseconds(item.start)
            self._send(
                "input_audio_buffer.speech_started", audio_start_ms=start_ms, item_id=item.id
            )
        elif not (detection.is_semantic and self._listener and self._listener.decoder.in_utterance):
            assert self._item
            end_ms = _milliseconds(self._now)
            self._send(
                "input_audio_buffer.speech_stopped", audio_end_ms=end_ms, item_id=self._item.id
            )
            self._decode(self._unheard[:0], ends=True)
            self._commit()
            self._committed_seconds = self._now / SAMPLE_RATE

    def _decode(self, samples: Floats, partials: bool = False, ends: bool = False) -> None:
        """Decode samples, and send the words that will stay. Those outside a turn are dropped."""
        self._listener = listener = self._listener or Listener(self._service, self._config.hints)
        if not (self._item or self._config.detection):
            self._item = Item(self._committed)
        for result in listener.accept(samples, partials, ends):
            if (item := self._item) and result.words:
                self._send_delta(item, item.unsent([x for x in result.words if x.stable]))
                if result.is_final:
                    item.finals.append(listener.choice.with_language(result))

    def _send_delta(self, item: Item, words: list[Word]) -> None:
        if words:
            text = self._joined([item.sent_text, *(word.word for word in words)])
            delta, item.sent_text, item.last_sent = text[len(item.sent_text) :], text, words[-1]
            self._send_text("delta", item, delta, words, {"delta": delta})

    def _commit(self) -> None:
        item, place = self._item, {"previous_item_id": self._previous_id}
        assert item
        self._send("input_audio_buffer.committed", item_id=item.id, **place)
        for kind in ("conversation.item.added", "conversation.item.done"):
            self._send(kind, item={"id": item.id, **_MESSAGE}, **place)
        text = self._joined([final.text for final in item.finals])
        words = [word for final in item.finals for word in final.words]
        seconds = round((self._now - item.start) / SAMPLE_RATE, 3)
        languages = language_list(final.language for final in item.finals)
        facts = {"usage": usage(seconds), "languages": languages}
        self._send_text("completed", item, text, words, {"transcript": text, **facts})
        self._item = self._voice_end = None
        self._previous_id, self._committed = item.id, self._now

    def _joined(self, texts: list[str]) -> str:
        engine = self._listener.choice.engine if self._listener else self._service.engine
        return engine.graph.joined(filter(None, texts))

    def _send_text(self, name: str, item: Item, text: str, words: list[Word], own: Fields) -> None:
        more = {"logprobs": log_probs(text, words)} if self._config.wants_log_probs else {}
        self._send(f"{_TRANSCRIPTION}.{name}", item_id=item.id, content_index=0, **own, **more)

    def _describe(self, kind: str) -> None:
        identity = {"id": self._id, "object": "realtime.transcription_session"}
        self._send(kind, session=identity | self._config.fields())

    def _send(self, kind: str, **fields: object) -> None:
        self._events.append(json.dumps({"type": kind, "event_id": new_id("event"), **fields}))

    def _taken(self) -> list[str]:
        events, self._events = self._events, []
        return events


def _milliseconds(position: int) -> int:
    return 1000 * position // SAMPLE_RATE
