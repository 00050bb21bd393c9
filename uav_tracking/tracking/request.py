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


@dataclasses.dataclass(frozen=True)
class Request:
    """One step's choice among m candidates.

    A policy is a function from a Request to indices of `measurements`, best first. Picks past a
    leader's cap are not sent.
    """

    measurements: np.ndarray
    """(m,) with the fields sensor, target, kind (0 range, 1 bearing), value, std, sensor_x, …"""
    leader: np.ndarray
    """(m,) whose uplink would carry each measurement."""
    caps: np.ndarray
    """(leaders,) how many each uplink takes."""
    mean: np.ndarray
    """(targets, 2) the control unit's prediction for this step."""
    covariance: np.ndarray
    """(targets, 2, 2) the covariance of that prediction."""
    criterion: str
    range_model: str
    estimator: str
    seed: int
    """The run's seed, for `rng`. Simulated targets are drawn from it too, so a policy that rebuilt
    them from it would be reading the truth."""
    step: int
    covered: np.ndarray | None = None
    """(targets,) those that another leader should see to. None where the leaders choose jointly."""

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """The only source of chance that keeps the leaders, and reruns, in agreement."""
        return stream(self.seed, Purpose.POLICY, 0, self.step)

    @functools.cached_property
    def target(self) -> np.ndarray:
        """(m,) the target of each measurement."""
        return self.measurements["target"].astype(np.intp)

    def linearized(self, second_order: bool = False) -> Planar:
        """Each measurement's innovation, gradient (gx, gy) and variance at the prediction."""
        covariance = self.covariance.take(self.target, axis=0) if second_order else None
        position = self.mean.take(self.target, axis=0)
        model = linearize(self.measurements, position, self.range_model, covariance)
        return Planar(model.innovation, model.gradient[0], model.gradient[1], model.variance)

    def within_caps(self, picks: np.ndarray) -> np.ndarray:
        """The picks that fit their uplinks, earlier ones first."""
        leader = self.leader[picks]
        return picks[place_in_group(leader) < self.caps[leader]]
