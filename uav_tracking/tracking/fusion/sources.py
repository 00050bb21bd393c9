"""What each drone last said of each of its tracks."""

import dataclasses

import numpy as np

from uav_tracking.models.columns import Columns
from uav_tracking.tracking.tracks import TrackTable

FRESH, COASTING, REMEMBERED, ENDED = range(4)
"""A track is being detected, is out of view, is a last-seen target, or is no more."""
GNSS_DRIFT = 0.05
"""The share of a drone's GNSS variance that its tracks do not have in common."""
GNSS_MEMORY = 100.0
"""In s: by then a GNSS error has little to do with what it was."""
CREEP_TIME = 3.0
"""In s. A speed that takes this long to move a track by its own deviation is within its noise."""


@dataclasses.dataclass(frozen=True)
class Sources(TrackTable):
    """Drones' tracks, always with three axes. `track` holds 2³²·sender + the sender's own id."""

    time: np.ndarray  # Of the estimate, in s.
    mean: np.ndarray
    velocity: np.ndarray
    covariance: np.ndarray
    pace: np.ndarray  # In s. After τ, each axis has gained (1 + τ/pace)³ − 1 times `variance`.
    variance: np.ndarray  # The mean over the axes that its drone tracks.
    state: np.ndarray
    seen: np.ndarray  # When it was last detected, as far as is known.
    place: np.ndarray  # (n, 2) where it was last detected.
    class_id: np.ndarray  # −1 for none.
    name: np.ndarray  # The number that its detections name it by, or −1.

    @classmethod
    def none(cls) -> "Sources":
        whole, real, vector = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 3))
        motion = real, vector, vector, np.zeros((0, 3, 3)), real, real
        return cls(whole, *motion, whole, real, np.zeros((0, 2)), whole, whole)

    @property
    def sender(self) -> np.ndarray:
        return self.track >> 32

    def at(self, now: float, dimensions: int, gnss_variance: np.ndarray) -> "Predicted":
        """`gnss_variance` is (senders, 3)."""
        lapse, axes = now - self.time, slice(dimensions)
        gnss, ratio = gnss_variance[self.sender, axes], 1 + np.abs(lapse) / self.pace
        unseen = np.maximum(now - self.seen, 0) * (self.state != FRESH)
        drift = gnss * np.minimum(GNSS_DRIFT + unseen / GNSS_MEMORY, 1)[:, None]
        return Predicted(
            self.sender,
            self.mean[:, axes] + self.velocity[:, axes] * lapse[:, None],
            self.velocity[:, axes],
            self.covariance[:, axes, axes] + drift[..., None] * np.eye(dimensions),
            self.variance * (ratio**3 - 1),
            self.variance * (5 * ratio / self.pace**2 + (self.state == FRESH) / CREEP_TIME**2),
            gnss,
        )


@dataclasses.dataclass(frozen=True)
class Predicted(Columns):
    """Sources at one time. Their error has three parts: `covariance` is each one's own, `growth`
    comes of the target's motion since the report, and `gnss` is common to a sender's tracks."""

    sender: np.ndarray
    mean: np.ndarray
    velocity: np.ndarray
    covariance: np.ndarray
    growth: np.ndarray  # (n,) a variance on each axis.
    velocity_variance: np.ndarray  # (n,) on each axis.
    gnss: np.ndarray  # (n, dimensions)

    @property
    def width(self) -> np.ndarray:
        """(n,) a variance by which to compare how vague they are, GNSS apart."""
        return self.covariance.trace(axis1=1, axis2=2) + self.growth


def pace_of(variance: np.ndarray, growth: np.ndarray, lapse: float) -> np.ndarray:
    """The `pace` at which tracks of this `variance` gain `growth` in the time `lapse`."""
    return lapse / np.maximum(np.cbrt(1 + np.maximum(growth, 0) / variance) - 1, 1e-9)
