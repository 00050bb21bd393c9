"""One estimate from several drones' latest estimates of a target.

Each drone counts once, by its latest report, so nothing is counted twice and a lost report loses
nothing for good.
"""

import functools

import numpy as np

from uav_tracking.models.gaussians import inverse, times, widened
from uav_tracking.models.groups import summed, within_groups
from uav_tracking.tracking.fusion.sources import Predicted
from uav_tracking.tracking.tracks import Estimates

CORRELATION = 0.25
"""Of two drones' errors. Both lag behind the same manoeuvres, which make a quarter of the
position's variance in a settled constant-velocity filter."""


def combined(sources: Predicted, group: np.ndarray, ids: np.ndarray) -> Estimates:
    """The tracks `ids`, of which `group` names a row for each source.

    The growth that a group's freshest source has is common to all. With Jᵢ the inverse of the
    rest of each covariance, P = (ΣJᵢ)⁻¹ and the weights are Wᵢ = PJᵢ. For n sources' worth of
    weight and the correlation ρ, the covariance is (1 + ρ(n − 1))·P plus that common growth.

    Sources that disagree more than they should are all taken to have a further variance, by the
    estimator of DerSimonian and Laird (1986). It widens the result and leaves the weights alone.
    """
    count, size = len(ids), sources.mean.shape[1]
    if not count:
        return Estimates.none(size)
    total = functools.partial(_total, group=group)
    common, anchor = np.full(count, np.inf), np.empty((count, size))
    np.minimum.at(common, group, sources.growth)
    anchor[group] = sources.mean  # Offsets from it keep their digits far from the origin.
    information = inverse(widened(sources.covariance, sources.growth - common[group]))
    covariance = inverse(total(information))
    weight, offset = covariance[group] @ information, sources.mean - anchor[group]
    bias, shared = _registered(sources, group, information, weight, offset)
    mean = total(times(weight, offset - bias))

    apart, freedom = offset - bias - mean[group], size * (np.bincount(group) - 1)
    misfit = total(np.einsum("ni,ni->n", apart, times(information, apart)))
    scale = total((information - information @ weight).trace(axis1=1, axis2=2))
    excess = (misfit - freedom).clip(0) / np.where(freedom, scale + 1e-300, np.inf)
    share = weight.trace(axis1=1, axis2=2) / size
    covariance *= (1 + CORRELATION * (1 / total(share**2) - 1))[:, None, None]
    covariance += excess[:, None, None] * total(weight @ weight.swapaxes(1, 2))
    covariance += shared + common[:, None, None] * np.eye(size)
    covariance = (covariance + covariance.swapaxes(1, 2)) / 2
    velocity = total(share[:, None] * sources.velocity)
    return Estimates(ids, np.ones(count, bool), anchor + mean, covariance, velocity)


def _registered(
    sources: Predicted,
    group: np.ndarray,
    information: np.ndarray,
    weight: np.ndarray,
    offset: np.ndarray,
) -> tuple[np.ndarray | float, np.ndarray | float]:
    """The GNSS error of each source's sender, and what they add to each group's covariance.

    With the targets' positions eliminated, the errors b solve Nb = Σ Jᵢ(xᵢ − Σ Wⱼxⱼ). N is their
    prior information plus Σ Jᵢ(δᵢⱼ − Wⱼ) over the pairs of sources of one target.
    """
    if not sources.gnss.any():
        return 0.0, 0.0
    (first, second), size = within_groups(group), offset.shape[1]
    apart = offset - _total(times(weight, offset), group)[group]
    _, example, sender = np.unique(sources.sender, return_index=True, return_inverse=True)
    count, blocks = len(example), -information[first] @ weight[second]
    blocks[first == second] += information
    normal = _total(blocks, sender[first] * count + sender[second])
    normal = normal.reshape(count, count, size, size).swapaxes(1, 2).reshape(count * size, -1)
    pull = _total(times(information, apart), sender).ravel()
    # Counted in their own deviations, errors that are known to be 0 need no case of their own.
    std = np.sqrt(sources.gnss[example]).ravel()
    spread = std[:, None] * np.linalg.inv(np.eye(len(std)) + std[:, None] * normal * std) * std
    bias, spread = (spread @ pull).reshape(count, size), spread.reshape(count, size, count, size)
    left = weight[first] @ spread[sender[first], :, sender[second]] @ weight[second].swapaxes(1, 2)
    return bias[sender], _total(left, group[first])


def _total(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    return summed(np.moveaxis(values, 0, -1), group, int(group.max()) + 1)
