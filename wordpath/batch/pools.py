"""The work on one recording, and the pools that run it: this thread, several, or a Dask cluster."""

import sys
import threading
import traceback
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import islice
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, TypeVar

from wordpath.base.arguments import whole_number
from wordpath.base.errors import InputError, WordpathError, collecting_warnings
from wordpath.base.files import open_input, seekable_copy
from wordpath.base.progress import task
from wordpath.base.stopping import Stop
from wordpath.batch.sources.recording import Recording
from wordpath.settings import ModelSettings

if TYPE_CHECKING:
    from wordpath.base.arrays import Floats
    from wordpath.models.interfaces import Adaptation, BestPdfs, Model

MAX_JOBS = 256
_CONNECT_SECONDS = 15
_WAIT_SECONDS = 0.5
_CLUSTER_WINDOW = 10_000  # the most recordings that are submitted to the scheduler at once
_LOADING = threading.Lock()


class Worker(NamedTuple):
    """A loaded model and what to do with it. One worker serves all the threads of a process."""

    model: "Model"
    # Called with a recording, its blocks of samples, and its speaker or None.
    work: Callable[[Recording, Iterable["Floats"], "Adaptation | None"], Any]
    align: "BestPdfs | None" = None  # It is set if the model adapts to a speaker by decoding.
    splits: bool = False  # If so `work` gets its blocks as (frames, channels).


class Job(NamedTuple):
    """The task that a batch runs. It can be sent to a cluster if `load` can be pickled."""

    verb: str  # The progress report shows it, as in "Transcribing".
    load: Callable[[], Worker]


class Outcome(NamedTuple):
    """The value or the error that a job gave for one recording."""

    value: Any = None
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    # A WordpathError is a fault of the input or the machine. Any other exception is a bug.
    error: Exception | None = None


def adaptation_passes(worker: Worker) -> int:
    return worker.model.adaptation_passes(worker.align is not None)


def measure_speaker(
    worker: Worker, recording: Recording, adaptation: "Adaptation | None"
) -> Outcome:
    """Compute what this recording adds to the statistics of its speaker."""
    from wordpath.audio.gaps import squeezed

    measure = partial(worker.model.for_speaker(adaptation).speaker_statistics, align=worker.align)
    return process(Worker(worker.model, lambda _, blocks, __: measure(squeezed(blocks))), recording)


def improve_speaker(
    worker: Worker, adaptation: "Adaptation | None", statistics: "Floats"
) -> "Adaptation":
    return worker.model.for_speaker(adaptation).improved_speaker(statistics)


def process(
    worker: Worker,
    recording: Recording,
    adaptation: "Adaptation | None" = None,
    report: Callable[[float, float | None], None] | None = None,
    stop: Stop | None = None,
) -> Outcome:
    """Do the work on one recording. An exception is returned, so that the batch can go on."""
    from wordpath.audio.file import Part, decode_audio
    from wordpath.base.arrays import SAMPLE_RATE

    span = recording.start_seconds, recording.end_seconds
    part = Part(*span, recording.channel, recording.track, worker.splits)
    name, samples = str(recording.path or "Standard input"), 0
    stop = stop or Stop()

    def blocks() -> Iterator["Floats"]:
        nonlocal samples
        try:
            with _stdin() if recording.path is None else open_input(recording.path) as file:
                for block in decode_audio(file, name, part, report):
                    stop.check()  # Not all work runs a network.
                    samples += len(block)
                    yield block
        except OSError as error:
            raise InputError(f"{name} cannot be read: {error.strerror or error}.") from None

    if recording.fault:
        return Outcome(error=InputError(recording.fault))
    with collecting_warnings() as warnings:
        try:
            with stop.heeded():
                value = worker.work(recording, blocks(), adaptation)
        except MemoryError:
            message = f"There is not enough memory for {name}. Run fewer jobs, or cut it up."
            return Outcome(error=WordpathError(message))
        except Exception as error:
            # A caller may keep the error, which must not keep the recording's audio alive.
            traceback.clear_frames(error.__traceback__)
            return Outcome(error=error)
    return Outcome(value, samples / SAMPLE_RATE, tuple(warnings))


def _stdin() -> AbstractContextManager[BinaryIO]:
    if sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a recording, or name a file.")
    return seekable_copy(sys.stdin.buffer, "Standard input")


Load = Callable[[], Worker]
Given = TypeVar("Given", bound=ModelSettings)


@dataclass(frozen=True)
class Scaling:
    """The choice of where a batch runs: on `jobs` threads of this process, or on a cluster."""

    jobs: int | None = None
    scheduler: str | None = None  # the address of a Dask scheduler

    def __post_init__(self) -> None:
        if self.jobs is not None:
            whole_number(1, MAX_JOBS).check("jobs", self.jobs)
        if self.jobs and self.scheduler:
            raise InputError("A cluster's workers decide how much runs at once. Leave --jobs out.")

    def network_threads(self, asked: int | None) -> int | None:
        """Return the acoustic model's thread count. With `jobs` or a cluster the default is 1."""
        return 1 if asked is None and (self.jobs or self.scheduler) else asked

    def applied(self, settings: Given) -> Given:
        """Return the settings for the workers, which on a cluster run in other folders."""
        settings = replace(settings, threads=self.network_threads(settings.threads))
        return settings.with_absolute_paths() if self.scheduler else settings

    def pool(self, load: Load) -> AbstractContextManager["Pool"]:
        """Return a context manager that opens the pool, whose worker is made by `load`."""
        if self.scheduler:
            return cluster_pool(load, self.scheduler)
        return local_pool(load, int(self.jobs or 1))


class Pool(NamedTuple):
    """Runs functions, passing each the loaded `Worker` as its first argument."""

    submit: Callable[..., "Future[Any]"]
    window: int  # the most calls that are submitted but not yet collected
    is_local: bool = True

    def completed(
        self, function: Callable[..., Outcome], arguments: Iterable[tuple[Any, ...]]
    ) -> Iterator[tuple[int, Outcome]]:
        """Call `function` with each tuple of arguments, and yield (index, outcome) as calls end."""
        calls, running = enumerate(arguments), dict[Future[Outcome], int]()
        while True:
            for index, each in islice(calls, self.window - len(running)):
                running[self.submit(function, *each)] = index
            if not running:
                return
            # Windows delivers Ctrl-C only between waits.
            done = wait(running, _WAIT_SECONDS, FIRST_COMPLETED).done
            for future in sorted(done, key=running.__getitem__):
                yield running.pop(future), _outcome(future)


def _outcome(future: "Future[Outcome]") -> Outcome:
    try:
        return future.result()
    except Exception as error:
        if type(error).__name__ != "KilledWorker":  # Dask may not be installed to import it.
            raise
        return Outcome(
            error=WordpathError("Each worker that took it died. Check the file, and their memory.")
        )


@contextmanager
def local_pool(load: Load, jobs: int) -> Iterator[Pool]:
    """Load the model once, and yield a pool of `jobs` threads that share it.

    Threads run in parallel because the network and the search both release the GIL.
    """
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
    """Connect to a Dask scheduler, and yield a pool that runs on its workers.

    Only the client writes outputs, so a task that Dask runs twice still has one result.
    """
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
        submit = partial(client.get_executor(pure=False).submit, _on_worker, _LoadOnce(load))
        try:
            yield Pool(submit, _CLUSTER_WINDOW, is_local=False)
        except CancelledError:
            raise WordpathError(
                f"The scheduler at {address} went away. With --output-dir, a rerun does the rest."
            ) from None


@dataclass(frozen=True)
class _LoadOnce:
    """A loader whose pickled copies compare equal, so that each worker process runs it once."""

    load: Load = field(compare=False)
    identity: uuid.UUID = field(default_factory=uuid.uuid4)


@lru_cache(maxsize=2)
def _loaded(loader: _LoadOnce) -> Worker:
    with task("Loading the model"):
        return loader.load()


def _on_worker(loader: _LoadOnce, function: Callable[..., Any], *arguments: Any) -> Any:
    with _LOADING:
        worker = _loaded(loader)
    value = function(worker, *arguments)
    if isinstance(value, Outcome) and not isinstance(value.error, WordpathError | None):
        # Pickling would drop the traceback, and some exceptions cannot be pickled at all.
        remote = "".join(traceback.format_exception(value.error)).rstrip()
        return Outcome(error=RuntimeError(f"A worker raised this exception:\n{remote}"))
    return value
