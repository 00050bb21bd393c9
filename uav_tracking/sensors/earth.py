"""Puts every sensor into the run's one frame, which lies on the Earth once there is a fix."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.models.plane import MAX_REACH, Plane, plane_at
from uav_tracking.sensors.clock import seconds
from uav_tracking.sensors.frames import BODY, Frames, Route, frame_of
from uav_tracking.sensors.health import SensorHealth
from uav_tracking.sensors.history import Transform, Unplaced, When
from uav_tracking.sensors.vehicle import MAX_OUTAGE, Located, Vehicle

HALF_SPAN = 0.05
"""A sensor's velocity is taken between so many seconds before its scan and after it."""


class Placement(NamedTuple):
    points: Transform  # From a scan's frame to the run's.
    sensor: Transform | None  # From the sensor's frame, if it is known where the sensor is.
    velocity: np.ndarray | None = None  # Of the sensor, where it was asked for.


class Earth:
    """Holds the frames and vehicles of all sensors, and says where each scan was taken."""

    def __init__(self, config: Config, health: list[SensorHealth]) -> None:
        self.frames = Frames()
        self.plane = plane_at(config.datum)
        self.ground_height = config.origin[2] if len(config.origin) > 2 else None
        """The height over the ellipsoid of z = 0."""
        self._config, self._health = config, health
        self._vehicles: dict[int, Vehicle] = {}
        self._scan_frames: dict[int, str] = {}

    def expect_fix(self, sensor: int) -> Vehicle:
        """From now on its poses alone do not place this sensor."""
        self.frames.on_vehicle.add(self._config.sensors[sensor])
        return self._vehicles.get(sensor) or self._vehicles.setdefault(sensor, Vehicle())

    def hear_fix(self, sensor: int, fix: Any, now: float) -> None:
        vehicle, degrees = self.expect_fix(sensor), (fix.latitude, fix.longitude)
        # ROS's default status is −2, for unknown. Receivers with no fix often give 0°, 0°.
        if fix.status.status == -1 or not any(degrees) or not math.isfinite(sum(degrees)):
            vehicle.is_lost = True
            return
        if abs(fix.latitude) > 90 or abs(fix.longitude) > 360:
            raise ValueError(f"its fix, {degrees[0]:g}, {degrees[1]:g}, is not in degrees")
        plane = self.plane = self.plane or Plane(*degrees)
        x, y = map(float, plane.to_metres(*degrees))
        if not math.hypot(x, y) <= MAX_REACH:
            raise ValueError(
                f"its fix is over {MAX_REACH / 1000:.0f} km from the origin at "
                f"{plane.latitude:.5f}, {plane.longitude:.5f}"
            )
        vehicle.antenna = frame_of(fix)
        vehicle.add(seconds(fix) or now, (x, y), float(plane.east(*degrees)), fix, now)
        if math.isnan(vehicle.ground):  # Without poses, only its first fix says where that is.
            with contextlib.suppress(Unplaced):
                self._correction(sensor, When(first := vehicle.fixes.times[0]), first)

    def vehicles(self, now: float) -> dict[int, Located]:
        """By sensor: those that have a fix, or whose poses still bridge its loss."""
        found = {}
        for sensor, vehicle in self._vehicles.items():
            if not abs(now - vehicle.heard) <= MAX_OUTAGE:
                continue
            time, place = vehicle.fixes.times[-1], np.array(vehicle.fixes.poses[-1][:3])
            std = vehicle.std(time + now - vehicle.heard)
            place[2] = np.nan_to_num(place[2] - vehicle.ground) * vehicle.has_altitude
            with contextlib.suppress(Unplaced):
                route = self._antenna(sensor, vehicle)
                moving = [each.times[-1] for each in route.histories if each.travels]
                when = When(max(time, *moving) if len(moving) == 1 else time)
                correction = self._correction(sensor, when, when.time)
                place = correction.apply(route.at(when).translation)
            found[sensor] = Located(place, std)
        return found

    def unshared_std(self, sensor: int) -> float:
        """The stated GNSS error of a sensor, if another's scans with another error join its own.

        Under `radio` none do, and the ground allows for each drone's error.
        """
        own = self._vehicles.get(sensor)
        if not (own and own.stated) or self._config.coordination == "radio":
            return 0.0
        mine = own.fixes.poses[-2:]  # Sensors on one vehicle hear each fix one after the other.
        others = (each.fixes.poses[-2:] for each in self._vehicles.values() if each.fixes.poses)
        return own.stated[0] if any(set(mine).isdisjoint(each) for each in others) else 0.0

    def place(self, sensor: int, frame: str, when: When, camera: bool, rate: bool) -> Placement:
        """With `rate`, also the sensor's velocity."""
        route, own = self.frames.routes(self._config.sensors[sensor], frame, camera)
        if own is route:
            self._scan_frames[sensor] = frame
        points = route.at(when)
        mount = points if own is route else own and own.at(when)
        correction, velocity = self._correction(sensor, when, when.time), None
        if own and rate:
            before, after = (
                self._smooth_place(sensor, own, when, each) for each in (-HALF_SPAN, HALF_SPAN)
            )
            velocity = (after - before) / (2 * HALF_SPAN)
        self._examine(sensor, own or route, when)
        return Placement(points.then(correction), mount and mount.then(correction), velocity)

    def _smooth_place(self, sensor: int, route: Route, when: When, lapse: float) -> np.ndarray:
        moved = when._replace(time=when.time + lapse)
        if sensor not in self._vehicles:
            return route.at(moved, smooth=True).translation
        return self._correction(sensor, moved, when.time).apply(route.at(moved).translation)

    def _correction(self, sensor: int, when: When, anchor: float) -> Transform:
        """From a sensor's own `map` to the run's frame."""
        if sensor not in self._vehicles:
            if self._config.origin or not self._vehicles:
                return Transform()
            first = min(self._vehicles)
            self._health[sensor].notes["origin"] = (
                f"it has no fix, so it is taken to share the map of {self._config.sensors[first]}"
            )
            return self._correction(first, when, anchor)
        vehicle = self._vehicles[sensor]
        is_posed = self._config.sensors[sensor] in self.frames.posed
        if not vehicle.fixes.times:
            # Indoors no receiver has a fix. A drone with a radio of its own cannot do without.
            if (
                is_posed
                and vehicle.is_lost
                and not (self.plane or when.patient or self._config.uav_id)
            ):
                said = "its receiver has no fix, so its poses alone place it"
                self._health[sensor].doubt("outage", said, when.heard)
                return Transform()
            raise Unplaced("its receiver has no fix" if vehicle.is_lost else "no fix has come yet")
        route = self._antenna(sensor, vehicle)
        vehicle.tie(route)
        if vehicle.has_altitude and math.isnan(vehicle.ground):
            self._find_ground(vehicle, vehicle.takeoff_height(route, when))
            if not (route.at(when).translation[2] or len(self._config.origin) > 2 or is_posed):
                self._health[sensor].notes["ground"] = (
                    f"the ground is taken to be {vehicle.ground:.1f} m over the ellipsoid, by the "
                    "first fix: if that was in the air, give origin:=LATITUDE,LONGITUDE,HEIGHT"
                )
        return vehicle.correction(route, when, anchor)

    def _find_ground(self, vehicle: Vehicle, takeoff: float) -> None:
        """The first vehicle's take-off point is z = 0. GNSS heights are poor, so another's counts
        as level with it unless their fixes tell the two apart."""
        if self.ground_height is None:
            self.ground_height = takeoff
        unsure = 3 * vehicle.stated[1] if vehicle.stated and len(self._config.origin) < 3 else 0
        is_level = abs(takeoff - self.ground_height) < unsure
        vehicle.ground = takeoff if is_level else self.ground_height

    def _antenna(self, sensor: int, vehicle: Vehicle) -> Route:
        """Where TF does not know the frame of the fixes, they are of the body or of the sensor."""
        name = self._config.sensors[sensor]
        for frame in (vehicle.antenna or BODY, BODY):
            with contextlib.suppress(Unplaced):
                if route := self.frames.routes(name, frame)[1]:
                    return route
        frame = self._scan_frames.get(sensor, name)
        return self.frames.routes(name, frame)[0]

    def _examine(self, sensor: int, route: Route, when: When) -> None:
        health, vehicle, now = self._health[sensor], self._vehicles.get(sensor), when.heard
        if route.assumed:
            health.notes["mount"] = route.assumed
        for each in route.histories + ([vehicle.fixes] if vehicle else []):
            (time, length), name = each.symptoms.jump, each.child
            if stale := each.symptoms.staleness:
                health.doubt(
                    "stale", f"{name}: its {stale}, which misplaces the scans between", now
                )
            elif not vehicle and 0 <= when.time - time < 1:
                said = f"the pose of {name} jumped by {length:.1f} m, and its detections with it"
                health.doubt("jump", f"{said}: a fix would bridge that", now)
            if each.rival and not each.expires:
                said = f"TF mounts {name} in two ways, and the later is used: put each vehicle's"
                health.doubt("rival", f"{said} TF in its own namespace", now)
        if vehicle and vehicle.fixes.times:
            if (outage := vehicle.outage(when.time)) and (vehicle.is_lost or vehicle.fixes.travels):
                health.doubt("outage", f"it has had no fix for {outage:.0f} s", now)
            if said := vehicle.disagreement():
                health.doubt("turned", said, now)
