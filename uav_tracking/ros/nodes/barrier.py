"""Gather the parts of each step from several sources, and never wait past a deadline."""

import collections
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

MAX_LEAD = 100
"""A part more steps ahead than this is off the timeline, like one from the past."""
RECENT_STEPS = 5
"""By default, a part at most this many steps late shows that its source is alive."""
FIRST_STEP_GRACE = 8
"""Step 0 gets this many deadlines, as every node runs its code for the first time."""
MAX_OVERSLEEP = 0.2
"""A receiver that oversleeps a deadline by this share of it gets as long to read its queues, lest
it blame a source for its own delay."""


class StepParts(NamedTuple):
    step: int
    parts: dict[str, Any]
    rewound: bool  # Time went back before this step, so all that is known is void.


@dataclasses.dataclass
class _Open:
    since: float
    parts: dict[str, Any]
    extra: float = 0.0  # Time given beyond the deadline.


class Barrier:
    """Steps come out in order, each once. Times are those of the receiver's own clock.

    A source that misses a deadline is `silent`, and is not waited for until it is heard again.
    Parts off the timeline are dropped, unless they span two steps and the timeline has been
    quiet for `patience`: then time has jumped, and they are the new timeline.
    """

    def __init__(
        self, sources: Iterable[str], deadline: float, patience: float, recent: int = RECENT_STEPS
    ) -> None:
        self._sources = set(sources)
        self._deadline, self._patience, self._recent = deadline, patience, recent
        self._open: dict[int, _Open] = {}
        self._strays: dict[int, dict[str, Any]] = {}
        self._closed: int | None = None
        self._last_heard = -math.inf
        self._rewound = False
        self.silent: set[str] = set()
        self.dropped: collections.Counter[str] = collections.Counter()

    def expect(self, sources: Iterable[str]) -> None:
        """Change who takes part. Newcomers are waited for once they have been heard."""
        sources = set(sources)
        self.silent = (self.silent & sources) | (sources - self._sources)
        self._sources = sources

    def expect_jump(self) -> None:
        """The timeline has ended, so the next one need not wait out the patience."""
        self._last_heard = -math.inf

    def put(self, source: str, step: int, part: Any, now: float) -> None:
        closed = self._closed
        if closed is None or closed - self._recent < step <= closed + MAX_LEAD:
            self.silent.discard(source)
        if closed is not None and not closed < step <= closed + MAX_LEAD:
            self.dropped["late" if step <= closed else "early"] += 1
            _bounded(self._strays, step, dict).setdefault(source, part)
            return
        self._last_heard = now
        self._strays.clear()
        parts = _bounded(self._open, step, lambda: _Open(now, {})).parts
        if source in parts:
            self.dropped["duplicate"] += 1
        parts.setdefault(source, part)

    def due(self) -> float:
        """When `take` may next have something to do, if no part arrives before."""
        if self._open:
            step = min(self._open)
            entry = self._open[step]
            wait = self._deadline * (FIRST_STEP_GRACE if step == 0 else 1) + entry.extra
            skips = self._closed is not None and step > self._closed + 1
            # One source alone does not get to skip steps that the others may yet send.
            return entry.since + wait + self._patience * (skips and len(entry.parts) == 1)
        return self._last_heard + self._patience if len(self._strays) > 1 else math.inf

    def take(
        self, now: float, ready: Callable[[int], bool] = lambda _: True
    ) -> Iterator[StepParts]:
        """The steps that are overdue, or else complete and `ready`."""
        if not self._open and now >= self.due():
            self._jump(now)
        while self._open:
            step = min(self._open)
            entry = self._open[step]
            if not entry.extra and now > self.due() + MAX_OVERSLEEP * self._deadline:
                entry.extra = now - self.due() + MAX_OVERSLEEP * self._deadline
            if now < self.due() and not (self._complete(entry) and ready(step)):
                return
            del self._open[step]
            self._closed, rewound, self._rewound = step, self._rewound, False
            for later, other in list(self._open.items()):
                if other.since < entry.since - self._deadline:  # It came before its time.
                    self.dropped["early"] += len(self._open.pop(later).parts)
            heard = set(entry.parts).union(*(other.parts for other in self._open.values()))
            self.silent |= self._sources - heard
            yield StepParts(step, entry.parts, rewound)

    def _complete(self, entry: _Open) -> bool:
        enough = len(entry.parts) >= len(self._sources) - len(self.silent)
        return enough and self._sources - self.silent <= entry.parts.keys()

    def _jump(self, now: float) -> None:
        latest = next(reversed(self._strays))
        steps = [step for step in self._strays if abs(step - latest) <= MAX_LEAD]
        if len(steps) > 1 and self._closed is not None:
            self._rewound = latest <= self._closed
            self._open = {step: _Open(now, self._strays[step]) for step in steps}
            self._closed, self._last_heard, self.silent = min(steps) - 1, now, set()
            kept = sum(len(entry.parts) for entry in self._open.values())
            self.dropped["late" if self._rewound else "early"] -= kept
        self._strays = {}


def _bounded(steps: dict[int, Any], step: int, new: Callable[[], Any]) -> Any:
    if step not in steps:
        if len(steps) >= MAX_LEAD:
            del steps[next(iter(steps))]
        steps[step] = new()
    return steps[step]
