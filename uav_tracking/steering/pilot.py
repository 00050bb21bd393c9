"""The part of a leader that gives its UAVs their goals, by the `flight` that is in force."""

import dataclasses
from collections.abc import Callable, Collection

import numpy as np

from uav_tracking.config.plugins import FLIGHTS, load_function
from uav_tracking.config.settings import RadioSettings
from uav_tracking.errors import RunError
from uav_tracking.models.measurements import SCAN, measures
from uav_tracking.steering.airspace import Airspace, clipped, lanes
from uav_tracking.steering.situation import Situation, UserFlight, as_complex, as_points
from uav_tracking.tracking.budget import acting_leaders
from uav_tracking.tracking.tracks import Leg, Scans, Tracked

SILENCE = 3.0
"""A UAV is left out of the plans once a scan of it is this many seconds overdue."""


class Pilot:
    """It learns where UAVs are from their SCAN rows. Until `flight` is first anything but lanes,
    it gives no goals, as UAVs keep to their lanes unaided."""

    def __init__(
        self,
        settings: RadioSettings,
        corner: complex,
        flight: str,
        find: Callable[[str], UserFlight] = lambda name: load_function(name, "flight"),
    ) -> None:
        if settings.uav_id:  # All the sensors are on one drone.
            settings = dataclasses.replace(settings, num_uavs=1)
        self._settings, self.space, self._find = settings, Airspace(settings, corner), find
        self.flight, self._flown, self._step = flight, "", -np.inf
        self._fly: UserFlight = self._lanes
        self._heard = np.full(settings.num_uavs, -np.inf)
        self._poses = np.zeros((settings.num_uavs, 4))  # x, y, yaw and height.
        if flight not in FLIGHTS:
            find(flight)  # So that a wrong name is refused at the start.

    def locate(self, corner: complex) -> None:
        """A leader that reads no file learns where the area lies only from the world."""
        if corner != self.space.area[0]:
            # The next step then counts as one back in time, which starts the flight anew.
            self.space, self._step = Airspace(self._settings, corner), np.inf

    def step(
        self, scans: Scans, tracked: Tracked, leaders: Collection[int], alive: Collection[int]
    ) -> dict[int, dict[int, Leg]]:
        """For each of `leaders`, the legs of the UAVs that it speaks for."""
        if self.flight == "lanes" and not self._flown:
            return {}
        settings, space = self._settings, self.space
        if scans.step <= self._step:
            self._heard[:] = -np.inf
        if self.flight != self._flown or scans.step <= self._step:
            self._flown, self._fly = self.flight, self._flight(leaders)
        self._step, time = scans.step, scans.step * settings.step_period
        notes = scans.measurements.compress(scans.measurements["kind"] == SCAN)
        carrier = notes["sensor"] * (not settings.uav_id)
        self._heard[carrier] = time
        columns = [notes[name] for name in ("sensor_x", "sensor_y", "value", "height")]
        self._poses[carrier] = np.column_stack(columns)
        uavs = (self._heard > time - SILENCE - settings.step_period).nonzero()[0]

        legs: dict[int, Leg] = {}
        if not settings.associates:  # Such a UAV says where it is only once it has had a goal.
            for uav in np.isinf(self._heard).nonzero()[0].tolist():
                post = float(space.posts[uav].real), float(space.posts[uav].imag)
                legs[uav] = Leg(*post, *post, settings.uav_altitude)
        if len(uavs):
            poses, bounds = self._poses[uavs], as_points(space.shares[uavs]).reshape(-1, 4)
            tracks, rows = tracked.estimates, tracked.rows
            tracks = tracks[tracks.started & np.isfinite(tracks.mean).all(axis=1)]
            detected = np.intersect1d(rows["target"][measures(rows)], tracks.track)
            known = tracks, detected, tracked.last_seen, tracked.searched
            goals = self._goals(
                Situation(time, uavs, poses[:, :2].copy(), poses[:, 2], bounds, *known)
            )
            table = np.column_stack((poses[:, :2], goals, poses[:, 3] + settings.plane_height))
            legs |= zip(uavs.tolist(), map(Leg._make, table.tolist()), strict=True)
        acting = acting_leaders(settings, alive)
        return {
            leader: {uav: leg for uav, leg in legs.items() if acting[uav] == leader}
            for leader in leaders
        }

    def _flight(self, leaders: Collection[int]) -> UserFlight:
        if self.flight != "search":
            plain = {"lanes": self._lanes, "hover": self._hover}
            return plain.get(self.flight) or self._find(self.flight)
        # It needs SciPy, which is slow to import.
        from uav_tracking.steering.search import Search

        settings, space = self._settings, self.space
        box = space.shares[min(leaders)] if settings.coordination == "radio" else space.area
        return Search(settings, space, box)

    def _goals(self, now: Situation) -> np.ndarray:
        try:
            goals = np.array(self._fly(now), float)
        except Exception as error:
            if self.flight in FLIGHTS:
                raise
            cause = f"{type(error).__name__}: {error}"
            raise RunError(f"flight {self.flight} failed: {cause}") from error
        if goals.shape != now.position.shape or not np.isfinite(goals).all():
            raise RunError(
                f"flight {self.flight} must return a finite x and y for each of the "
                f"{len(now.uavs)} UAVs that it is given"
            )
        return as_points(clipped(as_complex(goals), self.space.area))

    def _hover(self, now: Situation) -> np.ndarray:
        return as_points(self.space.posts[now.uavs])

    def _lanes(self, now: Situation) -> np.ndarray:
        """Back to the lanes, from wherever another flight has left the UAVs."""
        (low, high), y = self.space.area, now.position[:, 1]
        near = self._settings.area_length / 100 + 3 * self._settings.gnss_std
        north = (y < low.imag + near) | ((y < high.imag - near) & (np.sin(now.yaw) > 0))
        x = low.real + lanes(self._settings)[now.uavs]
        return np.column_stack((x, np.where(north, high.imag, low.imag)))
