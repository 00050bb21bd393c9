"""Put the messages that a listener hears, live or from a bag, back together into steps."""

import collections
import dataclasses
from collections.abc import Collection, Iterator
from typing import Any

from uav_tracking.config.parameters import Config
from uav_tracking.messages import memory, topics, wire
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.tracking.tracks import NONE_SEEN, Searched

TRUTH, TRACKS, UPLINK, SCAN, POSE, SIZE = "truth", "tracks", "uplink", "scan", "pose", "size"
LAST_SEEN, SEARCHED = "last_seen", "searched"
StreamKey = tuple[str, int]  # One of the kinds above, and the index of its UAV or leader.

WINDOW = 64
"""How many steps one topic may lag behind the others."""
_STAMPED = {POSE: wire.read_pose, LAST_SEEN: memory.read_last_seen, SEARCHED: memory.read_searched}


def streams(config: Config, kinds: Collection[str] | None = None) -> dict[str, StreamKey]:
    """By topic, the streams of these `kinds` that a run has; by default all."""
    leaders = range(config.num_leaders)
    every = {topics.TARGETS: (TRUTH, 0), topics.TRACKS: (TRACKS, 0)}
    every |= {topics.uplink(i): (UPLINK, i) for i in leaders}
    if config.ends_tracks:
        every[topics.LAST_SEEN] = LAST_SEEN, 0
    if config.associates:
        every |= {topics.searched(i): (SEARCHED, i) for i in leaders}
    for uav in range(config.num_uavs):
        every |= {topics.radar(uav): (SCAN, uav), topics.pose(uav, config): (POSE, uav)}
    return {topic: each for topic, each in every.items() if kinds is None or each[0] in kinds}


def read_part(message: Any, stream: StreamKey, config: Config) -> tuple[int, Any]:
    """A message's step and content, or ValueError. A cloud comes as bytes."""
    kind, index = stream
    if kind in _STAMPED:
        return _STAMPED[kind](message, config)
    part: Any
    if kind in (TRUTH, TRACKS):
        part = (wire.read_truth if kind == TRUTH else wire.read_tracks)(message, config)
    else:
        part = (wire.read_scan if kind == SCAN else wire.read_uplink)(message, index, config)[0]
    return part.step, part


@dataclasses.dataclass
class AssembledStep:
    number: int
    parts: dict[StreamKey, Any] = dataclasses.field(default_factory=dict)
    rewound: bool = False  # Time went back before this step.
    grids: tuple[Searched, ...] = ()  # The latest of each leader, which sends few.

    def each(self, kind: str) -> dict[int, Any]:
        """The parts of one kind, by UAV or leader."""
        return {key[1]: self.parts[key] for key in sorted(self.parts) if key[0] == kind}

    @property
    def outcome(self) -> Outcome | None:
        if (TRACKS, 0) not in self.parts:
            return None
        seen, uplinks = self.parts.get((LAST_SEEN, 0), NONE_SEEN), list(self.each(UPLINK).values())
        tracks = dataclasses.replace(self.parts[TRACKS, 0], last_seen=seen)
        truth = self.parts.get((TRUTH, 0))
        return Outcome(tracks, truth, uplinks, self.grids, poses=self.each(POSE))


class Assembler:
    """Steps come out in order, each once.

    An `eager` assembler lets a step go as soon as it has the tracks and what they were made from.
    Otherwise every step waits out the window, so that nothing of it is left behind.
    """

    def __init__(self, eager: bool, remembers: bool = False) -> None:
        """`remembers` says that the tracks of each step come with last-seen targets."""
        self._eager, self._remembers = eager, remembers
        self._grids: dict[int, Searched] = {}
        self._pending: dict[int, AssembledStep] = {}
        self._strays: collections.deque[tuple[StreamKey, int, Any]] = collections.deque(maxlen=1000)
        self._clock: StreamKey | None = None
        self._newest = self._done = self._tracked = -1
        self._backward: int | None = None
        self._rewound = False

    def add(self, stream: StreamKey, step: int, part: Any) -> Iterator[AssembledStep]:
        """Take one message. Yields the steps that are finished."""
        if stream[0] == TRUTH or (stream[0] == TRACKS and self._clock is None):
            self._clock = stream
        if stream == self._clock:
            yield from self._follow_clock(step)
        if stream[0] == TRACKS:
            self._tracked = step
        if stream[0] == SEARCHED and step <= self._done:  # It is large, and may come late.
            self._grids[stream[1]] = part
        repeated = step in self._pending and stream in self._pending[step].parts
        if repeated or step <= self._done or self._backward is not None:
            self._strays.append((stream, step, part))
        if step > self._done:
            self._put(stream, step, part)
        while self._pending and self._is_finished(self._pending[min(self._pending)]):
            yield self._pop()

    def flush(self) -> Iterator[AssembledStep]:
        while self._pending:
            yield self._pop()

    def _put(self, stream: StreamKey, step: int, part: Any) -> None:
        self._pending.setdefault(step, AssembledStep(step)).parts.setdefault(stream, part)

    def _follow_clock(self, step: int) -> Iterator[AssembledStep]:
        """Time has gone back when two old steps come in a row. One alone is a late message."""
        first, self._backward = self._backward, None
        if step > self._newest:
            self._newest = step
            self._strays.clear()
        elif first is None or not first < step <= first + WINDOW:
            self._backward = step
        else:
            yield from self.flush()
            self._newest, self._done, self._tracked, self._rewound = step, first - 1, -1, True
            for stream, number, part in self._strays:
                if first <= number <= step + WINDOW:
                    self._put(stream, number, part)

    def _is_finished(self, step: AssembledStep) -> bool:
        if step.number < self._newest - WINDOW or len(self._pending) > 2 * WINDOW:
            return True
        if not self._eager:
            return False
        if (tracks := step.parts.get((TRACKS, 0))) is None:
            return step.number < self._tracked <= self._newest
        awaits_memory = self._remembers and (LAST_SEEN, 0) not in step.parts
        if awaits_memory and self._tracked <= step.number + 1:
            return False
        scored = (TRUTH, 0) in step.parts or step.number < self._newest
        return scored and all((UPLINK, leader) in step.parts for leader in tracks.leaders)

    def _pop(self) -> AssembledStep:
        step = self._pending.pop(min(self._pending))
        self._done, step.rewound, self._rewound = step.number, self._rewound, False
        self._grids = ({} if step.rewound else self._grids) | step.each(SEARCHED)
        step.grids = tuple(self._grids.values())
        return step
