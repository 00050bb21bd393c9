"""Simulated cameras and Doppler radars, against geometry that is written out here."""

import numpy as np
import pytest

from uav_tracking.config.parameters import make_config
from uav_tracking.errors import InputError
from uav_tracking.models.measurements import (
    BEARING,
    ELEVATION,
    PITCH,
    RANGE,
    RANGE_RATE,
    SCAN,
    UNNAMED,
    WIDTH,
)
from uav_tracking.simulation.offline import steps_of
from uav_tracking.simulation.source import Simulation

CAMERA, DOPPLER = "bearing,elevation", "range,bearing,range_rate"


def detections(**values):
    """Each kind's rows, and for each detection its sensor's yaw and its target's true state."""
    config = make_config({"range_model": "distance", "steps": 30, "num_targets": 30} | values)
    source, parts, yaws, states = Simulation(config), [], [], []
    for scans, truth in steps_of(source):
        parts.append(scans.measurements)
        rows = parts[-1][parts[-1]["kind"] == BEARING]
        yaws += [source.pose(uav, truth.step).yaw for uav in rows["sensor"]]
        state = np.zeros((2, config.num_targets + 1, 3))
        state[0, :, 2], state[0, :-1, : config.dimensions] = config.target_height, truth.position
        state[1, :-1, : config.dimensions] = 0 if truth.velocity is None else truth.velocity
        states.append(state[:, np.minimum(rows["target"], config.num_targets)])
    rows, (position, velocity) = np.concatenate(parts), np.hstack(states)
    by_kind = {kind: rows[rows["kind"] == kind] for kind in set(rows["kind"].tolist())}
    x, y = by_kind[BEARING]["sensor_x"], by_kind[BEARING]["sensor_y"]
    offset = position - np.column_stack((x, y, 0 * x + config.uav_altitude))
    return by_kind, np.array(yaws), offset / np.linalg.norm(offset, axis=1)[:, None], velocity


def sights(rows):
    bearing, elevation = rows[BEARING]["value"], rows[ELEVATION]["value"]
    level = np.cos(elevation)
    return np.column_stack((level * np.cos(bearing), level * np.sin(bearing), np.sin(elevation)))


@pytest.mark.parametrize("altitude", [0.5, 5, 500])
def test_a_camera_errs_alike_in_every_direction_also_straight_down(altitude):
    rows, _, sight, _ = detections(measures=CAMERA, uav_altitude=altitude, dimensions=3)
    error = (sights(rows) - sight) / 0.01
    expected = np.eye(3) - sight.T @ sight / len(sight)
    assert error.T @ error / len(error) == pytest.approx(expected, abs=0.06)
    widened = 0.01 / np.cos(rows[ELEVATION]["value"])
    assert rows[BEARING]["std"] == pytest.approx(np.minimum(widened, np.pi))


@pytest.mark.parametrize(
    "world",
    [
        {"measures": DOPPLER},
        {"measures": DOPPLER, "uav_altitude": 2},
        {"measures": DOPPLER, "uav_altitude": 2, "uav_speed": 0},
        {"measures": f"{DOPPLER},elevation", "uav_altitude": 2, "dimensions": 3},
        {"measures": f"{CAMERA},range_rate", "uav_altitude": 9, "elevation_std": 0.05},
    ],
)
def test_a_range_rate_is_the_targets_own_within_its_stated_error(world):
    rows, _, sight, velocity = detections(**{"uav_speed": 20, "clutter_rate": 5} | world)
    rates = rows[RANGE_RATE]
    error = (rates["value"] - (sight * velocity).sum(axis=1)) / rates["std"]
    for own in (rates["target"] == UNNAMED, rates["target"] != UNNAMED):
        assert (error[own].mean(), error[own].std()) == pytest.approx((0, 1), abs=0.1)
    assert (rates["std"].mean() > 0.15) == (world.get("uav_speed") != 0)


def test_a_radar_sees_a_sector_ahead_and_its_clutter_is_even_there():
    rows, yaw, _, _ = detections(field_of_view=1, clutter_rate=9, bearing_std=1e-9)
    off_axis = np.angle(np.exp(1j * (rows[BEARING]["value"] - yaw)))
    false = rows[BEARING]["target"] == UNNAMED
    assert np.abs(off_axis[~false]).max() == pytest.approx(0.5, abs=0.01)
    assert np.quantile(off_axis[false], (0, 0.25, 1)) == pytest.approx((-0.5, -0.25, 0.5), abs=0.03)
    assert np.median(rows[RANGE]["value"][false]) == pytest.approx(5.4 / 2**0.5, rel=0.03)
    assert len(rows[SCAN]) == 300 and set(rows[WIDTH]["value"]) == {1}


def test_a_camera_sees_a_square_below_it_and_its_clutter_is_even_there():
    exact = {"bearing_std": 1e-9, "elevation_std": 1e-9, "measures": CAMERA, "clutter_rate": 9}
    rows, _, _, _ = detections(field_of_view=1.2, uav_altitude=3, target_height=1, **exact)
    ground = sights(rows)[:, :2] / sights(rows)[:, 2:] / np.tan(0.6)
    false = rows[BEARING]["target"] == UNNAMED
    assert np.abs(ground).max() <= 1 and np.abs(ground[~false]).min(axis=1).max() > 0.9
    assert false.sum() == pytest.approx(9 * 300, rel=0.06)
    assert ground[false].var(axis=0) == pytest.approx([1 / 3] * 2, rel=0.06)
    assert set(rows[PITCH]["value"]) == {-np.pi / 2}


@pytest.mark.parametrize(
    ("world", "words"),
    [
        ({"measures": "range_rate", "uav_speed": 0}, "range_rate alone places no target"),
        ({"measures": "range,range_rate"}, "bearing.*uav_speed"),
        ({"measures": "bearing", "dimensions": 3}, "needs range or elevation"),
        ({"measures": DOPPLER, "dimensions": 3}, "measure bearing and elevation too"),
        ({"measures": "range", "labelled": False}, "needs bearing to start tracks"),
        ({"dimensions": 3, "labelled": False}, "needs bearing and elevation"),
        ({"measures": "bearing,elevatoin"}, "elevation"),
    ],
)
def test_measures_that_cannot_be_tracked_from_are_refused(world, words):
    with pytest.raises(InputError, match=words):
        Simulation(make_config(world))
