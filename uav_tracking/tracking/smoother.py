"""The most likely paths of all targets at once, given a whole sample of readings.

A path is a chain of knots, each with x, y, vx and vy. Only neighbouring knots are coupled, so the
information matrix is banded, and one Cholesky factor gives the paths, their covariances and the
likelihood in a few milliseconds. A filter would take a second for the same readings.
"""

import dataclasses

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import csr_matrix

from uav_tracking.models.motion import Mode, discretized

_BLOCK = np.arange(4)


@dataclasses.dataclass(frozen=True)
class PathPrior:
    """Each knot's state is `transition` times that of the knot before, plus noise."""

    transition: np.ndarray  # (knots, 4, 4)
    precision: np.ndarray  # (knots, 4, 4), of the noise
    log_determinant: float  # Of all the precisions.

    def surprise(self, state: np.ndarray) -> np.ndarray:
        """(knots, 4) the noise that `state` (knots, 4) implies."""
        return state - _times(self.transition, np.roll(state, 1, axis=0))

    def energy(self, state: np.ndarray) -> np.ndarray:
        """(knots,) the squared Mahalanobis length of that noise."""
        surprise = self.surprise(state)
        return (surprise * _times(self.precision, surprise)).sum(axis=1)


def motion_prior(gap: np.ndarray, variance: np.ndarray, memory: float, jitter: float) -> PathPrior:
    """Velocity as an Ornstein-Uhlenbeck process with `variance` s² (knots,) and time `memory` τ.

    A short memory makes a random walk, a long one constant velocity, and s = 0 a still target.
    The first knot of a path has an infinite `gap`, and nothing is known of its position. `jitter`,
    in m, keeps the noise invertible.
    """
    first = np.isinf(gap)
    transition, noise = discretized(fading(variance, memory), np.where(first, 1e3 * memory, gap), 2)
    pp, pv, vv = noise[:, 0, 0] + jitter**2, noise[:, 0, 2] * ~first, noise[:, 2, 2]
    determinant, precision = pp * vv - pv**2, np.zeros_like(noise)
    for p, v in ((0, 2), (1, 3)):
        precision[:, p, p], precision[:, v, v] = vv / determinant * ~first, pp / determinant
        precision[:, p, v] = precision[:, v, p] = -pv / determinant
    transition[first] = 0
    return PathPrior(transition, precision, -2 * np.log(np.where(first, vv, determinant)).sum())


def fading(variance: np.ndarray | float, memory: float) -> Mode:
    """The mode whose velocity has this `variance` on each axis, and lasts for `memory` s."""
    return Mode(2 * variance / memory, memory)


class Smoother:
    """The linear problem about one guess of the paths.

    Reading i has `gradient[i]` (4,) with respect to the state of `knot[i]`, and the inverse
    variance `weight[i]`.
    """

    def __init__(
        self, prior: PathPrior, knot: np.ndarray, gradient: np.ndarray, weight: np.ndarray
    ) -> None:
        self._prior, self._knot, self._gradient, self._weight = prior, knot, gradient, weight
        count, columns = len(prior.transition), 4 * knot[:, None] + _BLOCK
        self._jacobian = csr_matrix(
            (gradient.ravel(), columns.ravel(), 4 * np.arange(len(knot) + 1)),
            (len(knot), 4 * count),
        )
        # Each knot's columns of the matrix: its own block, and under it the next knot's.
        blocks, coupling = np.zeros((count, 11, 4)), prior.precision[1:] @ prior.transition[1:]
        blocks[:, :4] = prior.precision
        blocks[:-1, :4] += prior.transition[1:].swapaxes(1, 2) @ coupling
        blocks[:-1, 4:8] = -coupling
        for i, j in zip(*np.tril_indices(4), strict=True):
            blocks[:, i, j] += np.bincount(knot, weight * gradient[:, i] * gradient[:, j], count)
        band = np.stack([blocks[:, j : j + 8, j] for j in _BLOCK], axis=1).reshape(-1, 8)
        # Readings may leave a direction wholly open, as one range does.
        band[:, 0] += 1e-13 * band[:, 0] + 1e-30
        self._factor = cholesky_banded(band.T, lower=True, check_finite=False)
        self.log_determinant = 2 * float(np.log(self._factor[0]).sum())

    def shift(self, state: np.ndarray, innovation: np.ndarray) -> np.ndarray:
        """(knots, 4) the Gauss-Newton step from `state`, at which readings have `innovation`."""
        pull = _times(self._prior.precision, self._prior.surprise(state))
        pull[:-1] -= _times(self._prior.transition[1:].swapaxes(1, 2), pull[1:])
        force = self._jacobian.T @ (self._weight * innovation) - pull.ravel()
        return self._solve(force).reshape(-1, 4)

    def effect(self, shift: np.ndarray) -> np.ndarray:
        """(readings,) how a shift of the paths changes what each should read."""
        return self._jacobian @ shift.ravel()

    def unexplained(self, changes: np.ndarray) -> np.ndarray:
        """What is left of `changes` (readings, n) to the readings once the paths have followed."""
        force = self._jacobian.T @ (self._weight[:, None] * changes)
        return changes - self._jacobian @ self._solve(force)

    def variance(self) -> np.ndarray:
        """(readings,) gᵀPg: how unsure the paths leave what each should read.

        With Dₖ on the factor's diagonal and Cₖ under it, Pₖ = Dₖ⁻ᵀ (I + Cₖᵀ Pₖ₊₁ Cₖ) Dₖ⁻¹.
        """
        band = self._factor.T.reshape(-1, 4, 8)
        upper = np.zeros((4, 11, len(band)))  # Each knot's [Dᵀ Cᵀ], with the knots last.
        for j in _BLOCK:
            upper[j, j : j + 8] = band[:, j].T
        solved = np.concatenate((np.eye(4)[..., None].repeat(len(band), 2), upper[:, 4:8]), axis=1)
        for i in _BLOCK[::-1]:
            for j in _BLOCK[i + 1 :]:
                solved[i] -= upper[i, j] * solved[j]
            solved[i] /= upper[i, i]
        root, gain = (
            np.ascontiguousarray(part.transpose(2, 0, 1)) for part in np.hsplit(solved, 2)
        )
        covariance = _backwards(root @ _transposed(root), gain)[self._knot]
        return np.maximum((self._gradient * _times(covariance, self._gradient)).sum(axis=1), 0)

    def _solve(self, force: np.ndarray) -> np.ndarray:
        return cho_solve_banded((self._factor, True), force, check_finite=False)


def _backwards(own: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Solve Pₖ = ownₖ + gainₖ Pₖ₊₁ gainₖᵀ. Joining neighbours halves the chain, with no loop."""
    count = len(own)
    if count == 1:
        return own
    if count % 2:
        own, gain = (np.concatenate((part, np.zeros((1, 4, 4)))) for part in (own, gain))
    even, odd = gain[::2], gain[1::2]
    result = own.copy()
    result[::2] = _backwards(own[::2] + even @ own[1::2] @ _transposed(even), even @ odd)
    result[1:-1:2] += odd[:-1] @ result[2::2] @ _transposed(odd[:-1])
    return result[:count]


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices.swapaxes(1, 2))  # matmul is much slower on a view.


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", matrices, vectors)
