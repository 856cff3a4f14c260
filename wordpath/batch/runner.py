"""Working through recordings. A bad one costs only itself."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING

import typer

from wordpath.base.errors import InputError
from wordpath.base.files import open_input
from wordpath.base.progress import task
from wordpath.batch.pools import Load, Pool, cluster_pool, local_pool
from wordpath.batch.sources.recording import Recording
from wordpath.batch.work import Outcome, adapts_to_speakers, measure_speaker, process
from wordpath.cli import console
from wordpath.cli.options import Scaling

if TYPE_CHECKING:
    from wordpath.base.arrays import Floats

_MOST_NAMED = 20


class Batch(ExitStack):
    """On leaving it, the recordings that failed are named, and the command exits with status 1."""

    def __init__(
        self, recordings: list[Recording], verb: str, load: Load, scaling: Scaling
    ) -> None:
        super().__init__()
        first = recordings[0]
        if len(recordings) == 1 and first.path and not (first.fault or scaling.scheduler):
            open_input(first.path).close()  # a mistyped name should not cost a download
        if scaling.scheduler and any(recording.path is None for recording in recordings):
            raise InputError("A cluster's workers cannot read standard input. Name a file.")
        self._recordings, self._verb, self._load, self._scaling = recordings, verb, load, scaling
        self._failed: list[str] = []
        self._has_ended = threading.Event()
        self.push(self._report_failures)

    def results(
        self, wanted: list[Recording] | None = None, in_order: bool = True
    ) -> Iterator[tuple[Recording, Outcome]]:
        """Of all the recordings, or of those `wanted`. The pool is made at once."""
        wanted = self._recordings if wanted is None else wanted
        if not wanted:
            return iter(())
        address, jobs = self._scaling.scheduler, self._scaling.jobs or 1
        pool = self.enter_context(
            cluster_pool(self._load, address) if address else local_pool(self._load, jobs)
        )
        self.callback(self._has_ended.set)  # so that Ctrl-C need not wait for long recordings
        return self._results(pool, wanted, in_order)

    def _results(
        self, pool: Pool, wanted: list[Recording], in_order: bool
    ) -> Iterator[tuple[Recording, Outcome]]:
        statistics, count = self._speakers(pool, wanted), len(wanted)
        with task(f"{self._verb} {wanted[0].label if count == 1 else f'{count} files'}") as report:
            done = 0

            def report_share(seconds: float, duration: float | None) -> None:
                if self._has_ended.is_set():
                    raise CancelledError
                if pool.window == 1:
                    report(done + (min(seconds / duration, 1) if duration else 0), count)

            completed = pool.completed(
                partial(process, report=report_share if pool.is_local else None),
                ((_for(pool, x), statistics.get(x.speaker)) for x in wanted),
            )
            for index, outcome in _in_order(completed) if in_order else completed:
                report(done := done + 1, count)
                if self._passed(wanted[index], outcome):
                    yield wanted[index], outcome

    def _passed(self, recording: Recording, outcome: Outcome) -> bool:
        def say(show: Callable[[str], None], message: str) -> None:
            is_named = not recording.key and str(recording.path or "Standard input") in message
            show(message if is_named else f"{recording.label}: {message}")

        for message in outcome.warnings:
            say(console.warn, message)
        if outcome.error is not None:
            say(console.error, outcome.error)
            self._failed.append(recording.label)
        return outcome.error is None

    def _speakers(self, pool: Pool, wanted: list[Recording]) -> dict[str | None, "Floats"]:
        """Their statistics, over their recordings that are done already too."""
        speakers = {recording.speaker for recording in wanted if recording.speaker}
        if not (speakers and pool.submit(adapts_to_speakers).result()):
            return {}
        spoken = [x for x in self._recordings if x.speaker in speakers and x.path]
        totals: dict[str | None, Floats] = {}
        with task("Measuring each speaker") as report:
            measured = pool.completed(measure_speaker, ((_for(pool, x),) for x in spoken))
            for index, outcome in _in_order(measured):
                report(index, len(spoken))
                if outcome.error is None:  # it is reported when its turn comes
                    speaker = spoken[index].speaker
                    totals[speaker] = totals.get(speaker, 0) + outcome.value
        return totals

    def _report_failures(self, kind: type[BaseException] | None, *_: object) -> None:
        if (failed := self._failed) and kind is None:
            if len(self._recordings) > 1:
                names = ", ".join(failed[:_MOST_NAMED]) + ", ..." * (len(failed) > _MOST_NAMED)
                console.error(f"{len(failed)} of {len(self._recordings)} files failed: {names}")
            raise typer.Exit(1)


def _for(pool: Pool, recording: Recording) -> Recording:
    """A cluster's workers have working folders of their own."""
    if pool.is_local or recording.path is None:
        return recording
    return recording._replace(path=recording.path.absolute())


def _in_order(completed: Iterator[tuple[int, Outcome]]) -> Iterator[tuple[int, Outcome]]:
    early: dict[int, Outcome] = {}
    following = 0
    for index, outcome in completed:
        early[index] = outcome
        while following in early:
            yield following, early.pop(following)
            following += 1
