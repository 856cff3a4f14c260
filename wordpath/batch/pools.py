"""Where a batch's work runs: in this thread, in several, or on a Dask cluster."""

import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import islice
from typing import Any, NamedTuple

from wordpath.base.errors import InputError, WordpathError
from wordpath.base.progress import task
from wordpath.batch.work import Outcome, Worker

_CONNECT_SECONDS = 15
_CLUSTER_WINDOW = 10_000  # recordings that the scheduler knows of at once
_LOADING = threading.Lock()

Load = Callable[[], Worker]


class Pool(NamedTuple):
    """Runs functions whose first argument is a Worker."""

    submit: Callable[..., "Future[Any]"]
    window: int  # how many are submitted ahead
    is_local: bool = True

    def completed(
        self, function: Callable[..., Outcome], arguments: Iterable[tuple[Any, ...]]
    ) -> Iterator[tuple[int, Outcome]]:
        """Each call's index and outcome, as they come."""
        calls, running = enumerate(arguments), dict[Future[Outcome], int]()
        while True:
            for index, each in islice(calls, self.window - len(running)):
                running[self.submit(function, *each)] = index
            if not running:
                return
            for future in sorted(
                wait(running, None, FIRST_COMPLETED).done, key=running.__getitem__
            ):
                yield running.pop(future), _outcome(future)


def _outcome(future: "Future[Outcome]") -> Outcome:
    try:
        return future.result()
    except Exception as error:
        if type(error).__name__ != "KilledWorker":  # Dask's, which need not be installed
            raise
        return Outcome(error="each worker that took it died. Check the file, and their memory.")


@contextmanager
def local_pool(load: Load, jobs: int) -> Iterator[Pool]:
    """Threads share one model: the network and the search both release the GIL."""
    worker = load()

    def call_now(function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        (future := Future[Any]()).set_result(function(worker, *arguments))
        return future

    if jobs == 1:
        yield Pool(call_now, 1)
        return
    with ThreadPoolExecutor(jobs) as threads:
        try:
            yield Pool(lambda function, *rest: threads.submit(function, worker, *rest), 2 * jobs)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


@contextmanager
def cluster_pool(load: Load, address: str) -> Iterator[Pool]:
    """Only the client writes, so a task that Dask runs twice still has one result."""
    try:
        from distributed import Client
    except ImportError:
        raise WordpathError(
            "--scheduler needs Dask. Install the extra: pip install '.[cluster]' in a clone of "
            "wordpath."
        ) from None
    with ExitStack() as stack:
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Start one with `dask "
                "scheduler`, and give the address that it prints."
            ) from None
        if not client.nthreads():
            with task(f"Waiting for a worker; start one with `dask worker {address}`"):
                client.wait_for_workers(1)
        submit = partial(client.get_executor(pure=False).submit, _on_worker, _Job(load))
        try:
            yield Pool(submit, _CLUSTER_WINDOW, is_local=False)
        except CancelledError:
            raise WordpathError(
                f"The scheduler at {address} went away. With --output-dir, a rerun does the rest."
            ) from None


@dataclass(frozen=True)
class _Job:
    """All its copies are equal, so each worker process loads it once."""

    load: Load = field(compare=False)
    identity: uuid.UUID = field(default_factory=uuid.uuid4)


@lru_cache(maxsize=2)
def _loaded(job: _Job) -> Worker:
    with task("Loading the model"):
        return job.load()


def _on_worker(job: _Job, function: Callable[..., Any], *arguments: Any) -> Any:
    with _LOADING:
        worker = _loaded(job)
    return function(worker, *arguments)
