"""Many small Gaussians at once: their distances, their mixtures and their Kalman update."""

import dataclasses
import functools

import numpy as np

from uav_tracking.models.columns import Columns

identity = functools.cache(np.eye)
_ADJUGATE_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


@dataclasses.dataclass(frozen=True)
class Mixture(Columns):
    """Each target's state under each mode of motion: its position, then any velocity."""

    weight: np.ndarray  # (targets, modes)
    mean: np.ndarray  # (targets, modes, size)
    covariance: np.ndarray  # (targets, modes, size, size)

    @property
    def dimensions(self) -> int:
        return 2 if self.mean.shape[2] in (2, 4) else 3

    @property
    def variance(self) -> np.ndarray:
        """(targets, modes) of the position, summed over the axes."""
        planar = self.covariance[..., 0, 0] + self.covariance[..., 1, 1]
        return planar if self.dimensions == 2 else planar + self.covariance[..., 2, 2]

    @property
    def average(self) -> np.ndarray:
        """(targets, size) the mean over all modes. It is quicker than `merged`."""
        return (self.weight[:, None] @ self.mean)[:, 0]

    def merged(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean (targets, size) and covariance (targets, size, size) over all modes."""
        if self.weight.shape[1] == 1:
            return self.mean[:, 0], self.covariance[:, 0]
        mean, covariance = self.blended(self.weight[:, None])
        return mean[:, 0], covariance[:, 0]

    def blended(self, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Match the moments of n blends of each target's modes, by `share` w (targets, n, modes).

        x = Σ wᵢxᵢ and P = Σ wᵢ(Pᵢ + (xᵢ − x)(xᵢ − x)ᵀ). The squares are taken about the first
        mode's mean, which keeps their digits far from the origin.
        """
        targets, modes, size = self.mean.shape
        offset = self.mean - self.mean[:, :1].repeat(modes, axis=1)
        squares, shift = np.einsum("nmi,nmj->nmij", offset, offset), share @ offset
        squares += self.covariance
        moments = (share @ squares.reshape(targets, modes, size * size)).reshape(*shift.shape, size)
        moments -= np.einsum("nmi,nmj->nmij", shift, shift)
        return self.mean[:, :1] + shift, moments


def inverse(matrices: np.ndarray) -> np.ndarray:
    """Inverses of symmetric positive matrices (…, d, d). In the plane it is in closed form."""
    if matrices.shape[-1] != 2:
        return np.linalg.inv(matrices)
    diagonal = matrices[..., 0, 0] * matrices[..., 1, 1]
    determinant = np.maximum(diagonal - matrices[..., 0, 1] ** 2, 1e-15 * diagonal)
    return matrices[..., ::-1, ::-1] * _ADJUGATE_SIGNS / determinant[..., None, None]


def mahalanobis_squared(offset: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Of each `offset` (…, d)."""
    return np.einsum("...i,...ij,...j->...", offset, inverse(covariance), offset)


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each of the `matrices` (n, i, j) times its one of the `vectors` (n, j)."""
    return np.einsum("nij,nj->ni", matrices, vectors)


def widened(covariance: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Each `covariance` (n, d, d) with its `variance` (n,) added on every axis."""
    return covariance + variance[:, None, None] * identity(covariance.shape[1])


def conditioned(covariance: np.ndarray, margin: float) -> np.ndarray:
    """(n, d, d) made symmetric, and with its diagonal raised by the share 2·`margin`, so that no
    axis is so much thinner than another that rounding could flip it."""
    lifted = 0.5 + margin * identity(covariance.shape[1])
    return (covariance + covariance.swapaxes(1, 2)) * lifted


def updated(
    state: Mixture, offset: np.ndarray, centre: np.ndarray, matrix: np.ndarray, vector: np.ndarray
) -> Mixture:
    """The Kalman update of every mode, by readings of the position `offset` s after `state`.

    A target's readings together have the information `matrix` J and `vector` b = J(z − `centre`).
    They see H = [I, offset·I] of the state. J may be singular, as for a lone bearing, so with
    C = HPHᵀ, d = Hx − centre and e = b − Jd the update uses only A = (I + JC)⁻¹:

        x ← x + PHᵀAe,    P ← P − PHᵀAJHP,    weight ∝ √|A| · exp(½eᵀCAe + ½(b + e)ᵀd).
    """
    # With the axes reversed, the targets come last, and NumPy's inner loops are long.
    mean, covariance = state.mean.T.copy(), state.covariance.T.copy()
    size, matrix, vector = centre.shape[1], matrix.T.copy()[:, :, None], vector.T.copy()[:, None]
    moves = len(mean) > size and offset.any()

    def seen(rows: np.ndarray) -> np.ndarray:
        """H times `rows`."""
        return rows[:size] + offset * rows[size:] if moves else rows[:size]

    cross, gap = seen(covariance), seen(mean) - centre.T[:, None]
    pull = vector - np.einsum("ijn,jmn->imn", matrix[:, :, 0], gap)
    precision, solved, determinant = _solved(matrix, seen(cross.swapaxes(0, 1)), pull)
    shift = np.einsum("ijmn,imn->jmn", cross, solved)
    fit = ((pull * (seen(shift) + gap) + gap * vector).sum(axis=0) - np.log(determinant)) / 2
    weight = state.weight.T.copy() * np.exp(fit - fit.max(axis=0)) + 1e-30
    half = np.einsum("iamn,ibmn->abmn", cross, np.einsum("ijmn,jbmn->ibmn", precision / 2, cross))
    # The last digits of the difference are rounding, and must not make it negative.
    covariance *= 1 + 1e-9
    covariance -= half + half.swapaxes(0, 1)
    weight /= weight.sum(axis=0)
    return Mixture(weight.T.copy(), (mean + shift).T.copy(), covariance.T.copy())


def _solved(
    matrix: np.ndarray, spread: np.ndarray, pull: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """AJ, Ae and |I + JC|, with the names and axes of `updated`. The plane has a closed form."""
    if len(matrix) != 2:
        whole = np.eye(len(matrix)) + matrix.T @ spread.T
        solver = np.linalg.inv(whole)
        solved = (solver @ pull.T[..., None])[..., 0]
        return (solver @ matrix.T).T, solved.T, np.linalg.det(whole).T
    jxx, jxy, jyy = matrix[0, 0], matrix[0, 1], matrix[1, 1]
    xx, xy, yy, x, y = spread[0, 0], spread[0, 1], spread[1, 1], pull[0], pull[1]
    first, last, across = jxx * xx, jyy * yy, jxy * xy
    of_j, of_c = np.maximum(jxx * jyy - jxy * jxy, 0.0), np.maximum(xx * yy - xy * xy, 0.0)
    determinant = 1 + np.maximum(first + 2 * across + last, 0.0) + of_j * of_c
    precision = matrix + of_j * (spread[::-1, ::-1] * _ADJUGATE_SIGNS[..., None, None])
    solved = (
        (1 + across + last) * x - (jxx * xy + jxy * yy) * y,
        (1 + first + across) * y - (jxy * xx + jyy * xy) * x,
    )
    return precision / determinant, np.array(solved) / determinant, determinant


def swung(before: Mixture, after: Mixture, viewpoint: np.ndarray) -> Mixture:
    """`after` an update by lines of sight, with each covariance turned to its new line.

    From one `viewpoint` s, scaling the whole path about the sensor's changes no angle. If the
    covariance stayed along the old line, the next update would seem to measure the distance, and
    the track would run away along it. So with δ the update, P becomes TPTᵀ, where
    T = I + δ(p − s)ᵀ/|p − s|² acts on the position.
    """
    size = before.dimensions
    offset = before.mean[..., :size] - viewpoint[:, None]
    weight = np.zeros(before.mean.shape)
    weight[..., :size] = offset / ((offset**2).sum(axis=2, keepdims=True) + 1e-18)
    shift = after.mean - before.mean
    turn = np.eye(shift.shape[2]) + shift[..., None] * weight[..., None, :]
    return Mixture(after.weight, after.mean, turn @ after.covariance @ turn.swapaxes(2, 3))
