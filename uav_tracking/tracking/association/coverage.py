"""Where each sensor sees, how often and how sharply, learned from the tracks."""

import numpy as np

from uav_tracking.models.measurements import join

RINGS, SECTORS, SHADES, STREAKS = 96, 24, 6, 6
"""The cells of the four factors. Three rings double the distance, from 4 mm up."""
_STARTS = np.cumsum((0, RINGS, SECTORS, SHADES, STREAKS))
DETECTION_PROBABILITY = 0.8
"""What is expected of a sensor before anything is known of it."""
MOST_PROBABLE = 0.98
SHADED = 0.3
"""The factor expected within four bearing deviations of a nearer track."""
PRIOR_WEIGHT = 5.0
"""How many detections an expectation counts for."""
MEMORY = 300
"""How many detections a cell remembers."""
NOISIEST = 100.0
"""How many times its stated variance a sensor may be found to have."""
MAX_PENDING = 100_000

CHANCE = np.dtype([("key", np.int64), ("cell", np.intp, 4), ("due", float, 4), ("hit", float)])
"""A scan's chance to see a track: its cells, the hits due before each one's factor, the outcome."""


def ring_of(distance: np.ndarray) -> np.ndarray:
    return np.clip(3 * np.log2(distance + 1e-9) + 24, 0, RINGS - 1).astype(np.intp)


def grown(table: np.ndarray, count: int) -> np.ndarray:
    """`table` with at least `count` rows, as sensors may join at any time."""
    if count <= len(table):
        return table
    return np.concatenate((table, np.zeros((count - len(table), *table.shape[1:]))))


class Coverage:
    """The detection probability: a sensor's own, times a factor for each of four circumstances.

    They are the distance, the direction from the sensor's yaw, the angle to a nearer track that
    may hide this one, and how many steps in a row it has been missed. Each factor is hits over the
    hits that the factors before it expected. A miss counts only once its track is seen again, so
    targets that have gone teach nothing.
    """

    def __init__(self) -> None:
        self._counts = np.zeros((0, 2, _STARTS[-1]))  # For each sensor, hits and hits due.
        self._pending, self._new = np.zeros(0, CHANCE), list[np.ndarray]()
        self.resize(0)

    def resize(self, sensors: int) -> None:
        self._counts = grown(self._counts, sensors)
        hits, due = self._counts.swapaxes(0, 1).copy()
        overall = hits[:, :RINGS].sum(axis=1) + PRIOR_WEIGHT * DETECTION_PROBABILITY
        self._overall = overall / (due[:, :RINGS].sum(axis=1) + PRIOR_WEIGHT)
        due[:, :RINGS] *= self._overall[:, None]
        prior = np.ones(_STARTS[-1])
        prior[_STARTS[2] : _STARTS[2] + 3] = SHADED
        self._factor = ((hits + PRIOR_WEIGHT * prior) / (due + PRIOR_WEIGHT)).ravel()

    def chances(
        self,
        sensor: np.ndarray,
        distance: np.ndarray,
        angle: np.ndarray,
        clearance: np.ndarray | float = np.inf,
        streak: np.ndarray | float = 0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The chances and their probabilities. `clearance` is in bearing deviations."""
        chances = np.zeros(len(sensor), CHANCE)
        cell, due = chances["cell"], chances["due"]
        cell[:, 0] = ring_of(distance)
        cell[:, 1] = np.floor(angle * (SECTORS / (2 * np.pi))).astype(np.intp) % SECTORS
        cell[:, 2] = np.minimum(np.log2(np.maximum(2 * clearance, 1)), SHADES - 1)
        cell[:, 3] = np.minimum(np.ceil(np.log2(1 + streak)), STREAKS - 1)
        cell += _STARTS[:-1] + _STARTS[-1] * sensor[:, None]
        due[:, 0], probability = 1, self._overall[sensor]
        for index, factor in enumerate(self._factor[cell].T):
            if index:
                due[:, index] = probability
            probability = np.minimum(probability * factor, MOST_PROBABLE)
        return chances, np.maximum(probability, 0.01)

    def note(self, chances: np.ndarray) -> None:
        self._new.append(chances)

    def learn(self, seen: np.ndarray, living: np.ndarray) -> None:
        """Count the chances of the tracks `seen`, and keep those of the other `living` ones."""
        pending, self._new = join((self._pending, *self._new), CHANCE), []
        proven = np.isin(pending["key"], seen)
        self._pending = pending.compress(~proven & np.isin(pending["key"], living))[-MAX_PENDING:]
        done, shape = pending.compress(proven), self._counts[:, 0].shape
        for column, values in enumerate((done["hit"].repeat(4), done["due"].ravel())):
            added = np.bincount(done["cell"].ravel(), values, self._factor.size)
            self._counts[:, column] += added.reshape(shape)
        self._counts *= MEMORY / np.maximum(self._counts[:, 1:], MEMORY)
        self.resize(0)


class Noise:
    """How many times its stated variance a sensor's noise is, along and across, in each ring.

    That is the mean of (residual² + the track's variance) / stated variance, which is one step of
    expectation-maximization. It is never below 1: errors that persist look small and are not.
    """

    _NEARNESS = 0.5 ** np.abs(np.arange(RINGS) - np.arange(RINGS)[:, None])

    def __init__(self) -> None:
        self._sums = np.zeros((0, 3, RINGS))  # Along, across, and the count.

    def resize(self, sensors: int) -> None:
        self._sums = grown(self._sums, sensors)

    def scale(self, found: np.ndarray) -> np.ndarray:
        """(detections, 2). A ring with few detections borrows from the rings nearest to it."""
        smooth = self._sums @ self._NEARNESS
        count = self._sums[:, 2:].sum(axis=2, keepdims=True)
        prior = 2 * PRIOR_WEIGHT * (smooth[:, 2:] + 1e-100) / (count + 1e-100) + 0.5
        scale = np.clip((smooth[:, :2] + prior) / (smooth[:, 2:] + prior), 1, NOISIEST)
        return scale[found["sensor"], :, ring_of(found["distance"])]

    def learn(self, found: np.ndarray, ratio: np.ndarray) -> None:
        cell, shape = found["sensor"] * RINGS + ring_of(found["distance"]), self._sums[:, 0].shape
        for column, values in enumerate((ratio[:, 0], ratio[:, 1], None)):
            self._sums[:, column] += np.bincount(cell, values, shape[0] * RINGS).reshape(shape)
        self._sums *= MEMORY / np.maximum(self._sums[:, 2:], MEMORY)
