"""Where rays cross, which is where a target that gives no range may be."""

from dataclasses import replace

import numpy as np

from uav_tracking.models.adaptive import AdaptiveModel
from uav_tracking.models.groups import best_of_each
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.detections import Detections
from uav_tracking.tracking.classes import may_be_one

MAX_PAIRS = 200_000
"""The most pairs of a new ray and an earlier one in a round. The oldest rays give way."""
MAX_AGE = 512
"""In steps. A moving camera's rays are kept so long, ever more thinly."""


class Crossings:
    """The latest rays of every sensor, and in space also older ones, for a sensor that moves."""

    def __init__(self, reach: float) -> None:
        self._reach, self._step = reach or np.inf, 0
        self._kept: list[tuple[int, Detections]] = []

    def advance(self, dt: float, revisit: float) -> None:
        """A step of `dt` s begins. Of older steps, one stays for each doubling of the age."""
        self._step += 1
        kept = []
        for step, rays in self._kept:
            rays.time[:] -= dt
            age = self._step - step
            is_old = rays.time.max() < -2 * revisit
            thinned = step % (1 << age.bit_length() - 1) or age > MAX_AGE
            if not is_old or (rays.position.shape[1] > 2 and not thinned):
                kept.append((step, rays))
        self._kept = kept

    def starts(
        self, found: Detections, new: np.ndarray, model: AdaptiveModel, revisit: float
    ) -> tuple[np.ndarray, Detections, np.ndarray]:
        """The crossings of the rays at `new` with earlier ones: for each, its row of `found`, that
        detection as placed there, and the baseline. All the rays of `found` are then kept."""
        self._kept.append((self._step, rays := found[found.ray]))
        earlier = Detections.joined(*(each for _, each in self._kept))
        earlier = earlier[-max(MAX_PAIRS // max(len(new), 1), 1) :]
        own = found[new]
        lag = own.time[:, None] - earlier.time
        same = own.sensor[:, None] == earlier.sensor
        is_before = (lag > 0) | (lag == 0) & ~same
        # Of two new rays in one round, only one is to start a track where they cross.
        recent = slice(max(len(earlier.time) - len(rays.time), 0), None)
        is_later = own.scan[:, None] > earlier.scan[recent]
        is_before[:, recent] &= is_later | (earlier.free[recent] < priors.LEAST_FREE)
        allowed = is_before & np.where(same, own.position.shape[1] > 2, lag < 2 * revisit)
        allowed &= may_be_one(own.label[:, None], earlier.label)
        first, second = allowed.nonzero()
        depth, variance, ratio = self._crossed(own, earlier, first, second, model)
        good = (ratio > priors.LEAST_BRANCH).nonzero()[0]
        first, second, depth, variance, ratio = (
            each[good] for each in (first, second, depth, variance, ratio)
        )
        # Crossings of one ray at nearly one distance are one, on which several rays agree.
        group = np.unique(first + 1j * np.rint(20 * np.log(depth)), return_inverse=True)[1]
        best = best_of_each(group, ratio / variance)
        share = np.bincount(group, ratio) / (1 + np.bincount(first, ratio))[first[best]]
        best, share = best[share > priors.LEAST_BRANCH], share[share > priors.LEAST_BRANCH]
        placed = own[first[best]]
        placed = placed.beside(placed.origin + depth[best, None] * placed.direction)
        placed.variance[:, 0] = variance[best]
        baseline = np.linalg.norm(placed.origin - earlier.origin[second[best]], axis=1)
        odds = np.minimum(
            placed.births * placed.factors[:, 1] / placed.factors[:, 0], placed.clutter
        )
        placed = replace(placed, births=odds * share, factors=np.ones((len(best), 2)))
        return new[first[best]], placed, baseline

    def _crossed(
        self,
        own: Detections,
        earlier: Detections,
        first: np.ndarray,
        second: np.ndarray,
        model: AdaptiveModel,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For pairs of rays: how far along the first they come closest, the variance of that, and
        how much likelier the second is if one target gave both.

        With σ² the variance across both rays there and φ the angle between them, the distance has
        the variance σ²/sin²φ, and in space the gap between them σ². The target may have stood or
        moved between the two, and moving adds (speed × lag)² to σ².
        """
        a, b = own.direction[first], earlier.direction[second]
        apart = earlier.origin[second] - own.origin[first]
        cosine, on_a, on_b = ((x * y).sum(axis=1) for x, y in ((a, b), (a, apart), (b, apart)))
        sine_squared = np.maximum(1 - cosine**2, 1e-12)
        depth, other = (on_a - cosine * on_b) / sine_squared, (cosine * on_a - on_b) / sine_squared
        gap = ((depth[:, None] * a - other[:, None] * b - apart) ** 2).sum(axis=1)
        noise = depth**2 * own.variance[first, 0] + other**2 * earlier.variance[second, 0] + 1e-18
        moved = model.speed_squared * (own.time[first] - earlier.time[second]) ** 2
        spread, most = np.array((noise, noise + moved)), (priors.MAX_DEPTH_ERROR * depth) ** 2
        fit = np.array([[model.standing], [1 - model.standing]]) * (spread < most * sine_squared)
        if a.shape[1] > 2:  # Student's t with two degrees of freedom, of the gap as an angle.
            fit = fit * other / np.sqrt(spread) * (2 + gap / spread) ** -1.5
        level = np.maximum(depth * np.hypot(*a.T[:2]), other * np.hypot(*b.T[:2]))
        ahead = (np.minimum(depth, other) > 0) & (level < self._reach)
        # Along its epipolar line the second ray may lie anywhere in half a turn.
        ratio = ahead * fit.sum(axis=0) / (np.pi * earlier.background[second])
        ratio *= priors.DETECTION_PROBABILITY * earlier.free[second].clip(priors.STRAY_SHARE, 1)
        # A ray of the same scan that is all but parallel may be of the same target, too far off to
        # be placed yet. That takes its share from the crossings with the others.
        width = (own.variance[first, 0] + earlier.variance[second, 0]) / priors.MAX_DEPTH_ERROR**2
        angles = a.shape[1] - 1
        parallel = np.exp(-sine_squared / (2 * width)) / (2 * np.pi * width) ** (angles / 2)
        parallel *= (cosine > 0) * (ratio == 0) / earlier.background[second]
        scan = np.unique(earlier.sensor + 1j * earlier.time, return_inverse=True)[1]
        look = np.unique(first * len(scan) + scan[second], return_inverse=True)[1]
        placed, unplaced = (np.bincount(look, each)[look] for each in (ratio, parallel))
        ratio *= (1 + placed) / (1 + placed + unplaced)
        return depth, np.minimum(spread[1] / sine_squared, most), ratio
