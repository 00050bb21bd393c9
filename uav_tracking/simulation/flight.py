"""UAVs that fly up and down parallel lanes."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.config.settings import WorldSettings
from uav_tracking.tracking.budget import acting_leaders, home_leaders
from uav_tracking.tracking.streams import Purpose, stream

GNSS_TIME = 600.0
"""The seconds between the independent errors that a UAV's fix drifts through."""


class Pose(NamedTuple):
    x: float
    y: float
    yaw: float
    z: float = 0.0  # Only a run in three dimensions gives it.


def lanes(settings: WorldSettings) -> np.ndarray:
    """The x of each UAV's lane."""
    return (np.arange(settings.num_uavs) + 0.5) * settings.area_width / settings.num_uavs


class Flight:
    def __init__(self, settings: WorldSettings) -> None:
        self._settings, self._lanes = settings, lanes(settings).tolist()
        self._phases = stream(settings.seed, Purpose.PHASE).random(settings.num_uavs).tolist()

    def pose(self, uav: int, step: int) -> Pose:
        length = self._settings.area_length
        flown = self._settings.uav_speed * self._settings.step_period * step
        along = (self._phases[uav] * 2 * length + flown) % (2 * length)
        yaw = np.pi / 2 if along < length else -np.pi / 2
        z = self._settings.uav_altitude if self._settings.dimensions > 2 else 0.0
        return Pose(self._lanes[uav], length - abs(along - length), yaw, z)


def gnss_errors(settings: WorldSettings, step: int) -> np.ndarray:
    """(UAVs, 2): how far east and north of itself each believes that it is.

    It blends two draws by a cosine and a sine, so its deviation is gnss_std at all times.
    """
    passed, part = divmod(step * settings.step_period / GNSS_TIME, 1)
    last, coming = (
        stream(settings.seed, Purpose.GNSS, 0, each).standard_normal((settings.num_uavs, 2))
        for each in (int(passed), int(passed) + 1)
    )
    return settings.gnss_std * (last * np.cos(part * np.pi / 2) + coming * np.sin(part * np.pi / 2))


def heard_by(leader: int, config: Config, alive: Collection[int]) -> np.ndarray:
    """(UAVs,) those whose scans a leader hears.

    Under `nearby` they are the ones that it speaks for, and any that can see into their lanes.
    """
    if config.coordination == "joint":
        return np.ones(config.num_uavs, bool)
    if config.coordination == "radio":
        return home_leaders(config) == leader
    own = acting_leaders(config, alive) == leader
    if config.coordination == "independent":
        return own
    x = lanes(config)
    return (np.abs(x[:, None] - x[own]) <= config.radar_range).any(axis=1)
