"""Downloading one revision of a repository on the Hugging Face hub, or finding it in the cache."""

import io
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from huggingface_hub import (
    constants,
    errors,
    get_hf_file_metadata,
    get_repo_discussions,
    get_session,
    hf_hub_download,
    hf_hub_url,
    list_repo_commits,
    list_repo_files,
)
from tqdm import tqdm

from wordpath.base.errors import InputError, WordpathError
from wordpath.base.progress import Report, task

_SMALLEST_SHOWN_BYTES = 1 << 20

_CONNECT_SECONDS = 5.0

_BOT = "SFconvertbot"
_TITLE = "Adding `safetensors` variant of this model"
_MOST_DISCUSSIONS = 1000


@contextmanager
def relaying_bars(title: str) -> Iterator[type[Any]]:
    """Yield the `tqdm_class` for the download of one file. Its progress never goes backwards.

    A Xet download has one bar for the bytes received and one for the bytes written. Either may
    lead, and the total of the former is changed as it goes.
    """
    report: Report | None = None
    size = done = 0

    class Relay(tqdm):  # type: ignore[misc]
        def __init__(self, *args: Any, **options: Any) -> None:
            total, initial = options.get("total"), options.get("initial", 0)
            super().__init__(total=total, initial=initial, file=io.StringIO())

        def display(self, *args: Any, **options: Any) -> None:
            nonlocal report, size, done
            size = size or self.total or 0
            if size >= _SMALLEST_SHOWN_BYTES:
                report = report or tasks.enter_context(task(f"{title} ({size / 1e6:.0f} MB)"))
                done = max(done, min(self.n, size))
                report(done, size)

    with ExitStack() as tasks:
        yield Relay


class Repository:
    """The files of `owner/model` or `owner/model@revision`, which are kept in the hub's cache.

    If the hub does not list them, `names` has those in that cache, and those of the `usual` ones
    that the hub serves.
    """

    def __init__(self, name: str, usual: Sequence[str]) -> None:
        self.name = name
        self.id, _, revision = name.partition("@")
        self.revision = revision or constants.DEFAULT_REVISION
        self._cache = Path(constants.HF_HUB_CACHE, f"models--{self.id.replace('/', '--')}")
        self._outage = self._try_to_connect()  # why only the cache is used, if it is
        self._listing = self._list()
        self.names = self._listing or self._gather(usual)

    @property
    def is_listed(self) -> bool:
        """Whether `names` has all the files."""
        return bool(self._listing)

    @property
    def is_offline(self) -> bool:
        """Whether only the cache is used."""
        return self._outage is not None

    def serves_unlisted(self, filename: str) -> bool:
        """Return whether the hub serves a file, if it gave no list that would tell."""
        if self.is_listed or self.is_offline:
            return False
        try:
            return self._serves(filename)
        except Exception as error:
            raise self._explained(error, filename) from error

    def fetch(self, filenames: Sequence[str]) -> Path:
        """Download those files that the cache lacks, and return the folder that holds them all."""
        paths = list(map(self._download, filenames))
        return paths[0].parents[filenames[0].count("/")]

    def _try_to_connect(self) -> Exception | None:
        """Return an error if the hub gives no answer, or fails while its cache has the model.

        huggingface_hub retries each request for half a minute. A machine that is offline would wait
        that long on every run that tries to get Whisper.
        """
        if constants.HF_HUB_OFFLINE:
            return ConnectionError("HF_HUB_OFFLINE is set, which forbids downloads.")
        timeout: Any = (_CONNECT_SECONDS, constants.HF_HUB_ETAG_TIMEOUT)
        try:
            status = get_session().head(self._url("config.json"), timeout=timeout).status_code
        except Exception:  # the hub's HTTP client, and so its errors, vary with its version
            return ConnectionError("the hub cannot be reached.")
        if (status >= 500 or status == 429) and self._cached_names(self.revision):
            return ConnectionError(f"the hub answers with the status {status}.")
        return None

    def _list(self) -> list[str]:
        with suppress(Exception):  # a mirror, or a hub that limits its API, may still serve files
            return [] if self._outage else list_repo_files(self.id, revision=self.revision)
        return []

    def _gather(self, usual: Sequence[str]) -> list[str]:
        served = []
        try:
            served = [] if self._outage else list(filter(self._serves, dict.fromkeys(usual)))
        except Exception as error:
            self._outage = error
        return sorted({*served, *self._cached_names(self.revision)})

    def _serves(self, filename: str) -> bool:
        try:
            get_hf_file_metadata(self._url(filename))
        except (errors.RepositoryNotFoundError, errors.RevisionNotFoundError):
            raise
        except errors.HfHubHTTPError as error:
            if error.response.status_code in (403, 404):  # mirrors give either for a missing file
                return False
            raise
        return True

    def _url(self, filename: str) -> str:
        return hf_hub_url(self.id, filename, revision=self.revision)

    def _cached_names(self, revision: str) -> list[str]:
        reference = self._cache / "refs" / revision
        commit = reference.read_text("ascii", "replace") if reference.is_file() else revision
        folder = self._cache / "snapshots" / commit.strip()
        return [x.relative_to(folder).as_posix() for x in folder.rglob("*") if x.is_file()]

    def _download(self, filename: str) -> Path:
        """Return a file's path in the cache. A download that was interrupted starts again."""
        try:
            with relaying_bars(f"Downloading {self.name}") as bars:
                path = hf_hub_download(
                    self.id,
                    filename,
                    revision=self.revision,
                    local_files_only=self.is_offline,
                    tqdm_class=bars,
                )
        except Exception as error:
            raise self._explained(self._outage or error, filename) from error
        return Path(path)

    def _explained(self, error: Exception, filename: str) -> WordpathError:
        if isinstance(error, errors.GatedRepoError):
            return InputError(
                f"{self.id} is gated. Accept its terms on huggingface.co, and set HF_TOKEN to your "
                "access token."
            )
        if isinstance(error, errors.RepositoryNotFoundError | errors.HFValidationError):
            return InputError(
                f"{self.id} is neither a folder nor a model on huggingface.co. If it is private, "
                "set HF_TOKEN to your access token."
            )
        if isinstance(error, errors.RevisionNotFoundError):
            return InputError(
                f"{self.id} has no revision {self.revision}. After the @, give a branch, a tag, a "
                "commit, or a pull request such as refs/pr/1."
            )
        if isinstance(error, errors.RemoteEntryNotFoundError):
            return InputError(f"{self.name} has no {filename}. Name a whole speech model.")
        cause = str(error)
        if isinstance(refusal := error.__cause__, errors.HfHubHTTPError):
            # huggingface_hub blames the connection even where a mirror or a proxy has answered.
            cause = f"the answer has the status {refusal.response.status_code}. Check the name too."
        return WordpathError(
            f"Cannot download {filename} of {self.name} from huggingface.co. The first run needs "
            "the network and disk space; without them, copy a cache that `wordpath model fetch` "
            "has filled, or name a local model folder"
            f"{''.join(f', or {self.id}@{x}, which is cached' for x in self._cached_copies())}. "
            f"The cause: {cause}"
        )

    def _cached_copies(self) -> list[str]:
        """Return the other revisions in the cache that are pull requests with safetensors."""
        pulls = sorted(f"refs/pr/{x.name}" for x in self._cache.glob("refs/refs/pr/*"))
        whole = {"config.json", "model.safetensors"}
        return [x for x in pulls if x != self.revision and whole <= {*self._cached_names(x)}]


class Conversion(NamedTuple):
    """A pull request that adds a safetensors copy of a repository's weights."""

    revision: str
    is_current: bool  # whether the main branch is unchanged since the copy was made


def find_conversion(repository: str) -> Conversion | None:
    """Return the bot's current conversion, or else its newest one, or None.

    Anyone can open a pull request, so the rules are those of transformers: it must be the bot's, be
    open, and be one commit ahead of the main branch. Unlike transformers, this asks for no new one.
    """
    discussions = get_repo_discussions(
        repository, discussion_type="pull_request", discussion_status="open"
    )
    numbers = [
        x.num
        for x in islice(discussions, _MOST_DISCUSSIONS)
        if x.is_pull_request and (x.author, x.title, x.status) == (_BOT, _TITLE, "open")
    ]
    if not numbers:
        return None
    revisions = [f"refs/pr/{number}" for number in sorted(numbers, reverse=True)]
    main = list_repo_commits(repository)[0].commit_id
    for revision in revisions:
        if [x.commit_id for x in list_repo_commits(repository, revision=revision)[1:2]] == [main]:
            return Conversion(revision, is_current=True)
    return Conversion(revisions[0], is_current=False)
