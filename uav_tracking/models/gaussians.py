"""Many small Gaussians at once: their distances, their mixtures and their Kalman update."""

import dataclasses

import numpy as np

from uav_tracking.models.columns import Columns

_ADJUGATE_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


@dataclasses.dataclass(frozen=True)
class Mixture(Columns):
    """Each target's state under each mode of motion: its position, then any velocity."""

    weight: np.ndarray  # (targets, modes)
    mean: np.ndarray  # (targets, modes, size)
    covariance: np.ndarray  # (targets, modes, size, size)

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
        offset = self.mean - self.mean[:, :1]
        squares = self.covariance + np.einsum("nmi,nmj->nmij", offset, offset)
        shift = share @ offset
        moments = share @ squares.reshape(targets, modes, size * size)
        outer = np.einsum("nmi,nmj->nmij", shift, shift)
        return self.mean[:, :1] + shift, moments.reshape(outer.shape) - outer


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


def summed(values: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    """(count, …): the sums of `values` (…, m) over each group."""
    sums = [np.bincount(group, row, count) for row in values.reshape(-1, len(group))]
    return np.array(sums).T.reshape(count, *values.shape[:-1])


def updated(
    state: Mixture, offset: np.ndarray, centre: np.ndarray, matrix: np.ndarray, vector: np.ndarray
) -> Mixture:
    """The Kalman update of every mode, by readings of the position `offset` s after `state`.

    A target's readings together have the information `matrix` J and `vector` b = J(z − `centre`).
    They see H = [I, offset·I] of the state. J may be singular, as for a lone bearing, so with
    C = HPHᵀ, d = Hx − centre and e = b − Jd the update uses only A = (I + JC)⁻¹:

        x ← x + PHᵀAe,    P ← P − PHᵀAJHP,    weight ∝ √|A| · exp(½eᵀCAe + ½(b + e)ᵀd).
    """
    size = centre.shape[1]
    position, cross = state.mean[..., :size], state.covariance[..., :size, :]
    spread = cross[..., :size]
    if offset.any() and state.mean.shape[2] > size:
        position = position + offset[:, None, None] * state.mean[..., size:]
        cross = cross + offset[:, None, None, None] * state.covariance[..., size:, :]
        spread = cross[..., :size] + offset[:, None, None, None] * cross[..., size:]
    gap, matrix = position - centre[:, None], matrix[:, None]
    pull = vector[:, None] - gap @ matrix[:, 0]
    precision, solved, determinant = _solved(matrix, spread, pull)
    shift = np.einsum("nmij,nmi->nmj", cross, solved)
    fit = (
        np.einsum("nmi,nmi->nm", pull, shift[..., :size] + gap) + (gap @ vector[..., None])[..., 0]
    )
    if offset.any() and state.mean.shape[2] > size:
        fit += offset[:, None] * np.einsum("nmi,nmi->nm", pull, shift[..., size:])
    fit = (fit - np.log(determinant)) / 2
    weight = state.weight * np.exp(fit - fit.max(axis=1, keepdims=True)) + 1e-30
    lost = cross.swapaxes(2, 3).copy() @ (precision @ cross)
    # The last digits of the difference are rounding, and must not make it negative.
    covariance = (1 + 1e-9) * state.covariance - (lost + lost.swapaxes(2, 3)) / 2
    return Mixture(weight / weight.sum(axis=1, keepdims=True), state.mean + shift, covariance)


def _solved(
    matrix: np.ndarray, spread: np.ndarray, pull: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """AJ, Ae and |I + JC|, in the names of `updated`. In the plane they are in closed form."""
    if matrix.shape[-1] != 2:
        whole = np.eye(matrix.shape[-1]) + matrix @ spread
        solver = np.linalg.inv(whole)
        return solver @ matrix, (solver @ pull[..., None])[..., 0], np.linalg.det(whole)
    jxx, jxy, jyy = matrix[..., 0, 0], matrix[..., 0, 1], matrix[..., 1, 1]
    xx, xy, yy = spread[..., 0, 0], spread[..., 0, 1], spread[..., 1, 1]
    first, last, across = jxx * xx, jyy * yy, jxy * xy
    of_j, of_c = np.maximum(jxx * jyy - jxy * jxy, 0), np.maximum(xx * yy - xy * xy, 0)
    determinant = 1 + np.maximum(first + 2 * across + last, 0) + of_j * of_c
    precision, solved = np.empty(spread.shape), np.empty(pull.shape)
    precision[..., 0, 0], precision[..., 1, 1] = jxx + of_j * yy, jyy + of_j * xx
    precision[..., 0, 1] = precision[..., 1, 0] = jxy - of_j * xy
    x, y = pull[..., 0], pull[..., 1]
    solved[..., 0] = (1 + across + last) * x - (jxx * xy + jxy * yy) * y
    solved[..., 1] = (1 + first + across) * y - (jxy * xx + jyy * xy) * x
    return precision / determinant[..., None, None], solved / determinant[..., None], determinant
