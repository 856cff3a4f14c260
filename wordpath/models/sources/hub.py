"""Downloading from the Hugging Face hub, with wordpath's progress reports in place of its bars."""

import io
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from huggingface_hub import hf_hub_download, list_repo_files
from huggingface_hub.errors import RemoteEntryNotFoundError, RepositoryNotFoundError
from tqdm import tqdm

from wordpath.base.errors import InputError, WordpathError
from wordpath.base.progress import Report, task

_SMALLEST_SHOWN_BYTES = 1 << 20


def list_files(repository: str) -> list[str]:
    """Return the names of a repository's files, or an empty list if the hub cannot list them.

    A failure is not an error, because files can still come from a mirror or from the local cache.
    """
    try:
        return list_repo_files(repository)
    except Exception:  # the first download then names the cause
        return []


def download(repository: str, filename: str) -> Path:
    """Download a file and return its path in huggingface_hub's cache.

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
            return Path(hf_hub_download(repository, filename, tqdm_class=Relay))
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
            f"The cause: {error}"
        ) from error
