"""Measurement models, and the information that Theorem 2 credits them with."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from uav_tracking.errors import InputError
from uav_tracking.selection import checks
from uav_tracking.selection.problem import Problem, adjoint, squared_norm, times_own_block

MAX_INFORMATION_RATIO = 1e24
"""Of a measurement to the prior. Past it, even square roots keep under four digits of the prior."""


@dataclass(frozen=True, eq=False)
class Prior:
    """What is known of θ beforehand. A leading axis on every array gives independent blocks."""

    covariance: ArrayLike
    """(n, n)"""
    mean: ArrayLike | None = None
    """(n,); zero if left out."""
    fisher: ArrayLike | None = None
    """(n, n): the density's Fisher information; if left out a Gaussian's, covariance⁻¹."""


def quadratic_model(
    X: ArrayLike,
    z: ArrayLike | None,
    noise_std: ArrayLike,
    prior: Prior,
    block: ArrayLike | None = None,
) -> Problem:
    """Measurements yᵢ = ½θᴴXᵢθ + zᵢᴴθ + noise, with X (m, n, n) and z (m, n) or None.

    The information of one is (XPXᴴ + ggᴴ)/σ², where g = X·mean + z is what centring θ makes of z.
    """
    spread, mean, prior_roots = unpack(prior)
    size = mean.shape[1]
    hessians = checks.numbers("X", X, ("m", size, size))
    # A quadratic form does not depend on the antisymmetric part of its matrix.
    hessians = (hessians + adjoint(hessians)) / 2
    count = len(hessians)
    linear = np.zeros((count, size)) if z is None else checks.numbers("z", z, (count, size))
    labels = _labels(block, count, len(mean))
    gradients = hessians @ mean[labels, :, None] + linear[:, :, None]
    roots = adjoint(np.concatenate([times_own_block(hessians, spread, labels), gradients], axis=2))
    return _problem(prior_roots, _without_null_rows(roots), noise_std, labels)


def rank_one_model(
    vectors: ArrayLike, noise_std: ArrayLike, prior: Prior, block: ArrayLike | None = None
) -> Problem:
    """Measurements yᵢ = ½|aᵢᴴθ|² + noise, with the aᵢ as rows of `vectors` (m, n).

    This is `quadratic_model` with X = aaᴴ and no z: the information is E|aᴴθ|² · aaᴴ/σ².
    """
    spread, mean, prior_roots = unpack(prior)
    rows = checks.numbers("vectors", vectors, ("m", mean.shape[1])).conj()
    labels = _labels(block, len(rows), len(mean))
    whitened = times_own_block(rows[:, None], spread, labels)[:, 0]
    power = squared_norm(whitened) + np.abs((rows * mean[labels]).sum(axis=1)) ** 2
    return _problem(prior_roots, (rows * np.sqrt(power)[:, None])[:, None], noise_std, labels)


def linear_model(
    gradients: ArrayLike, noise_std: ArrayLike, prior: Prior, block: ArrayLike | None = None
) -> Problem:
    """Measurements yᵢ = gᵢᴴθ + noise, with the gᵢ as rows of `gradients` (m, n)."""
    _, mean, prior_roots = unpack(prior)
    rows = checks.numbers("gradients", gradients, ("m", mean.shape[1])).conj()
    return _problem(prior_roots, rows[:, None], noise_std, _labels(block, len(rows), len(mean)))


def unpack(prior: Prior) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each block: L with LLᴴ the covariance, the mean, and a root of the information."""
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a Prior(covariance), not {type(prior).__name__}")
    covariance = checks.numbers("covariance", prior.covariance)
    shape = covariance.shape
    if len(shape) not in (2, 3) or shape[-1] != shape[-2] or not covariance.size:
        raise InputError(f"covariance must have shape (n, n) or (blocks, n, n), not {shape}")
    spread = checks.cholesky("covariance", covariance)
    mean = np.zeros(shape[:-1]) if prior.mean is None else prior.mean
    if prior.fisher is None:
        roots = np.linalg.inv(spread)
    else:
        roots = adjoint(checks.cholesky("fisher", checks.numbers("fisher", prior.fisher, shape)))
    return (
        spread.reshape(-1, *shape[-2:]),
        checks.numbers("mean", mean, shape[:-1]).reshape(-1, shape[-1]),
        roots.reshape(-1, *shape[-2:]),
    )


def _labels(block: ArrayLike | None, count: int, blocks: int) -> np.ndarray:
    if block is None:
        if blocks > 1:
            raise InputError(f"the prior has {blocks} blocks: give each measurement's in `block`")
        return np.zeros(count, dtype=np.intp)
    labels = checks.indices("block", block, blocks)
    if len(labels) != count:
        raise InputError(f"block must have {count} entries, one a measurement, not {len(labels)}")
    return labels


def _without_null_rows(roots: np.ndarray) -> np.ndarray:
    """Equivalent roots with as few rows as the highest rank, which decides greedy's cost."""
    _, singular, directions = np.linalg.svd(roots, full_matrices=False)
    kept = singular > singular[:, :1] * roots.shape[1] * np.finfo(float).eps
    rank = int(kept.sum(axis=1).max(initial=1))
    return ((singular * kept)[:, :, None] * directions)[:, :rank]


def _problem(
    prior_roots: np.ndarray, roots: np.ndarray, noise_std: ArrayLike, labels: np.ndarray
) -> Problem:
    roots = roots / checks.noise_levels(noise_std, len(roots))[:, None, None]
    whitened = times_own_block(roots, np.linalg.inv(prior_roots), labels)
    if not np.abs(whitened).max(initial=0) <= MAX_INFORMATION_RATIO**0.5:
        raise InputError(
            f"noise_std is too small: a measurement holds over {MAX_INFORMATION_RATIO:g} times "
            "the prior's information"
        )
    kind = np.result_type(prior_roots, roots)
    return Problem(prior_roots.astype(kind), np.ascontiguousarray(roots, dtype=kind), labels)
