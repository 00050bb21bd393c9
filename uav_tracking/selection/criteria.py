"""The Van Trees bound of a subset, and the four ways to score it (Theorems 2 to 6)."""

import numpy as np
from numpy.typing import ArrayLike

from uav_tracking.config.plugins import CRITERIA
from uav_tracking.config.schema import choose
from uav_tracking.errors import InputError
from uav_tracking.selection import checks
from uav_tracking.selection.problem import (
    Problem,
    adjoint,
    block_diagonal,
    eigenvalues,
    posterior_roots,
    squared_norm,
    stack,
)

E_TIE = 1e-9
"""Candidates whose smallest eigenvalue is within this fraction of the best are tied under E."""
MAX_BOUND_SIZE = 10_000


def van_trees_bound(problem: Problem, subset: ArrayLike) -> np.ndarray:
    """B = (Iₓ + Σ Iⱼ)⁻¹, with Iₓ the prior's information and j over the subset (Theorem 2).

    It is (unknowns, unknowns), block after block.
    """
    if problem.unknowns > MAX_BOUND_SIZE:
        raise InputError(
            f"a bound matrix takes at most {MAX_BOUND_SIZE:,} unknowns, not {problem.unknowns:,}"
        )
    chosen = checks.distinct_indices("subset", subset, problem.candidates)
    factor = np.linalg.inv(posterior_roots(problem, chosen))
    return block_diagonal(factor @ adjoint(factor))


def utility(problem: Problem, subset: ArrayLike, criterion: str = "A") -> float:
    """f(subset): how far the subset raises −tr B, log det B⁻¹, λmin(B⁻¹) or tr B⁻¹."""
    criterion = criterion_named(criterion)
    chosen = checks.distinct_indices("subset", subset, problem.candidates)
    before, after = (
        score(eigenvalues(roots).ravel(), criterion)
        for roots in (problem.prior_roots, posterior_roots(problem, chosen))
    )
    return float(after - before)


def criterion_named(text: str) -> str:
    return choose("criterion", str(text), CRITERIA)


def score(spectrum: np.ndarray, criterion: str) -> np.ndarray:
    """−Σ 1/λ (A), Σ log λ (D), min λ (E) or Σ λ (T), over B⁻¹'s eigenvalues on the last axis."""
    if criterion == "A":
        return -(1 / spectrum).sum(axis=-1)
    if criterion == "D":
        return np.log(spectrum).sum(axis=-1)
    return spectrum.min(axis=-1) if criterion == "E" else spectrum.sum(axis=-1)


def gains(root: np.ndarray, rows: np.ndarray, criterion: str) -> np.ndarray:
    """What adding `rows` (…, rank, n) to `root` (…, n, n) gains. Leading axes broadcast.

    With the bound B = SSᴴ, and wᵢ the rows of rows·S made orthogonal, the gain is
    Σ |Swᵢᴴ|²/(1 + |wᵢ|²) under A, Σ log(1 + |wᵢ|²) under D and |rows|² under T.
    Except under E this subtracts nothing, so a tiny gain is as accurate as a large one.
    """
    if criterion == "T":
        return squared_norm(rows, (-2, -1)) * np.ones(root.shape[:-2])
    if criterion == "E":
        return smallest_eigenvalue(root, rows) - eigenvalues(root)[..., -1]
    factor = np.linalg.inv(root)
    whitened = rows @ factor
    if rows.shape[-2] > 1:
        # Rotate the rows until they are orthogonal: then each acts by itself.
        _, singular, directions = np.linalg.svd(whitened, full_matrices=False)
        whitened = singular[..., None] * directions
    ratio = squared_norm(whitened)
    if criterion == "D":
        return np.log1p(ratio).sum(axis=-1)
    return (squared_norm(whitened @ adjoint(factor)) / (1 + ratio)).sum(axis=-1)


def smallest_eigenvalue(root: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return eigenvalues(stack(root, rows))[..., -1]


def raising_the_worst(
    floor: np.ndarray, raised: np.ndarray, block: np.ndarray, is_open: np.ndarray
) -> np.ndarray:
    """The open candidates that are best under E. Each `block` has the smallest eigenvalue `floor`,
    and each candidate would lift that of its own block to `raised`."""
    worst = floor.argmin()
    next_worst = np.partition(floor, 1)[1] if len(floor) > 1 else np.inf
    value = np.where(block == worst, np.minimum(raised, next_worst), floor[worst])
    return tied_for_best(np.where(is_open, value, -np.inf))


def tied_for_best(values: np.ndarray) -> np.ndarray:
    """Which of these smallest eigenvalues count as the largest under E."""
    return values >= values.max() * (1 - E_TIE)
