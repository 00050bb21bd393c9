"""The ground station: a control unit that has only frames to tell it the time."""

import collections
import contextlib
from collections.abc import Iterator

from uav_tracking.config.settings import RadioSettings
from uav_tracking.link.packet import MismatchError, Packet
from uav_tracking.link.receiver import BEHIND, MEMORY, OldError
from uav_tracking.pipeline.ground import Ground
from uav_tracking.tracking.tracks import Tracks, Uplink

PATIENCE = 0.5
"""In s: how long a step waits for a leader's packet. A later one is still fused."""
SILENCE = 2.0
"""In s. After this long with nothing new, a packet from the past is taken to begin a new run."""


class Station:
    """Steps come out in order, each once. Times are those of the station's own clock."""

    def __init__(self, settings: RadioSettings, key: bytes | None) -> None:
        self._settings, self._key, self._heard = settings, key, 0.0
        self.counts: collections.Counter[str] = collections.Counter()
        """Frames that were accepted, damaged, repeated or mismatched."""
        self.mismatch = ""
        self._begin(self._new_ground())

    def _new_ground(self) -> Ground:
        return Ground(self._settings, self._key, max_delay=MEMORY // 2, strict=True)

    def _begin(self, ground: Ground) -> None:
        self._ground, self._receiver, self._step = ground, ground.receiver, -1
        self._pending: list[tuple[float, Packet]] = []

    def hear(self, frame: bytes, now: float) -> None:
        try:
            packets = self._admit(frame, now)
        except MismatchError as error:
            self.counts["mismatched"] += 1
            self.mismatch = str(error)
        except ValueError as error:
            self.counts["repeated" if isinstance(error, OldError) else "damaged"] += 1
        else:
            self.counts["accepted"] += len(packets)
            self.counts["damaged"] -= len(packets) - 1  # They had only lacked their step.
            self._pending += [(now, packet) for packet in packets]
            self._heard = now

    def steps(self, now: float) -> Iterator[tuple[Tracks, list[Uplink]]]:
        """Those that every leader has had its say on, or that have waited long enough."""
        while ahead := [(at, each.step) for at, each in self._pending if each.step > self._step]:
            first = min(step for _, step in ahead)
            step = first if self._step < 0 or first - self._step > MEMORY else self._step + 1
            leaders = self._living(first)
            is_overdue = now >= ahead[0][0] + PATIENCE or ahead[-1][1] > step + MEMORY // 2
            if not is_overdue and not all(self._has_spoken(leader, step) for leader in leaders):
                return
            packets = [packet for _, packet in self._pending if packet.step <= step]
            self._pending = [each for each in self._pending if each[1].step > step]
            self._step = step
            yield self._ground.step(step, packets, leaders)

    def _admit(self, frame: bytes, now: float) -> list[Packet]:
        try:
            return self._receiver.admit(frame)
        except OldError:
            # A signed run is new if its epoch is later. Otherwise only a silence can tell.
            if self._key or now >= self._heard + SILENCE + 2 * self._settings.step_period:
                fresh = self._new_ground()
                for new, old in zip(fresh.receiver.peers, self._receiver.peers, strict=True):
                    new.epoch = old.epoch + bool(self._key)
                with contextlib.suppress(ValueError):
                    packets = fresh.receiver.admit(frame)
                    self._begin(fresh)
                    return packets
            raise

    def _living(self, step: int) -> list[int]:
        """A leader with the least rate is quiet for a second at a time."""
        oldest = step - 2 * self._receiver.units.window - BEHIND
        return [i for i, peer in enumerate(self._receiver.peers) if peer.newest >= oldest]

    def _has_spoken(self, leader: int, step: int) -> bool:
        """Whether its packet of that step has come, was never sent, or seems to be lost."""
        return self._receiver.peers[leader].newest >= step + BEHIND or any(
            each.leader == leader and each.step - each.quiet <= step <= each.step
            for _, each in self._pending
        )
