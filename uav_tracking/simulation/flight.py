"""UAVs that fly up and down parallel lanes, or to their goals."""

import cmath
import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.config.settings import WorldSettings
from uav_tracking.steering.airspace import TURN_RATE, Airspace, clipped, lanes
from uav_tracking.tracking.budget import acting_leaders, home_leaders
from uav_tracking.tracking.streams import Purpose, stream

GNSS_TIME = 600.0
"""The seconds between the independent errors that a UAV's fix drifts through."""


class Pose(NamedTuple):
    x: float
    y: float
    yaw: float
    z: float = 0.0  # Only a run in three dimensions gives it.


class FlightPaths:
    """A UAV keeps to its lane until it is given a goal. Any other flight starts on an even grid."""

    def __init__(self, settings: Config) -> None:
        self._settings, self._lanes = settings, lanes(settings).tolist()
        self._phases = stream(settings.seed, Purpose.PHASE).random(settings.num_uavs).tolist()
        self._z = settings.uav_altitude if settings.dimensions > 2 else 0.0
        self._area = np.array((0, complex(settings.area_width, settings.area_length)))
        self.courses: dict[int, tuple[int, Pose, complex]] = {}
        """For each UAV that is off its lane: a step, its pose then, and its goal since."""
        if settings.flight != "lanes":
            for uav, post in enumerate(Airspace(settings, 0).posts.tolist()):
                self.courses[uav] = 0, Pose(post.real, post.imag, np.pi / 2, self._z), post

    def steer(self, step: int, goals: Mapping[int, complex]) -> None:
        """From their poses at `step`, these UAVs fly to where their own fixes put their goals."""
        errors = gnss_errors(self._settings, step) @ (1, 1j) if self._settings.gnss_std else None
        for uav, goal in goals.items():
            true = np.array(goal if errors is None else goal - errors[uav])
            self.courses[uav] = step, self.pose(uav, step), complex(clipped(true, self._area))

    def pose(self, uav: int, step: int) -> Pose:
        if uav in self.courses:
            since, pose, goal = self.courses[uav]
            return self._towards(goal, pose, max(step - since, 0))
        length = self._settings.area_length
        flown = self._settings.uav_speed * self._settings.step_period * step
        along = (self._phases[uav] * 2 * length + flown) % (2 * length)
        yaw = np.pi / 2 if along < length else -np.pi / 2
        return Pose(self._lanes[uav], length - abs(along - length), yaw, self._z)

    def _towards(self, goal: complex, pose: Pose, steps: int) -> Pose:
        """It turns on the spot until it can face the goal within a step, then flies straight."""
        at, period = complex(pose.x, pose.y), self._settings.step_period
        distance, course = cmath.polar(goal - at)
        if distance < 1e-9 * abs(self._area[1]):
            return pose
        turn = math.remainder(course - pose.yaw, math.tau)
        turning = max(math.ceil(abs(turn) / (TURN_RATE * period)), 1)
        if steps < turning:
            yaw = pose.yaw + math.copysign(TURN_RATE * period * steps, turn)
            return pose._replace(yaw=math.remainder(yaw, math.tau))
        flown = self._settings.uav_speed * period * (steps - turning + 1)
        at = goal if flown >= distance else at + cmath.rect(flown, course)
        return Pose(at.real, at.imag, course, pose.z)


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
