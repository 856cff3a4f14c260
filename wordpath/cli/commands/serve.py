"""The command `serve`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from wordpath.base.errors import InputError, WordpathError
from wordpath.cli import console
from wordpath.cli.commands.transcribe import DEMO
from wordpath.cli.options import Decoding, with_options
from wordpath.server.settings import ServerSettings


def _limit(text: str, metavar: str = "N", least: float = 1) -> Any:
    return typer.Option(help=text, metavar=metavar, min=least, rich_help_panel="Limits")


@dataclass(frozen=True)
class _Serving(Decoding):
    """The server refuses these two options with an explanation, so its help does not list them."""

    nbest: Annotated[int | None, typer.Option(hidden=True)] = None
    lattices: Annotated[Path | None, typer.Option(hidden=True)] = None


@with_options(_Serving)
def serve(
    decoding: Decoding,
    host: Annotated[
        str, typer.Option(help="0.0.0.0 lets other machines in.")
    ] = ServerSettings.host,
    port: Annotated[
        int, typer.Option(help="0 takes a free one.", min=0, max=65535)
    ] = ServerSettings.port,
    sample_rate: Annotated[
        int, typer.Option(help="Of a stream that names none; Vosk's default.", metavar="HZ")
    ] = ServerSettings.sample_rate,
    api_key: Annotated[
        str | None, typer.Option(help="Clients must send it.", envvar="WORDPATH_API_KEY")
    ] = None,
    allow_origin: Annotated[
        list[str] | None, typer.Option(help="A site whose pages may connect.", metavar="URL")
    ] = None,
    max_streams: Annotated[int | None, _limit("By default, as many as keep pace.")] = None,
    max_uploads: Annotated[
        int, _limit("Being sent, waiting or decoded.")
    ] = ServerSettings.max_uploads,
    max_upload_mb: Annotated[
        int, _limit("Of one upload.", "MB")
    ] = ServerSettings.max_upload_megabytes,
    idle_seconds: Annotated[
        float, _limit("A client that is silent so long is closed.", "SECONDS", 0.1)
    ] = ServerSettings.idle_seconds,
) -> None:
    """Serve Vosk's websocket protocol, OpenAI's transcription API, and a captions page."""
    try:
        import python_multipart  # noqa: F401 (starlette and uvicorn import these two only when used)
        import websockets  # noqa: F401

        from wordpath.server.access import is_loopback
        from wordpath.server.app import listening_socket, run
        from wordpath.server.memory import use_one_heap
        from wordpath.server.service import Service, streams_that_fit
    except ModuleNotFoundError as error:
        raise WordpathError(
            f"The server needs {error.name}. Install the extra: pip install '.[server]' in a clone "
            "of wordpath."
        ) from None
    from wordpath.audio.samples import Converter

    if decoding.lattices or decoding.nbest:
        raise InputError("The server writes no lattices, and clients ask for their alternatives.")
    if api_key == "":
        raise InputError("The API key is empty. Give one, or leave --api-key out.")
    Converter(sample_rate)  # refuses a bad one
    use_one_heap()
    threads = 1 if decoding.threads is None else decoding.threads
    engine = replace(decoding, threads=threads).transcription().engine()
    max_streams = max_streams or streams_that_fit(engine, DEMO)
    origins = tuple(origin.lower().rstrip("/") for origin in allow_origin or ())
    settings = ServerSettings(
        host, port, sample_rate, api_key, origins, max_streams, max_uploads, max_upload_mb,
        idle_seconds, decoding.hotwords, decoding.grammar,
    )  # fmt: skip
    service = Service(engine, settings)
    with listening_socket(settings) as listener:
        if not (api_key or is_loopback(host)):
            console.warn("Anyone who can reach this machine can use the server. Set --api-key.")
        address = f"{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        console.note(
            f"Captions at http://{address}/ and streams at ws://{address}/, up to "
            f"{service.streams.most} at once. Ctrl-C stops."
        )
        run(service, listener)
