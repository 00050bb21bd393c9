"""Settings fitted to a log, against those that made it."""

from pathlib import Path

import numpy as np
import pytest

from uav_tracking import replay
from uav_tracking.config.parameters import Config, make_config
from uav_tracking.config.schema import as_text
from uav_tracking.logs.calibration import BY_SENSOR, sensor_values
from uav_tracking.logs.detection_log import ROW, DetectionLog
from uav_tracking.logs.fit import sample
from uav_tracking.logs.fit.settings import fit_settings
from uav_tracking.logs.fit.step import revisit_time
from uav_tracking.logs.prepare import prepare, simulated_log
from uav_tracking.simulation.source import Simulation
from uav_tracking.tracking.smoother import Smoother, motion_prior

SENSORS = ("a", "b", "c", "d")
CORRECTIONS = {"target_height", *BY_SENSOR}


def made(sensors=4, steps=150, size=100.0, period=0.5, height=0.0, z=0.0, noise=(0.5, 0.02)):
    """Two targets that curve about a square, inside a ring of sensors that face its middle."""
    rng = np.random.default_rng(1)
    heading = rng.normal(0, 0.2, (steps, 1, 2)).cumsum(axis=0) + np.array((0, 2))
    place = size * (np.exp(1j * heading).cumsum(axis=0) / 100 + np.array((-0.2, 0.2j)))
    ring = np.exp(2j * np.pi * np.arange(sensors) / sensors + 0.3j)[:, None]
    rows = np.zeros((steps, sensors, 2), ROW)
    rows["time"] = period * np.arange(steps)[:, None, None]
    rows["sensor"], rows["target"], rows["slant"] = np.arange(sensors)[:, None], (0, 1), True
    rows["sensor_x"], rows["sensor_y"] = size * ring.real, size * ring.imag
    rows["sensor_z"], rows["sensor_yaw"] = np.resize(z, (sensors, 1)), np.angle(-ring)
    seen, errors = (place - size * ring) / -ring, rng.standard_normal((2, *rows.shape))
    range_std, bearing_std = (np.resize(std, (sensors, 1)) for std in noise)
    rows["range"] = np.hypot(np.abs(seen), rows["sensor_z"] - height) + range_std * errors[0]
    rows["bearing"] = np.angle(seen) + bearing_std * errors[1]
    rows["range_std"] = rows["bearing_std"] = np.nan
    return rows.ravel()


def fit(rows, **given):
    sensors = tuple(map(chr, ord("a") + np.arange(rows["sensor"].max() + 1)))
    targets = tuple(map(str, range(rows["target"].max() + 1)))
    return fit_settings(DetectionLog(sensors, targets, rows), make_config(given), given)


def by_sensor(fitted, name, usual):
    return sensor_values(fitted.get(name, ()), SENSORS, usual)


def test_the_smoother_equals_dense_gaussian_conditioning():
    """The reference integrates the velocity's autocovariance, and never forms a transition."""
    rng, memory, speed = np.random.default_rng(0), 1.7, 0.8
    ticks = np.array([0, 30, 130, 150, 400, 460, 700])
    time, middles = ticks / 100, (np.arange(700) + 0.5) / 100
    moments = np.concatenate((middles, time))
    kernel = speed**2 * np.exp(-np.abs(moments[:, None] - moments) / memory)
    mapping = np.zeros((7, 2, 707))
    mapping[:, 0, :700], mapping[:, 1, 700:] = (middles < time[:, None]) / 100, np.eye(7)
    axis = mapping.reshape(14, -1) @ kernel @ mapping.reshape(14, -1).T
    axis[::2, ::2] += 1e6  # Nothing is known of the start.
    covariance, knot = np.kron(axis, np.eye(2)), np.arange(7).repeat(3)
    gradient, values, weight = rng.normal(size=(21, 4)), rng.normal(size=21), rng.uniform(1, 9, 21)
    jacobian = np.zeros((21, 7, 4))
    jacobian[np.arange(21), knot] = gradient
    signal = jacobian.reshape(21, -1) @ covariance @ jacobian.reshape(21, -1).T
    follows = np.linalg.solve(signal + np.diag(1 / weight), signal).T

    prior = motion_prior(np.diff(time, prepend=-np.inf), np.full(7, speed**2), memory, 0)
    smoother, guess = Smoother(prior, knot, gradient, weight), rng.normal(size=(7, 4))
    state = guess + smoother.shift(guess, values - smoother.effect(guess))
    assert smoother.effect(state) == pytest.approx(follows @ values, abs=1e-3)
    assert smoother.variance() * weight == pytest.approx(follows.diagonal(), abs=1e-3)
    assert smoother.unexplained(np.eye(21)) == pytest.approx(np.eye(21) - follows, abs=1e-3)
    determinant = np.linalg.slogdet(np.eye(21) + signal * weight)[1] - 2 * np.log(1e6)
    assert smoother.log_determinant - prior.log_determinant == pytest.approx(determinant, abs=0.01)


def test_a_simulated_swarm_has_its_noise_found_and_no_bias():
    world = Simulation(Config(steps=60, num_uavs=5, num_targets=5, range_model="distance"))
    rows = simulated_log(world).rows
    rows["range_std"] = rows["bearing_std"] = np.nan
    expected = {"step_period": 0.1, "range_std": 0.1, "bearing_std": 0.01, "process_noise": 0.2}
    assert fit(rows) == pytest.approx(expected | {"manoeuvre_steps": 1}, rel=0.2)


@pytest.mark.parametrize(
    ("size", "absent", "sensors"), [(1e5, "bearing", 3), (0.1, "range", 2), (100, "", 1)]
)
def test_noise_is_found_at_any_scale_and_from_any_kind_of_reading(size, absent, sensors):
    rows = made(sensors + (absent == "range"), size=size, noise=(size / 200, 0.02))
    expected = {"range_std": size / 200, "bearing_std": 0.02}
    if absent:
        rows[absent], _ = np.nan, expected.pop(f"{absent}_std")
    fitted = fit(rows)
    assert {k: fitted[k] for k in fitted if k.endswith("_std")} == pytest.approx(expected, rel=0.2)
    assert not fitted.keys() & CORRECTIONS
    assert 0.3 < fitted["process_noise"] / (size / 100) ** 2 * 0.5 < 3  # q = speed² × step


def test_outliers_and_uneven_sensors():
    rows, rng = made(noise=((0.1, 0.5, 0.5, 3), 0.02)), np.random.default_rng(2)
    wild = rng.random(len(rows)) < 0.08
    rows["range"][wild], rows["bearing"][wild] = rng.random((2, wild.sum())) * [[200], [6]]
    rows["range"][7] = 1e9
    fitted = fit(rows)
    stds = by_sensor(fitted, "sensor_range_std", fitted["range_std"])
    assert stds == pytest.approx([0.1, 0.5, 0.5, 3], rel=0.25)
    assert fitted.keys() & CORRECTIONS == {"sensor_range_std"}


def test_each_biased_sensor_is_found():
    rows = made()
    rows["range"] *= np.array([1.06, 1, 1, 1])[rows["sensor"]]
    rows["range"] += np.array([0, -3, 0, 0])[rows["sensor"]]
    rows["bearing"] += np.array([0, 0, 0.4, 0])[rows["sensor"]]
    fitted = fit(rows)
    assert by_sensor(fitted, "range_scale", 1) == pytest.approx([1.06, 1, 1, 1], abs=0.003)
    assert by_sensor(fitted, "range_offset", 0) == pytest.approx([0, -3, 0, 0], abs=0.2)
    assert by_sensor(fitted, "bearing_offset", 0) == pytest.approx([0, 0, 0.4, 0], abs=0.005)
    typed = {name: as_text(value) for name, value in fitted.items()}
    assert make_config(typed) == make_config(fitted) and fit(rows) == fitted


def test_a_camera_that_reports_depth_is_found():
    rows = made(2, steps=60)
    pan = 0.3 * np.sin(rows["time"] / 3 + rows["sensor"])
    rows["sensor_yaw"], rows["bearing"] = rows["sensor_yaw"] + pan, rows["bearing"] - pan
    rows["range"] *= np.cos(rows["bearing"])
    assert by_sensor(fit(rows), "range_depth", 0) == pytest.approx([1] * 4, abs=0.1)


def test_what_the_geometry_does_not_show_is_left_alone():
    rows = made(1, z=10, height=3)
    rows["range"], rows["bearing"] = 1.1 * rows["range"] + 2, rows["bearing"] + 0.2
    assert not fit(rows).keys() & CORRECTIONS


@pytest.mark.parametrize(("z", "height"), [((0, 3, 6, 1), 40), (450, 410)])
def test_the_height_is_found(z, height):
    fitted = fit(made(z=z, height=height))
    assert fitted["target_height"] == pytest.approx(height, abs=1)
    assert fitted.keys() & CORRECTIONS == {"target_height"}


def test_errors_that_last_count_as_noise():
    """Each sensor's ranges drift by 1 m over ten steps, and jitter by a tenth of that."""
    rows = made(noise=(0.1, 0.02))
    phase = rows["time"] * (0.5 + 0.13 * rows["sensor"]) + 2 * rows["sensor"] + rows["target"]
    rows["range"] += np.sqrt(2) * np.sin(phase)
    assert fit(rows)["range_std"] == pytest.approx(1.1, rel=0.3)


def test_what_is_given_or_in_the_log_is_not_fitted():
    rows = made(2, noise=((0.1, 1), 0.02))
    rows["range"], rows["bearing_std"] = 1.1 * rows["range"], 0.02
    fitted = fit(rows, range_std=2, step_period=1, range_scale="1", target_height=0)
    assert fitted.keys() == {"process_noise", "manoeuvre_steps"}


@pytest.mark.parametrize("size", [10, 1e4])
def test_a_log_with_no_names_and_much_clutter_is_fitted(size):
    rows, rng = made(2, steps=80, size=size, noise=(size / 500, 0.003)), np.random.default_rng(3)
    clutter = rows.copy()
    clutter["range"], clutter["bearing"] = rng.uniform((0, -1), (2 * size, 1), (len(rows), 2)).T
    rows = np.concatenate((rows, clutter))
    rows["target"] = -1
    fitted = fit(np.sort(rows, order=("time", "sensor", "range")))
    expected = {"step_period": 0.5, "range_std": size / 500, "bearing_std": 0.003}
    assert 0.5 < fitted.pop("process_noise") / (size / 100) ** 2 * 0.5 < 2
    assert fitted == pytest.approx(expected, rel=0.2)


def test_a_long_log_is_sampled(monkeypatch):
    monkeypatch.setattr(sample, "MAX_ROWS", 1000)
    rows, calls = made(2, steps=5000, size=1000), []
    assert len(sample.draw_sample(rows, 0.125, 0).rows) <= 2000
    log = DetectionLog(SENSORS[:2], ("0", "1"), rows)
    fitted = fit_settings(log, Config(), (), calls.append)
    assert fitted["range_std"] == pytest.approx(0.5, rel=0.2)
    assert len(calls) > 5 and calls == sorted(calls) and 0 <= calls[0] < calls[-1] < 1


@pytest.mark.parametrize(("steps", "sensors"), [(1, 1), (2, 1), (3, 2)])
def test_a_tiny_log_has_no_bias(steps, sensors):
    fitted = fit(made(sensors, steps))
    assert not fitted.keys() & CORRECTIONS and fitted.get("step_period", 0.5) == 0.5


def test_the_step_keeps_to_a_clock_whose_stamps_are_rounded():
    rows = made(1, steps=2000, period=1 / 7)
    rows["time"] = rows["time"].round(3) + 1.7e9
    assert revisit_time(rows[np.arange(len(rows)) % 11 > 0]) == 0.142857


def test_plaza1_is_tracked_with_no_settings():
    folder = Path(__file__).resolve().parents[3] / "shared/data/plaza1"
    if not folder.exists():
        pytest.skip(f"{folder} is not here")
    run = replay(folder / "detections.csv", folder / "truth.csv", policy="all")
    assert run.summary["mse_in_view"] < 3


def test_fitted_words_repeat_the_run_and_owe_nothing_to_the_truth(tmp_path):
    rows, log, truth = made(2, steps=40), tmp_path / "log.csv", tmp_path / "truth.csv"
    rows["bearing"] += 0.2 * rows["sensor"]
    names = ["time", "sensor", "target", "sensor_x", "sensor_y", "sensor_yaw", "range", "bearing"]
    np.savetxt(log, rows[names], "%s", ",", header=",".join(names), comments="")
    truth.write_text("time,target,x,y\n0,0,1,2\n")
    words = {name: as_text(value) for name, value in prepare({"detections": log})[1].items()}
    assert "bearing_offset" in words and words["fit"] == "false"
    assert replay(log, **words).tracks.tolist() == replay(log, truth).tracks.tolist()
    assert prepare({"detections": log, "fit": False})[1] == {}
