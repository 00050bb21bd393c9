"""What leaders choose, against the definitions."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from leader_tools import Leader
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from uav_tracking.config.parameters import Config, make_config
from uav_tracking.config.plugins import POLICY_NAMES
from uav_tracking.config.settings import LiveSettings
from uav_tracking.errors import RunError
from uav_tracking.models.measurements import BEARING, RANGE, sensor_positions
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation, briefing
from uav_tracking.tracking.budget import acting_leaders, covered_by_others, home_leaders, shares
from uav_tracking.tracking.iterated import iterate
from uav_tracking.tracking.policies import bundles, innovation
from uav_tracking.tracking.policies.greedy import quadratic_information
from uav_tracking.tracking.policies.registry import POLICIES
from uav_tracking.tracking.request import Request
from uav_tracking.tracking.tracks import Scans

UTILITY = {
    "A": lambda information: -np.trace(np.linalg.inv(information)),
    "D": lambda information: np.linalg.slogdet(information)[1],
    "E": lambda information: np.linalg.eigvalsh(information)[0],
    "T": np.trace,
}


def random_request(seed, criterion="A", caps=(4, 3)):
    rng = np.random.default_rng(seed)
    config = Config(num_uavs=4, num_targets=4, seed=seed, bearing_std=(0.05,))
    scans, truth = next(steps_of(Simulation(config)))
    roots = rng.normal(scale=0.2, size=(4, 2, 2))
    covariance = roots @ roots.swapaxes(1, 2) + 0.01 * np.eye(2)
    mean = truth.position + rng.normal(scale=0.1, size=(4, 2))
    rows = scans.measurements
    leader = home_leaders(config)[rows["sensor"]]
    return Request(
        rows, leader, np.array(caps), mean, covariance, criterion, "half_squared", "ekf", seed, 0
    )


def defined_information(policy, row, mean, covariance):
    z = mean - (row["sensor_x"], row["sensor_y"])
    if row["kind"] == RANGE:
        gradient, hessian = z, np.eye(2)
    else:
        (x, y), squared = z, z @ z
        gradient = np.array((-y, x)) / squared
        hessian = np.array([[2 * x * y, y * y - x * x], [y * y - x * x, -2 * x * y]]) / squared**2
    moment, variance = np.outer(gradient, gradient), row["std"] ** 2
    if policy == "quadratic" and row["kind"] == RANGE:
        moment = moment + covariance
    if policy == "curvature":
        variance += np.trace(hessian @ covariance @ hessian @ covariance) / 2
    return moment / variance


def plain_greedy(policy, request):
    total, terms = np.linalg.inv(block_diag(*request.covariance)), []
    for row, target in zip(request.measurements, request.target, strict=True):
        blocks = np.zeros_like(request.covariance)
        blocks[target] = defined_information(
            policy, row, request.mean[target], request.covariance[target]
        )
        terms.append(block_diag(*blocks))
    picks, room, utility = [], request.caps.copy(), UTILITY[request.criterion]
    while left := [i for i, own in enumerate(request.leader) if room[own] and i not in picks]:
        values = {i: utility(total + terms[i]) for i in left}
        if request.criterion == "E" and max(values.values()) < utility(total) * (1 + 1e-9):
            values = {i: UTILITY["A"](total + terms[i]) for i in left}
        elif request.criterion == "E":
            best = max(values.values())
            values = {
                i: UTILITY["A"](total + terms[i]) for i in left if values[i] > best * (1 - 1e-9)
            }
        picks.append(max(values, key=values.get))
        total = total + terms[picks[-1]]
        room[request.leader[picks[-1]]] -= 1
    return picks


@pytest.mark.parametrize("criterion", UTILITY)
@pytest.mark.parametrize("policy", ["quadratic", "linearized", "curvature"])
def test_greedy_equals_plain_greedy_on_the_joint_matrix(policy, criterion):
    for seed, caps in itertools.product(range(8), [(4, 3), (1, 9), (0, 2)]):
        request = random_request(seed, criterion, caps)
        assert POLICIES[policy](request).tolist() == plain_greedy(policy, request)


def test_the_information_of_a_range_is_the_monte_carlo_fisher_information():
    request, rng = random_request(0), np.random.default_rng(1)
    rows = request.measurements
    for index in (rows["kind"] == RANGE).nonzero()[0][:4]:
        target, std = request.target[index], rows["std"][index]
        sensor = sensor_positions(rows)[index]
        position = rng.multivariate_normal(
            request.mean[target], request.covariance[target], 400_000
        )
        reading = ((position - sensor) ** 2).sum(axis=1) / 2 + std * rng.normal(size=len(position))

        def log_likelihood(at, reading=reading, sensor=sensor, std=std):
            return -((reading - ((at - sensor) ** 2).sum(axis=1) / 2) ** 2) / (2 * std**2)

        score = np.array(
            [log_likelihood(position + h) - log_likelihood(position - h) for h in 1e-6 * np.eye(2)]
        )
        fisher = (score / 2e-6) @ (score / 2e-6).T / len(position)
        # In the closed form's own units, so that the weak direction counts as much as the strong.
        ratios = np.linalg.eigvals(np.linalg.solve(quadratic_information(request)[index], fisher))
        assert ratios == pytest.approx([1, 1], rel=0.02)


def sampled(kind, range_model, height, scale, std):
    """A request for one measurement, and draws of its target's offset and of its exact value."""
    request = random_request(0)
    rows, covariance = request.measurements[:1].copy(), scale**2 * np.array([[5, 2], [2, 3]])
    rows["kind"], rows["target"], rows["std"], rows["height"] = kind, 0, std, height
    offset = np.array([0.6, -0.5])
    request = dataclasses.replace(
        request,
        measurements=rows,
        mean=sensor_positions(rows) + offset,
        covariance=covariance[None],
        range_model=range_model,
    )
    offsets = np.random.default_rng(0).multivariate_normal(offset, covariance, 200_000)
    slant = np.linalg.norm([*offsets.T, np.full(len(offsets), height)], axis=0)
    ranges = slant if range_model == "distance" else slant**2 / 2
    return request, offsets, ranges if kind == RANGE else np.arctan2(offsets[:, 1], offsets[:, 0])


@pytest.mark.parametrize("height", [0, 1.5])
@pytest.mark.parametrize("range_model", ["half_squared", "distance"])
def test_quadratic_takes_a_range_as_half_its_square_with_the_noise_of_that(range_model, height):
    request, offsets, exact = sampled(RANGE, range_model, height, 0.3, 0.02)
    noisy = exact + np.random.default_rng(1).normal(0, 0.02, len(exact))
    variance = np.var((noisy**2 - exact**2) / 2 if range_model == "distance" else noisy - exact)
    expected = offsets.T @ offsets / len(offsets) / variance
    assert quadratic_information(request)[0] == pytest.approx(expected, abs=0.015 * expected.max())


@pytest.mark.parametrize("height", [0, 1.5])
@pytest.mark.parametrize(
    ("kind", "range_model", "scale"),
    [(RANGE, "half_squared", 0.3), (RANGE, "distance", 0.01), (BEARING, "distance", 0.01)],
)
def test_linearized_and_curvature_have_the_slope_and_misfit_of_a_fitted_plane(
    kind, range_model, scale, height
):
    """`curvature` counts what the plane leaves as noise. Here that outweighs the sensor's own."""
    std = scale**2
    request, offsets, exact = sampled(kind, range_model, height, scale, std)
    design = np.column_stack([offsets, np.ones(len(exact))])
    fit = np.linalg.lstsq(design, exact, rcond=None)[0]
    moment, misfit = np.outer(fit[:2], fit[:2]), np.var(exact - design @ fit)
    assert misfit > 2 * std**2
    for second_order, variance in ((False, std**2), (True, std**2 + misfit)):
        information = request.linearized(second_order).information()[0]
        assert information == pytest.approx(moment / variance, rel=0.04)


@pytest.mark.parametrize("seed", range(5))
def test_innovations_subsets_are_those_of_the_search_that_the_manual_describes(seed):
    request = random_request(seed, caps=(1, 3))
    model, target, leader = request.linearized(), request.target, request.leader
    gradients = np.column_stack([model.gx, model.gy])
    state = np.tile([[20.0], [4], [9], [0], [0]], 4)
    goal = np.random.default_rng(seed).normal(scale=0.2, size=(2, 4))
    offered = np.ones(len(target), bool)
    costs, found = bundles.search(state, goal, model.terms(), target, leader, offered, request.caps)

    def cost(own, subset):
        g, prior = gradients[subset], np.linalg.inv([[20, 4], [4, 9]])
        gain = prior @ g.T @ np.linalg.inv(g @ prior @ g.T + np.diag(model.variance[subset]))
        error = gain @ model.innovation[subset] - goal[:, own]
        return error @ error + 0.005 * np.trace(prior - gain @ g @ prior)

    for own in range(4):
        ranked = []
        for size in (1, 2, 3):
            beam = [set(subset) for _, subset in ranked[:3]]
            ranked = sorted(
                (cost(own, list(subset)), subset)
                for subset in itertools.combinations((target == own).nonzero()[0].tolist(), size)
                if (np.bincount(leader[list(subset)], minlength=2) <= request.caps).all()
                and (size < 3 or any(pair < set(subset) for pair in beam))
            )
            assert costs[own, size] == pytest.approx(ranked[0][0] if ranked else math.inf)
            assert not ranked or tuple(sorted(found[own, size, :size])) == ranked[0][1]
    assert np.isfinite(costs[:, 3]).any()


def test_innovations_reference_is_near_the_posteriors_mode():
    request = random_request(0)
    reference = (
        request.mean
        + iterate(request.measurements, request.mean, request.covariance, request.range_model)[2]
    )
    for own, (mean, covariance) in enumerate(zip(request.mean, request.covariance, strict=True)):
        rows = request.measurements[request.target == own]

        def residuals(at, rows=rows, mean=mean, covariance=covariance):
            x, y = (at - sensor_positions(rows)).T
            turn = np.angle(np.exp(1j * rows["value"]) / (x + 1j * y))
            misfit = np.where(rows["kind"] == RANGE, rows["value"] - (x * x + y * y) / 2, turn)
            return [
                *misfit / rows["std"],
                *np.linalg.solve(np.linalg.cholesky(covariance), at - mean),
            ]

        fit = least_squares(residuals, mean)
        assert np.linalg.norm(fit.jac @ (reference[own] - fit.x)) < 0.1  # Standard deviations.


def test_a_pair_is_bought_though_either_half_is_useless_alone():
    costs = np.array([[9, 8, 1, 1], [5, 2, 1.5, 1.4]])
    sizes = [innovation._share_out(costs, budget)[0].tolist() for budget in (2, 3, 4, 9)]
    assert sizes == [[2, 0], [2, 1], [2, 2], [2, 3]]
    assert innovation._share_out(costs, 2)[1] == 4


@pytest.mark.parametrize("coordination", ["joint", "independent"])
@pytest.mark.parametrize("policy", sorted(POLICIES.keys() - {"fused"}))
def test_uplinks_carry_raw_measurements_within_the_budget(policy, coordination):
    config = Config(policy=policy, coordination=coordination, num_leaders=3, steps=15)
    swarm, fraction = Swarm(config), 1 if policy == "all" else 0.1
    for scans, _ in steps_of(Simulation(config)):
        uplinks, raw = swarm.step(scans).uplinks, set(scans.measurements.tolist())
        budget = math.floor(fraction * len(raw) + 1e-9)
        assert budget - 3 < sum(uplink.budget for uplink in uplinks) <= budget
        for uplink in uplinks:
            sent = uplink.measurements
            assert 0 < len(sent) <= uplink.budget < fraction * uplink.gathered + 1
            assert len(set(sent.tolist()) & raw) == len(sent)
            assert (home_leaders(config)[sent["sensor"]] == uplink.leader).all()


@pytest.mark.parametrize("policy", sorted(POLICIES.keys() - {"fused"}))
def test_the_absolute_cap_holds(policy):
    config = Config(policy=policy, max_per_leader=3, steps=5)
    for outcome in itertools.starmap(Swarm(config).step, steps_of(Simulation(config))):
        assert [len(uplink.measurements) for uplink in outcome.uplinks] == [3, 3]


def test_shares_go_by_largest_remainder_and_round_down_on_a_partial_view():
    choice = LiveSettings("quadratic", "A", 0.1, 0)
    assert shares(np.array([77, 76]), choice, True).tolist() == [8, 7]
    assert shares(np.array([77, 76]), choice, False).tolist() == [7, 7]
    assert shares(np.array([100]), LiveSettings("random", "A", 0.29, 0), True).tolist() == [29]


def test_leaders_with_different_views_and_policies_stay_within_the_budget():
    config, rng = Config(steps=30), np.random.default_rng(0)
    for scans, _ in steps_of(Simulation(config)):
        rows, sent = scans.measurements, 0
        for leader, policy in enumerate(("innovation", "quadratic")):
            heard = rng.random(10) < 0.9
            (uplink,) = Leader(config).choose(
                Scans(scans.step, rows[heard[rows["sensor"]]], heard.all()),
                briefing(config, 0),
                {leader: LiveSettings(policy, "A", 0.1, 0)},
                (0, 1),
            )
            sent += len(uplink.measurements)
        assert 0 < sent <= 0.1 * len(rows)


def test_survivors_share_the_orphans():
    leaders = acting_leaders(Config(num_uavs=12, num_leaders=3), (0, 2))
    assert leaders.tolist() == [0, 0, 0, 0, 0, 2, 0, 2, 2, 2, 2, 2]


def test_independent_leaders_divide_the_targets_but_all_see_to_a_neglected_one():
    forecast = briefing(Config(num_targets=4), 0)
    forecast.mean[:, 0] = 4, 1, 3, 2
    assert covered_by_others(0, (0, 2), forecast).tolist() == [True, False, True, False]
    assert covered_by_others(2, (0, 2), forecast).tolist() == [False, True, False, True]
    assert not covered_by_others(2, (2,), forecast).any()
    forecast.covariance[0] *= 10
    assert covered_by_others(0, (0, 2), forecast).tolist() == [False, False, True, False]


def test_arrival_order_changes_nothing():
    config = Config(policy="innovation", steps=10)
    ordered, shuffled, rng = Swarm(config), Swarm(config), np.random.default_rng(0)
    for scans, _ in steps_of(Simulation(config)):
        mixed = dataclasses.replace(scans, measurements=rng.permutation(scans.measurements))
        expected = ordered.step(scans).tracks.estimate.mean
        assert np.array_equal(shuffled.step(mixed).tracks.estimate.mean, expected)


@pytest.mark.parametrize(
    ("name", "body", "cause"),
    [
        ("beyond", "return [10**6]", "must return indices"),
        ("fractions", "return [0.5]", "must return indices"),
        ("nothing", "return None", "TypeError"),
        ("cheating", "request.caps[:] = 99", "read-only"),
    ],
)
def test_a_users_faulty_policy_is_named(tmp_path, monkeypatch, name, body, cause):
    (tmp_path / f"policy_{name}.py").write_text(f"def pick(request):\n    {body}\n")
    monkeypatch.syspath_prepend(tmp_path)
    config = make_config({"policy": f"policy_{name}:pick"})
    with pytest.raises(RunError, match=f"policy_{name}:pick.*{cause}"):
        Swarm(config).step(*next(steps_of(Simulation(config))))


def test_every_policy_that_can_be_named_exists():
    assert tuple(POLICIES) == POLICY_NAMES
