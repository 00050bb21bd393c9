"""Estimate thousands of small real signals at once, for the search over every subset.

Wirtinger flow rarely converges from a dozen readings, and would hide what the subsets differ by.
"""

import numpy as np

MAX_STEPS = 50
TOLERANCE = 1e-4
"""A search ends once a step changes χ² by less than this."""


def estimate(vectors: np.ndarray, values: np.ndarray, noise_std: float) -> np.ndarray:
    """(draws, n): θ ~ N(0, I), up to sign, from `values` (draws, k) = ½(aᵀθ)² + noise.

    The readings are linear in θθᵀ. The top eigenvector of its linear MMSE estimate starts a
    Levenberg–Marquardt search for the posterior's mode. With few readings it can be a local one.
    """
    size, variance = vectors.shape[1], noise_std**2
    outer = (vectors[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1)
    gram = vectors @ vectors.T
    covariance = gram**2 / 2 + variance * np.eye(len(vectors))
    lifted = (values - gram.diagonal() / 2) @ np.linalg.pinv(covariance, hermitian=True) @ outer
    levels, axes = np.linalg.eigh(lifted.reshape(-1, size, size) + np.eye(size))
    # Zero is a stationary point, so the start keeps away from it.
    theta = axes[:, :, -1] * np.sqrt(np.maximum(levels[:, -1:], 1e-4))

    def cost(point: np.ndarray, readings: np.ndarray) -> np.ndarray:
        residual = (point @ vectors.T) ** 2 / 2 - readings
        return (residual**2).sum(axis=1) + variance * (point**2).sum(axis=1)

    moving, least, damping = np.arange(len(theta)), cost(theta, values), np.full(len(theta), 1e-3)
    for _ in range(MAX_STEPS):
        point, readings = theta[moving], values[moving]
        fields = point @ vectors.T
        slope = (fields * (fields**2 / 2 - readings)) @ vectors + variance * point
        curvature = fields**2 @ outer
        diagonal = curvature[:, :: size + 1]
        diagonal += (variance + damping * diagonal.mean(axis=1))[:, None]
        trial = point - np.linalg.solve(curvature.reshape(-1, size, size), slope[..., None])[..., 0]
        fall = least - cost(trial, readings)
        theta[moving[fall > 0]] = trial[fall > 0]
        unsettled = np.abs(fall) > TOLERANCE * variance
        if not unsettled.any():
            break
        moving, least = moving[unsettled], (least - np.maximum(fall, 0))[unsettled]
        damping = (damping * np.where(fall > 0, 0.2, 10))[unsettled]
    return theta


def squared_error(estimates: np.ndarray, truths: np.ndarray) -> float:
    """The mean over draws, under the better sign of each estimate."""
    return float(np.minimum(*(((estimates - s * truths) ** 2).sum(axis=1) for s in (1, -1))).mean())
