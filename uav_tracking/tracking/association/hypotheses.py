"""The tracks that a leader entertains, each of a target that may or may not exist."""

import dataclasses

import numpy as np

from uav_tracking.models.adaptive import AdaptiveModel, as_reported
from uav_tracking.models.gaussians import Mixture, swung, times, updated
from uav_tracking.models.groups import summed
from uav_tracking.models.kinds import Linearized
from uav_tracking.models.motion import with_rates
from uav_tracking.models.places import curving
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.detections import Detections
from uav_tracking.tracking.association.likelihood import rate_variance
from uav_tracking.tracking.classes import NO_CLASS
from uav_tracking.tracking.tracks import Estimates, TrackTable

SAMPLES = 16
"""How many points stand for the places where a wide track's target may be."""
MERGED_ODDS = -50.0
"""The log odds of a track that has been merged into another."""


@dataclasses.dataclass(frozen=True)
class Hypotheses(TrackTable):
    """An associator's tracks, tentative ones too.

    The columns are changed in place. `track` holds keys, which mean nothing outside their
    associator. A track gets its key at the end of its first step.
    """

    name: np.ndarray  # The name that detections have given it, or UNNAMED.
    state: Mixture
    odds: np.ndarray  # The log odds that it exists.
    least_odds: np.ndarray  # The log odds below which it is deleted.
    visible: np.ndarray  # The probability that it is not hidden, if it exists.
    genuine: np.ndarray  # The log odds that it is a target, and not clutter that lasts.
    sharpness: np.ndarray  # The recent mean log likelihood ratio of its detections.
    confirmed: np.ndarray
    reported: np.ndarray  # Whether it has ever been reported.
    roughness: np.ndarray  # How many times its sensors' variance its detections scatter.
    usual: np.ndarray  # The usual variance of its innovations, summed over the axes.
    origin: np.ndarray  # (n, dimensions) where it was first detected.
    # (n, dimensions) where the sensor was at its first detection. For a track that began where
    # rays cross, it moves to each new place from which the track is detected.
    viewpoint: np.ndarray
    baseline: np.ndarray  # If it began where rays cross, how far apart their sensors were; or 0.
    doppler: np.ndarray  # Whether it began on a range rate among the ground's returns.
    label: np.ndarray  # The class that leads among its detections, or NO_CLASS.
    votes: np.ndarray  # (n, 3) detections of that class, of others, and of others in a row.
    last_position: np.ndarray  # Where it was last detected.
    unseen: np.ndarray  # The seconds since it was last detected.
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
        odds = np.log(found.births * found.factors[:, 1] / (found.clutter * found.factors[:, 0]))
        root = np.log(priors.DELETE) / 2
        tracks = cls(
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
            viewpoint=found.origin,
            baseline=np.zeros(count),
            doppler=found.on_ground,
            label=found.label,
            votes=(found.label != NO_CLASS)[:, None] * np.array([1, 0, 0]),
            last_position=position.copy(),
            unseen=np.zeros(count),
            age=np.zeros(count),
            sightings=np.zeros(count, np.intp),
            record=np.zeros(count, np.intp),
            hit=np.ones(count, bool),
            looked=np.zeros(count),
            unsearched=np.ones((count, SAMPLES)),
        )
        tracks._fuse_rates(np.arange(count), found, np.ones(count))
        return tracks

    @property
    def on_place(self) -> np.ndarray:
        """Whether it began on a place alone, with no range rate, and not where rays cross."""
        return (self.baseline == 0) & ~self.doppler

    def estimates(self) -> Estimates:
        return Estimates.merging(self.track, self.hit, as_reported(self.state))

    def absorb(self, row: np.ndarray, found: Detections, trust: np.ndarray) -> None:
        """Update the tracks at `row` with a detection each, whose information has this factor."""
        blur: np.ndarray | float = 0.0
        if (rays := found.ray).any():
            before, size = self.state[row], self.state.dimensions
            mean, covariance = before.merged()
            found = found.beside(mean[:, :size] + mean[:, size:] * found.time[:, None])
            curved = curving(found.axes(), covariance[:, :size, :size], found.distance + 1e-9)
            # A ray says nothing along itself.
            blur = np.where(rays[:, None], np.column_stack((np.full(len(row), np.inf), curved)), 0)
        variance = found.variance / trust[:, None] + blur
        self.fuse(row, found.time, found.position, found.matrices(1 / variance))
        if rays.any():
            self.state[row[rays]] = swung(before[rays], self.state[row[rays]], found.origin[rays])
        self._fuse_rates(row, found, trust * self.roughness[row])
        self._vote(row, found.label)

    def fuse(
        self,
        row: np.ndarray,
        time: np.ndarray,
        position: np.ndarray,
        matrix: np.ndarray,
        vector: np.ndarray | float = 0.0,
    ) -> None:
        """Update the tracks at `row` with readings made at `time`. Each has the information
        `matrix` (n, d, d) and `vector` about its own `position`."""
        present = np.bincount(row) > 0
        rows, slot = present.nonzero()[0], (present.cumsum() - 1)[row]
        state, d = self.state[rows], position.shape[1]
        mean = state.average
        offset, own = np.bincount(slot, time) / np.bincount(slot), mean.take(slot, axis=0)
        gap = position - own[:, :d] - own[:, d:] * time[:, None]
        vector = vector + times(matrix, gap)
        totals = (summed(each.T, slot, len(rows)) for each in (matrix, vector))
        centre = mean[:, :d] + mean[:, d:] * offset[:, None]
        self.state[rows] = updated(state, offset, centre, *totals)

    def _fuse_rates(self, row: np.ndarray, found: Detections, trust: np.ndarray) -> None:
        """Update the tracks at `row` with the range rates that any of their detections have."""
        if not (has_rate := found.has_rate).any():
            return
        own, (rows, slot) = found[has_rate], np.unique(row[has_rate], return_inverse=True)
        state = self.state[rows]
        velocity = state.average[slot, state.dimensions :]
        variance = rate_variance(own, velocity) / trust[has_rate]
        read = Linearized(own.rate[:, 0], own.direction.T, variance)
        self.state[rows] = with_rates(state, *read.totals(slot, len(rows)))

    def _vote(self, row: np.ndarray, label: np.ndarray) -> None:
        """Count these detections' classes. A class that has lost its majority gives way."""
        row, label = row[label != NO_CLASS], label[label != NO_CLASS]
        if not len(row):
            return
        agrees = label == self.label[row]
        np.add.at(self.votes, row, np.where(agrees[:, None], (1, 0, 0), (0, 1, 1)))
        self.votes[row[agrees], 2] = 0
        lost = ~agrees & (self.votes[row, 1] > self.votes[row, 0])
        self.label[row[lost]] = label[lost]
        self.votes[row[lost]] = self.votes[row[lost]][:, [1, 0, 2]] * (1, 1, 0)

    def class_fit(self, row: np.ndarray, label: np.ndarray) -> np.ndarray:
        """The factor on the likelihood of a detection of this class, for the track at each `row`.

        A detector errs now and then, as often as it has on this track, but seldom many times in a
        row. So a run of another class is another target's.
        """
        agreed, differed, run = self.votes[row].T
        so_far = (differed - run + 0.2) / (agreed + differed + 1)
        confusion = np.maximum(so_far, priors.CLASS_CONFUSION)
        differs = (label != self.label[row]) & (label != NO_CLASS) & (agreed > 0)
        return np.where(differs, confusion ** (1 + np.minimum(run, 9)), 1)


def moments(state: Mixture) -> tuple[np.ndarray, np.ndarray]:
    """The mean (n, size), and the position's variance summed over the axes."""
    merged, spread = state.average, state.variance
    for axis in range(state.dimensions):
        spread += (state.mean[..., axis] - merged[:, axis, None]) ** 2
    return merged, np.einsum("nm,nm->n", state.weight, spread)
