"""The batched update and the builder of F and Q, each against a plain way to the same numbers."""

import math

import numpy as np
import pytest
from filterpy.common import van_loan_discretization
from filterpy.kalman import update
from scipy.stats import multivariate_normal, norm

from uav_tracking.models.gaussians import Mixture, swung, updated
from uav_tracking.models.motion import Mode, discretized, with_rates


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("offset", [0, 0.3])
@pytest.mark.parametrize("values", [1, 2, 5])
def test_the_batched_update_is_the_kalman_update(values, offset, dimensions):
    rng, size = np.random.default_rng(values), 2 * dimensions
    root, centre = rng.normal(size=(1, 3, size, size)), rng.normal(size=dimensions)
    state = Mixture(
        np.array([[0.5, 0.3, 0.2]]), rng.normal(size=(1, 3, size)), root @ root.swapaxes(2, 3)
    )
    gradient, value = rng.normal(size=(values, dimensions)), rng.normal(size=values)
    matrix, vector = gradient.T @ gradient, gradient.T @ (value - gradient @ centre)
    result = updated(state, np.array([offset]), centre[None], matrix[None], vector[None])
    sees, weights = np.hstack((gradient, offset * gradient)), []
    for mode, (mean, covariance) in enumerate(zip(state.mean[0], state.covariance[0], strict=True)):
        spread = sees @ covariance @ sees.T + np.eye(values)
        gain = covariance @ sees.T @ np.linalg.inv(spread)
        assert result.mean[0, mode] == pytest.approx(mean + gain @ (value - sees @ mean))
        after = covariance - gain @ sees @ covariance
        assert result.covariance[0, mode] == pytest.approx(after, abs=1e-6)
        weights.append(state.weight[0, mode] * multivariate_normal.pdf(value, sees @ mean, spread))
    assert result.weight[0] == pytest.approx(np.array(weights) / sum(weights))


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("dt", [0.002, 0.7, 9])
@pytest.mark.parametrize("memory", [3, 5000, math.inf])
def test_f_and_q_are_van_loans_for_any_time_step_and_dimension(memory, dt, dimensions):
    drift = np.kron([[0, 1], [0, -1 / memory]], np.eye(dimensions))
    drive = np.kron(np.diag(np.sqrt([0.2, 1.7])), np.eye(dimensions))
    ours = discretized(Mode(1.7, memory, diffusion=0.2), dt, dimensions)
    for own, theirs in zip(ours, van_loan_discretization(drift, drive, dt), strict=True):
        assert own == pytest.approx(theirs, rel=1e-6, abs=1e-13)


def test_range_rates_update_the_moving_modes_as_filterpy_does_and_weigh_the_standing_one():
    rng, sight = np.random.default_rng(1), np.array([0.6, 0.8])
    root, sees = rng.normal(size=(1, 2, 4, 4)), np.append((0, 0), sight)[None]
    state = Mixture(np.array([[0.3, 0.7]]), rng.normal(size=(1, 2, 4)), root @ root.swapaxes(2, 3))
    after = with_rates(state, np.outer(sight, sight)[None] / 0.25, 0.9 * sight[None] / 0.25)
    x, p = state.mean[0, 0], state.covariance[0, 0]
    mean, covariance = update(x, p, np.array([0.9]), np.array([[0.25]]), sees)
    assert after.mean[0] == pytest.approx(np.array([mean, state.mean[0, 1]]))
    assert after.covariance[0, 0] == pytest.approx(covariance, abs=1e-7)
    moving = 0.3 * norm.pdf(0.9, sees[0] @ x, np.sqrt(sees[0] @ p @ sees[0] + 0.25))
    assert after.weight[0, 0] == pytest.approx(moving / (moving + 0.7 * norm.pdf(0.9, 0, 0.5)))


def test_a_covariance_along_a_ray_is_swung_onto_the_new_ray():
    viewpoint, old, new = np.array([[1.0, 2, 3], [40, 10, 20], [38, 14, 21]])
    along = np.outer(old - viewpoint, old - viewpoint)[None, None]
    before, after = (Mixture(np.ones((1, 1)), at[None, None], along) for at in (old, new))
    expected = np.outer(new - viewpoint, new - viewpoint)
    assert swung(before, after, viewpoint[None]).covariance[0, 0] == pytest.approx(expected)
