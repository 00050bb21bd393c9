"""The control unit's filter, and what it survives."""

import dataclasses

import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter

from uav_tracking.config.parameters import Config, make_config
from uav_tracking.models.kinds import linearize, usable
from uav_tracking.models.measurements import BEARING, MEASUREMENT, RANGE
from uav_tracking.models.motion import FixedModel
from uav_tracking.scoring.metrics import Tally, score
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation
from uav_tracking.tracking.ekf import update


def measurement(kind, value, std, sensor=(0.0, 0.0)):
    return np.array([(0, kind, 0, 0, 0, *sensor, value, std, 0)], MEASUREMENT)


def run(edit=lambda scans: scans.measurements, **values):
    config = make_config({"steps": 100} | values)
    swarm = Swarm(config)
    return [
        swarm.step(dataclasses.replace(scans, measurements=edit(scans)), truth)
        for scans, truth in steps_of(Simulation(config))
    ]


def errors(outcomes):
    return np.array([score(outcome.tracks.estimate, outcome.truth).mse for outcome in outcomes])


def assert_sound(outcomes):
    covariance = np.array([outcome.tracks.estimate.covariance for outcome in outcomes])
    assert np.isfinite([outcome.tracks.estimate.mean for outcome in outcomes]).all()
    assert np.allclose(covariance, covariance.swapaxes(2, 3), rtol=1e-12, atol=0)
    assert (np.linalg.eigvalsh(covariance) > 0).all()


def test_a_bearing_across_the_cut_has_a_small_innovation():
    predicted = np.radians(179.9)
    position = np.array([[np.cos(predicted), np.sin(predicted)]])
    model = linearize(measurement(BEARING, -predicted, 0.01), position, "distance")
    assert np.degrees(model.innovation) == pytest.approx([0.2])


def test_the_update_equals_stone_soups():
    pytest.importorskip("stonesoup", reason="Stone Soup is an optional dependency")
    from uav_tracking.studies.benchmark.stone_soup import fuse

    before, after = run(range_model="distance", budget_fraction=0.3, steps=5)[-2:]
    sent = np.concatenate([uplink.measurements for uplink in after.uplinks])
    prior, estimate = before.tracks.forecast, after.tracks.estimate
    assert len(sent) > 30
    for target in np.unique(sent["target"]):
        own = sent[sent["target"] == target]
        mean, covariance = fuse(prior.mean[target], prior.covariance[target], own)
        assert estimate.mean[target] == pytest.approx(mean, abs=1e-6)
        assert estimate.covariance[target] == pytest.approx(covariance, abs=1e-6)


def test_the_modes_mix_as_in_filterpys_imm():
    config, rng = Config(motion_model="imm", range_model="distance"), np.random.default_rng(0)
    motion = FixedModel(config).motion()
    state, bank = FixedModel(config).start(np.zeros((1, 2)), np.eye(2)[None]), []
    for mode, (transition, noise) in enumerate(zip(motion.transition, motion.noise, strict=True)):
        bank.append(kalman := KalmanFilter(4, 1))
        kalman.x, kalman.P = state.mean[0, mode].copy(), state.covariance[0, mode].copy()
        kalman.F, kalman.Q, kalman.H, kalman.R = transition, noise, np.eye(1, 4), np.eye(1) * 0.01
    imm = IMMEstimator(bank, state.weight[0], motion.switching)
    for step in range(30):
        x = 0.2 * step + 0.1 * rng.normal()
        # From along the x axis, a distance is linear in x.
        state = update(motion.predict(state), measurement(RANGE, x + 50, 0.1, (-50, 0)), config)
        imm.predict()
        imm.update(np.array([x]))
    assert state.weight[0] == pytest.approx(imm.mu)
    assert state.merged()[0][0] == pytest.approx(imm.x)
    assert state.merged()[1][0] == pytest.approx(imm.P)


def test_tiny_noise_for_3000_steps_keeps_the_covariance_sound():
    tiny = {"range_std": 1e-9, "bearing_std": 1e-9, "num_uavs": 3, "num_targets": 2}
    outcomes = run(policy="all", steps=3000, num_leaders=1, **tiny)
    assert_sound(outcomes)
    assert np.median(errors(outcomes)) < 0.05


@pytest.mark.parametrize("estimator", ["ekf", "second_order"])
@pytest.mark.parametrize("range_model", ["half_squared", "distance"])
def test_a_target_under_a_uav_keeps_the_covariance_sound(estimator, range_model):
    config = Config(estimator=estimator, range_model=range_model)
    rows = np.concatenate([measurement(RANGE, 0, 0.1), measurement(BEARING, 1, 0.01)])
    state = FixedModel(config).start(np.zeros((1, 2)), np.eye(2)[None])
    mean, covariance = update(state, rows, config).merged()
    assert np.abs(mean).max() < 1 and (np.linalg.eigvalsh(covariance) > 0).all()


@pytest.mark.parametrize("motion", ["random_walk", "constant_velocity", "imm"])
def test_after_100_steps_of_silence_it_recovers(motion):
    outcomes = run(
        lambda scans: scans.measurements[: 0 if 30 <= scans.step < 130 else None],
        policy="curvature",
        motion_model=motion,
        steps=180,
    )
    assert_sound(outcomes)
    traces = [score(outcome.tracks.estimate, None).covariance_trace for outcome in outcomes]
    assert (np.diff(traces[40:130]) > 0).all()
    assert np.median(errors(outcomes)[160:]) < min(errors(outcomes)[129] / 50, 0.2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("policy", ["quadratic", "innovation", "all"])
@pytest.mark.parametrize("values", [{}, {"estimator": "second_order", "motion_model": "imm"}])
def test_absurd_but_finite_measurements_do_not_break_it(policy, values):
    rng = np.random.default_rng(0)

    def spoil(scans):
        rows = scans.measurements.copy()
        for field in ("value", "std", "sensor_x", "time_offset") if scans.step < 40 else ():
            rows[field][rng.integers(len(rows), size=3)] = 10 ** rng.uniform(-14.9, 14.9, 3)
        return usable(rows, 10, rows["sensor"] < 10)

    assert_sound(run(spoil, policy=policy, steps=60, **values))


def misnamed(scans):
    rows = scans.measurements.copy()
    if scans.step > 10:
        wrong = (rows["sensor"] == scans.step % 10) & (rows["reading"] == 0)
        rows["target"][wrong] = (rows["target"][wrong] + 1) % 10
    return rows


def test_the_gate_spends_no_bandwidth_on_misnamed_readings():
    clean = {"policy": "all", "estimator": "second_order"}
    gated, ungated = run(misnamed, gate=5, **clean), run(misnamed, **clean)
    sent = [
        sum(len(up.measurements) for o in both for up in o.uplinks) for both in (gated, ungated)
    ]
    assert 150 <= sent[1] - sent[0] <= 2 * 89 + 10
    assert errors(gated)[20:].mean() < 0.005 and errors(ungated)[20:].mean() > 0.02


@pytest.mark.parametrize(("recovery_steps", "recovers"), [(0, False), (3, True)])
def test_a_track_that_lost_its_target_starts_again(recovery_steps, recovers):
    def jump(scans):
        rows = scans.measurements.copy()
        rows["sensor_x"][rows["target"] == 0] += 30 * (scans.step >= 30)
        return rows

    last = run(jump, policy="curvature", gate=5, recovery_steps=recovery_steps, steps=40)[-1]
    error = last.tracks.estimate.mean[0] - last.truth.position[0] - (30, 0)
    assert (np.hypot(*error) < 1) == recovers


def test_models_with_a_velocity_follow_persistent_targets_better():
    world = {"heading_persistence": 0.95, "still_fraction": 0.5, "area_width": 8, "steps": 150}
    mse = {
        motion: errors(run(policy="curvature", motion_model=motion, **world))[50:].mean()
        for motion in ("random_walk", "imm")
    }
    assert mse["imm"] < mse["random_walk"] / 2


def test_a_delayed_uplink_is_fused_once_at_its_own_step():
    prompt = run(policy="all", steps=20)
    delayed = run(policy="all", steps=23, link_delay=0.3)
    assert delayed[-1].tracks.estimate.mean == pytest.approx(prompt[-1].tracks.estimate.mean)


@pytest.mark.parametrize("fault", ["link_loss", "miss_probability"])
def test_faults_are_seeded_and_cost_accuracy(fault):
    first, second = (errors(run(policy="curvature", **{fault: 0.5})) for _ in range(2))
    assert np.array_equal(first, second)
    assert 1.3 * errors(run(policy="curvature"))[20:].mean() < first[20:].mean() < 0.5


def test_the_warm_up_is_left_out_of_a_summary():
    outcomes, tally = run(steps=30), Tally(10, 20)
    for outcome in outcomes:
        tally.add(outcome)
    assert tally.mean("mse") == pytest.approx(errors(outcomes)[20:].mean())
