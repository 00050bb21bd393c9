"""The simulated targets and radar, against the statistics that their parameters promise."""

import itertools

import numpy as np
import pytest

from uav_tracking import simulate
from uav_tracking.config.parameters import make_config
from uav_tracking.models.measurements import BEARING, RANGE, SCAN, UNNAMED, sensor_positions
from uav_tracking.simulation.offline import steps_of
from uav_tracking.simulation.source import Simulation, briefing

EVERYTHING = "range,bearing,elevation,range_rate"


def fly(**values):
    source = Simulation(make_config({"range_model": "distance", "steps": 200} | values))
    return list(steps_of(source))


def rows_of(steps, kind):
    rows = np.concatenate([scans.measurements for scans, _ in steps])
    return rows[rows["kind"] == kind]


def test_ranges_are_slant_ranges():
    for scans, truth in fly(uav_altitude=5, target_height=1, range_std=1e-9, steps=3):
        rows = rows_of([(scans, truth)], RANGE)
        sensor = np.column_stack((rows["sensor_x"], rows["sensor_y"], np.full(len(rows), 5)))
        target = np.column_stack((truth.position[rows["target"]], np.ones(len(rows))))
        assert rows["value"] == pytest.approx(np.linalg.norm(sensor - target, axis=1))


def test_clutter_is_poisson_and_even_over_the_reach():
    steps = fly(clutter_rate=3)
    false = [rows[rows["target"] == UNNAMED] for rows in (rows_of([step], RANGE) for step in steps)]
    counts = np.array([np.bincount(rows["sensor"], minlength=10) for rows in false])
    assert (counts.mean(), counts.var()) == pytest.approx((3, 3), rel=0.1)
    inner = np.concatenate(false)["value"] < 5.4 / 2
    assert inner.mean() == pytest.approx(1 / 4, abs=0.02)
    assert len(rows_of(steps, SCAN)) == 200 * 10


def test_withholding_names_changes_no_value_and_leaves_no_trace():
    named, unnamed = fly(steps=5), fly(steps=5, labelled=False)
    for kind in (RANGE, BEARING):
        assert sorted(rows_of(named, kind)["value"]) == sorted(rows_of(unnamed, kind)["value"])
    for step, sensor in itertools.product(unnamed, range(10)):
        rows = rows_of([step], BEARING)
        rows = rows[rows["sensor"] == sensor]
        assert (rows["target"] == UNNAMED).all() and (np.diff(rows["value"]) > 0).all()
        assert rows["reading"].tolist() == list(range(len(rows)))


def test_targets_live_for_their_lifetime_and_their_number_holds():
    truths = [truth for _, truth in fly(target_lifetime=1, num_targets=50, num_uavs=1, steps=400)]
    assert {len(truth.target) for truth in truths} == {50}
    births = truths[-1].target.max() + 1 - 50
    assert births == pytest.approx(50 * 399 * (1 - np.exp(-0.1)), rel=0.07)
    for before, after in itertools.pairwise(truths):
        _, old, new = np.intersect1d(before.target, after.target, return_indices=True)
        assert np.hypot(*(before.position[old] - after.position[new]).T).max() < 0.2 + 1e-9


def test_the_swarm_flies_over_real_paths_which_begin_and_end(tmp_path):
    rows = [(t, "ship", 5000 + 8 * t, -3000 + 3 * t) for t in range(0, 400, 10)]
    rows += [(t, "=ferry", 6000, -2000 - 5 * t) for t in range(100, 210, 10)]
    path = tmp_path / "paths.csv"
    path.write_text("time,target,x,y\n" + "".join("{},{},{},{}\n".format(*row) for row in rows))
    run = simulate(truth=path, policy="all", warmup_steps=0)
    assert (run.config["step_period"], len(run.mse), run.config["num_targets"]) == (10, 40, 2)
    assert run.config["area_width"] == pytest.approx(8 * 390, rel=0.03)
    assert sorted(run.truth.tolist()) == sorted(rows)
    assert run.tracks["time"][run.tracks["track"] == "=ferry"].min() == 100
    assert run.summary["tracked_in_view"] == 1 and run.summary["mse"] < 15**2
    assert simulate(truth=path, radar_range=7, steps=2).config["radar_range"] == 7


def test_still_targets_take_turns_and_stand_for_the_stop_time():
    steps = fly(still_fraction=0.3, stop_time=2, num_targets=100, num_uavs=1, steps=600)
    still = ~np.diff([truth.position for _, truth in steps], axis=0).any(axis=2)
    assert still.mean() == pytest.approx(0.3, abs=0.03) and still.any(axis=0).all()
    assert 0.1 * still.sum() / (still[:-1] & ~still[1:]).sum() == pytest.approx(2, rel=0.1)


def test_flying_targets_keep_their_paths_from_above_and_a_band_of_heights():
    world = {"area_width": 400, "area_length": 600, "target_height": 50, "target_speed": 20}
    world |= {"heading_persistence": 0.9, "target_lifetime": 20, "measures": "bearing,elevation"}
    flat, flying = (
        np.array([truth.position for _, truth in fly(dimensions=size, num_uavs=1, **world)])
        for size in (2, 3)
    )
    assert (flying[..., :2] == flat).all()
    assert 25 <= flying[..., 2].min() < 30 and 70 < flying[..., 2].max() <= 75


def test_the_first_estimate_has_the_first_heights():
    config = make_config({"dimensions": 3, "target_height": 7, "initial_std": 1e-6})
    truth = next(Simulation(config).truths())
    assert briefing(config, 0).mean == pytest.approx(truth.position, abs=1e-4)


def test_the_true_velocity_is_the_last_stride_also_after_a_wall():
    steps = fly(dimensions=3, measures=EVERYTHING, heading_persistence=0.9, num_uavs=1)
    stride = np.diff([truth.position for _, truth in steps], axis=0)
    same = np.isclose(stride, [0.1 * truth.velocity for _, truth in steps[1:]])
    assert same.mean(axis=(0, 1)).min() > 0.95  # The rest met a wall within the step.


def test_an_origin_puts_the_simulation_on_the_earth():
    assert Simulation(make_config({"origin": "46.5,8.25"})).run_info.origin == (46.5, 8.25)


def test_a_gnss_error_moves_all_that_a_uav_reports_and_drifts_slowly():
    world = {"num_uavs": 100, "num_targets": 1, "step_period": 30, "steps": 25, "clutter_rate": 1}
    exact, off = (fly(gnss_std=each, **world) for each in (0, 3))
    assert (rows_of(exact, RANGE)["value"] == rows_of(off, RANGE)["value"]).all()
    errors = sensor_positions(rows_of(off, SCAN)) - sensor_positions(rows_of(exact, SCAN))
    errors = errors.reshape(25, 100, 2)
    assert errors.std(axis=(1, 2)) == pytest.approx([3] * 25, rel=0.15)
    assert 0.1 < np.diff(errors, axis=0).std() < 0.3
    one, other = (rows_of(each[:1], BEARING) for each in (exact, off))
    moved = sensor_positions(other) - sensor_positions(one)
    assert moved == pytest.approx(errors[0, one["sensor"]])
