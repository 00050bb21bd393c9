"""What a policy is given."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from uav_tracking.models.kinds import Linearized, linearize
from uav_tracking.models.measurements import RANGE_RATE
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
    velocity: np.ndarray | None = None
    """(targets, dimensions) of the prediction."""
    acceleration: float = 0.0
    """The density of the targets' white acceleration, in m²/s³. It is 0 where the control unit
    keeps no velocity, so that a range rate tells it nothing."""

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

        The gradient of a range rate is by the position too: see `rates_by_position`.
        """
        covariance = self.covariance.take(self.target, axis=0) if second_order else None
        position = self.mean.take(self.target, axis=0)
        rows, velocity = self.measurements, None
        if self.acceleration and self.velocity is not None and (rows["kind"] == RANGE_RATE).any():
            velocity = self.velocity.take(self.target, axis=0)
        model = linearize(rows, position, self.range_model, covariance, velocity)
        if velocity is not None:
            model = rates_by_position(model, self.target, self.covariance, self.acceleration)
        innovation, gradient, variance, _ = model
        if len(gradient) == 2:
            return Planar(innovation, gradient[0], gradient[1], variance)
        return Spatial(innovation, gradient[0], gradient[1], gradient[2], variance)

    def within_caps(self, picks: np.ndarray) -> np.ndarray:
        """The picks that fit their uplinks, earlier ones first."""
        leader = self.leader[picks]
        return picks[place_in_group(leader) < self.caps[leader]]


def rates_by_position(
    model: Linearized, target: np.ndarray, covariance: np.ndarray, acceleration: float
) -> Linearized:
    """`model`, with what its readings of the velocity say about the position.

    A forecast is off mostly because its velocity was, so the two errors go together. The control
    unit broadcasts only the position's `covariance`, and the rest is taken to be that of a settled
    filter of constant velocity. Along an axis with the variance P, and with a the
    `acceleration`, that filter averages over the time τ = (P/(√2·a))^⅓, and

        δv = δp/(√2·τ) + w,    Var w = a·τ/√2.
    """
    assert model.velocity_gradient is not None
    variance, axes = np.linalg.eigh(covariance)
    memory = np.cbrt(np.maximum(variance, 1e-30) / (2**0.5 * acceleration))[target]
    along = np.einsum("im,mia->ma", model.velocity_gradient, axes[target])
    gradient = model.gradient + np.einsum("ma,mia->im", along / (2**0.5 * memory), axes[target])
    unexplained = acceleration / 2**0.5 * (along**2 * memory).sum(axis=1)
    return Linearized(model.innovation, gradient, model.variance + unexplained)
