"""The gate must not lock out the truth, nor give in to a faulty sensor."""

import numpy as np
import pytest

from uav_tracking.config.parameters import Config
from uav_tracking.models.measurements import BEARING, MEASUREMENT, RANGE
from uav_tracking.simulation.offline import Swarm
from uav_tracking.tracking.tracks import Estimates, Scans

MASTS = np.array([(0.0, 0.0), (30.0, 0.0), (12.0, 40.0), (40.0, 25.0)])


def scans(step, places, sensors, kinds=(RANGE,), error=0.0):
    """Exact readings of the targets at `places`. The last sensor's ranges are `error` too long."""
    rows = []
    for sensor in sensors:
        for target, place in places.items():
            dx, dy = place - MASTS[sensor]
            value = np.hypot(dx, dy) + error * (sensor == sensors[-1]), np.arctan2(dy, dx)
            for kind in kinds:
                row = np.zeros((), MEASUREMENT)
                row["sensor"], row["kind"], row["value"] = sensor, kind, value[kind]
                row["reading"] = row["target"] = target
                row["sensor_x"], row["sensor_y"] = MASTS[sensor]
                row["std"] = (0.05, 0.002)[kind]
                rows.append(row)
    return Scans(step, np.array(rows, MEASUREMENT))


def swarm(starts, variance=0.01, **values):
    values = {"policy": "all", "gate": 5, "recovery_steps": 3, "motion_model": "imm"} | values
    count, mean = len(starts), np.array(starts, float)
    config = Config(num_uavs=4, num_leaders=1, num_targets=count, range_model="distance", **values)
    covariance = np.eye(2) * np.resize(variance, count)[:, None, None]
    return Swarm(
        config, 0, Estimates(np.arange(count), np.ones(count, bool), mean, covariance, 0 * mean)
    )


def error(outcome, place):
    return np.hypot(*(outcome.tracks.estimate.mean[0] - place))


@pytest.mark.parametrize(
    ("in_turn", "values"),
    [(False, {}), (True, {}), (False, {"policy": "innovation", "budget_fraction": 0.34})],
)
def test_a_track_leaves_the_mirror_solution(in_turn, values):
    running = swarm([(8, -9)], **values)
    for step in range(40):
        place = np.array((8 + 0.03 * step, 9))
        outcome = running.step(scans(step, {0: place}, [step % 3] if in_turn else [0, 1, 2]))
    assert error(outcome, place) < 0.2


@pytest.mark.parametrize("sensors", [[0, 1, 2], [0, 1, 2, 3]])
def test_a_faulty_sensor_overturns_nothing(sensors):
    running, place = swarm([(8, 9)]), np.array((8, 9))
    for step in range(30):
        outcome = running.step(scans(step, {0: place}, sensors, error=4))
        assert not outcome.uplinks[0].restart and error(outcome, place) < 0.01


def test_sensors_that_agree_overturn_a_track_at_once():
    """The target swings round the first mast, whose range therefore still fits the track."""
    running, place = swarm([(8, 9)]), np.array((12.04, 0.3))
    assert error(running.step(scans(0, {0: place}, [0, 1, 2, 3])), place) < 0.05


def test_a_blurred_neighbour_does_not_claim_a_returning_target():
    running, place = swarm([(10, 10), (14, 10)], variance=1), np.array((13.6, 10))
    assert error(running.step(scans(0, {0: place}, [0], (RANGE, BEARING))), place) < 1


def test_one_reading_undoes_an_outlier_that_a_blurred_track_let_in():
    running, place = swarm([(10, 10)], variance=1), np.array((10, 10))
    assert error(running.step(scans(0, {0: place + 2.8}, [0], (RANGE, BEARING))), place) > 3
    assert error(running.step(scans(1, {0: place}, [0], (RANGE, BEARING))), place) < 0.05
