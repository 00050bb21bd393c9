"""The associator's arithmetic, each part against a plain way to the same number."""

import itertools

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from uav_tracking.models.gaussians import Mixture
from uav_tracking.models.kinds import kinds
from uav_tracking.models.measurements import BEARING, MEASUREMENT, RANGE
from uav_tracking.tracking.association.assignment import unclaimed
from uav_tracking.tracking.association.clutter import Clutter
from uav_tracking.tracking.association.coverage import Coverage
from uav_tracking.tracking.association.detections import detections_of, rotated, scans_of
from uav_tracking.tracking.association.kinematics import STRAY, corrected, likelihood


def some_track(rng):
    root = rng.normal(size=(1, 3, 4, 4))
    weight = np.array([[0.5, 0.3, 0.2]])
    return Mixture(weight, rng.normal(size=(1, 3, 4)), root @ root.swapaxes(2, 3))


def test_belief_propagation_gives_the_exact_probabilities_where_there_is_no_loop():
    track, detection = np.array([0, 0, 1, 1, 2]), np.array([0, 1, 1, 2, 2])
    weight = np.array([3.0, 20, 9, 0.5, 4])
    exact, total = np.zeros(5), 0
    for chosen in map(np.array, itertools.product((False, True), repeat=5)):
        if len(set(track[chosen])) == len(set(detection[chosen])) == chosen.sum():
            exact, total = exact + chosen * weight[chosen].prod(), total + weight[chosen].prod()
    support = weight * unclaimed(weight, track, detection)
    assert support / (1 + np.bincount(track, support))[track] == pytest.approx(exact / total)


@pytest.mark.parametrize("values", [1, 2, 5])
def test_the_update_in_closed_form_is_the_kalman_update(values):
    rng = np.random.default_rng(values)
    state, centre, offset = some_track(rng), rng.normal(size=2), 0.3
    gradient, value = rng.normal(size=(values, 2)), rng.normal(size=values)
    (xx, xy), (_, yy) = gradient.T @ gradient
    terms = np.array([xx, xy, yy, *gradient.T @ (value - gradient @ centre)])
    result = corrected(state, np.array([offset]), centre[None], terms[:, None])
    sees, weights = np.hstack((gradient, offset * gradient)), []
    for mode, (mean, covariance) in enumerate(zip(state.mean[0], state.covariance[0], strict=True)):
        spread = sees @ covariance @ sees.T + np.eye(values)
        gain = covariance @ sees.T @ np.linalg.inv(spread)
        assert result.mean[0, mode] == pytest.approx(mean + gain @ (value - sees @ mean))
        after = covariance - gain @ sees @ covariance
        assert result.covariance[0, mode] == pytest.approx(after, abs=1e-6)
        weights.append(state.weight[0, mode] * multivariate_normal.pdf(value, sees @ mean, spread))
    assert result.weight[0] == pytest.approx(np.array(weights) / sum(weights))


def test_the_likelihood_is_a_mixture_of_gaussians():
    state, position = some_track(np.random.default_rng(0)), np.array([1.0, -2])
    sees, noise = np.hstack((np.eye(2), -0.2 * np.eye(2))), np.array([[0.5, 0.2], [0.2, 0.3]])
    expected = sum(
        share * weight * multivariate_normal.pdf(position, sees @ x, sees @ p @ sees.T + k * noise)
        for share, k in ((1 - STRAY, 1), (STRAY, 7))
        for weight, x, p in zip(state.weight[0], state.mean[0], state.covariance[0], strict=True)
    )
    flat = noise.ravel()[[0, 1, 3], None]
    fit, _ = likelihood(state, np.array([-0.2]), position[None], flat, 7 * flat)
    assert fit[0] == pytest.approx(expected)


@pytest.mark.parametrize(("range_model", "height"), [("distance", 30), ("half_squared", 0)])
def test_a_detections_covariance_is_the_scatter_of_its_position(range_model, height):
    rng, rows = np.random.default_rng(0), np.zeros((4000, 2), MEASUREMENT)
    rows["kind"], rows["reading"] = (RANGE, BEARING), np.arange(4000)[:, None]
    rows["std"], rows["height"] = (0.5, 0.002), height
    rows["value"] = rng.normal(
        (kinds(range_model)[RANGE].expand(30, 40, height)[0], 0.9273), rows["std"]
    )
    found = detections_of(rows.ravel(), scans_of(rows.ravel()), range_model)
    assert found["position"].mean(axis=0) == pytest.approx((30, 40), abs=0.03)
    stated = rotated(found["variance"], found["direction"]).mean(axis=1)
    assert stated == pytest.approx(np.cov(found["position"].T).ravel()[[0, 1, 3]], rel=0.1)


def test_the_density_of_clutter_is_learned_place_by_place():
    rng, clutter = np.random.default_rng(0), Clutter(2)
    clutter.resize(1)
    for _ in range(100):
        place = np.vstack((rng.uniform(0, 10, (5, 2)), rng.uniform(100, 200, (5, 2))))
        sensor = np.zeros(10, int)
        clutter.learn(sensor[:1], sensor, place, sensor, np.ones(10), np.zeros(0))
    for low, high, density in ((2, 8, 5 / 10**2), (120, 180, 5 / 100**2)):
        asked = np.zeros(99, int), rng.uniform(low, high, (99, 2)), np.zeros(99), np.arange(99)
        assert density < np.median(clutter.density(*asked, np.full(99, -2))) < 2.5 * density


def test_a_blind_sector_is_learned_but_not_from_a_target_that_has_gone():
    coverage, angle = Coverage(), np.array([0.1, 1.5, 3.0])
    coverage.resize(1)
    for step in range(200):
        chances, probability = coverage.chances(np.zeros(3, int), np.full(3, 50.0), angle)
        chances["key"], chances["hit"] = (0, 1, 2), (step % 10 > 0, 0, 0)
        coverage.note(chances)
        coverage.learn(seen=np.array([0, 1]), living=np.arange(3))
    assert probability[0] == pytest.approx(0.9, abs=0.05)
    assert probability[1] < 0.05 < 0.4 < probability[2]
