"""The associator's Kalman arithmetic, in closed form for thousands of tracks at once.

A symmetric 2×2 matrix is held as its entries xx, xy and yy. A reading τ after the step's time
sees H = [I, τI] of the state.
"""

import numpy as np

from uav_tracking.models.gaussians import Mixture

STRAY = 0.1
"""The share of detections that are far noisier than the rest."""
STRAY_VARIANCE = (10.0, 4.0)
"""How many times noisier, along the line of sight and across it."""


def at_offset(state: Mixture, offset: np.ndarray) -> tuple[np.ndarray, ...]:
    """Hx and HPHᵀ in each mode, as x, y, xx, xy and yy, each (n, modes)."""
    mean, p, t = state.mean, state.covariance, offset[:, None]
    if not offset.any():
        return mean[..., 0], mean[..., 1], p[..., 0, 0], p[..., 0, 1], p[..., 1, 1]
    return (
        mean[..., 0] + t * mean[..., 2],
        mean[..., 1] + t * mean[..., 3],
        p[..., 0, 0] + t * (2 * p[..., 0, 2] + t * p[..., 2, 2]),
        p[..., 0, 1] + t * (p[..., 0, 3] + p[..., 1, 2] + t * p[..., 2, 3]),
        p[..., 1, 1] + t * (2 * p[..., 1, 3] + t * p[..., 3, 3]),
    )


def gaussian(
    dx: np.ndarray, dy: np.ndarray, xx: np.ndarray, xy: np.ndarray, yy: np.ndarray
) -> np.ndarray:
    """The density N((dx, dy); 0, [[xx, xy], [xy, yy]])."""
    determinant = np.maximum(xx * yy - xy * xy, 1e-15 * xx * yy)
    squared = np.abs(yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / determinant
    return np.exp(-np.minimum(squared, 500) / 2) / (2 * np.pi * np.sqrt(determinant))


def likelihood(
    state: Mixture, offset: np.ndarray, position: np.ndarray, noise: np.ndarray, wide: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The density of each detection under its row of `state`, and how far to trust its `noise`.

    Each mode gives (1 − ε)·N(z; Hx, HPHᵀ + R) + ε·N(z; Hx, HPHᵀ + W), with ε = STRAY and
    W = `wide`. The trust (n, 2) is the expected factor on R⁻¹, along and across.
    """
    x, y, xx, xy, yy = at_offset(state, offset)
    dx, dy = position[:, :1] - x, position[:, 1:] - y
    usual, stray = (
        share * np.einsum("nm,nm->n", state.weight, gaussian(dx, dy, xx + a, xy + b, yy + c))
        for share, (a, b, c) in (
            (1 - STRAY, noise[..., None]),
            (STRAY, wide[..., None]),
        )
    )
    return usual + stray, 1 - (stray / (usual + stray))[:, None] * (
        1 - 1 / np.array(STRAY_VARIANCE)
    )


def corrected(state: Mixture, offset: np.ndarray, centre: np.ndarray, terms: np.ndarray) -> Mixture:
    """The update by readings that together have the information J and b = J(z − `centre`).

    `terms` (5, n) holds J and then b. J may be singular, as for a lone bearing, so with
    C = HPHᵀ, d = Hx − centre and e = b − Jd the update uses only A = (I + JC)⁻¹:

        x ← x + PHᵀAe,    P ← P − PHᵀAJHP,    weight ∝ √|A| · exp(½eᵀCAe + ½(b + e)ᵀd).
    """
    x, y, xx, xy, yy = at_offset(state, offset)
    x, y = x - centre[:, :1], y - centre[:, 1:]
    jxx, jxy, jyy, bx, by = terms[..., None]
    ex, ey = bx - jxx * x - jxy * y, by - jxy * x - jyy * y
    of_j, of_c = np.maximum(jxx * jyy - jxy * jxy, 0), np.maximum(xx * yy - xy * xy, 0)
    determinant = 1 + np.maximum(jxx * xx + 2 * jxy * xy + jyy * yy, 0) + of_j * of_c
    ux = ((1 + jxy * xy + jyy * yy) * ex - (jxx * xy + jxy * yy) * ey) / determinant
    uy = ((1 + jxx * xx + jxy * xy) * ey - (jxy * xx + jyy * xy) * ex) / determinant
    fit = ex * (xx * ux + xy * uy) + ey * (xy * ux + yy * uy) + (bx + ex) * x + (by + ey) * y
    fit = (fit - np.log(determinant)) / 2
    weight = state.weight * np.exp(fit - fit.max(axis=1, keepdims=True)) + 1e-30
    cross = state.covariance[..., :2] + offset[:, None, None, None] * state.covariance[..., -2:]
    off_diagonal = jxy - of_j * xy
    precision = np.stack((jxx + of_j * yy, off_diagonal, off_diagonal, jyy + of_j * xx), axis=-1)
    precision = (precision / determinant[..., None]).reshape(*x.shape, 2, 2)
    # The last digits of the difference are rounding, and must not make it negative.
    covariance = (1 + 1e-9) * state.covariance - cross @ precision @ cross.swapaxes(2, 3).copy()
    return Mixture(
        weight / weight.sum(axis=1, keepdims=True),
        state.mean + cross[..., 0] * ux[..., None] + cross[..., 1] * uy[..., None],
        (covariance + covariance.swapaxes(2, 3)) / 2,
    )
