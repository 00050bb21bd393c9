"""How each link is doing, and whether it is overdue."""

import collections
import math
import statistics
from typing import NamedTuple

from uav_tracking.drawing.scene import STALE_AFTER
from uav_tracking.link.channel import Channel
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.simulation.source import RunInfo

WINDOW = 100
"""Steps over which a swarm's rates and losses are taken."""
BURST = 0.2
"""Packets within so many seconds count as one, when the usual time between them is learned."""


class LinkStatus(NamedTuple):
    """Of one radio or sensor: when it was heard, and what it carries."""

    name: str
    heard: float = -math.inf  # When it was last heard, by time.monotonic.
    gaps: tuple[float, ...] = ()  # The latest times between packets, in s.
    rate: float = math.nan
    unit: str = "bit/s"
    loss: float = math.nan

    def hearing(self, at: float) -> "LinkStatus":
        if not at > self.heard + BURST:
            return self
        gaps = (*self.gaps[-8:], at - self.heard) if math.isfinite(self.heard) else self.gaps
        return self._replace(heard=at, gaps=gaps)

    def is_stale(self, now: float) -> bool:
        """A slow radio is often quiet for seconds, so its own habit says how long is too long."""
        return now - self.heard > STALE_AFTER + 2 * statistics.median_low(self.gaps)


class Health(NamedTuple):
    """All the links. The picture is old when every radio is overdue, or every sensor."""

    radios: tuple[LinkStatus, ...]
    sensors: tuple[LinkStatus, ...]  # A swarm's leaders go on sending when these fall silent.

    def is_stale(self, now: float) -> bool:
        return any(all(link.is_stale(now) for link in links) for links in self if links)

    @property
    def heard(self) -> float:
        """When news last came all the way from a sensor."""
        return min(max(link.heard for link in links) for links in self if links)

    def listed(self, now: float) -> list[LinkStatus]:
        """A sensor is listed only while it is overdue, and its radio does not say so already."""
        known = {link.name for link in self.radios if link.is_stale(now)}
        overdue = (link for link in self.sensors if link.is_stale(now) and link.name not in known)
        return [*self.radios, *overdue]


class Links:
    """A ground station measures its links. Those of a swarm are worked out from its uplinks."""

    def __init__(self) -> None:
        self._radios: dict[int, LinkStatus] = {}
        self._sensors: dict[int, LinkStatus] = {}
        self._meters: dict[int, _LeaderMeter] = {}

    def add(self, run_info: RunInfo, outcome: Outcome, now: float) -> Health:
        """All the links, as they are after a step that came `now`."""
        config, radios, sensors = run_info.config, self._radios, self._sensors
        unheard = LinkStatus("", gaps=(config.pace,))
        for number, health in outcome.links.items():
            link = radios.get(number, unheard).hearing(now - health.silence)
            radios[number] = link._replace(name=health.name, rate=health.rate, loss=health.loss)
        if not outcome.links:
            for number in range(config.num_leaders):
                if number not in self._meters:
                    self._meters[number] = _LeaderMeter(run_info, number)
                radios[number] = self._meters[number].add(outcome, radios.get(number, unheard), now)
            names = run_info.sensors if config.sensors or outcome.poses else ()
            for number, name in enumerate(names):
                link = sensors.get(number) or unheard._replace(name=name)
                sensors[number] = link.hearing(now) if number in outcome.poses else link
        return Health(tuple(radios[number] for number in sorted(radios)), tuple(sensors.values()))


class _LeaderMeter:
    """One leader of a swarm. Observers hear every uplink as it was sent, so the losses of the
    simulated radio are drawn again here, from the same seed as at the control unit."""

    def __init__(self, run_info: RunInfo, leader: int) -> None:
        self._config, self._leader = run_info.config, leader
        self._channel = Channel(self._config)
        is_alone = self._config.coordination == "radio" and leader < len(run_info.sensors)
        self._name = run_info.sensors[leader] if is_alone else f"leader_{leader}"
        self._steps: collections.deque[tuple[int, int]] = collections.deque(maxlen=WINDOW)
        """The number of each step, and its load in bits or in readings."""
        self._lost: collections.deque[bool] = collections.deque(maxlen=WINDOW)

    def add(self, outcome: Outcome, link: LinkStatus, now: float) -> LinkStatus:
        step, load = outcome.tracks.step, 0
        for uplink in (each for each in outcome.uplinks if each.leader == self._leader):
            in_bits = bool(uplink.live.link_rate)
            link = link._replace(unit="bit/s" if in_bits else "readings/s")
            load = 8 * uplink.packet_size if in_bits else len(uplink.measurements)
            if load or not in_bits:
                before = self._channel.lost
                link = link.hearing(now) if self._channel.carry(step, [uplink]) else link
                self._lost.append(self._channel.lost > before)
        self._steps.append((step, load))
        seconds = (step + 1 - self._steps[0][0]) * self._config.step_period
        rate = sum(load for _, load in self._steps) / seconds
        loss = sum(self._lost) / len(self._lost) if self._lost else math.nan
        return link._replace(name=self._name, rate=rate, loss=loss)
