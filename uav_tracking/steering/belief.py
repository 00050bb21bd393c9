"""Where targets may be, as weighted spots: a coarse intensity that is quick to plan on."""

import dataclasses
import math

import numpy as np
from scipy.spatial import cKDTree

from uav_tracking.config.settings import RadioSettings
from uav_tracking.steering.airspace import Airspace
from uav_tracking.steering.situation import as_complex, as_points
from uav_tracking.tracking.tracks import Estimates, TrackTable, among

MAX_CELLS = 250_000
COURSES = np.append(0, np.exp(2j * np.pi * np.arange(6) / 6)) / 2
"""By how much each spot of a track leaves its course, as a share of the targets' usual speed."""
MISSED = 0.25
"""The share of a spot that is left by a look that found nothing."""
CUTOFF = 0.2
"""The error at which a track is as bad as none, as a share of a footprint's reach."""
FAINT = 0.02
"""The expected number of targets below which a track's spots are dropped."""


@dataclasses.dataclass(frozen=True)
class _Leads(TrackTable):
    """Each target as it was last detected, and the courses that it may have taken since."""

    time: np.ndarray
    place: np.ndarray
    pace: np.ndarray  # Its speed, or infinity until that is known.
    velocity: np.ndarray  # (tracks, courses)
    weight: np.ndarray  # (tracks, courses) the chance that it has taken each, unseen.


_NEVER = _Leads(np.zeros(1, np.intp), *np.full((3, 1), np.nan), *np.zeros((2, 1, len(COURSES))))


class Belief:
    """A lattice holds the undetected targets, and a few moving spots each target that was seen.

    It learns how dense and how fast targets are from the tracks.
    """

    def __init__(self, settings: RadioSettings, space: Airspace, box: np.ndarray) -> None:
        self._space, self._memory, size = space, settings.memory, box[1] - box[0]
        self._has_velocity = settings.associates or settings.motion_model != "random_walk"
        side = max(space.reach / 2, math.sqrt(size.real * size.imag / MAX_CELLS))
        counts = (min(math.ceil(each / side), MAX_CELLS) for each in (size.real, size.imag))
        x, y = ((np.arange(count) + 0.5) / count for count in counts)
        self._cells = (box[0] + size.real * x[:, None] + 1j * size.imag * y).ravel()
        self._unknown = np.ones(len(self._cells))  # The share of targets that are undetected.
        self._found, self._swept = 1.0, 1.0  # Targets, and the unknown cells that held them.
        self._travel, self._time = 0.0, 1e-9  # Of targets that were followed.
        self._now, self._seen = 0.0, _NEVER[:0]
        self._held = self._seen.track

    def advance(
        self, dt: float, looks: np.ndarray, tracks: Estimates, detected: np.ndarray
    ) -> None:
        """In `dt` s, UAVs took `looks` (n, 2), each a place and a heading, and `detected` ids."""
        found = tracks[among(tracks.track, detected) | ~among(tracks.track, self._held)]
        self._now, self._held = self._now + dt, tracks.track
        fresh, count = self._sighted(found, dt), len(self._cells)
        # Ground is unknown again once targets have had the time to cross a footprint.
        rate = self._travel / self._time / (2 * self._space.reach) + 1 / max(self._memory, dt)
        lasting, old = math.exp(-rate * dt), self._seen
        unknown, left = 1 - lasting * (1 - self._unknown), self._left(self._places(), looks)
        self._unknown = unknown * left[:count]
        self._swept += (unknown - self._unknown).sum()
        old.weight[:] *= lasting * left[count:].reshape(old.weight.shape)
        seen = old[(old.weight.sum(axis=1) > FAINT) & ~among(old.track, fresh.track)].joined(fresh)
        self._seen = seen[seen.track.argsort()]

    def spots(self, horizon: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Of each: its place and velocity, the expected number of targets that it costs to leave
        it unseen for `horizon` s, and whether it is out of view now.

        A track that would hardly move costs only by its squared error, as in GOSPA².
        """
        seen, count = self._seen, len(self._cells)
        strayed = seen.pace * (self._now - seen.time + horizon) / (CUTOFF * self._space.reach)
        cost = np.where(among(seen.track, self._held), np.minimum(strayed, 1) ** 2, 1)
        return (
            self._places(),
            np.append(np.zeros(count), seen.velocity),
            np.append(self._unknown * self._found / self._swept, seen.weight * cost[:, None]),
            np.append(np.ones(count, bool), (seen.time < self._now).repeat(len(COURSES))),
        )

    def _sighted(self, tracks: Estimates, dt: float) -> _Leads:
        at, old = as_complex(tracks.mean), self._seen.aligned(tracks.track, _NEVER)
        followed = self._now - old.time < 1.5 * dt
        self._found += np.isnan(old.time).sum()
        self._travel += np.abs(at - old.place)[followed].sum()
        self._time += dt * followed.sum()
        is_known = ~np.isnan(old.time) & self._has_velocity
        pace = np.where(is_known, np.abs(as_complex(tracks.velocity)), np.inf)
        velocity = as_complex(tracks.velocity)[:, None] + self._travel / self._time * COURSES
        time, weight = np.full(len(at), self._now), np.full(velocity.shape, 1 / len(COURSES))
        return _Leads(tracks.track, time, at, pace, velocity, weight)

    def _places(self) -> np.ndarray:
        seen = self._seen
        moved = seen.velocity * (self._now - seen.time)[:, None]
        return np.append(self._cells, seen.place[:, None] + moved)

    def _left(self, places: np.ndarray, looks: np.ndarray) -> np.ndarray:
        """The share of what is at these `places` that the `looks` would have missed."""
        pairs = tree_of(looks[:, 0]).sparse_distance_matrix(
            tree_of(places), math.sqrt(2) * self._space.reach, output_type="ndarray"
        )
        (at, heading), spot = looks[pairs["i"]].T, pairs["j"]
        return MISSED ** np.bincount(
            spot, self._space.sees(places[spot] - at, heading), len(places)
        )


def tree_of(places: np.ndarray) -> cKDTree:
    return cKDTree(as_points(places), balanced_tree=False)
