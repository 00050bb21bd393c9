"""The outlier gate, and the decision that a track has lost its target."""

import dataclasses

import numpy as np

from uav_tracking.config.settings import LeaderSettings
from uav_tracking.models.kinds import normalized_innovation
from uav_tracking.models.measurements import (
    EAST,
    ELEVATION,
    NORTH,
    RANGE,
    sensor_positions,
    worst_of_detection,
)
from uav_tracking.models.places import ground_distance, places, placing_rows
from uav_tracking.tracking.appeal import Appeals
from uav_tracking.tracking.tracks import Estimates, TrackTable

MAX_WIDTH_SHARE = 0.5
"""A track as wide as this share of its distance from a sensor is too wide to linearize."""
EXPECTED_STDS = 3.0
"""A reading within this many standard deviations of a track is one that the track expects."""
IMPOSTOR_WEIGHT = 0.5
"""How much a sighting counts against its track when another track explains it."""


@dataclasses.dataclass(frozen=True)
class _Failures(TrackTable):
    failures: np.ndarray  # Sightings in a row in which no reading passed the gate.


_NO_FAILURES = _Failures(np.zeros(1, np.intp), np.zeros(1))


class Gate:
    """Screens the readings that name their target. docs/method.md gives the rules."""

    def __init__(self, settings: LeaderSettings) -> None:
        self._settings, self._appeals = settings, Appeals(settings)
        self._record = _NO_FAILURES[:0]
        if settings.gate:  # Slow to import: not without a gate, nor in the middle of a step.
            from scipy.spatial import KDTree

            self._tree = KDTree

    def screen(self, rows: np.ndarray, forecast: Estimates) -> tuple[np.ndarray, np.ndarray]:
        """Which rows a policy may choose (m,), and which should start a new track (m,)."""
        settings, target = self._settings, rows["target"].astype(np.intp)
        agrees, needy = forecast.started[target], ~forecast.started
        if not settings.gate or not len(rows):
            self._appeals.skip()
            return agrees, needy[target]
        self._record = self._record.aligned(forecast.track, _NO_FAILURES)
        distance, too_wide, blurred = self._compare(rows, forecast, target)
        impostor = self._impostors(rows, forecast, np.where(agrees, distance, 0))
        refused = agrees & (distance > settings.gate) & ~impostor
        agrees &= (distance <= settings.gate) & ~impostor
        if settings.recovery_steps:
            telling = agrees & ~(blurred & (distance > EXPECTED_STDS))
            seen, credible, confirmed, sharp, firm = (
                np.bincount(target[which], minlength=len(needy)) > 0
                for which in (slice(None), ~impostor, agrees, agrees & ~too_wide, telling)
            )
            against = np.where(credible, 1.0, seen * IMPOSTOR_WEIGHT)
            failures = np.where(confirmed, 0, self._record.failures + against)
            lost = failures >= settings.recovery_steps
            needy |= lost | (confirmed & ~sharp)
            needy[self._appeals.hear(rows, refused, forecast)] = True
            impostor &= ~(lost & ~credible)[target]
            # A new track rests on one reading, as does a blurred one that an unlikely reading has
            # moved. So one more is enough to overturn it.
            shaky = needy | (confirmed & ~firm)
            self._record.failures[:] = np.where(shaky, settings.recovery_steps - 1, failures)
        return agrees & ~needy[target], needy[target] & ~impostor

    def _compare(
        self, rows: np.ndarray, forecast: Estimates, track: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row, how many standard deviations its detection is off `track`, and whether
        that track is too wide, or blurred.

        A track at distance d is too wide if tr P > (MAX_WIDTH_SHARE·d)². It is blurred if the
        innovation's deviation is over EXPECTED_STDS times the noise. A sensor that saw the wrong
        object is wrong in every row, so all the rows of a detection get the worst answer.
        """
        position, covariance = forecast.mean[track], forecast.covariance[track]
        off, width = normalized_innovation(rows, position, covariance, self._settings.range_model)
        reach = np.hypot(*(position[:, :2] - sensor_positions(rows)).T)
        if forecast.dimensions > 2:
            reach = np.hypot(reach, position[:, 2] - rows["height"])
        else:
            measured = ground_distance(rows, self._settings.range_model)
            reach = np.where(rows["kind"] == RANGE, np.minimum(reach, measured), reach)
            sighted = worst_of_detection(rows, rows["kind"] == ELEVATION)
            reach = np.hypot(reach, rows["height"] * sighted)
        reach[(rows["kind"] == EAST) | (rows["kind"] == NORTH)] = np.inf  # These are linear.
        too_wide = covariance.trace(axis1=1, axis2=2) > (MAX_WIDTH_SHARE * reach) ** 2
        answers = np.column_stack((np.abs(off), too_wide, width > EXPECTED_STDS * rows["std"]))
        off, too_wide, blurred = worst_of_detection(rows, answers).T
        return off, too_wide > 0, blurred > 0

    def _impostors(self, rows: np.ndarray, forecast: Estimates, distance: np.ndarray) -> np.ndarray:
        """The readings that fit another, trusted track, and not their own: they are misnamed.

        A blurred track fits much by chance, so it claims only those at twice the gate's `distance`.
        """
        impostor, doubtful = np.zeros(len(rows), bool), distance > EXPECTED_STDS
        if not doubtful.any():
            return impostor
        placing = placing_rows(rows, forecast.dimensions)
        placing = placing[doubtful[placing[:, 0]]]
        trusted = (forecast.started & (self._record.failures == 0)).nonzero()[0]
        if len(placing) and len(trusted):
            seen_at = places(rows, placing, self._settings.range_model).position
            nearest = trusted[self._tree(forecast.mean[trusted]).query(seen_at)[1]]
            own, rival = placing.ravel(), nearest.repeat(placing.shape[1])
            off, too_wide, blurred = self._compare(rows[own], forecast, rival)
            far = distance[own] > 2 * self._settings.gate
            impostor[own] = (off <= EXPECTED_STDS) & ~too_wide & (far | ~blurred)
        return worst_of_detection(rows, impostor)
