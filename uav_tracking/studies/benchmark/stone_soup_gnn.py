"""Stone Soup's global nearest neighbour tracker, built from its own parts as its tutorials do."""

import datetime
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.angle import Bearing
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from uav_tracking.config.parameters import Config
from uav_tracking.models.measurements import BEARING, RANGE
from uav_tracking.tracking.tracks import Scans


class Tuning(NamedTuple):
    """The defaults did best on `clutter`, of those tried one at a time against its truth."""

    acceleration: float = 1.0
    """The density of the targets' acceleration, in m²/s³."""
    gate: float = 4.0
    """In standard deviations."""
    confirming: int = 4
    """Detections that confirm a track."""
    coasting: float = 3.5
    """Steps without a detection that end a track."""
    tentative: float = 1.5
    """The same for a track that is not confirmed."""


TUNED = Tuning()


def gnn_tracks(
    steps: Iterable[Scans], config: Config, tuning: Tuning = TUNED
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The ids and positions of the tracks after each step. Scans are taken one after another.

    Ranges must be distances in the plane, with one noise level for each kind.
    """
    period, start = datetime.timedelta(seconds=config.step_period), datetime.datetime(2000, 1, 1)
    axis, updater = ConstantVelocity(tuning.acceleration), ExtendedKalmanUpdater(None)
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([axis, axis]))
    associator = GNNWith2DAssignment(
        DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=tuning.gate)
    )
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState(np.zeros(4), np.diag([0, config.target_speed**2 / 2] * 2)),
        deleter=UpdateTimeDeleter(tuning.tentative * period),
        data_associator=associator,
        updater=updater,
        min_points=tuning.confirming,
    )
    waiting: list[tuple[datetime.datetime, set[Detection]]] = []
    tracker = MultiTargetTracker(
        initiator=initiator,
        deleter=UpdateTimeDeleter(tuning.coasting * period),
        detector=iter(waiting.pop, None),
        data_associator=associator,
        updater=updater,
    )
    iter(tracker)
    ids: dict[str, int] = {}
    for scans in steps:
        time, rows = start + scans.step * period, scans.measurements
        for sensor in np.unique(rows["sensor"]):
            waiting.append((time, _detections(rows[rows["sensor"] == sensor], time, config)))
            next(tracker)
        tracks = list(tracker.tracks)
        yield (
            np.array([ids.setdefault(track.id, len(ids)) for track in tracks], int),
            np.array([track.state_vector[[0, 2], 0] for track in tracks], float).reshape(-1, 2),
        )


def _detections(rows: np.ndarray, time: datetime.datetime, config: Config) -> set[Detection]:
    """One scan's. They share a model, so that Stone Soup predicts each track's reading once."""
    model = CartesianToBearingRange(
        ndim_state=4,
        mapping=(0, 2),
        noise_covar=np.diag([config.bearing_std[0], config.range_std[0]]) ** 2,
        translation_offset=StateVector([rows["sensor_x"][0], rows["sensor_y"][0]]),
    )
    bearings, ranges = (rows["value"][rows["kind"] == kind].tolist() for kind in (BEARING, RANGE))
    return {
        Detection(StateVector([Bearing(bearing), distance]), time, measurement_model=model)
        for bearing, distance in zip(bearings, ranges, strict=True)
    }
