"""An appeal against the gate: where it refuses readings, perhaps it is the track that is wrong."""

import collections

import numpy as np

from uav_tracking.config.settings import LeaderSettings
from uav_tracking.models.kinds import linearize
from uav_tracking.models.locate import locate
from uav_tracking.models.measurements import MAX_KINDS, join
from uav_tracking.tracking.tracks import Estimates

MEMORY_STEPS, MEMORY_ROWS = 50, 10_000
"""How far back an appeal looks for the readings of sensors that are silent in this step."""
MAX_READINGS = 12
"""The most readings that one appeal weighs."""
MAX_APPEALS = 8
"""The most appeals in a step, since each takes a millisecond."""
RIVAL_GATE = 3.5
"""A rival position must be within this many standard deviations of every reading."""


class Appeals:
    """A track on the mirror image of its target agrees with two sensors for ever, and one lost in
    a turn may agree with one by chance. Either is overturned by a position that fits all sensors.
    A faulty sensor overturns nothing, because no position fits both it and the rest.
    """

    def __init__(self, settings: LeaderSettings) -> None:
        self._settings, self._step = settings, 0
        self._heard: collections.deque[tuple[int, np.ndarray, np.ndarray]] = collections.deque()
        self._refusals: dict[tuple[int, int], int] = {}  # In a row, by track id and sensor.
        self._upheld: list[tuple[int, int]] = []  # These are heard until their track has moved.

    def skip(self) -> None:
        """A step passes with no readings."""
        self._step += 1

    def hear(self, rows: np.ndarray, refused: np.ndarray, forecast: Estimates) -> list[int]:
        """The rows of `forecast` that this step's readings overturn."""
        self._step += 1
        target, track = rows["target"].astype(np.intp), forecast.track[rows["target"]]
        self._heard.appendleft((self._step, rows, track))
        while len(self._heard) > MEMORY_STEPS or len(self._heard) > 1 + MEMORY_ROWS // len(rows):
            self._heard.pop()
        if not (self._refusals or self._upheld or refused.any()):
            return []
        against = self._count(rows, track, refused, forecast.track)
        # One sensor must persist to be heard. Several that are most of the evidence need not.
        sensors = collections.Counter(each for each, _ in against)
        outvoted = set(track[np.bincount(target, np.where(refused, 1, -1))[target] >= 0].tolist())
        lasting = [key for key in against if self._refusals[key] >= self._settings.recovery_steps]
        joint = [key for key in against if sensors[key[0]] > 1 and key[0] in outvoted]
        pleas: dict[int, tuple[int, int]] = {}
        for key in (*self._upheld, *lasting, *joint):
            if len(pleas) < MAX_APPEALS and key[0] in forecast.track:
                pleas.setdefault(int(forecast.track.searchsorted(key[0])), key)
        won = [row for row, key in pleas.items() if self._is_overturned(key, forecast.mean[row])]
        self._upheld = [pleas[row] for row in won]
        for key in set(lasting) & set(pleas.values()):
            del self._refusals[key]
        return won

    def _count(
        self, rows: np.ndarray, track: np.ndarray, refused: np.ndarray, alive: np.ndarray
    ) -> list[tuple[int, int]]:
        """Bring the runs of refusals up to date. Returns those that this step made longer."""
        against, known = _pairs(track, rows, refused), set(alive.tolist())
        seen = _pairs(track, rows, np.isin(track, [each for each, _ in self._refusals]))
        runs = {key: n for key, n in self._refusals.items() if key not in seen and key[0] in known}
        self._refusals = runs | {key: self._refusals.get(key, 0) + 1 for key in against}
        return sorted(against, key=lambda key: (-self._refusals[key], key))

    def _is_overturned(self, key: tuple[int, int], position: np.ndarray) -> bool:
        """Whether one place fits each sensor's latest reading, while `position` does not."""
        settings, (track, sensor) = self._settings, key
        parts = [(self._step - step, rows[ids == track]) for step, rows, ids in self._heard]
        rows = join(part for _, part in parts)
        age = np.concatenate([np.full(len(part), steps) for steps, part in parts])
        source = rows["sensor"].astype(np.intp) * MAX_KINDS + rows["kind"]
        latest = np.sort(np.unique(source, return_index=True)[1])
        latest = latest[np.argsort(rows["sensor"][latest] != sensor, kind="stable")][:MAX_READINGS]
        if len(latest) <= settings.dimensions:  # So few readings always fit some place.
            return False
        rows, age = rows[latest[::-1]], age[latest[::-1]]
        drift = settings.process_noise * settings.step_period * age**2
        fix = locate(rows, settings.range_model, drift, settings.dimensions)
        if fix is None:
            return False
        both = np.array((fix[0], position))[:, None]
        model = linearize(rows, both, settings.range_model).drifted(drift)
        rival, own = (np.abs(model.innovation) / np.sqrt(model.variance)).max(axis=1)
        return bool(rival <= RIVAL_GATE and own > settings.gate)


def _pairs(track: np.ndarray, rows: np.ndarray, which: np.ndarray) -> set[tuple[int, int]]:
    return set(zip(track[which].tolist(), rows["sensor"][which].tolist(), strict=True))
