"""A ground station's steps as outcomes, from its links or from the packets that it kept."""

import dataclasses
import functools
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from uav_tracking.config.parameters import make_config
from uav_tracking.link.frames import Framing
from uav_tracking.link.transports import Arrival
from uav_tracking.pipeline.fleet_ground import FleetGround
from uav_tracking.pipeline.hearing import Meter
from uav_tracking.pipeline.station import Station
from uav_tracking.progress import Progress
from uav_tracking.results import Warn
from uav_tracking.scoring.metrics import LinkHealth, Outcome
from uav_tracking.simulation.source import RunInfo, outside_run
from uav_tracking.studies import packet_log

_LOG = logging.getLogger(__name__)


class StationStep(NamedTuple):
    """`counts`, `meters` and `warnings` are the station's own, and change until the flight ends."""

    flight: int  # From 1. Ids and steps are a flight's own.
    run_info: RunInfo
    outcome: Outcome
    counts: Mapping[str, int]  # Of the frames of all flights, by verdict.
    meters: Mapping[int, Meter]  # By sender.
    warnings: Mapping[str, str]  # A sentence for each topic.


class StationRun:
    """Gives arrivals to a `Station`, and makes of its steps what `Outputs` take."""

    def __init__(self, run_info: RunInfo, framing: Framing, say: Callable[[str], None]) -> None:
        """`run_info` is that of a swarm whose packets need a shared config."""
        self.station, self._run_info = Station(run_info.config, framing, say), run_info
        self._now = -math.inf

    def hear(self, arrival: Arrival) -> Iterator[StationStep]:
        """What was due comes out first, so that the steps follow from the arrivals alone."""
        yield from self.steps(arrival.time)
        self.station.hear(arrival.frame, self._now, arrival.source, arrival.overhead)
        yield from self.steps(arrival.time)

    def steps(self, now: float) -> Iterator[StationStep]:
        """Those that are due. At an infinite time, all that are left."""
        self._now = max(self._now, now if now < math.inf else self._now)
        hearing = self.station.hearing
        for tracks, uplinks in self.station.steps(max(now, self._now)):
            run_info, outcome = self._run_info, Outcome(tracks, None, uplinks, links=self.links())
            if ground := self.station.drones.ground:
                run_info = _run_of(ground, max(hearing.meters) + 1)
                outcome = dataclasses.replace(outcome, grids=ground.grids, poses=dict(ground.poses))
            records = hearing.counts, hearing.meters, hearing.warnings
            yield StationStep(hearing.flight, run_info, outcome, *records)

    def links(self) -> dict[int, LinkHealth]:
        return {
            sender: LinkHealth(meter.name, *meter.figures(self._now))
            for sender, meter in sorted(self.station.hearing.meters.items())
        }


def _run_of(ground: FleetGround, drones: int) -> RunInfo:
    """A flight of drones that explain themselves, as if they were outside sensors."""
    names = tuple(f"drone {index + 1}" for index in range(drones))
    return dataclasses.replace(
        _outside_run(ground.period, ground.dimensions),
        sensors=names,
        start_time=ground.start_time,
        origin=ground.origin,
        classes=ground.classes,
    )


@functools.cache
def _outside_run(period: float, dimensions: int) -> RunInfo:
    values = {"sensors": "drones", "step_period": period, "dimensions": dimensions}
    return outside_run(make_config(values))


def is_station_folder(path: Path) -> bool:
    return (path / packet_log.NAME).is_file()


def play(
    folder: Path, progress: Progress | None = None, warn: Warn = _LOG.warning
) -> Iterator[StationStep]:
    """The steps of the station that wrote `folder`. Signed packets need no key.

    `warn` is told at the end if any lines could not be read.
    """
    path = folder / packet_log.NAME
    run_info, vouched = packet_log.read_header(path), packet_log.Vouched()
    framing = vouched if run_info.config.link_signed else Framing(None)
    run = StationRun(run_info, framing, lambda _: None)
    for arrival, notes, share in packet_log.read_entries(path, warn):
        vouched.notes.update(notes)
        yield from run.hear(arrival)
        if progress:
            progress(f"reading the packets: {share:.0%}")
    yield from run.steps(math.inf)
    if progress:
        progress("")
