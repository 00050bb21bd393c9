"""Whole simulated runs: the covariance is honest for each kind, and each kind does its job."""

import itertools

import numpy as np
import pytest

from uav_tracking import simulate
from uav_tracking.config.parameters import make_config
from uav_tracking.scoring.metrics import score
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation
from uav_tracking.tracking.tracks import Scans

WORLD = {"area_width": 600, "area_length": 800, "radar_range": 500, "num_uavs": 4, "uav_speed": 10}
WORLD |= {"num_targets": 8, "target_speed": 3, "heading_persistence": 0.95, "process_noise": 2}
WORLD |= {"range_model": "distance", "range_std": 2, "bearing_std": 0.005, "elevation_std": 0.005}
WORLD |= {"step_period": 0.5, "steps": 50, "initial_std": 3, "gospa_cutoff": 50}
WORLD |= {"policy": "all", "num_leaders": 1}
CAMERA, DOPPLER = {"measures": "bearing,elevation"}, {"measures": "range,bearing,range_rate"}
SPACE = {"dimensions": 3, "target_height": 80}
SENSORS = {
    "bearings": {"measures": "bearing"},
    "oblique cameras": CAMERA | {"uav_altitude": 100},
    "cameras straight down": CAMERA | {"uav_altitude": 300, "field_of_view": 1.6},
    "doppler": DOPPLER | {"uav_altitude": 100},
    "cameras in space": CAMERA | SPACE,
    "doppler in space": SPACE | {"measures": "range,bearing,elevation,range_rate"},
}
NAMED = {"motion_model": "constant_velocity"}
UNNAMED = {"labelled": False, "clutter_rate": 0.5, "miss_probability": 0.1}


@pytest.mark.parametrize("names", [NAMED, UNNAMED], ids=["named", "unnamed"])
@pytest.mark.parametrize("sensor", SENSORS)
def test_the_covariance_is_honest(sensor, names):
    run = simulate(**WORLD | SENSORS[sensor] | names)
    assert 0.6 < run.summary["nees"] / run.config["dimensions"] < 1.6
    assert run.summary.get("missed", 0) < 3 and run.summary.get("false", 0) < 0.5


@pytest.mark.parametrize("policy", ["quadratic", "innovation"])
def test_doppler_helps_for_the_same_number_of_measurements(policy):
    world = WORLD | {"policy": policy, "budget_fraction": 1, "max_per_leader": 16}
    world |= {"motion_model": "constant_velocity", "range_std": 8, "bearing_std": 0.02}
    plain, doppler = (simulate(**world | each).summary for each in ({}, DOPPLER))
    assert doppler["sent"] == plain["sent"] and doppler["mse"] < 0.7 * plain["mse"]


def test_one_moving_camera_finds_the_height_of_what_stands():
    world = {"num_uavs": 1, "uav_altitude": 200, "num_targets": 3, "target_speed": 0}
    world |= {"area_width": 300, "area_length": 400}
    run = simulate(**WORLD | CAMERA | SPACE | world, labelled=False, warmup_steps=40)
    # One of the three lies nearly on the line of flight, which gives little parallax.
    assert run.summary["missed"] < 0.5 and run.summary["mse"] < 25**2 and run.summary["nees"] < 6


def test_two_cameras_leave_no_ghosts_and_one_alone_leaves_tracks_vague_but_near():
    world = {"num_uavs": 2, "uav_speed": 0, "radar_range": 2000, "labelled": False, "steps": 70}
    config = make_config(WORLD | CAMERA | SPACE | world)
    swarm, steps, found = Swarm(config), steps_of(Simulation(config)), []
    for cameras, count in ((2, 30), (1, 40)):
        for scans, truth in itertools.islice(steps, count):
            rows = scans.measurements
            outcome = swarm.step(Scans(scans.step, rows[rows["sensor"] < cameras]), truth)
        estimate = outcome.tracks.estimate
        found.append((estimate[estimate.started], score(estimate, outcome.truth)))
    (before, sharp), (after, vague) = found
    assert sharp.missed == sharp.false == 0 and np.array_equal(before.track, after.track)
    assert vague.covariance_trace > 10 * sharp.covariance_trace and vague.nees < 8
    assert vague.missed <= 1


def test_the_survey_finds_its_people_in_one_pass():
    run = simulate(config="survey", area_length=150, steps=90, warmup_steps=75)
    assert run.summary["missed"] < 2.5 and run.summary["false"] < 1 and run.summary["mse"] < 3**2
