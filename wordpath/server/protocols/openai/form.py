"""Reading the form of an upload."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, BinaryIO, NamedTuple

from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import Message, Receive

from wordpath.audio.file import Part
from wordpath.base.errors import InputError
from wordpath.graphs.per_call.lists import MAX_LIST_WORDS, checked_list
from wordpath.server.hints import MOST_LANGUAGES, Hints
from wordpath.server.settings import ServerSettings
from wordpath.settings import Settings

SUBTITLE_FORMATS = ("srt", "vtt")
PLAIN_FORMATS = {"text": "text/plain", "srt": "text/plain", "vtt": "text/vtt"}
DIARIZED = "diarized_json"

_FORMATS = ("json", "verbose_json", DIARIZED, *PLAIN_FORMATS)
_MOST_FIELDS = MAX_LIST_WORDS + 100  # each keyword is a field


class Upload(NamedTuple):
    """What a client asks for. The fields `model` and `temperature` have no effect."""

    file: BinaryIO
    part: Part
    response_format: str
    is_streamed: bool
    options: dict[str, Any]  # These are `written`, `speakers` and `translate`.
    hints: Hints
    wants_log_probs: bool
    names_speakers: bool


@asynccontextmanager
async def received(
    request: Request, settings: ServerSettings, translates: bool = False
) -> AsyncIterator[Upload]:
    """Read a request's body, and keep its file for the duration of the block."""
    body = Request(request.scope, _limited(request, settings))
    async with body.form(max_files=1, max_fields=_MOST_FIELDS) as form:
        yield _upload(form, request, translates)


def _limited(request: Request, settings: ServerSettings) -> Receive:
    """Return a `receive` function that enforces the upload's size limit and the idle limit."""
    megabytes, idle_seconds = settings.max_upload_megabytes, settings.idle_seconds
    size = 0

    def check(size: int) -> None:
        if size > megabytes << 20:
            raise HTTPException(413, f"The upload is over the limit of {megabytes} MB. Cut it up.")

    async def receive() -> Message:
        nonlocal size
        try:
            message = await asyncio.wait_for(request.receive(), idle_seconds)
        except TimeoutError:
            raise HTTPException(408, f"Nothing came for {idle_seconds:g} s.") from None
        check(size := size + len(message.get("body", b"")))
        return message

    check(int(request.headers.get("content-length", 0)))
    return receive


def _upload(form: FormData, request: Request, translates: bool) -> Upload:
    def values(*names: str) -> list[str]:
        return [x for name in names for x in form.getlist(name) if isinstance(x, str)]

    def value(name: str) -> str:
        return "".join(values(name)[-1:])

    if not isinstance(file := form.get("file"), UploadFile):
        raise InputError("Send the audio as the field `file` of a multipart form.")
    if (response_format := value("response_format") or "json") not in _FORMATS:
        raise InputError(f"response_format must be one of {', '.join(_FORMATS)}.")
    if not re.fullmatch(r"[0-9]{0,4}", track := value("track")):
        raise InputError("track must be the number of an audio track, counted from 1.")
    may_stream = response_format not in SUBTITLE_FORMATS or _reads_only_events(request)
    options = {
        "written": value("written").lower() in ("", "true", "1"),
        "speakers": value("speakers")[:40] or ("auto" if response_format == DIARIZED else None),
        "translate": translates,
    }
    hints = Hints(
        values("language", "languages", "languages[]")[:MOST_LANGUAGES],
        values("keywords", "keywords[]"),
        checked_list(value("hotwords").splitlines(), "hotwords"),
        value("prompt"),
    )
    splits = Settings().changed(options).splits_channels
    return Upload(
        file.file,
        Part(track=int(track) if track else None, splits=splits),
        response_format,
        may_stream and value("stream").lower() == "true",
        options,
        hints,
        "logprobs" in values("include", "include[]"),
        bool(values("known_speaker_names", "known_speaker_names[]")),
    )


def _reads_only_events(request: Request) -> bool:
    """Return whether a client that asks for a stream would find nothing in a plain body.

    The API ignores `stream` for subtitles, and OpenAI's own clients then yield nothing.
    """
    accepted, agent = (request.headers.get(x, "") for x in ("accept", "user-agent"))
    return "text/event-stream" in accepted or "OpenAI/" in agent
