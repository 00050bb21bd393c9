"""The formulas of motion, time and the link, each against a reference that shares no code."""

import dataclasses

import numpy as np
import pytest
from filterpy.common import van_loan_discretization
from leader_tools import Leader
from scipy.stats import multivariate_normal

from uav_tracking.config.parameters import Config
from uav_tracking.link.channel import Channel
from uav_tracking.models.gaussians import Mixture, inverse
from uav_tracking.models.kinds import Linearized
from uav_tracking.models.measurements import BEARING, MEASUREMENT, RANGE
from uav_tracking.models.motion import FixedModel, at_step_time
from uav_tracking.models.places import ground_distance
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation, briefing
from uav_tracking.tracking.control_unit import ControlUnit
from uav_tracking.tracking.ekf import update
from uav_tracking.tracking.request import Planar
from uav_tracking.tracking.tracks import Estimates, Uplink

MOTION = {"step_period": 0.4, "process_noise": 0.3, "manoeuvre_steps": 7, "range_model": "distance"}


def readings(rng, count, targets):
    """Ranges and bearings in turn, from 20 m away, up to 0.2 s off their step. Values are 0."""
    rows, angle = np.zeros(count, MEASUREMENT), rng.uniform(-2, 2, count)
    rows["kind"] = np.resize([RANGE, BEARING], count)
    rows["target"] = rng.integers(targets, size=count)
    rows["time_offset"] = rng.uniform(-0.2, 0.2, count)
    rows["sensor_x"], rows["sensor_y"] = -20 * np.cos(angle), -20 * np.sin(angle)
    rows["std"] = np.where(rows["kind"] == RANGE, 0.5, 0.03)
    rows["height"] = rng.uniform(0, 15, count)
    return rows


def exact(rows, state):
    """What each row reads of a target in `state` (…, 4), which moves on until the row's time."""
    offset = rows["time_offset"].astype(float)  # NumPy 1 would go on in float32.
    x = state[..., 0] + state[..., 2] * offset - rows["sensor_x"]
    y = state[..., 1] + state[..., 3] * offset - rows["sensor_y"]
    return np.where(
        rows["kind"] == RANGE, np.sqrt(x**2 + y**2 + rows["height"] ** 2), np.arctan2(y, x)
    )


@pytest.mark.parametrize("steps", [1, 0.3, 2.5])
def test_constant_velocity_is_the_integral_of_white_acceleration(steps):
    # The velocity diffuses by the random walk's speed, √(q/T), in manoeuvre_steps.
    density = 0.3 / 0.4 / (7 * 0.4)
    drift, drive = np.eye(4, k=2), np.sqrt(density) * np.eye(4, 2, k=-2)
    transition, noise = van_loan_discretization(drift, drive, 0.4 * steps)
    motion = FixedModel(Config(motion_model="constant_velocity", **MOTION)).motion(steps)
    assert motion.transition[0] == pytest.approx(transition)
    assert motion.noise[0] == pytest.approx(noise)
    after = motion.predict(Mixture(np.ones((1, 1)), np.ones((1, 1, 4)), np.eye(4)[None, None]))
    assert after.mean[0, 0] == pytest.approx(transition.sum(axis=1))
    assert after.covariance[0, 0] == pytest.approx(transition @ transition.T + noise)
    assert FixedModel(Config(motion_model="imm", **MOTION)).motion(steps).noise[0] == pytest.approx(
        noise
    )


def test_the_modes_of_imm_cruise_wander_and_stand():
    model = FixedModel(Config(motion_model="imm", **MOTION))
    motion = model.motion()
    cruise, wander, stand = motion.transition @ [1, 2, 3, 4]
    assert cruise == pytest.approx([2.2, 3.6, 3 * np.exp(-1 / 7), 4 * np.exp(-1 / 7)])
    assert wander.tolist() == stand.tolist() == [1, 2, 0, 0]
    assert motion.noise[1] == pytest.approx(np.diag([0.12, 0.12, 0.75, 0.75]))
    assert motion.noise[2] == pytest.approx(np.diag([0.12e-3, 0.12e-3, 0.75, 0.75]))
    half = FixedModel(Config(motion_model="imm", **MOTION)).motion(0.5).switching
    assert half @ half == pytest.approx(motion.switching)
    assert motion.switching.sum(axis=1) == pytest.approx([1, 1, 1])
    assert np.sort(np.linalg.eigvals(motion.switching)) == pytest.approx([0.995, 0.995, 1])
    new = model.start(np.array([[1, 2]]), np.array([[[2, 1], [1, 3]]]))
    assert new.weight[0] == pytest.approx([1 / 3] * 3)
    assert new.mean[0].tolist() == [[1, 2, 0, 0]] * 3
    assert new.covariance[0, 0].diagonal() == pytest.approx([2, 3, 0.75, 0.75])


@pytest.mark.parametrize(("count", "targets"), [(6, 2), (150, 12), (150, 1)])
@pytest.mark.parametrize("timed", [True, False])
def test_the_update_is_the_textbook_ekf_on_readings_at_their_own_times(count, targets, timed):
    """The larger cases take several stacks of targets, and several updates of one."""
    rng = np.random.default_rng(0)
    mean = rng.normal(size=(targets, 3, 4)) * 0.05 + [0, 0, 3, -2]
    factor = rng.normal(scale=0.4, size=(targets, 3, 4, 4))
    state = Mixture(rng.dirichlet([5] * 3, targets), mean, factor @ factor.swapaxes(2, 3))
    rows = readings(rng, count, targets)
    rows["time_offset"] *= timed
    rows["value"] = exact(rows, mean[rows["target"], 0]) + rows["std"] * rng.normal(size=count)
    after = update(state, rows, Config(motion_model="imm", **MOTION))
    for target in range(targets):
        own, likelihood = rows[rows["target"] == target], []
        for mode, (x, p) in enumerate(zip(mean[target], state.covariance[target], strict=True)):
            h = (
                np.transpose([exact(own, x + e) - exact(own, x - e) for e in 1e-5 * np.eye(4)])
                / 2e-5
            )
            s, innovation = h @ p @ h.T + np.diag(own["std"] ** 2), own["value"] - exact(own, x)
            gain = p @ h.T @ np.linalg.inv(s)
            assert after.mean[target, mode] == pytest.approx(x + gain @ innovation, abs=1e-7)
            assert after.covariance[target, mode] == pytest.approx(p - gain @ h @ p, abs=1e-7)
            assert np.array_equal(after.covariance[target, mode], after.covariance[target, mode].T)
            likelihood.append(multivariate_normal(cov=s).pdf(innovation))
        weight = state.weight[target] * likelihood
        assert after.weight[target] == pytest.approx(weight / weight.sum(), rel=1e-5)


def test_the_closed_forms_for_two_dimensions_are_the_matrix_products():
    rng = np.random.default_rng(0)
    factor, g, innovation = rng.normal(size=(5, 2, 2)), rng.normal(size=(5, 2)), rng.normal(size=5)
    covariance, variance = factor @ factor.swapaxes(1, 2), rng.uniform(0.1, 3, 5)
    model, general = Planar(innovation, *g.T, variance), Linearized(innovation, g.T, variance)
    assert inverse(covariance) == pytest.approx(np.linalg.inv(covariance))
    assert general.width(covariance) ** 2 - variance == pytest.approx(
        np.einsum("mi,mij,mj->m", g, covariance, g)
    )
    assert model.information() == pytest.approx(np.einsum("mi,mj,m->mij", g, g, 1 / variance))
    assert model.terms()[3:] == pytest.approx(g.T * innovation / variance)


@pytest.mark.parametrize(("range_model", "value"), [("distance", 5), ("half_squared", 12.5)])
def test_a_slant_range_stands_for_a_shorter_distance_along_the_ground(range_model, value):
    rows = np.zeros(3, MEASUREMENT)
    rows["value"], rows["height"] = value, (0, 4, 6)
    assert ground_distance(rows, range_model).tolist() == [5, 3, 0]


def test_replacing_a_tracks_state_leaves_the_others_and_the_original():
    motion = FixedModel(Config(motion_model="imm"))
    old = motion.start(np.zeros((2, 2)), np.array([np.eye(2)] * 2))
    mean, covariance = old.replaced(
        [1], motion.start(np.ones((1, 2)), 3 * np.eye(2)[None])
    ).merged()
    assert [*mean[:, 0], *covariance[:, 0, 0]] == pytest.approx([0, 1, 1, 3])
    assert not old.mean.any()


def test_a_reading_moved_to_its_steps_time_fits_the_target_at_that_time():
    rng = np.random.default_rng(0)
    rows, states = readings(rng, 12, 3), rng.normal(size=(3, 4))
    own, moved = states[rows["target"]], at_step_time(rows, states[:, 2:])
    assert exact(moved, own * [1, 1, 0, 0]) == pytest.approx(exact(rows, own))


@pytest.mark.parametrize("steps", [0, 1, 6])
def test_a_leader_ages_a_track_as_the_control_unit_would_and_as_targets_wander(steps):
    config, rng = Config(**MOTION), np.random.default_rng(0)
    prior = Estimates.unstarted(1, 0.2)
    unit = ControlUnit(config, dataclasses.replace(prior, started=np.array([True])))
    coasted = [unit.advance(step, [], (0,)) for step in range(steps + 1)][-1].estimate
    assert prior.aged(steps, config).covariance == pytest.approx(coasted.covariance)

    # process_noise is the variance that a second adds, here in moves of 0.1 s.
    start, velocity = rng.normal(0, 0.2**0.5, (40_000, 2)), np.array([[1.5, -0.5]])
    moves = rng.normal(0.1 * velocity, (0.3 * 0.1) ** 0.5, (4 * steps, *start.shape))
    end = start + moves.sum(axis=0)
    later = dataclasses.replace(prior, velocity=velocity).aged(steps, config)
    assert later.mean[0] == pytest.approx(end.mean(axis=0), abs=0.02)
    assert later.covariance[0] == pytest.approx(np.cov(end.T), abs=0.02)


@pytest.mark.parametrize(
    ("delay", "loss", "shares"),
    [
        (0.13, 0, [0, 0.7, 0.3]),
        (0.025, 0, [0.75, 0.25]),
        (0.3, 0, [0, 0, 0, 1]),
        (0.05, 0.2, [0.4, 0.4]),
    ],
)
def test_a_delay_of_part_of_a_step_is_right_on_average(delay, loss, shares):
    config = Config(link_delay=delay, link_loss=loss)
    channel, late, empty = Channel(config), [], np.empty(0, MEASUREMENT)
    for step in range(2005):
        sent = [Uplink(step, 0, empty, config.live, 0, 0)] * (step < 2000)
        late += [step - uplink.step for uplink in channel.carry(step, sent)]
    assert np.bincount(late) / 2000 == pytest.approx(shares, abs=0.03)
    assert (channel.max_delay, channel.lost) == (len(shares) - 1, 2000 - len(late))


def test_an_uplink_that_is_late_by_part_of_a_step_is_fused_all_the_same():
    def final(**link):
        config = Config(policy="all", steps=16, **link)
        swarm = Swarm(config)
        for scans, _ in steps_of(Simulation(config)):
            rows = scans.measurements[: None if scans.step < 12 else 0]
            outcome = swarm.step(dataclasses.replace(scans, measurements=rows))
        return outcome.tracks.estimate.mean

    assert final(link_delay=0.13) == pytest.approx(final())


@pytest.mark.parametrize("policy", ["quadratic", "all"])
def test_a_survivor_speaks_for_a_dead_leaders_uavs_on_its_own_budget(policy):
    config = Config(policy=policy, budget_fraction=0.2)
    scans, _ = next(steps_of(Simulation(config)))
    (uplink,) = Leader(config).choose(scans, briefing(config, 0), {0: config.live}, (0,))
    own, everything = (scans.measurements["sensor"] < 5).sum(), len(scans.measurements)
    assert uplink.gathered == everything > 1.5 * own
    assert len(uplink.measurements) == uplink.budget
    assert abs(uplink.budget - (everything if policy == "all" else 0.2 * own)) < 1
    assert (uplink.measurements["sensor"] >= 5).any()
