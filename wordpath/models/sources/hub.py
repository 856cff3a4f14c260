"""Downloading from the Hugging Face hub, with wordpath's progress reports in place of its bars."""

import io
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from huggingface_hub import constants, get_session, hf_hub_download, hf_hub_url, list_repo_files
from huggingface_hub.errors import RemoteEntryNotFoundError, RepositoryNotFoundError
from tqdm import tqdm

from wordpath.base.errors import InputError, WordpathError
from wordpath.base.progress import Report, task

_SMALLEST_SHOWN_BYTES = 1 << 20
_CONNECT_SECONDS = 5.0


def is_reachable(repository: str) -> bool:
    """Return whether the hub gives any answer at all.

    huggingface_hub retries each request for half a minute. A machine that is offline would wait
    that long on every run that tries to get Whisper.
    """
    timeout: Any = (_CONNECT_SECONDS, constants.HF_HUB_ETAG_TIMEOUT)
    try:
        get_session().head(hf_hub_url(repository, "config.json"), timeout=timeout)
    except Exception:
        return False
    return True


def list_files(repository: str) -> list[str]:
    """Return the names of a repository's files, or an empty list if the hub cannot list them.

    A failure is not an error, because files can still come from a mirror or from the local cache.
    """
    try:
        return list_repo_files(repository)
    except Exception:  # the first download then names the cause
        return []


def download(repository: str, filename: str, offline: bool) -> Path:
    """Return a file's path in huggingface_hub's cache. Unless `offline`, download it there first.

    That library resumes interrupted downloads and locks concurrent ones.
    """
    tasks = ExitStack()
    reports: list[Report] = []

    class Relay(tqdm):  # type: ignore[misc]
        def __init__(self, *args: Any, **options: Any) -> None:
            total, initial = options.get("total"), options.get("initial", 0)
            super().__init__(total=total, initial=initial, file=io.StringIO())

        def display(self, *args: Any, **options: Any) -> None:
            if (self.total or 0) >= _SMALLEST_SHOWN_BYTES:
                if not reports:
                    title = f"Downloading {repository} ({self.total / 1e6:.0f} MB)"
                    reports.append(tasks.enter_context(task(title)))
                reports[0](self.n, self.total)

    try:
        with tasks:
            return Path(
                hf_hub_download(repository, filename, local_files_only=offline, tqdm_class=Relay)
            )
    except RepositoryNotFoundError:
        raise InputError(
            f"{repository} is neither a folder nor a model on huggingface.co."
        ) from None
    except RemoteEntryNotFoundError:
        raise InputError(
            f"{repository} has no {filename}. Use a CTC model of the wav2vec2 family."
        ) from None
    except Exception as error:  # the hub's HTTP client, and so its errors, vary with its version
        raise WordpathError(
            f"Cannot download {filename} of {repository} from huggingface.co. The first run needs "
            "the network and disk space; without them, name a local model folder. "
            f"The cause: {'the hub cannot be reached.' if offline else error}"
        ) from error
