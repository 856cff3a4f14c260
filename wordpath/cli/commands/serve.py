"""The command `serve`."""

from contextlib import ExitStack
from pathlib import Path
from socket import socket
from typing import Annotated, Any

import typer

from wordpath.audio.demo import DEMO
from wordpath.base.errors import InputError, WordpathError
from wordpath.batch.jobs import load_engine
from wordpath.cli import console
from wordpath.cli.garbage import collect_as_usual
from wordpath.cli.options import Given, decoding, decoding_settings, with_environment, with_options
from wordpath.server.settings import ServerSettings


def _limit(text: str, metavar: str = "N", least: float = 1) -> Any:
    return typer.Option(help=text, metavar=metavar, min=least, rich_help_panel="Limits")


# The server refuses --nbest and --lattices, so its help hides them.
@with_environment
@with_options(decoding(without=["translate", "speakers"], hidden=["nbest", "lattices"]))
def serve(
    given: Given,
    host: Annotated[
        str, typer.Option(help="Listen on this address. Use 0.0.0.0 to let other machines connect.")
    ] = ServerSettings.host,
    port: Annotated[
        int, typer.Option(help="Listen on this port. Use 0 to pick a free one.", min=0, max=65535)
    ] = ServerSettings.port,
    wyoming_port: Annotated[
        int | None,
        typer.Option(
            help="Also serve Home Assistant's protocol, Wyoming, on this port, which is usually "
            "10300. Wyoming has no authentication, so it is off by default. With this option, "
            "--threads defaults to one for each core, up to 4.",
            metavar="PORT",
            min=0,
            max=65535,
        ),
    ] = None,
    sample_rate: Annotated[
        int,
        typer.Option(
            help="Assume this sample rate for a stream whose client gives none. The default is "
            "that of Vosk's server.",
            metavar="HZ",
        ),
    ] = ServerSettings.sample_rate,
    api_key: Annotated[
        str | None,
        typer.Option(
            help="Require clients to send this key, as a bearer token or as ?api_key= in the "
            "address. By default no key is needed.",
        ),
    ] = None,
    api_key_file: Annotated[
        Path | None,
        typer.Option(
            help="Read the API key from this file, which keeps it out of the list of processes.",
            metavar="FILE",
        ),
    ] = None,
    allow_origin: Annotated[
        list[str] | None,
        typer.Option(
            help="Let web pages from this origin, such as https://example.org, use the server. "
            "The option may be repeated. By default only the server's own page may.",
            metavar="URL",
        ),
    ] = None,
    max_streams: Annotated[
        int | None,
        _limit(
            "Serve at most this many live streams at once. The default is the number that "
            "this machine can decode in real time, as estimated at start-up, but at least two "
            "for each core."
        ),
    ] = None,
    max_uploads: Annotated[
        int,
        _limit(
            "Accept at most this many uploads at once, counting those that are arriving, "
            "waiting or being decoded."
        ),
    ] = ServerSettings.max_uploads,
    max_upload_mb: Annotated[
        int, _limit("Refuse an upload that is larger than this many megabytes.", "MB")
    ] = ServerSettings.max_upload_megabytes,
    idle_seconds: Annotated[
        float, _limit("Disconnect a client that sends nothing for this long.", "SECONDS", 0.1)
    ] = ServerSettings.idle_seconds,
) -> None:
    """Serve the protocols of Vosk, OpenAI and Home Assistant, and a captions page.

    Each option can also be set in the environment, as WORDPATH_PORT and the like.
    """
    try:
        import python_multipart  # noqa: F401 (starlette and uvicorn import these two only when used)
        import websockets  # noqa: F401

        from wordpath.server.app import listening_socket, run
        from wordpath.server.protocols.web import is_loopback
        from wordpath.server.service import Service, streams_that_fit, use_one_heap

        if wyoming_port is not None:
            from wordpath.server.protocols.wyoming.listener import WyomingListener
    except ModuleNotFoundError as error:
        raise WordpathError(
            f"The server needs {error.name}. Install the extra: pip install '.[server]' in a clone "
            "of wordpath."
        ) from None
    from wordpath.audio.samples import Converter

    if given["lattices"] or given["nbest"]:
        raise InputError("The server writes no lattices, and clients ask for their alternatives.")
    api_key = _checked_key(api_key, api_key_file)
    Converter(sample_rate)  # raises InputError for an unsupported rate
    use_one_heap()
    # One thread for each client serves the most clients. A home has few, and wants each quickly.
    threads = 1 if given["threads"] is None and wyoming_port is None else given["threads"]
    engine = load_engine(decoding_settings({**given, "threads": threads}))
    engine.warm_up()
    max_streams = max_streams or streams_that_fit(engine, DEMO)
    origins = tuple(
        x.rstrip("/") for x in " ".join(allow_origin or ()).lower().replace(",", " ").split()
    )
    settings = ServerSettings(
        host, port, sample_rate, api_key, origins, max_streams, max_uploads, max_upload_mb,
        idle_seconds, given["hotwords"], given["grammar"],
    )  # fmt: skip
    service = Service(engine, settings)
    if note := engine.whisper_note(service.own_setup(engine)):
        console.note(note)
    collect_as_usual()
    with ExitStack() as sockets:
        web, others = sockets.enter_context(listening_socket(host, port, "--port")), {}
        if not (api_key or is_loopback(host)):
            console.warn("Anyone who can reach this machine can use the server. Set --api-key.")
        if wyoming_port is not None:
            listener = listening_socket(host, wyoming_port, "--wyoming-port")
            others["Wyoming"] = WyomingListener(service, sockets.enter_context(listener))
            if api_key or not is_loopback(host):
                console.warn("Wyoming has no API key, so anyone who can reach its port can use it.")
        address = _address(host, web)
        console.note(
            f"Captions at http://{address}/ and streams at ws://{address}/, up to "
            f"{service.streams.most} at once. Ctrl-C stops."
        )
        for name, other in others.items():
            console.note(f"{name} at tcp://{_address(host, other.socket)}")
        run(service, web, list(others.values()))


def _checked_key(key: str | None, file: Path | None) -> str | None:
    from wordpath.text.files import read_text

    if key == "":
        raise InputError("The API key is empty. Give one, or leave --api-key out.")
    if file is None:
        return key
    if key:
        raise InputError("Both --api-key and --api-key-file are set. Leave one of them out.")
    key = read_text(file).strip()
    if not (key and key.isascii() and key.isprintable()):
        raise InputError(f"{file} must hold only the API key, as one line of ASCII characters.")
    return key


def _address(host: str, listener: socket) -> str:
    return f"{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
