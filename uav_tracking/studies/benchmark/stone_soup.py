"""Our greedy loop, adapted to run around Stone Soup's extended Kalman updater.

Stone Soup has no selection of this kind, so this measures its filter in our loop.
"""

from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement.nonlinear import (
    CartesianToBearingRange,
    NonLinearGaussianMeasurement,
)
from stonesoup.types.angle import Bearing
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import GaussianStatePrediction
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from uav_tracking.models.measurements import BEARING
from uav_tracking.tracking.request import Request

_UPDATER = ExtendedKalmanUpdater(measurement_model=None)


class _Scalars(NonLinearGaussianMeasurement):
    """Single ranges and bearings, each one row of Stone Soup's own bearing and range model."""

    parts: list = Property(doc="A model, and which of its rows is measured.")

    @property
    def ndim_meas(self) -> int:
        return len(self.parts)

    def function(self, state: Any, **_: Any) -> StateVector:
        return StateVector([model.function(state)[row, 0] for model, row in self.parts])

    def jacobian(self, state: Any, **_: Any) -> np.ndarray:
        return np.array([model.jacobian(state)[row] for model, row in self.parts], float)


def fuse(
    mean: np.ndarray, covariance: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One target's EKF update from distances and bearings."""
    return _update(mean, covariance, _detection(rows))


def select_and_fuse(request: Request, count: int) -> tuple[list[int], np.ndarray]:
    """Linearized greedy under A, then the update: the picks, and the new positions."""
    rows, target, mean = request.measurements, request.target, request.mean
    detections = [_detection(rows[index : index + 1]) for index in range(len(rows))]
    spread, picks = request.covariance.copy(), list[int]()
    for _ in range(count):
        after = {
            index: _update(mean[target[index]], spread[target[index]], detection)[1]
            for index, detection in enumerate(detections)
            if index not in picks
        }
        gains = {index: np.trace(spread[target[index]] - after[index]) for index in after}
        picks.append(max(gains, key=gains.__getitem__))
        spread[target[picks[-1]]] = after[picks[-1]]
    positions, sent = mean.copy(), rows[picks]
    for own in np.unique(sent["target"]):
        positions[own] = fuse(mean[own], request.covariance[own], sent[sent["target"] == own])[0]
    return picks, positions


def _detection(rows: np.ndarray) -> Detection:
    parts, values = [], []
    for row in rows:
        offset = StateVector([row["sensor_x"], row["sensor_y"]])
        model = CartesianToBearingRange(2, (0, 1), np.eye(2), translation_offset=offset)
        parts.append((model, 0 if row["kind"] == BEARING else 1))
        values.append(Bearing(row["value"]) if row["kind"] == BEARING else row["value"])
    stacked = _Scalars(
        ndim_state=2, mapping=(0, 1), noise_covar=np.diag(rows["std"] ** 2), parts=parts
    )
    return Detection(StateVector(values), measurement_model=stacked)


def _update(
    mean: np.ndarray, covariance: np.ndarray, detection: Detection
) -> tuple[np.ndarray, np.ndarray]:
    state = _UPDATER.update(SingleHypothesis(GaussianStatePrediction(mean, covariance), detection))
    return np.array(state.state_vector, float).ravel(), np.array(state.covar, float)
