"""One run of a swarm, as a ground station hears it.

Packets that need a shared config do not say which run they are of. So a run is told by its clock:
its steps advance with the station's own time.
"""

import collections
import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from uav_tracking.config.settings import RadioSettings
from uav_tracking.link.frames import Framing
from uav_tracking.link.packet import Packet
from uav_tracking.link.receiver import KEPT_STEPS, MAX_BEHIND, OldError
from uav_tracking.pipeline.ground import Ground
from uav_tracking.pipeline.hearing import ENOUGH_PACKETS, MAX_LAG, SILENCE, GroundStep, Receipt

PATIENCE = 0.5
"""In s: how long a step waits for a leader's packet. A later one is still fused."""
QUIET_TIME = 1.2
"""In s. A leader with the least rate sends nothing for a second at a time."""
MAX_KEPT = 8192
"""How many frames are kept, to know a repeat by or until their run has its place."""


@dataclasses.dataclass
class HeardFrame:
    """A frame that has come, and what was made of it."""

    frame: bytes
    packet: Packet
    receipt: Receipt
    is_copy: bool  # Whether the same bytes have been accepted.
    verdict: str = ""

    @property
    def is_blank(self) -> bool:
        return not (self.packet.reports or self.packet.scans or self.packet.ended)


class Mark(NamedTuple):
    """A step, and when its packet came."""

    step: int
    time: float


@dataclasses.dataclass
class Leader:
    """When and from where a run has last heard one of its leaders."""

    newest: Mark
    source: str  # Of its newest packet.
    streak: int = 0  # Packets in a row from that source.
    sources: set[str] = dataclasses.field(default_factory=set)  # That bring copies of its packets.


class SwarmRun:
    """It follows the run's clock, and holds each packet until its step is due."""

    def __init__(self, settings: RadioSettings, framing: Framing, first: Mark) -> None:
        self._ground = Ground(settings, max_delay=KEPT_STEPS, strict=True)
        self.receiver, self._period = self._ground.receiver, settings.step_period
        self.receiver.framing = framing
        self.first = self.newest = first
        self.leaders: dict[int, Leader] = {}
        # The times at which `newest` last moved.
        self._advances = collections.deque([first.time], maxlen=ENOUGH_PACKETS)
        self._pending: list[tuple[float, Packet]] = []
        self._open = range(0)  # The latest steps in a row that have come out.

    def is_silent(self, now: float) -> bool:
        return now >= self.newest.time + SILENCE + 2 * self._period

    def went_on(self, since: float, least: float = 1.0) -> bool:
        """Whether it has advanced after that time, for `least` s and by more than a few strays."""
        is_enough = len(self._advances) == ENOUGH_PACKETS
        return is_enough and self._advances[0] > since and self._advances[-1] > since + least

    def lag(self, mark: Mark) -> float:
        """How much later than this run's clock says a step came, in s."""
        return mark.time - self.newest.time - (mark.step - self.newest.step) * self._period

    def expects(self, packet: Packet, receipt: Receipt, is_copy: bool) -> bool:
        """Whether a placed packet is a new one of this run. A copy is like one heard before."""
        peer, leader = self.receiver.peers[packet.leader], self.leaders.get(packet.leader)
        if leader:
            epoch = packet.sync.epoch if packet.sync else peer.epoch
            oldest = peer.newest - min(MAX_BEHIND + self.receiver.units.window, KEPT_STEPS - 1)
            if packet.step in peer.steps or packet.step < oldest or epoch < peer.epoch:
                return False
            if self.receiver.units.signed and epoch == peer.epoch:
                return True
            is_steady = leader.streak >= ENOUGH_PACKETS
            is_steady &= receipt.time < leader.newest.time + QUIET_TIME
            is_stranger = receipt.source != leader.source and receipt.source not in leader.sources
            if is_steady and is_stranger and not is_copy:
                return False
            if packet.previous == peer.newest:  # Its clock may have been paused.
                return True
        # A simulation may run at another pace than its steps' own.
        steps, paces = self.newest.step - self.first.step, [self._period]
        if steps >= ENOUGH_PACKETS:
            paces.append((self.newest.time - self.first.time) / steps)
        return any(
            -PATIENCE - MAX_BEHIND * pace
            <= receipt.time - mark.time - (packet.step - mark.step) * pace
            <= SILENCE + 2 * pace
            for mark in (self.newest, *([leader.newest] if leader else ()))
            for pace in paces
        )

    def note(self, packet: Packet, receipt: Receipt) -> bool:
        """Follow its clock by a placed packet. False if the packet is old."""
        with contextlib.suppress(OldError):
            self.receiver.noted(packet)
            mark = Mark(packet.step, receipt.time)
            leader = self.leaders.setdefault(packet.leader, Leader(mark, receipt.source))
            if mark.step >= leader.newest.step:
                leader.streak = leader.streak + 1 if receipt.source == leader.source else 1
                leader.newest, leader.source = mark, receipt.source
            if mark.step > self.newest.step:
                self.newest = mark
                self._advances.append(mark.time)
            return True
        return False

    def queue(self, packet: Packet, now: float) -> bool:
        """Keep a noted packet for its step. False if that is too long past to be filtered again."""
        self._pending.append((now, packet))
        done = self._open
        return not done or packet.step >= max(done.start, done.stop - KEPT_STEPS)

    def steps(self, now: float) -> Iterator[GroundStep]:
        """Those that every leader has had its say on, or that have waited long enough."""
        while True:
            following = self._open.stop
            ahead = [(at, each.step) for at, each in self._pending if each.step >= following]
            if not ahead:
                return
            first = min(step for _, step in ahead)
            skips = not self._open or first - following >= KEPT_STEPS
            step, leaders = first if skips else following, self._living(first)
            is_overdue = now >= ahead[0][0] + PATIENCE or ahead[-1][1] > step + KEPT_STEPS // 2
            if not is_overdue and not all(self._has_spoken(leader, step) for leader in leaders):
                return
            packets = [packet for _, packet in self._pending if packet.step <= step]
            self._pending = [each for each in self._pending if each[1].step > step]
            self._open = range(step if skips else self._open.start, step + 1)
            yield self._ground.step(step, packets, sorted({*leaders, *self._lagging(now)}))

    def _living(self, step: int) -> list[int]:
        oldest = step - 2 * self.receiver.units.window - MAX_BEHIND
        return [i for i, peer in enumerate(self.receiver.peers) if peer.newest >= oldest]

    def _lagging(self, now: float) -> list[int]:
        """A leader with a slow radio is not waited for, but its tracks are still its own."""
        now = self.newest.time if now == math.inf else now
        return [
            index
            for index, leader in self.leaders.items()
            if now < leader.newest.time + QUIET_TIME and self.lag(leader.newest) > SILENCE
        ]

    def _has_spoken(self, leader: int, step: int) -> bool:
        """Whether its packet of that step has come, was never sent, or seems to be lost."""
        return self.receiver.peers[leader].newest >= step + MAX_BEHIND or any(
            each.leader == leader and each.previous < step <= each.step for _, each in self._pending
        )


class TrialRun(SwarmRun):
    """A run that is not shown, because it may be only strays or repeats."""

    def __init__(self, settings: RadioSettings, framing: Framing, first: Mark) -> None:
        super().__init__(settings, framing, first)
        self.entries: collections.deque[HeardFrame] = collections.deque(maxlen=MAX_KEPT)

    @property
    def is_copy(self) -> bool:
        """Whether most of its latest packets had been heard before."""
        copies = [each.is_copy for each in self._latest()]
        return 2 * sum(copies) > len(copies)

    @property
    def is_repeating(self) -> bool:
        """A simulation that is run again sends the same bytes too, but all, and from its start."""
        if not self.is_copy:
            return False
        covered = {each.packet.step: 1 + each.packet.quiet for each in self._latest()}
        is_scattered = 2 * sum(covered.values()) <= max(covered) - min(covered)
        return is_scattered or self.first.step > self.receiver.units.refresh_steps

    @property
    def has_lasted(self) -> bool:
        span = (self.newest.step - self.first.step) * self._period
        return len(self.entries) >= ENOUGH_PACKETS and span >= (MAX_LAG if self.is_repeating else 1)

    def find(self, frame: bytes) -> HeardFrame | None:
        return next((each for each in self._latest() if each.frame == frame), None)

    def is_part_of(self, run: SwarmRun, now: float) -> bool:
        """Whether it is only other leaders of that run, or that run after a leap."""
        lag, began = run.lag(self.newest), self.first.time
        if run.went_on(began):
            heard = {index for index, each in run.leaders.items() if each.newest.time > began}
            return abs(lag) <= MAX_LAG and not heard & self.leaders.keys()
        is_ahead = self.first.step > run.newest.step and -MAX_LAG <= lag < 0
        return is_ahead and run.newest.time <= began < now - PATIENCE

    def _latest(self) -> Iterator[HeardFrame]:
        return itertools.islice(reversed(self.entries), KEPT_STEPS // 2)
