"""The policies in three dimensions and on every kind, against formulas written out here."""

import dataclasses

import numpy as np
import pytest
from scipy.linalg import block_diag

from uav_tracking.config.parameters import make_config
from uav_tracking.models.measurements import RANGE, RANGE_RATE, sensor_positions
from uav_tracking.selection import Problem, greedy
from uav_tracking.selection.rounds import greedy_blocks
from uav_tracking.simulation.offline import steps_of
from uav_tracking.simulation.source import Simulation, briefing
from uav_tracking.tracking.ekf import update
from uav_tracking.tracking.policies import bundles, innovation
from uav_tracking.tracking.policies.greedy import quadratic_information
from uav_tracking.tracking.policies.rates import Velocities
from uav_tracking.tracking.policies.registry import POLICIES
from uav_tracking.tracking.request import Request, StateForecast
from uav_tracking.tracking.track_filter import TrackFilter


def request_of(seed=0, dimensions=3, range_model="distance", measures="range,bearing,elevation"):
    world = {"num_uavs": 3, "num_targets": 3, "uav_altitude": 2, "radar_range": 20, "seed": seed}
    world |= {"dimensions": dimensions, "range_model": range_model, "measures": measures}
    scans, truth = next(steps_of(Simulation(make_config(world))))
    rng, rows = np.random.default_rng(seed), scans.measurements.copy()
    roots = rng.normal(scale=0.2, size=(3, dimensions, dimensions))
    covariance = roots @ roots.swapaxes(1, 2) + 0.01 * np.eye(dimensions)
    mean, leader = truth.position + rng.normal(0, 0.1, truth.position.shape), rows["sensor"] % 2
    rest = "A", range_model, "ekf", seed, 0
    return Request(rows, leader.astype(np.intp), np.array([5, 4]), mean, covariance, *rest)


def plain_greedy(prior, information, block, criterion, caps, group, judged=None):
    """The criterion is of the blocks' unknowns, or of the matrix `judged` times them."""
    judged = np.eye(prior.shape[1]) if judged is None else judged

    def utility(picks, name):
        total = prior.copy()
        np.add.at(total, block[picks], information[picks])
        values = 1 / np.linalg.eigvalsh(block_diag(*judged @ np.linalg.inv(total) @ judged.T))[::-1]
        return {"A": -sum(1 / values), "D": sum(np.log(values)), "E": values[0], "T": sum(values)}[
            name
        ]

    picks = []
    while left := [
        i for i, own in enumerate(group) if i not in picks and sum(group[picks] == own) < caps[own]
    ]:
        values = np.array([utility([*picks, i], criterion) for i in left])
        if criterion == "E":
            tied = values >= values.max() * (1 - 1e-9)
            values = np.where(tied, [utility([*picks, i], "A") for i in left], -np.inf)
        picks.append(left[values.argmax()])
    return picks


@pytest.mark.parametrize("criterion", "ADET")
def test_greedy_in_space_is_plain_greedy_on_the_joint_matrix(criterion):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        roots = rng.normal(size=(23, 3, 3)) * (rng.random((23, 1, 3)) < (1, 0.3, 0.3))
        matrices = roots @ roots.swapaxes(1, 2)
        problem = matrices[:3] + np.eye(3), 30 * matrices[3:], rng.integers(3, size=20), criterion
        limits = [2, 7], rng.integers(2, size=20)
        assert greedy_blocks(*problem, *limits).tolist() == plain_greedy(*problem, *limits)


def test_greedy_in_space_keeps_its_digits_when_readings_dwarf_the_prior():
    rng = np.random.default_rng(0)
    rows, block = 1e4 * rng.normal(size=(12, 1, 3)), np.arange(12) % 2
    prior = np.array([np.diag((1.0, 2, 3)), np.diag((5.0, 4, 1.5))])
    exact = greedy(Problem(np.sqrt(prior), rows, block), 6, "A")
    assert greedy_blocks(prior, rows.swapaxes(1, 2) @ rows, block, "A", [6]).tolist() == list(exact)


@pytest.mark.parametrize("range_model", ["half_squared", "distance"])
def test_quadratic_has_each_ranges_van_trees_information_and_linearizes_the_rest(range_model):
    request, rng = request_of(range_model=range_model), np.random.default_rng(1)
    rows, found = request.measurements, quadratic_information(request)
    for index, (row, target) in enumerate(zip(rows[:6], request.target, strict=False)):
        offset = request.mean[target] - sensor_positions(rows, 3)[index]
        if row["kind"] == RANGE:  # The score of ½d² is the offset, over the noise's variance.
            drawn = rng.multivariate_normal(offset, request.covariance[target], 100_000)
            noise = (drawn**2).sum(axis=1).mean() if range_model == "distance" else 1
            expected = drawn.T @ drawn / len(drawn) / noise
            assert np.linalg.eigvals(np.linalg.solve(expected, found[index])).real * row[
                "std"
            ] ** 2 == pytest.approx([1] * 3, rel=0.02)
        else:
            x, y, z = (offset + 1e-6 * np.array([np.eye(3), -np.eye(3)])).T
            angle = np.arctan2(y, x) if index % 3 == 1 else np.arctan2(z, np.hypot(x, y))
            slope = (angle[:, 0] - angle[:, 1]) / 2e-6 / row["std"]
            assert found[index] == pytest.approx(np.outer(slope, slope), rel=1e-5, abs=1e-6)


def test_innovations_cost_in_space_is_that_of_a_kalman_update():
    request = request_of()
    model, own, goal = request.linearized(), (request.target == 0).nonzero()[0], [0.1, -0.2, 0.05]
    prior = request.covariance[0]
    start = np.append(np.linalg.inv(prior)[np.triu_indices(3)], np.zeros(3))
    for subset in map(list, (own[:1], own[1:3], own[2:7])):
        g = model.gradient[subset]
        gain = prior @ g.T @ np.linalg.inv(g @ prior @ g.T + np.diag(model.variance[subset]))
        miss = gain @ model.innovation[subset] - goal
        found = bundles.cost(start + model.terms()[:, subset].sum(axis=1), np.array(goal))
        assert found == pytest.approx(miss @ miss + 0.005 * np.trace(prior - gain @ g @ prior))


def with_rates(size):
    """A request with a velocity, and each measurement's gradient by position and velocity."""
    request = request_of(dimensions=size, measures="range,bearing,elevation,range_rate")
    rng, rows = np.random.default_rng(5), request.measurements
    rows["std"] *= np.where(rows["kind"] == RANGE_RATE, 1, 20)
    roots, velocity = rng.normal(0, 0.05, (3, 2 * size, 3 * size)), rng.normal(size=(3, size))
    whole = roots @ roots.swapaxes(1, 2)
    motion = StateForecast(velocity, whole)
    request = dataclasses.replace(request, covariance=whole[:, :size, :size], motion=motion)
    model = request.linearized()
    gradient, misfit = np.hstack((model.gradient, 0 * model.gradient)), model.innovation.copy()

    def rate(state, sensor):
        position, velocity = (np.append(each, 0)[:3] for each in np.split(state, 2))
        return (position - sensor) @ velocity / np.linalg.norm(position - sensor)

    for i in (rows["kind"] == RANGE_RATE).nonzero()[0]:
        state = np.hstack((request.mean, velocity))[request.target[i]]
        at = sensor_positions(rows, 3)[i]
        steps = 1e-6 * np.eye(2 * size)
        gradient[i] = [(rate(state + h, at) - rate(state - h, at)) / 2e-6 for h in steps]
        misfit[i] = rows["value"][i] - rate(state, at)
    return request, gradient, misfit, np.eye(size, 2 * size)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("criterion", "ADET")
def test_with_range_rates_greedy_judges_the_position_and_knows_the_velocity(criterion, size):
    request, gradient, _, position = with_rates(size)
    scaled = gradient / request.measurements["std"][:, None]
    problem = np.linalg.inv(request.motion.covariance), scaled[:, :, None] * scaled[:, None]
    picks = POLICIES["linearized"](dataclasses.replace(request, criterion=criterion)).tolist()
    limits = request.caps, request.leader
    assert picks == plain_greedy(*problem, request.target, criterion, *limits, position)
    assert 0 < (request.measurements["kind"][picks] == RANGE_RATE).sum() < len(picks)


@pytest.mark.parametrize("size", [2, 3])
def test_with_range_rates_innovation_foresees_the_update_of_the_whole_state(size):
    request, gradient, misfit, position = with_rates(size)
    (start, terms, goal), prior = innovation._problem(request), request.motion.covariance[0]
    own = (request.target == 0).nonzero()[0]

    def updated(subset):
        g, noise = gradient[subset], np.diag(request.measurements["std"][subset] ** 2)
        gain = position @ prior @ g.T @ np.linalg.inv(g @ prior @ g.T + noise)
        return gain @ misfit[subset], np.trace((position - gain @ g) @ prior @ position.T)

    assert goal[:, 0] == pytest.approx(updated(own)[0], rel=0.05, abs=0.005)
    for subset in (own[3:4], own[2:5], own[3::4]):
        shift, variance = updated(subset)
        found = bundles.cost(start[:, 0] + terms[:, subset].sum(axis=1), goal[:, 0])
        assert found == pytest.approx(((shift - goal[:, 0]) ** 2).sum() + 0.005 * variance)


@pytest.mark.parametrize("model", ["constant_velocity", "imm"])
def test_a_leader_works_out_the_control_units_covariance_of_the_velocity(model):
    world = {"measures": "range,bearing,range_rate", "motion_model": model}
    world |= {"heading_persistence": 1, "target_speed": 0.3, "initial_std": 0.02, "steps": 12}
    world |= {"area_width": 200, "area_length": 200, "radar_range": 300, "range_model": "distance"}
    config, rng = make_config(world), np.random.default_rng(0)
    leader, unit = Velocities(config), TrackFilter.of(briefing(config, 0), config, update)
    for scans, _ in steps_of(Simulation(config)):
        rows, forecast = scans.measurements, unit.estimates()
        motion = leader.forecast(scans.step, rows, forecast)
        ratios = np.linalg.eigvals(np.linalg.solve(motion.covariance, unit.table.state.merged()[1]))
        assert ratios.real == pytest.approx(np.ones((10, 4)), rel=0.05)
        sent = rows[rng.random(len(rows)) < 0.05]
        leader.sent(scans.step, sent)
        unit = unit.fused(sent, forecast.started, scans.step).predicted(1)
