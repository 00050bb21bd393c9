"""Where one vehicle is on the Earth, from its fixes and from poses that count from any origin.

Each fix is tied to the pose at its stamp. Between fixes and after the last, the vehicle is where
its pose has led since: the pose, plus the median of what the nearest ties add to it.
"""

import bisect
import math
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.sensors.frames import Route
from uav_tracking.sensors.history import (
    MAX_GAP,
    NO_ROTATION,
    TF_CACHE,
    Contested,
    Early,
    PoseHistory,
    Skewed,
    Transform,
    Unplaced,
    When,
)

USUAL_STD = 2.5, 5.0
"""Of a fix that states no covariance, in m: on each horizontal axis, and in height."""
MAX_OUTAGE = 30.0
"""Seconds for which poses alone place a vehicle."""
DRIFT_RATE = 0.2
"""How fast the error of poses alone is taken to grow, in m/s."""


class Located(NamedTuple):
    """A vehicle in the run's frame."""

    position: np.ndarray  # (3,)
    std: tuple[float, float]  # Of its GNSS error, as USUAL_STD.


def stated_std(fix: Any) -> tuple[float, float] | None:
    """As USUAL_STD, from a `NavSatFix` that has a covariance."""
    east_east, north_north, up_up = map(float, fix.position_covariance[::4])
    level = max(east_east, north_north)
    if not (fix.position_covariance_type and 0 < level < 1e8):
        return None
    return math.sqrt(level), math.sqrt(up_up if 0 < up_up < 1e8 else 4 * level)


class Vehicle:
    def __init__(self) -> None:
        self.fixes = PoseHistory("map", "its fix")
        """x and y in the run's frame, and the height over the ellipsoid."""
        self.antenna = ""
        """The frame that the fixes are of."""
        self.stated: tuple[float, float] | None = None
        """The std that the latest fix states."""
        self.has_altitude = self.is_lost = False
        self.ground = math.nan
        """The height over the ellipsoid of its z = 0."""
        self.turn = np.eye(3)
        """From east, north and up where it is, to the run's axes."""
        self.heard = math.nan
        self._ties = np.zeros((0, 7))  # A time, a fix, and the smooth pose's position.
        self._untied = "no fix has come while it has had poses"
        self._tied, self._through = -math.inf, list[tuple[PoseHistory, float]]()

    def add(
        self, time: float, place: tuple[float, float], east: float, fix: Any, now: float
    ) -> None:
        self.has_altitude, self.is_lost, self.heard = abs(fix.altitude) < 1e6, False, now
        if self.fixes.times and time < self.fixes.times[-1]:
            self._tied = min(self._tied, time - 1e-6)
        height = fix.altitude if self.has_altitude else 0.0
        self.fixes.add(time, (*place, height, *NO_ROTATION), now)
        self.turn = np.eye(3)
        self.turn[:2, :2] = (math.cos(east), -math.sin(east)), (math.sin(east), math.cos(east))
        self.stated = stated_std(fix)

    def tie(self, route: Route) -> None:
        """Tie the new fixes to the poses along the antenna's `route`."""
        through = [(each, each.since) for each in route.histories if each.travels]
        if through != self._through:
            self._through, self._ties, self._tied = through, self._ties[:0], -math.inf
        start = max((since for _, since in through), default=math.inf)
        first = bisect.bisect_right(self.fixes.times, max(self._tied, start - 1e-6))
        for time, fix in zip(self.fixes.times[first:], self.fixes.poses[first:], strict=True):
            try:
                when = When(time, self.heard - (self.fixes.times[-1] - time))
                local = route.at(when, smooth=True).translation
            except Early:
                break
            except Skewed as error:
                self._untied = f"its fixes are stamped {error.how}"
            except Unplaced:
                pass
            else:
                kept = (self._ties[:, 0] > time - TF_CACHE) & (self._ties[:, 0] < time)
                self._ties = np.vstack((self._ties[kept], (time, *fix[:3], *local)))
            self._tied = time

    def takeoff_height(self, route: Route, when: When) -> float:
        """The height over the ellipsoid from which its poses' z counts."""
        return float(self.place(route, when, when.time)[2] - route.at(when).translation[2])

    def place(self, route: Route, when: When, anchor: float) -> np.ndarray:
        """Its antenna's x, y and height over the ellipsoid, by the ties nearest to `anchor`."""
        if self.fixes.symptoms.is_contested:
            raise Contested("two receivers publish its fix: give each vehicle its own topic")
        if not self._through:
            if self.is_lost and when.time > self.fixes.times[-1] + MAX_GAP:
                raise Unplaced("its fix is lost, and it has no poses to go on with")
            if len(self.fixes.times) == 1 and when.waited < MAX_GAP:
                raise Early("only one fix has come")
            return self.fixes.at(when).translation
        local = route.at(when, smooth=True).translation
        away = np.abs(self._ties[:, 0] - anchor)
        if not len(away) or anchor < max(since for _, since in self._through):
            raise Early(self._untied)
        if away.min() > MAX_OUTAGE:
            raise Unplaced(f"its last fix is {away.min():.0f} s from its scan")
        # Three outvote one wild fix, and more of them average the noise of a fast receiver.
        near = away <= max(np.sort(away)[:3].max(), away.min() + 1)
        ties = self._ties[near]
        return self.turn @ local + np.median(ties[:, 1:4] - ties[:, 4:] @ self.turn.T, axis=0)

    def correction(self, route: Route, when: When, anchor: float) -> Transform:
        """From its own `map` to the run's frame."""
        own, place = route.at(when).translation, self.place(route, when, anchor)
        z = place[2] - self.ground if self.has_altitude else own[2]
        return Transform(self.turn, (*place[:2], z) - self.turn @ own)

    def outage(self, time: float) -> float:
        """Seconds since its last fix, if the next is overdue at `time`."""
        times = self.fixes.times
        usual = float(np.median(np.diff(times[-9:]))) if len(times) > 1 else math.inf
        age = time - times[-1]
        return max(age, 0.0) if self.is_lost or age > max(MAX_GAP, 2 * usual) else 0.0

    def std(self, time: float) -> tuple[float, float]:
        (level, upright), drift = self.stated or USUAL_STD, DRIFT_RATE * self.outage(time)
        return math.hypot(level, drift), math.hypot(upright, drift)

    def disagreement(self) -> str:
        """How its poses fail to follow its fixes, if they do."""
        if len(self._ties) < 6:
            return ""
        way = np.median(self._ties[-3:], axis=0) - np.median(self._ties[:3], axis=0)
        by_fix, by_pose = complex(*way[1:3]), complex(*(self.turn @ way[4:])[:2])
        noise = 3 * (self.stated or USUAL_STD)[0]
        if abs(by_fix - by_pose) < noise + 0.15 * abs(by_fix) or abs(by_pose) < noise:
            return ""
        turn = math.degrees(np.angle(by_fix / by_pose))
        return (
            f"its fixes moved {abs(by_fix):.0f} m and its poses {abs(by_pose):.0f} m, {turn:.0f}° "
            "apart: poses must have x east and y north"
        )
