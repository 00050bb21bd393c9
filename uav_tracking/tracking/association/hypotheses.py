"""The tracks that a leader entertains, each of a target that may or may not exist."""

import dataclasses

import numpy as np

from uav_tracking.models.adaptive import AdaptiveModel, likeliest
from uav_tracking.models.gaussians import Mixture, summed, updated
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.detections import Detections
from uav_tracking.tracking.tracks import Estimates, TrackTable

SAMPLES = 16
"""How many points stand for the places where a wide track's target may be."""
GONE = -50.0
"""The log odds of a track that has been merged into another."""


@dataclasses.dataclass(frozen=True)
class Hypotheses(TrackTable):
    """Its columns are changed in place. `track` holds keys, which mean nothing outside their
    associator. A track gets its key at the end of its first step."""

    name: np.ndarray  # That detections have given it, or UNNAMED.
    state: Mixture
    odds: np.ndarray  # The log odds that it exists.
    least_odds: np.ndarray  # Below these it is deleted.
    visible: np.ndarray  # The probability that it is not hidden, if it exists.
    genuine: np.ndarray  # The log odds that it is a target, and not clutter that lasts.
    sharpness: np.ndarray  # The recent mean log likelihood ratio of its detections.
    confirmed: np.ndarray
    reported: np.ndarray  # Whether it has ever been.
    roughness: np.ndarray  # How many times its sensors' variance its detections scatter.
    usual: np.ndarray  # The usual variance of its innovations, summed over the axes.
    origin: np.ndarray  # (n, 2) where it was first detected,
    viewpoint: np.ndarray  # (n, 2) and from where.
    last_position: np.ndarray  # (n, 2) where it was last detected,
    unseen: np.ndarray  # and how many seconds ago.
    age: np.ndarray  # In s.
    sightings: np.ndarray  # Earlier steps with a detection.
    record: np.ndarray  # A bit for each of its latest looks: whether it was detected.
    hit: np.ndarray  # Whether this step has detected it.
    looked: np.ndarray  # How many scans of this step have covered it.
    unsearched: np.ndarray  # (n, SAMPLES) for a wide track, the chance that it is at each point.

    @classmethod
    def of(cls, found: Detections, model: AdaptiveModel) -> "Hypotheses":
        """A tentative track on each detection, as likely to exist as that is to be of a target."""
        count, position = len(found.scan), found.position
        state = model.start(position, found.matrices(found.variance), found.fastest)
        odds, root = np.log(found.births / found.clutter), np.log(priors.DELETE) / 2
        return cls(
            track=np.full(count, -1),
            name=found.name,
            state=state,
            odds=np.minimum(odds, 0),
            least_odds=np.minimum(odds, root) + root,
            visible=np.ones(count),
            genuine=odds.clip(-priors.GLINT_ODDS, 1),
            sharpness=np.zeros(count),
            confirmed=np.zeros(count, bool),
            reported=np.zeros(count, bool),
            roughness=np.ones(count),
            usual=2 * found.variance.sum(axis=1),
            origin=position,
            viewpoint=position - found.direction * found.distance[:, None],
            last_position=position,
            unseen=np.zeros(count),
            age=np.zeros(count),
            sightings=np.zeros(count, np.intp),
            record=np.zeros(count, np.intp),
            hit=np.ones(count, bool),
            looked=np.zeros(count),
            unsearched=np.ones((count, SAMPLES)),
        )

    def estimates(self) -> Estimates:
        return Estimates.merging(self.track, self.hit, likeliest(self.state))

    def fuse(
        self,
        row: np.ndarray,
        time: np.ndarray,
        position: np.ndarray,
        matrix: np.ndarray,
        vector: np.ndarray | float = 0.0,
    ) -> None:
        """Update the tracks at `row` with readings made at `time`. Each has the information
        `matrix` (n, 2, 2) and `vector` about its own `position`."""
        present = np.bincount(row) > 0
        rows, slot = present.nonzero()[0], (present.cumsum() - 1)[row]
        state = self.state[rows]
        mean = (state.weight[:, None] @ state.mean)[:, 0]
        offset, own = np.bincount(slot, time) / np.bincount(slot), mean.take(slot, axis=0)
        gap = position - own[:, :2] - own[:, 2:] * time[:, None]
        vector = vector + np.einsum("nij,nj->ni", matrix, gap)
        totals = (summed(each.T, slot, len(rows)) for each in (matrix, vector))
        self.state[rows] = updated(
            state, offset, mean[:, :2] + mean[:, 2:] * offset[:, None], *totals
        )


def moments(state: Mixture) -> tuple[np.ndarray, np.ndarray]:
    """The mean (n, 4), and the position's variance summed over the axes."""
    merged = (state.weight[:, None] @ state.mean)[:, 0]
    x, y = state.mean[..., 0] - merged[:, :1], state.mean[..., 1] - merged[:, 1:2]
    spread = state.covariance[..., 0, 0] + state.covariance[..., 1, 1] + x * x + y * y
    return merged, np.einsum("nm,nm->n", state.weight, spread)
