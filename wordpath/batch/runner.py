"""Running a job on the recordings of a batch. A recording that fails does not stop the others."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

from wordpath.base.errors import InputError, WordpathError
from wordpath.base.progress import task
from wordpath.base.stopping import Stop
from wordpath.batch.pools import (
    Job,
    Outcome,
    Pool,
    Scaling,
    adaptation_passes,
    improve_speaker,
    measure_speaker,
    process,
)
from wordpath.batch.sources.recording import Recording

if TYPE_CHECKING:
    from wordpath.base.arrays import Floats
    from wordpath.models.interfaces import Adaptation

Outcomes = Iterator[tuple[Recording, Outcome]]
Observer = Callable[[Recording, Outcome], None]


class Batch(ExitStack):
    """Runs a job on recordings. Leaving it as a context manager stops the work that remains.

    Each observer is shown every outcome, on the thread that iterates, before it is yielded. If
    one raises a WordpathError, the later ones are shown that as the recording's error.
    """

    def __init__(
        self,
        recordings: list[Recording],
        job: Job,
        scaling: Scaling,
        observers: Sequence[Observer] = (),
    ) -> None:
        super().__init__()
        if scaling.scheduler and any(recording.path is None for recording in recordings):
            raise InputError("A cluster's workers cannot read standard input. Name a file.")
        self._recordings, self._job, self._scaling = recordings, job, scaling
        self._observers = observers
        self._has_ended = Stop()

    def outcomes(self, wanted: list[Recording] | None = None, in_order: bool = True) -> Outcomes:
        """Yield the outcome of every recording, or of those `wanted`.

        A local model is loaded before this returns, so that iterating times only the decoding.
        """
        wanted = self._recordings if wanted is None else wanted
        if not wanted:
            return iter(())
        pool = self.enter_context(self._scaling.pool(self._job.load))
        self.callback(self._has_ended.set)  # Ctrl-C then need not wait for long recordings.
        return self._outcomes(pool, wanted, in_order)

    def successes(self, wanted: list[Recording] | None = None, in_order: bool = True) -> Outcomes:
        """Yield the outcomes that have no error. Only the observers see the failures."""
        return (pair for pair in self.outcomes(wanted, in_order) if pair[1].error is None)

    def _outcomes(self, pool: Pool, wanted: list[Recording], in_order: bool) -> Outcomes:
        speakers, count = self._speakers(pool, wanted), len(wanted)
        subject = wanted[0].label if count == 1 else f"{count} files"
        with task(f"{self._job.verb} {subject}") as report:
            done = 0

            def report_share(seconds: float, duration: float | None) -> None:
                if pool.window == 1:
                    report(done + (min(seconds / duration, 1) if duration else 0), count)

            completed = pool.completed(
                partial(process, report=report_share, stop=self._has_ended)
                if pool.is_local
                else process,
                ((_for(pool, x), speakers.get(x.speaker)) for x in wanted),
            )
            for index, outcome in _in_order(completed) if in_order else completed:
                report(done := done + 1, count)
                yield wanted[index], self._observed(wanted[index], outcome)

    def _observed(self, recording: Recording, outcome: Outcome) -> Outcome:
        for observe in self._observers:
            try:
                observe(recording, outcome)
            except WordpathError as error:
                outcome = outcome._replace(value=None, error=error)
        return outcome

    def _speakers(self, pool: Pool, wanted: list[Recording]) -> dict[str | None, "Adaptation"]:
        """Return what is known of each wanted speaker, if the model adapts to speakers.

        It comes from all of a speaker's recordings, including those that are done already.
        """
        names = {recording.speaker for recording in wanted if recording.speaker}
        spoken = [x for x in self._recordings if x.speaker in names and x.path]
        spoken.sort(key=lambda x: x.speaker or "")  # one speaker's totals are held at a time
        speakers: dict[str | None, Adaptation] = {}
        for _ in range(pool.submit(adaptation_passes).result() if names else 0):
            speakers = speakers | {
                name: pool.submit(improve_speaker, speakers.get(name), total).result()
                for name, total in _speaker_totals(pool, spoken, speakers)
            }
        return speakers


def _speaker_totals(
    pool: Pool, spoken: list[Recording], speakers: dict[str | None, "Adaptation"]
) -> Iterator[tuple[str | None, "Floats"]]:
    """Go once over recordings that are sorted by speaker, and yield each one's statistics."""
    calls = ((_for(pool, x), speakers.get(x.speaker)) for x in spoken)
    measured = _in_order(pool.completed(measure_speaker, calls))
    with task("Measuring each speaker") as report:
        for name, own in groupby(measured, lambda pair: spoken[pair[0]].speaker):
            total = None
            for index, outcome in own:
                report(index, len(spoken))
                if outcome.error is None:  # an error is reported when the recording is decoded
                    total = outcome.value if total is None else total + outcome.value
            if total is not None:
                yield name, total


def _for(pool: Pool, recording: Recording) -> Recording:
    """Make the recording's path absolute for a cluster, whose workers run in other folders."""
    if pool.is_local or recording.path is None:
        return recording
    return recording._replace(path=recording.path.absolute())


def _in_order(completed: Iterator[tuple[int, Outcome]]) -> Iterator[tuple[int, Outcome]]:
    """Yield outcomes in the order of their indices, holding back those that arrive early."""
    early: dict[int, Outcome] = {}
    following = 0
    for index, outcome in completed:
        early[index] = outcome
        while following in early:
            yield following, early.pop(following)
            following += 1
