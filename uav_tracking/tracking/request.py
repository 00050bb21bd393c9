"""What a policy is given."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from uav_tracking.models.kinds import linearize
from uav_tracking.selection.rounds import place_in_group
from uav_tracking.tracking.streams import Purpose, stream


class Planar(NamedTuple):
    """innovation ≈ gx·δx + gy·δy + noise of this variance, one entry for each measurement."""

    innovation: np.ndarray
    gx: np.ndarray
    gy: np.ndarray
    variance: np.ndarray

    @property
    def gradient(self) -> np.ndarray:
        """(m, 2)."""
        return np.column_stack((self.gx, self.gy))

    def information(self) -> np.ndarray:
        """ggᵀ/σ², (m, 2, 2)."""
        wx, wy = self.gx / self.variance, self.gy / self.variance
        return np.array((wx * self.gx, xy := wx * self.gy, xy, wy * self.gy)).T.reshape(-1, 2, 2)

    def terms(self) -> np.ndarray:
        """(5, m): the entries xx, xy, yy of ggᵀ/σ², then those of g·innovation/σ²."""
        wx, wy = self.gx / self.variance, self.gy / self.variance
        return np.array(
            (wx * self.gx, wx * self.gy, wy * self.gy, wx * self.innovation, wy * self.innovation)
        )


class Spatial(NamedTuple):
    """`Planar` in three dimensions."""

    innovation: np.ndarray
    gx: np.ndarray
    gy: np.ndarray
    gz: np.ndarray
    variance: np.ndarray

    @property
    def gradient(self) -> np.ndarray:
        """(m, 3)."""
        return np.column_stack((self.gx, self.gy, self.gz))

    def information(self) -> np.ndarray:
        """ggᵀ/σ², (m, 3, 3)."""
        return np.einsum("mi,mj,m->mij", gradient := self.gradient, gradient, 1 / self.variance)

    def terms(self) -> np.ndarray:
        """(9, m): the entries xx, xy, xz, yy, yz, zz of ggᵀ/σ², then those of g·innovation/σ²."""
        gradient, (row, column) = self.gradient.T, np.triu_indices(3)
        products = gradient[row] * gradient[column], gradient * self.innovation
        return np.vstack(products) / self.variance


class StateForecast(NamedTuple):
    """What it takes to weigh a range rate."""

    velocity: np.ndarray  # (targets, d) of the prediction.
    covariance: np.ndarray  # (targets, 2d, 2d) of its position and then its velocity.


@dataclasses.dataclass(frozen=True)
class Request:
    """One step's choice among m candidates.

    A policy is a function from a Request to indices of `measurements`, best first. Picks past a
    leader's cap are not sent.
    """

    measurements: np.ndarray
    """(m,) with the fields sensor, target, kind (as in models/measurements.py), value, std, …"""
    leader: np.ndarray
    """(m,) whose uplink would carry each measurement."""
    caps: np.ndarray
    """(leaders,) how many each uplink takes."""
    mean: np.ndarray
    """(targets, dimensions) the control unit's prediction for this step."""
    covariance: np.ndarray
    """(targets, dimensions, dimensions) the covariance of that prediction."""
    criterion: str
    range_model: str
    estimator: str
    seed: int
    """The run's seed, for `rng`. Simulated targets are drawn from it too, so a policy that rebuilt
    them from it would be reading the truth."""
    step: int
    covered: np.ndarray | None = None
    """(targets,) those that another leader should see to. None where the leaders choose jointly."""
    motion: StateForecast | None = None
    """Only where sensors give range rates, and the control unit's model has a velocity."""

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """The only source of chance that keeps the leaders, and reruns, in agreement."""
        return stream(self.seed, Purpose.POLICY, 0, self.step)

    @functools.cached_property
    def target(self) -> np.ndarray:
        """(m,) the target of each measurement."""
        return self.measurements["target"].astype(np.intp)

    def linearized(self, second_order: bool = False) -> Planar | Spatial:
        """Each measurement's innovation, gradient and variance at the prediction.

        They are about the position, so a range rate has an innovation and a gradient of 0.
        """
        covariance = self.covariance.take(self.target, axis=0) if second_order else None
        position = self.mean.take(self.target, axis=0)
        innovation, gradient, variance, _ = linearize(
            self.measurements, position, self.range_model, covariance
        )
        if len(gradient) == 2:
            return Planar(innovation, gradient[0], gradient[1], variance)
        return Spatial(innovation, gradient[0], gradient[1], gradient[2], variance)

    def within_caps(self, picks: np.ndarray) -> np.ndarray:
        """The picks that fit their uplinks, earlier ones first."""
        leader = self.leader[picks]
        return picks[place_in_group(leader) < self.caps[leader]]
