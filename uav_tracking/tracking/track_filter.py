"""A filter for each track, fed with measurements that name their track."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from uav_tracking.config.settings import FilterSettings
from uav_tracking.models.adaptive import AdaptiveModel
from uav_tracking.models.gaussians import Mixture, swung
from uav_tracking.models.locate import locate
from uav_tracking.models.measurements import (
    BEARING,
    LARGEST,
    RANGE,
    join,
    reading_keys,
    sensor_positions,
)
from uav_tracking.models.motion import FixedModel
from uav_tracking.tracking.association.priors import SCANS_TO_CROSS
from uav_tracking.tracking.tracks import Estimates, TrackTable, among

WAITING_ROWS, WAITING_STEPS = 8, 50
"""How many of a target's latest measurements are kept until they fix its position, and how long."""
MAX_VARIANCE = 1e24
"""In m². A track wider than this is no track."""

Update = Callable[[Mixture, np.ndarray, FilterSettings], Mixture]


@dataclasses.dataclass(frozen=True)
class Filtered(TrackTable):
    """The whole state of each track, under every mode of motion."""

    started: np.ndarray
    state: Mixture
    holders: np.ndarray  # At the control unit: a bit for each leader that feeds the track.
    rest: np.ndarray  # At the control unit: for how many more steps an ended track may return.


@dataclasses.dataclass(frozen=True)
class TrackFilter:
    """Every method returns a new filter, so that an earlier one can take a late measurement."""

    settings: FilterSettings
    update: Update
    model: FixedModel | AdaptiveModel
    table: Filtered
    waiting: Mapping[int, tuple[tuple[int, np.ndarray], ...]]  # By id: steps, and their rows.

    @classmethod
    def of(cls, prior: Estimates, settings: FilterSettings, update: Update) -> "TrackFilter":
        adapts = settings.motion_model == "adaptive"
        model = AdaptiveModel.expected(settings) if adapts else FixedModel(settings)
        if not len(prior.track):
            prior = Estimates.none(settings.dimensions)
        return cls(settings, update, model, _table(prior, model), {})

    def estimates(self) -> Estimates:
        return Estimates.merging(
            self.table.track, self.table.started, self.model.reported(self.table.state)
        )

    def with_columns(self, **columns: np.ndarray | Mixture) -> "TrackFilter":
        table = Filtered(**vars(self.table) | columns)  # type: ignore[arg-type]
        return TrackFilter(self.settings, self.update, self.model, table, self.waiting)

    def with_ids(self, track: np.ndarray) -> "TrackFilter":
        if track is self.table.track or np.array_equal(track, self.table.track):
            return self
        return replace(self, table=self.table.aligned(track, self._blank()))

    def with_states(self, rows: np.ndarray | list[int], state: Mixture) -> "TrackFilter":
        """These rows started anew."""
        started = self.table.started.copy()
        started[rows] = True
        return self.with_columns(started=started, state=self.table.state.replaced(rows, state))

    def predicted(self, steps: float) -> "TrackFilter":
        return self.with_columns(state=self.model.predict(self.table.state, steps))

    def fused(self, rows: np.ndarray, tracked: np.ndarray, step: int) -> "TrackFilter":
        """`rows` name rows of the table. They update those in the mask `tracked`, and start the
        others."""
        known = tracked[rows["target"]]
        old = rows if known.all() else rows.compress(known)
        state = self.update(before := self.table.state, old, self.settings)
        if self.settings.dimensions > 2 and len(old):
            ranged = old["target"][old["kind"] == RANGE]
            rays = old.compress((old["kind"] == BEARING) & ~among(old["target"], ranged))
            seen, first = np.unique(rays["target"], return_index=True)
            viewpoint = sensor_positions(rays.take(first), 3)
            state = state.replaced(seen, swung(before[seen], state[seen], viewpoint))
        result = self.with_columns(state=state)
        if (model := self.model.learned(result.table.state, old["target"])) is not self.model:
            result = replace(result, model=model)
        return result if old is rows else result._started(rows.compress(~known), step)

    def without_wrecks(self, *views: Estimates) -> "TrackFilter":
        """Absurd measurements can wreck a track. Once it is ended here, leaders start it anew."""
        sound = _are_sound(views)
        if sound.all():
            return self
        blank = self._blank().state
        state = self.table.state.replaced(~sound, blank)
        return self.with_columns(state=state, started=self.table.started & sound)

    def _blank(self) -> Filtered:
        return _table(Estimates.unstarted(1, dimensions=self.settings.dimensions), self.model)

    def _started(self, rows: np.ndarray, step: int) -> "TrackFilter":
        """Start each track whose measurements, old and new, fix its position."""
        settings, waiting, fixes = self.settings, dict(self.waiting), {}
        size = settings.dimensions
        for row in np.unique(rows["target"]).tolist():
            own, track = rows.compress(rows["target"] == row), int(self.table.track[row])
            keys = reading_keys(own)
            earlier = waiting.pop(track, ()) if len(set(keys.tolist())) == len(keys) else ()
            kept = (*(item for item in earlier if step - item[0] <= WAITING_STEPS), (step, own))
            heard = join(part for _, part in kept)[-WAITING_ROWS:]
            if size > 2:  # A moving camera gets its parallax from the earliest of them.
                heard = join((kept[0][1][:WAITING_ROWS], own[-WAITING_ROWS:])[len(kept) == 1 :])
            fix = locate(heard, settings.range_model, dimensions=size)
            if fix is None:
                waiting[track] = kept if size > 2 else kept[-WAITING_ROWS:]
                continue
            drift = settings.process_noise * settings.step_period * (step - kept[0][0])
            reach = np.hypot.reduce(sensor_positions(own, size) - fix[0], axis=1).max()
            fastest = reach / (SCANS_TO_CROSS * settings.step_period)
            fixes[row] = fix[0], fix[1] + drift * np.eye(size), fastest
        result = replace(self, waiting=waiting)
        if not fixes:
            return result
        position, covariance, fastest = map(np.array, zip(*fixes.values(), strict=True))
        return result.with_states(list(fixes), self.model.start(position, covariance, fastest))


def _table(estimates: Estimates, model: FixedModel | AdaptiveModel) -> Filtered:
    state, zeros = model.start(estimates.mean, estimates.covariance), np.zeros_like(estimates.track)
    return Filtered(estimates.track, estimates.started, state, zeros, zeros)


def _are_sound(views: tuple[Estimates, ...]) -> np.ndarray:
    """(targets,) whether each track is finite, with a positive covariance, in all the views."""
    covariance = np.concatenate([each.covariance for each in views])
    xx, xy, yy = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    parts = np.abs(np.concatenate([each.mean for each in views]))
    parts += np.abs(np.concatenate([each.velocity for each in views]))
    sound = (parts[:, 0] + parts[:, 1] < LARGEST) & (xx > 0) & (xx * yy > xy * xy)
    if parts.shape[1] > 2:
        sound &= (parts[:, 2] < LARGEST) & (covariance[:, 2, 2] < MAX_VARIANCE)
        sound[sound] = np.linalg.det(covariance[sound]) > 0
    return (sound & (xx + yy < MAX_VARIANCE)).reshape(len(views), -1).all(axis=0)
