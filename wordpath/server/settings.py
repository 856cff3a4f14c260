"""The server's settings and fixed limits."""

from dataclasses import dataclass
from pathlib import Path

MAX_FRAME_BYTES = 4 << 20
MAX_AUDIO_HOURS = 4  # This limits one upload, or one Wyoming transcript.
SPARE_CONNECTIONS = 256  # this many more than `max_streams` may be open without a request
DRAIN_SECONDS = 10.0  # how long streams may go on when the server stops
UPLOAD_GRACE_SECONDS = 8.0  # Uploads may go on for this long. Docker kills a server after 10 s.


@dataclass(frozen=True)
class ServerSettings:
    """The options of `wordpath serve`, with their defaults."""

    host: str = "127.0.0.1"
    port: int = 2700
    sample_rate: int = 8000  # This is assumed if a client gives none, as on Vosk's server.
    api_key: str | None = None
    origins: tuple[str, ...] = ()
    max_streams: int = 8
    max_uploads: int = 8
    max_upload_megabytes: int = 200
    idle_seconds: float = 60.0
    # These two apply to clients that send neither hotwords nor a grammar.
    hotwords: Path | None = None
    grammar: Path | None = None
