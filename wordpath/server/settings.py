"""What the one who runs the server decides."""

from dataclasses import dataclass
from pathlib import Path

MAX_FRAME_BYTES = 4 << 20
MAX_UPLOAD_HOURS = 4


@dataclass(frozen=True)
class ServerSettings:
    host: str = "127.0.0.1"
    port: int = 2700
    sample_rate: int = 8000  # of a client that names none, as on Vosk's server
    api_key: str | None = None
    origins: tuple[str, ...] = ()
    max_streams: int = 8
    max_uploads: int = 8
    max_upload_megabytes: int = 200
    idle_seconds: float = 60.0
    # For clients that bring neither.
    hotwords: Path | None = None
    grammar: Path | None = None
