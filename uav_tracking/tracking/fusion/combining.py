"""One estimate from several drones' latest estimates of a target.

Each drone counts once, by its latest report, so nothing is counted twice and a lost report loses
nothing for good.
"""

import numpy as np

from uav_tracking.models.gaussians import inverse, summed
from uav_tracking.tracking.fusion.sources import Predicted, within_groups
from uav_tracking.tracking.tracks import Estimates

CORRELATION = 0.25
"""Of two drones' errors. Both lag behind the same manoeuvres, which make a quarter of the
position's variance in a settled constant-velocity filter."""


def combined(sources: Predicted, group: np.ndarray, ids: np.ndarray) -> Estimates:
    """The tracks `ids`, of which `group` names a row for each source.

    The growth that a group's freshest source has is common to all. With Jᵢ the inverse of the
    rest of each covariance, P = (ΣJᵢ)⁻¹ and the weights are Wᵢ = PJᵢ. For n sources' worth of
    weight and the correlation ρ, the covariance is (1 + ρ(n − 1))·P plus that common growth.
    """
    count, size = len(ids), sources.mean.shape[1]
    if not count:
        return Estimates.unstarted(0, dimensions=size)

    def total(values: np.ndarray) -> np.ndarray:
        return summed(np.moveaxis(values, 0, -1), group, count)

    common, anchor = np.full(count, np.inf), np.empty((count, size))
    np.minimum.at(common, group, sources.growth)
    anchor[group] = sources.mean  # Offsets from it keep their digits far from the origin.
    information = inverse(sources.widened(sources.growth - common[group]))
    covariance = inverse(total(information))
    weight, offset = covariance[group] @ information, sources.mean - anchor[group]
    share = weight.trace(axis1=1, axis2=2) / size
    covariance *= (1 + CORRELATION * (1 / total(share**2) - 1))[:, None, None]
    covariance += common[:, None, None] * np.eye(size)
    if sources.gnss.any():
        pairs = first, second = within_groups(group)
        apart = offset - total(_times(weight, offset))[group]
        bias, spread = _registered(sources, information, weight, apart, pairs)
        offset = offset - bias
        left = weight[first] @ spread @ weight[second].swapaxes(1, 2)
        covariance += summed(np.moveaxis(left, 0, -1), group[first], count)
    mean, velocity = (
        anchor + total(_times(weight, offset)),
        total(share[:, None] * sources.velocity),
    )
    covariance = (covariance + covariance.swapaxes(1, 2)) / 2
    return Estimates(ids, np.ones(count, bool), mean, covariance, velocity)


def _registered(
    sources: Predicted,
    information: np.ndarray,
    weight: np.ndarray,
    apart: np.ndarray,
    pairs: tuple[np.ndarray, ...],
) -> tuple[np.ndarray, np.ndarray]:
    """The GNSS error of each source's sender, and its covariance between each of the `pairs`.

    With the targets' positions eliminated, the errors b solve Nb = Σ Jᵢ·apartᵢ, where N is their
    prior information plus Σ Jᵢ(δᵢⱼ − Wⱼ) over the pairs of sources of one target.
    """
    (first, second), size = pairs, apart.shape[1]
    _, example, sender = np.unique(sources.sender, return_index=True, return_inverse=True)
    count, blocks = len(example), -information[first] @ weight[second]
    blocks[first == second] += information
    normal = summed(np.moveaxis(blocks, 0, -1), sender[first] * count + sender[second], count**2)
    normal = normal.reshape(count, count, size, size).swapaxes(1, 2).reshape(count * size, -1)
    pull = summed(_times(information, apart).T, sender, count).ravel()
    # Counted in their own deviations, errors that are known to be 0 need no case of their own.
    std = np.sqrt(sources.gnss[example]).ravel()
    spread = std[:, None] * np.linalg.inv(np.eye(len(std)) + std[:, None] * normal * std) * std
    bias, spread = (spread @ pull).reshape(count, size), spread.reshape(count, size, count, size)
    return bias[sender], spread[sender[first], :, sender[second]]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", matrices, vectors)
