"""How well a detection fits a track."""

import numpy as np
from scipy.special import gamma

from uav_tracking.models.gaussians import Mixture
from uav_tracking.models.motion import moving_modes
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.detections import Detections


def likelihood(
    state: Mixture,
    track: np.ndarray,
    found: Detections,
    detection: np.ndarray,
    roughness: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For pairs of a `track` and a `detection`: the likelihood, the trust and the surprise.

    The detection has k numbers, and their noise R is `roughness` times its own. With S = HPHᵀ + R,
    d² the squared Mahalanobis length of the innovation, ε = STRAY_SHARE and c = STRAY_VARIANCE,
    each mode has the density

        ((1 − ε)·exp(−d²/2) + ε·Γ(1 + k/2)·(1 + d²/2c)^(−1 − k/2)/c^(k/2)) / √|2πS|,

    whose tail is Student's t with two degrees of freedom. A stray is trusted by (2 + k)/(2c + d²).
    The surprise is 2d²/k, which is d² for a place in the plane.
    """
    is_planar = state.dimensions == 2 and not (found.ray | found.has_rate).any()
    innovation = _planar if is_planar else _general
    squared, determinant, count = innovation(state, track, found, detection, roughness)
    squared, wide = np.minimum(squared, 1e12), priors.STRAY_VARIANCE
    peak = state.weight.T.take(track, axis=1) / np.sqrt(determinant)
    faint = 1 / (2 * wide + squared)
    usual = (1 - priors.STRAY_SHARE) * peak * np.exp(np.maximum(squared / -2, -200))
    tail = 2 * wide * gamma(1 + count / 2) * 2 ** (count / 2)
    stray = priors.STRAY_SHARE * tail * peak * faint ** (1 + count / 2)
    both = usual + stray
    total = both.sum(axis=0)
    trust = (usual + stray * faint * (2 + count)).sum(axis=0) / total
    surprise = (both * squared).sum(axis=0) / total * 2 / count
    return total / (2 * np.pi) ** (count / 2), trust, surprise


def rate_variance(found: Detections, velocity: np.ndarray) -> np.ndarray:
    """Of each range rate, for a target whose `velocity` (n, …, d) its angles' errors let in."""
    turn = found.variance[:, 1:].sum(axis=1) / (found.distance**2 + found.variance[:, 0])
    return (found.rate[:, 1] + turn * (velocity**2).sum(axis=-1).T).T


def _general(
    state: Mixture,
    track: np.ndarray,
    found: Detections,
    detection: np.ndarray,
    roughness: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """d² and |S| (modes, pairs), and k. The numbers are the place on each axis, and then the rate.

    One that a detection lacks is given no gradient and a noise of 1, which changes neither.
    """
    own, state, size = found[detection], state[track], state.dimensions
    count, modes, _ = state.mean.shape
    axes, has_rate = own.axes(), own.has_rate
    axes[own.ray, 0] = 0
    numbers = size + bool(has_rate.any())
    sees, noise = np.zeros((count, modes, numbers, 2 * size)), np.ones((count, modes, numbers))
    sees[:, :, :size] = np.concatenate((axes, axes * own.time[:, None, None]), axis=2)[:, None]
    noise[..., :size] = (own.variance * roughness[:, None])[:, None]
    noise[own.ray, :, 0] = 1
    gap = np.concatenate(
        (own.position[:, None] - state.mean[..., :size], -state.mean[..., size:]), 2
    )
    if numbers > size:
        moves = has_rate[:, None] & moving_modes(modes)
        sees[:, :, size, size:] = own.direction[:, None] * moves[..., None]
        spread = rate_variance(own, state.mean[..., size:] * moves[..., None])
        noise[..., size] = np.where(has_rate[:, None], spread, 1)
    innovation = sees @ gap[..., None]
    innovation[:, :, size:, 0] += own.rate[:, None, :1]
    total = sees @ state.covariance @ sees.swapaxes(2, 3) + noise[..., None] * np.eye(numbers)
    total *= 1 + 1e-12 * np.eye(numbers)
    squared = np.abs((innovation * np.linalg.solve(total, innovation)).sum(axis=(2, 3)))
    return squared.T, np.abs(np.linalg.det(total)).T + 1e-300, size - own.ray + has_rate


def _planar(
    state: Mixture,
    track: np.ndarray,
    found: Detections,
    detection: np.ndarray,
    roughness: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, int]:
    """`_general` in closed form, where every detection is a place in the plane and no more."""
    mean, p, t = state.mean, state.covariance, found.time[detection]

    def of(values: np.ndarray) -> np.ndarray:
        return values.T.take(track, axis=1)

    noise = found.matrices(found.variance).reshape(-1, 4).T[[0, 1, 3]]
    xx, xy, yy = noise.take(detection, axis=1) * roughness
    x, y = found.position.T.take(detection, axis=1)
    x, y = x - of(mean[..., 0]), y - of(mean[..., 1])
    xx, xy, yy = xx + of(p[..., 0, 0]), xy + of(p[..., 0, 1]), yy + of(p[..., 1, 1])
    if t.any():
        x, y = x - t * of(mean[..., 2]), y - t * of(mean[..., 3])
        xx += t * (2 * of(p[..., 0, 2]) + t * of(p[..., 2, 2]))
        xy += t * (of(p[..., 0, 3] + p[..., 1, 2]) + t * of(p[..., 2, 3]))
        yy += t * (2 * of(p[..., 1, 3]) + t * of(p[..., 3, 3]))
    determinant = np.maximum(xx * yy - xy * xy, 1e-15 * xx * yy)
    return np.abs(yy * x * x + (xx * y - 2 * xy * x) * y) / determinant, determinant, 2
