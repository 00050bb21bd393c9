"""What range rates are worth. They read a velocity, and the criteria judge a position.

So where there are any, a track's unknowns are the position that it predicts for the next step,
y = p + Δt·v, and then its velocity v. The criteria judge y alone.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from uav_tracking.config.settings import FilterSettings
from uav_tracking.models.gaussians import inverse, summed
from uav_tracking.models.kinds import Linearized, linearize
from uav_tracking.models.measurements import RANGE_RATE
from uav_tracking.models.motion import FixedModel
from uav_tracking.tracking.request import Motion, Request
from uav_tracking.tracking.tracks import Estimates, rows_of


class Velocities:
    """How well the control unit knows each velocity, as a leader works out from what was sent.

    The control unit broadcasts the covariance of positions alone. This runs the covariance of a
    constant-velocity filter beside it, and takes from that only how the velocity depends on the
    position. Readings of the position leave that as it is, so it need not hear of them all.
    """

    def __init__(self, settings: FilterSettings) -> None:
        self._settings, size = settings, 2 * settings.dimensions
        cruising = dataclasses.replace(settings, motion_model="constant_velocity")
        self._model, self._step = FixedModel(cruising), 0
        self._track, self._covariance = np.zeros(0, np.intp), np.zeros((0, size, size))

    def forecast(self, step: int, rows: np.ndarray, forecast: Estimates) -> Motion | None:
        """None until there are range rates among the `rows`, and a filter that takes them."""
        if self._settings.motion_model == "random_walk" or not (
            len(self._track) or (rows["kind"] == RANGE_RATE).any()
        ):
            return None
        d, motion = forecast.dimensions, self._model.motion(max(step - self._step, 1))
        covariance = self._model.start(forecast.mean, forecast.covariance).covariance[:, 0]
        before = rows_of(forecast.track, self._track)
        known, move = (before >= 0) & forecast.started, motion.transition[0]
        covariance[known] = move @ self._covariance[before[known]] @ move.T + motion.noise[0]
        slope = covariance[:, d:, :d] @ inverse(covariance[:, :d, :d])
        lift = np.concatenate((np.broadcast_to(np.eye(d), slope.shape), slope), axis=1)
        covariance += lift @ (forecast.covariance - covariance[:, :d, :d]) @ lift.swapaxes(1, 2)
        return Motion(forecast.velocity, _definite(covariance), self._settings.step_period)

    def sent(self, step: int, rows: np.ndarray, forecast: Estimates, motion: Motion) -> None:
        """The `rows` went out at the step for which `motion` was the forecast."""
        information, target = np.linalg.inv(motion.covariance), rows["target"].astype(np.intp)
        if len(rows):
            about = forecast.mean[target], self._settings.range_model, forecast.covariance[target]
            model = _by_state(linearize(rows, *about, motion.velocity[target]))
            information += summed(model.information()[0], target, len(information))
        self._step, self._track = step, forecast.track[forecast.started]
        self._covariance = np.linalg.inv(_definite(information[forecast.started]))


def _definite(matrices: np.ndarray) -> np.ndarray:
    """Symmetric, and with no axis so much thinner than another that rounding could flip it."""
    return (matrices + matrices.swapaxes(1, 2)) * (0.5 + 1e-12 * np.eye(matrices.shape[1]))


def _by_state(model: Linearized) -> Linearized:
    """`model`, with one gradient by the position and then the velocity."""
    rest = 0 * model.gradient if model.velocity_gradient is None else model.velocity_gradient
    return Linearized(model.innovation, np.vstack((model.gradient, rest)), model.variance)


class Ahead(NamedTuple):
    """Information about (y, v)."""

    prior: np.ndarray  # (targets, 2d, 2d)
    matrix: np.ndarray  # (m, 2d, 2d) of each measurement
    vector: np.ndarray  # (m, 2d)
    now: np.ndarray  # (d, 2d) gives the position p.


def ahead(
    request: Request, motion: Motion, matrix: np.ndarray, vector: np.ndarray | float = 0.0
) -> Ahead:
    """`matrix` (m, d, d) and `vector` (m, d) are about the position now, and 0 for range rates."""
    rows, d = request.measurements, request.mean.shape[1]
    whole, pull = np.zeros((len(rows), 2 * d, 2 * d)), np.zeros((len(rows), 2 * d))
    whole[:, :d, :d], pull[:, :d] = matrix, vector
    if (rates := rows["kind"] == RANGE_RATE).any():
        at = request.target[rates]
        position, velocity = request.mean[at], motion.velocity[at]
        model = linearize(rows[rates], position, request.range_model, velocity=velocity)
        whole[rates], pull[rates] = (each.T for each in _by_state(model).information())
    back = np.eye(2 * d) - motion.horizon * np.eye(2 * d, k=d)  # From (y, v) to (p, v).
    prior = back.T @ np.linalg.inv(motion.covariance) @ back
    return Ahead(prior, back.T @ whole @ back, pull @ back, back[:d])
