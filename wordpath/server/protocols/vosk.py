"""Vosk's protocol on a websocket."""

from wordpath.compat.vosk.formats import as_json
from wordpath.compat.vosk.session import Config, Reply, Session
from wordpath.server.protocols.websocket import Ending
from wordpath.server.service import Service


class VoskDialogue:
    """The `Dialogue` of a Vosk client. Some clients match the text of a reply, so it is Vosk's."""

    subprotocol = None

    def __init__(self, service: Service) -> None:
        config = Config(service.settings.sample_rate, written=service.engine.settings.written)
        self._session = Session(service.engine, service.prepare, config)

    @property
    def audio_seconds(self) -> float:
        return self._session.audio_seconds

    @property
    def is_over(self) -> bool:
        return self._session.is_over

    def greeting(self) -> list[str]:
        return []

    def answer(self, message: str | bytes, is_behind: bool) -> list[str]:
        return _texts(self._session.answer(message))  # Each frame has a reply, however many wait.

    def finish(self) -> list[str]:
        return _texts(self._session.finish())

    def farewell(self, ending: Ending) -> list[str]:
        return _texts({"error": ending.reason} if ending.kind == "fault" else None)


def _texts(reply: Reply | None) -> list[str]:
    return [] if reply is None else [as_json(reply)]
