"""Cutting a recording into utterances, and going on from where an earlier run was stopped."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.utterance import Utterance
from wordpath.result import Result
from wordpath.stream.endpoints import EndpointRule, Endpoints
from wordpath.stream.finishing import Chain, Final
from wordpath.stream.passes import Finals
from wordpath.stream.progress import Cut, Progress, Step
from wordpath.stream.utterances import Pace, Utterances

_PACE = Pace(voice_threshold=0.1, lead_seconds=1.0, tail_seconds=1.0)
# The longer an utterance has grown, the shorter the pause that ends it.
_FREE_SPEECH = Endpoints(
    (EndpointRule(2.0), EndpointRule(0.3, math.inf, 12.0), EndpointRule(0.1, math.inf, 20.0)), 30.0
)
# A grammar's sentence cannot continue across a cut, so a short pause ends only a complete one.
_COMMANDS = Endpoints((EndpointRule(2.0), EndpointRule(1.0, max_final_cost=2.0)), 60.0)
_NOTHING = np.empty((0, 0), np.float32)


class RecordingUtterances(Utterances):
    """The utterances of one channel of a recording. They add their steps to any `progress`."""

    def __init__(
        self, finals: Finals, finishing: Chain, setup: SearchSetup, progress: Progress | None
    ) -> None:
        endpoints = _COMMANDS if setup.graph.is_closed_grammar else _FREE_SPEECH
        super().__init__(finals, setup, endpoints, _PACE, finishing)
        self._progress, self._channel = progress, progress.next_channel() if progress else 0
        steps = progress.steps if progress else ()
        self._earlier = deque(step for step in steps if step.channel == self._channel)
        self._repeated: list[Utterance] = []  # These are of the first of the earlier steps.
        self._cuts: list[Cut] = []  # These are in no step yet.
        self._is_over = False

    def finals(self, blocks: Iterable[Floats]) -> Iterator[Result]:
        """Decode a whole recording, and yield each final as soon as it is ready."""
        for block in blocks:
            yield from self.accept(block)
        yield from self.finish()

    def finish(self) -> list[Result]:
        results, self._is_over = list[Result](), True
        while self._earlier:  # On another machine the detector may have heard less.
            results += self._repeat_cut(self._done if self.start is None else self.start)
        return results + super().finish()

    def _check_endpoint(self, start: int) -> list[Result]:
        if not self._earlier:
            return super()._check_endpoint(start)
        is_due = self._now >= self._earlier[0].cuts[len(self._repeated)].now
        return self._repeat_cut(start) if is_due else []

    def _repeat_cut(self, start: int) -> list[Result]:
        """End an utterance as the earlier run did. After the last of a step, return its finals."""
        step = self._earlier[0]
        cut = step.cuts[len(self._repeated)]
        heard = _NOTHING.ravel() if self.start is None else self.speech(start).samples
        samples = heard[: cut.size].copy()
        self._finals.commit(samples, Result("", []))
        self._finals.recall(cut.memory)
        self._done = min(cut.end, self._now)
        self.start = self._done if cut.goes_on else None
        self._repeated.append(Utterance(samples, start / SAMPLE_RATE, [], _NOTHING, _NOTHING, 0, 0))
        if len(self._repeated) < len(step.cuts):
            return []
        (first, *rest), self._repeated = self._repeated, []
        self._finishing.recall(self._earlier.popleft().memories)
        finals = [
            Final(result, [first._replace(written=written), *rest])
            for result, written in zip(step.results, step.written, strict=True)
        ]
        return self._finishing.share(finals, self._setup)

    def _finished(self, end: int, result: Result, utterance: Utterance) -> list[Result]:
        finals = self._finishing.own(result, utterance, self._setup)
        if self._progress:
            start, goes_on = round(utterance.start_seconds * SAMPLE_RATE), self.start is not None
            memory = self._finals.memory()
            self._cuts.append(Cut(self._now, start, end, len(utterance.samples), goes_on, memory))
            if finals:
                self._add_step(self._progress, finals)
        return self._finishing.share(finals, self._setup)

    def _add_step(self, progress: Progress, finals: list[Final]) -> None:
        """An utterance that a finisher still holds is in no step yet, so a rerun decodes it."""
        held_since = self._finishing.held_since_seconds
        count = sum(cut.start / SAMPLE_RATE < held_since for cut in self._cuts)
        cuts, self._cuts = self._cuts[:count], self._cuts[count:]
        results, written = [x.result for x in finals], [list(x.written) for x in finals]
        step = Step(self._channel, cuts, results, written, self._finishing.memories())
        can_resume = self._finals.can_resume and not self._setup.options.needs_lattice
        progress.add(step, can_resume and not self._is_over)
