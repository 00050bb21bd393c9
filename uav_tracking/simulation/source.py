"""Where scans come from: the interface, and the simulated world behind it."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.flight import FlightPaths, Pose
from uav_tracking.simulation.radar import Radar
from uav_tracking.simulation.targets import first_estimate, wandering
from uav_tracking.tracking.tracks import Estimates

Bounds = tuple[float, float, float, float]
"""The least x and y, then the greatest."""


@dataclasses.dataclass(frozen=True)
class RunInfo:
    """All that an observer needs to know about a run before its first step."""

    config: Config
    sensors: tuple[str, ...]
    targets: tuple[str, ...]
    bounds: Bounds
    start_time: float = 0.0  # Of step 0, in s on the input's clock.
    origin: tuple[float, float] | None = None  # The latitude and longitude of x = y = 0.
    never_seen: tuple[str, ...] = ()  # Targets of a log's truth that no detection names.
    classes: tuple[str, ...] = ()  # Those that detections have given. It only ever grows.
    format: int = dataclasses.field(default=0, compare=False)  # Of the bag that it was read from.

    @property
    def corner(self) -> complex:
        """The least x + iy of the area to search. For outside sensors it lies about the origin."""
        return complex(*(outside_run(self.config) if self.config.sensors else self).bounds[:2])

    def time_of(self, step: int) -> float:
        return round(self.start_time + step * self.config.step_period, 9)

    def names_of(self, ids: np.ndarray) -> np.ndarray:
        """What results call these tracks."""
        if self.config.sensors:  # Their names are numbers already.
            return ids
        return track_names(
            ids, self.targets if self.config.labelled else (), self.config.first_track
        )

    def target_names(self, ids: np.ndarray) -> np.ndarray:
        return track_names(ids, self.targets, 2**32)


def track_names(ids: np.ndarray, targets: tuple[str, ...], first_track: int) -> np.ndarray:
    """Integers where all of `targets` are, and otherwise text.

    Beside named targets, the n-th track without a name is −n, which no name can be mistaken for.
    """
    names = _names(targets)
    if len(ids) and ids.max() < len(names):
        return names[ids]
    unnamed = first_track - 1 - ids if targets else ids - first_track
    result = np.where(ids < first_track, ids, unnamed).astype(np.result_type(names, np.int64))
    result[ids < len(names)] = names[ids[ids < len(names)]]
    return result


@functools.lru_cache(maxsize=2)
def _names(targets: tuple[str, ...]) -> np.ndarray:
    plain = all(re.fullmatch("0|[1-9][0-9]{0,17}", name) for name in targets)
    return np.array(targets).astype(np.int64 if plain else str)


class Source(Protocol):
    """A simulation or a log, as the offline loop and the nodes play it."""

    run_info: RunInfo

    def truths(self) -> Iterator[Truth]:
        """The targets at each step from 0."""

    def pose(self, uav: int, step: int) -> Pose | None: ...

    def scans(self, uavs: Sequence[int], truth: Truth) -> list[np.ndarray]:
        """Each UAV's measurements at the step of `truth`."""


class Simulation:
    def __init__(self, config: Config) -> None:
        self.run_info = RunInfo(
            config,
            tuple(f"uav_{index}" for index in range(config.num_uavs)),
            tuple(str(index) for index in range(config.num_targets)),
            (0.0, 0.0, config.area_width, config.area_length),
            origin=config.datum,
        )
        self._flight, self._radar = FlightPaths(config), Radar(config)

    def truths(self) -> Iterator[Truth]:
        config = self.run_info.config
        return itertools.islice(wandering(config, config.cutoff), config.steps or None)

    def pose(self, uav: int, step: int) -> Pose:
        x, y, yaw, z = self._flight.pose(uav, step)
        return Pose(self.run_info.bounds[0] + x, self.run_info.bounds[1] + y, yaw, z)

    def steer(self, step: int, goals: Mapping[int, complex]) -> None:
        """Give UAVs the goals that were chosen in `step`."""
        self._flight.steer(step, {uav: at - self.run_info.corner for uav, at in goals.items()})

    def scans(self, uavs: Sequence[int], truth: Truth) -> list[np.ndarray]:
        poses = {uav: self.pose(uav, truth.step) for uav in uavs}
        return self._radar.scans(poses, truth, self._flight.courses)


def outside_run(config: Config) -> RunInfo:
    """A run of outside sensors, as far as it is known before their first scan."""
    x, y = config.area_width / 2, config.area_length / 2
    return RunInfo(config, config.sensors, (), (-x, -y, x, y))


def briefing(config: Config, step: int) -> Estimates:
    """What a node knows when it starts at `step`. Only the paper's scenario begins with tracks."""
    known = Estimates.unstarted(
        0 if config.associates else config.num_targets, config.initial_std**2, config.dimensions
    )
    if step or not config.simulated or config.associates or config.link_rate:
        return known
    return dataclasses.replace(known, started=~known.started, mean=first_estimate(config))
