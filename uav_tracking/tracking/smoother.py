"""The most likely paths of all targets at once, given a whole sample of readings.

A path is a chain of knots, each with a position and then a velocity. Only neighbouring knots are
coupled, so the information matrix is banded, and one Cholesky factor gives the paths, their
covariances and the likelihood in a few milliseconds. A filter would take a second for the same
readings.
"""

import dataclasses

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import csr_matrix

from uav_tracking.models.gaussians import times
from uav_tracking.models.kinds import linearize
from uav_tracking.models.motion import Mode, discretized


@dataclasses.dataclass(frozen=True)
class PathPrior:
    """Each knot's state is `transition` times that of the knot before, plus noise."""

    transition: np.ndarray  # (knots, size, size)
    precision: np.ndarray  # (knots, size, size), of the noise
    log_determinants: np.ndarray  # (knots,) of the precisions

    @property
    def log_determinant(self) -> float:
        return float(self.log_determinants.sum())

    def surprise(self, state: np.ndarray) -> np.ndarray:
        """(knots, size) the noise that `state` (knots, size) implies."""
        return state - times(self.transition, np.roll(state, 1, axis=0))

    def energy(self, state: np.ndarray) -> np.ndarray:
        """(knots,) the squared Mahalanobis length of that noise."""
        surprise = self.surprise(state)
        return (surprise * times(self.precision, surprise)).sum(axis=1)


def motion_prior(
    gap: np.ndarray,
    variance: np.ndarray,
    memory: float,
    jitter: np.ndarray | float,
    dimensions: int = 2,
) -> PathPrior:
    """Velocity as an Ornstein-Uhlenbeck process with `variance` s² (knots,) and time `memory` τ.

    A short memory makes a random walk, a long one constant velocity, and s = 0 a still target.
    The first knot of a path has an infinite `gap`, and nothing is known of its position. `jitter`,
    in m, keeps the noise invertible.
    """
    first = np.isinf(gap)
    lapse = np.where(first, 1e3 * memory, gap)
    transition, noise = discretized(fading(variance, memory), lapse, dimensions)
    pp, pv, vv = noise[:, 0, 0] + jitter**2, noise[:, 0, dimensions] * ~first, noise[:, -1, -1]
    determinant, precision = pp * vv - pv**2, np.zeros_like(noise)
    for p, v in enumerate(range(dimensions, 2 * dimensions)):
        precision[:, p, p], precision[:, v, v] = vv / determinant * ~first, pp / determinant
        precision[:, p, v] = precision[:, v, p] = -pv / determinant
    transition[first] = 0
    of_each_axis = -np.log(np.where(first, vv, determinant))
    return PathPrior(transition, precision, dimensions * of_each_axis)


def curving_prior(
    gap: np.ndarray, jerk: np.ndarray, span: np.ndarray, jitter: np.ndarray, dimensions: int
) -> PathPrior:
    """For states that end with an acceleration, which drifts by white jerk of this density.

    With i and j counting down from 2 at the position, Qᵢⱼ = jerk·Δtⁱ⁺ʲ⁺¹ / ((i + j + 1)·i!·j!).
    A path begins anywhere, with the velocity and acceleration that its `span` in s would build up.
    """
    first, order, factorial = np.isinf(gap), np.array((2, 1, 0)), np.array((2, 1, 1))
    lapse, power = np.where(first, span, gap)[:, None, None], order + order[:, None] + 1
    noise = jerk[:, None, None] * lapse**power / (power * factorial * factorial[:, None])
    noise[:, 0, 0] += jitter**2
    noise[first] *= np.eye(3)
    noise[first, 0, 0] = 1
    precision = np.linalg.inv(noise)
    precision[first, 0, 0] = 0
    transition = np.eye(3) + np.eye(3, k=1) * lapse + np.eye(3, k=2) * lapse**2 / 2
    transition[first] = 0
    transition, precision = (np.kron(each, np.eye(dimensions)) for each in (transition, precision))
    return PathPrior(transition, precision, -dimensions * np.linalg.slogdet(noise)[1])


def fading(variance: np.ndarray | float, memory: float) -> Mode:
    """The mode whose velocity has this `variance` on each axis, and lasts for `memory` s."""
    return Mode(2 * variance / memory, memory)


def about(rows: np.ndarray, state: np.ndarray, range_model: str) -> tuple[np.ndarray, np.ndarray]:
    """The innovation and gradient (m, size) of readings of any kind, each about its own `state`.

    A reading is taken `time_offset` after its state.
    """
    (position, velocity), offset = np.hsplit(state, 2), rows["time_offset"][:, None]
    model = linearize(rows, position + velocity * offset, range_model, velocity=velocity)
    return model.innovation, model.by_state(rows["time_offset"]).T


class Smoother:
    """The linear problem about one guess of the paths.

    Reading i has `gradient[i]` (size,) with respect to the state of `knot[i]`, and the inverse
    variance `weight[i]`.
    """

    def __init__(
        self, prior: PathPrior, knot: np.ndarray, gradient: np.ndarray, weight: np.ndarray
    ) -> None:
        self._prior, self._knot, self._gradient, self._weight = prior, knot, gradient, weight
        count, size = prior.transition.shape[:2]
        columns = size * knot[:, None] + np.arange(size)
        self._jacobian = csr_matrix(
            (gradient.ravel(), columns.ravel(), size * np.arange(len(knot) + 1)),
            (len(knot), size * count),
        )
        # Each knot's columns of the matrix: its own block, and under it the next knot's.
        blocks = np.zeros((count, 3 * size - 1, size))
        coupling = prior.precision[1:] @ prior.transition[1:]
        blocks[:, :size] = prior.precision
        blocks[:-1, :size] += prior.transition[1:].swapaxes(1, 2) @ coupling
        blocks[:-1, size : 2 * size] = -coupling
        for i, j in zip(*np.tril_indices(size), strict=True):
            blocks[:, i, j] += np.bincount(knot, weight * gradient[:, i] * gradient[:, j], count)
        band = np.stack([blocks[:, j : j + 2 * size, j] for j in range(size)], axis=1)
        band = band.reshape(-1, 2 * size)
        # Readings may leave a direction wholly open, as one range does.
        band[:, 0] += 1e-13 * band[:, 0] + 1e-30
        self._factor = cholesky_banded(band.T, lower=True, check_finite=False)
        self.log_determinants = 2 * np.log(self._factor[0]).reshape(count, size).sum(axis=1)
        """Over the knots of one path, they sum to that of its information matrix."""
        self.log_determinant = float(self.log_determinants.sum())

    def shift(self, state: np.ndarray, innovation: np.ndarray) -> np.ndarray:
        """(knots, size) the Gauss-Newton step from `state`, at which readings have `innovation`."""
        pull = times(self._prior.precision, self._prior.surprise(state))
        pull[:-1] -= times(self._prior.transition[1:].swapaxes(1, 2), pull[1:])
        force = self._jacobian.T @ (self._weight * innovation) - pull.ravel()
        return self._solve(force).reshape(state.shape)

    def effect(self, shift: np.ndarray) -> np.ndarray:
        """(readings,) how a shift of the paths changes what each should read."""
        return self._jacobian @ shift.ravel()

    def unexplained(self, changes: np.ndarray) -> np.ndarray:
        """What is left of `changes` (readings, n) to the readings once the paths have followed."""
        force = self._jacobian.T @ (self._weight[:, None] * changes)
        return changes - self._jacobian @ self._solve(force)

    def variance(self) -> np.ndarray:
        """(readings,) gᵀPg: how unsure the paths leave what each should read."""
        covariance = self.covariance()[self._knot]
        return np.maximum((self._gradient * times(covariance, self._gradient)).sum(axis=1), 0)

    def covariance(self) -> np.ndarray:
        """(knots, size, size) of each knot's state.

        With Dₖ on the factor's diagonal and Cₖ under it, Pₖ = Dₖ⁻ᵀ (I + Cₖᵀ Pₖ₊₁ Cₖ) Dₖ⁻¹.
        """
        count, size = self._prior.transition.shape[:2]
        band = self._factor.T.reshape(count, size, 2 * size)
        upper = np.zeros((size, 3 * size - 1, count))  # Each knot's [Dᵀ Cᵀ], with the knots last.
        for j in range(size):
            upper[j, j : j + 2 * size] = band[:, j].T
        identity = np.eye(size)[..., None].repeat(count, 2)
        solved = np.concatenate((identity, upper[:, size : 2 * size]), axis=1)
        for i in reversed(range(size)):
            for j in range(i + 1, size):
                solved[i] -= upper[i, j] * solved[j]
            solved[i] /= upper[i, i]
        root, gain = (
            np.ascontiguousarray(part.transpose(2, 0, 1)) for part in np.hsplit(solved, 2)
        )
        return _backwards(root @ _transposed(root), gain)

    def _solve(self, force: np.ndarray) -> np.ndarray:
        return cho_solve_banded((self._factor, True), force, check_finite=False)


def _backwards(own: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Solve Pₖ = ownₖ + gainₖ Pₖ₊₁ gainₖᵀ. Joining neighbours halves the chain, with no loop."""
    count = len(own)
    if count == 1:
        return own
    if count % 2:
        own, gain = (np.concatenate((part, 0 * part[:1])) for part in (own, gain))
    even, odd = gain[::2], gain[1::2]
    result = own.copy()
    result[::2] = _backwards(own[::2] + even @ own[1::2] @ _transposed(even), even @ odd)
    result[1:-1:2] += odd[:-1] @ result[2::2] @ _transposed(odd[:-1])
    return result[:count]


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices.swapaxes(1, 2))  # matmul is much slower on a view.
