"""What a simulated sensor reads of a thing that it sees: each kind in `measures`, with noise."""

from typing import Any

import numpy as np

from uav_tracking.config.schema import choose
from uav_tracking.config.settings import WorldSettings
from uav_tracking.errors import InputError
from uav_tracking.models.kinds import Kind, kinds, over_ground, wrap
from uav_tracking.models.lens import sight_bearing_std
from uav_tracking.models.measurements import (
    BEARING,
    EAST,
    ELEVATION,
    MEASUREMENT,
    NORTH,
    RANGE,
    RANGE_RATE,
)
from uav_tracking.models.places import angles_of, ground_distance, sight_axes, unit_vectors
from uav_tracking.simulation.coverage import Offset

ValuesByKind = dict[int, tuple[np.ndarray, Any]]
"""For each kind's code, the values and their standard deviations."""


class SensorModel:
    def __init__(self, settings: WorldSettings) -> None:
        self._settings, self.kinds = settings, _measured_kinds(settings)
        self._stds = [np.array(kind.std(settings)) for kind in self.kinds.values()]
        self.is_camera = ELEVATION in self.kinds and RANGE not in self.kinds

    def draws(self, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        """The noise (kinds, count) in standard deviations, and then the index of the deviations
        of each kind that has several."""
        noise = rng.standard_normal((len(self._stds), count))
        return [noise, *(rng.integers(len(own), size=count) for own in self._stds if len(own) > 1)]

    def read(
        self, offset: Offset, velocity: np.ndarray | None, yaw: np.ndarray, draws: list[np.ndarray]
    ) -> ValuesByKind:
        """Of things at each `offset` with that `velocity`, from UAVs that fly along their `yaw`."""
        (noise, *choices), read, errors = draws, {}, {}
        for (code, kind), stds, drawn in zip(self.kinds.items(), self._stds, noise, strict=True):
            std = stds[choices.pop(0) if len(stds) > 1 else 0]
            value, *gradient = kind.expand(*offset)
            if kind.rate:
                if velocity is None:
                    raise InputError("measures has range_rate, but the truth gives no velocity")
                value = _dot(gradient, velocity) - _dot(gradient, self._own_velocity(yaw))
            errors[code] = std * drawn
            read[code] = wrap(value + errors[code]) if kind.angular else value + errors[code], std
        if self.is_camera and BEARING in read:
            read |= _line_of_sight(offset, errors, read)
        if RANGE_RATE in read and self._settings.uav_speed:
            read[RANGE_RATE] = self._over_ground(read, self._own_velocity(yaw))
        return read

    def _own_velocity(self, yaw: np.ndarray) -> np.ndarray:
        return self._settings.uav_speed * unit_vectors(yaw, 0 * yaw)

    def _over_ground(self, read: ValuesByKind, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The range rate without the UAV's `own` velocity, by the line of sight as measured."""
        (bearing, bearing_std), (elevation, elevation_std) = read[BEARING], self._elevation(read)
        sight = unit_vectors(bearing, elevation)
        across = np.einsum("nai,ni->an", sight_axes(sight)[:, 1:], own) ** 2 + 1e-30
        # The two angles count by how much of the velocity lies in the direction of each.
        variance = across[0] * (bearing_std * np.cos(elevation)) ** 2 + across[1] * elevation_std**2
        return over_ground(*read[RANGE_RATE], sight, np.sqrt(variance / across.sum(axis=0)), own)

    def _elevation(self, read: ValuesByKind) -> tuple[np.ndarray, Any]:
        """As measured, or else as the range puts it in the targets' plane."""
        height = self._settings.uav_altitude - self._settings.target_height
        if ELEVATION in read or not height:
            return read.get(ELEVATION, (0 * read[BEARING][0], 0.0))
        rows, model = np.zeros(len(read[RANGE][0]), MEASUREMENT), self._settings.range_model
        value, rows["std"] = read[RANGE]
        least = self.kinds[RANGE].expand(0.0, 0.0, height)[0]
        rows["kind"], rows["value"], rows["height"] = RANGE, np.maximum(value, least), height
        near, elevation, far = (
            np.arctan2(-height, ground_distance(rows, model, each)) for each in (-1, 0, 1)
        )
        return elevation, np.maximum(np.abs(near - elevation), np.abs(far - elevation))


def _dot(gradient: list[Any], velocity: np.ndarray) -> Any:
    return sum(each * own for each, own in zip(gradient, velocity.T, strict=False))


def _line_of_sight(
    offset: Offset, errors: dict[int, np.ndarray], read: ValuesByKind
) -> ValuesByKind:
    """A camera errs across its line of sight, wherever that points: by bearing_std to the left and
    by elevation_std upwards. So its bearing is vaguer the steeper it looks."""
    ahead, left, up = sight_axes(unit_vectors(*angles_of(*offset))).transpose(1, 2, 0)
    bearing, elevation = angles_of(*ahead + errors[BEARING] * left + errors[ELEVATION] * up)
    return {
        BEARING: (bearing, sight_bearing_std(read[BEARING][1], elevation)),
        ELEVATION: (elevation, read[ELEVATION][1]),
    }


def _measured_kinds(settings: WorldSettings) -> dict[int, Kind]:
    """Those that `measures` names, in the order of their codes, if they can be tracked from."""
    known = kinds(settings.range_model)
    names = [kind.name for kind in known.values()]
    wanted = {choose("kind of measurement", each, names) for each in settings.measures}
    found = {code: known[code] for code in sorted(known) if known[code].name in wanted}
    in_space, is_level = settings.dimensions > 2, settings.uav_altitude == settings.target_height
    if not found.keys() - {RANGE_RATE}:
        raise InputError("measures range_rate alone places no target: add range or bearing")
    has_sight = BEARING in found and (ELEVATION in found or not in_space)
    if in_space and not found.keys() & {RANGE, ELEVATION}:
        raise InputError("dimensions 3 needs range or elevation in measures, to give a height")
    if not (settings.labelled or has_sight or (not in_space and found.keys() >= {EAST, NORTH})):
        needed = "bearing and elevation, in three dimensions," if in_space else "bearing"
        raise InputError(f"measures needs {needed} to start tracks of unnamed targets")
    has_sight &= is_level or ELEVATION in found or RANGE in found
    if RANGE_RATE in found and settings.uav_speed and not has_sight:
        needed = "bearing and elevation" if in_space or BEARING in found else "bearing"
        raise InputError(
            f"a moving UAV's range_rate needs its line of sight: measure {needed} too, "
            "or use uav_speed:=0"
        )
    return found
