"""The control unit's measurement update, on FilterPy's extended Kalman filter.

Targets are independent, so several can be stacked into one block-diagonal filter. That gives
the same result as one filter each, at a fraction of the cost of the calls.
"""

import functools
import threading

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy.linalg.lapack import dposv

from uav_tracking.config.settings import FilterSettings
from uav_tracking.models.gaussians import Mixture, conditioned, identity
from uav_tracking.models.kinds import linearize
from uav_tracking.models.measurements import BEARING
from uav_tracking.models.motion import moving_modes
from uav_tracking.models.places import across_sight

STACK = 24
"""About how many measurements share one filter."""
MAX_BATCH = 64
"""A target with more measurements than this takes them in several updates."""
NOISE_FLOOR = 1e-11
"""The least noise variance, as a share of the innovation's, that keeps the update solvable."""


def update(state: Mixture, rows: np.ndarray, settings: FilterSettings) -> Mixture:
    """Fuse `rows` into every mode of their targets, all expanded about the prediction.

    With ν the innovations, G their Jacobian and R their noise, S = GPGᵀ + R and K = PGᵀS⁻¹. The
    mean gains Kν, P becomes (I − KG)P, and a mode's weight is multiplied by N(ν; 0, S).

    Absurd measurements can make an update unsolvable. Its targets then get a mean of NaN.
    """
    if not len(rows):
        return state
    _, modes, size = state.mean.shape
    prior = state.mean.reshape(-1, size)
    mean, covariance = prior.copy(), state.covariance.reshape(-1, size, size).copy()
    # From here on a block is one mode of one target, and each has its own copy of the rows.
    block = (rows["target"].astype(np.intp)[:, None] * modes + np.arange(modes)).ravel()
    order = block.argsort(kind="stable")
    block, rows = block[order], rows.take(order // modes)
    about = prior.take(block, axis=0), covariance.take(block, axis=0)
    is_plain = size in (2, 4) and rows["kind"].max() <= BEARING
    moving = None if is_plain else moving_modes(modes)[block % modes]
    jacobian, innovation, variance, scale = _expand(rows, *about, moving, settings)
    present = np.bincount(block).nonzero()[0]
    places, left_out = present.searchsorted(block), np.zeros(len(mean))
    if modes > 1 and is_plain and len(block) > 3 * len(present) and not rows["time_offset"].any():
        each = jacobian, innovation, variance, scale
        jacobian, innovation, left_out[present] = _two_for_each(places, *each)
        block, places = present.repeat(2), np.arange(len(present)).repeat(2)
        variance = scale = np.ones(len(block))
    # The state is the shift from the prediction, which keeps digits far from the origin.
    shift, spread = np.zeros((len(present), size)), covariance.take(present, axis=0)
    log_likelihood = np.zeros(len(block))
    for part in _stacks(block):
        first, last = places.item(part.start), places.item(part.stop - 1)
        blocks, slot, count = slice(first, last + 1), places[part] - first, last + 1 - first
        ekf = _filter(count * size, len(slot), threading.get_ident())
        ekf.x, ekf.P = shift[blocks].ravel(), np.zeros((count * size, count * size))
        _diagonal_blocks(ekf.P, size)[:] = spread[blocks]
        stacked = np.zeros((len(slot), count, size))
        stacked[np.arange(len(slot)), slot] = jacobian[part]
        stacked, noise = stacked.reshape(len(slot), -1), identity(len(slot)) * variance[part]
        try:
            ekf.update(innovation[part], lambda _, own=stacked: own, stacked.dot, R=noise)
            if modes > 1:
                root, weighed, failed = dposv(ekf.S, ekf.y)  # FilterPy 1.4 leaves ekf.SI at zero.
                if failed:
                    raise ValueError("S is not positive")
                log_likelihood[part] = -ekf.y * weighed / 2 - np.log(root.diagonal() * scale[part])
        except ValueError:  # LinAlgError is one.
            ekf.x[:] = np.nan
        shift[blocks], spread[blocks] = ekf.x.reshape(count, size), _diagonal_blocks(ekf.P, size)
    mean[present] = prior.take(present, axis=0) + shift
    covariance[present], weight = spread, state.weight
    if modes > 1:
        by_mode = (np.bincount(block, log_likelihood, len(mean)) + left_out).reshape(-1, modes)
        weight = weight * np.exp(by_mode - by_mode.max(axis=1, keepdims=True))
        weight /= weight.sum(axis=1, keepdims=True)
    whole = conditioned(covariance, 1e-13).reshape(state.covariance.shape)
    return Mixture(weight, mean.reshape(state.mean.shape), whole)


@functools.lru_cache(32)
def _filter(states: int, measurements: int, thread: int) -> ExtendedKalmanFilter:
    """Making one takes a third as long as its update, so each thread keeps those that it used."""
    return ExtendedKalmanFilter(states, measurements)


def _expand(
    rows: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    moving: np.ndarray | None,
    settings: FilterSettings,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each row's Jacobian, innovation and noise variance, at the time it was taken.

    A reading taken τ after the step sees the position p + τv, so its Jacobian is (g, τg).
    They are in units of the innovation's standard deviation, returned last, so that metres and
    radians of any size can share a matrix. `moving` is whether each row's mode has a velocity, or
    None if all are ranges and bearings in the plane.
    """
    size = settings.dimensions
    position, spread, velocity = mean[:, :size], covariance[:, :size, :size], None
    has_velocity, offset = mean.shape[1] > size, rows["time_offset"][:, None]
    if has_velocity:
        position = position + mean[:, size:] * offset
        velocity = None if moving is None else mean[:, size:] * moving[:, None]
    curved = spread if settings.estimator == "second_order" else None
    model = linearize(rows, position, settings.range_model, curved, velocity)
    if moving is not None:
        model = across_sight(rows, position, model, spread)
    jacobian, scale = model.gradient.T, model.width(spread)
    if has_velocity:
        jacobian = np.hstack((jacobian, jacobian * offset))
    if model.velocity_gradient is not None:
        jacobian[:, size:] += (model.velocity_gradient * moving).T
        scale = np.sqrt(model.variance + np.einsum("mi,mij,mj->m", jacobian, covariance, jacobian))
    variance = np.maximum(model.variance / scale**2, NOISE_FLOOR)
    return jacobian / scale[:, None], model.innovation / scale, variance, scale


def _two_for_each(
    block: np.ndarray,
    jacobian: np.ndarray,
    innovation: np.ndarray,
    variance: np.ndarray,
    scale: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each block, two rows of unit noise that say of its position what all its rows say.

    With J = LLᵀ and b the information matrix and vector, they are Lᵀ with the innovations L⁻¹b.
    Also returned is the part of the log likelihood that they leave out.
    """
    x, y, innovation = np.array((*jacobian.T[:2], innovation)) / np.sqrt(variance)
    misfit = innovation * innovation + np.log(variance * scale * scale)
    terms = x * x, x * y, y * y, x * innovation, y * innovation, misfit
    xx, xy, yy, bx, by, misfit = (np.bincount(block, each) for each in terms)
    rows, values = np.zeros((len(xx), 2, jacobian.shape[1])), np.empty((len(xx), 2))
    rows[:, 0, 0] = first = np.sqrt(xx + 1e-13 * yy + 1e-300)
    rows[:, 0, 1] = cross = xy / first
    rows[:, 1, 1] = last = np.sqrt(np.maximum(yy - cross * cross, 1e-13 * yy) + 1e-300)
    values[:, 0] = bx / first
    values[:, 1] = (by - cross * values[:, 0]) / last
    return rows.reshape(2 * len(xx), -1), values.ravel(), ((values**2).sum(axis=1) - misfit) / 2


def _stacks(block: np.ndarray) -> list[slice]:
    """Cut sorted `block` into runs of about STACK, between blocks where that is possible."""
    if len(block) <= MAX_BATCH:
        return [slice(0, len(block))]
    cuts, ends = [0], block.searchsorted(block, "right").tolist()
    while cuts[-1] < len(block):
        cuts.append(min(ends[min(cuts[-1] + STACK, len(block)) - 1], cuts[-1] + MAX_BATCH))
    return list(map(slice, cuts, cuts[1:]))


def _diagonal_blocks(matrix: np.ndarray, size: int) -> np.ndarray:
    """A view, (blocks, size, size), that can be written to."""
    count = len(matrix) // size
    row, column = matrix.strides
    return np.ndarray((count, size, size), float, matrix, 0, (size * (row + column), row, column))
