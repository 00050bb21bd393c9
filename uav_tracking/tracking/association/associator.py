"""Track targets from detections that name none: a Poisson multi-Bernoulli filter.

docs/association.md describes the model, and priors.py holds its constants.
"""

import dataclasses
import itertools
import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import expit, logit

from uav_tracking.config.settings import AirSettings
from uav_tracking.models.adaptive import STANDS, STILL, AdaptiveModel, likeliest
from uav_tracking.models.gaussians import Mixture
from uav_tracking.models.measurements import (
    CLASS,
    MEASUREMENT,
    RANGE_RATE,
    SCORE,
    UNNAMED,
    measures,
    opens_detection,
)
from uav_tracking.tracking.association import lasting, priors, review
from uav_tracking.tracking.association.assignment import best_of_each
from uav_tracking.tracking.association.crossings import Crossings
from uav_tracking.tracking.association.detections import Detections, ScanTable, read
from uav_tracking.tracking.association.hypotheses import GONE, Hypotheses, moments
from uav_tracking.tracking.association.lone import MAX_PAIRS, fuse_lone
from uav_tracking.tracking.association.memory import look_for, recognized, relocated
from uav_tracking.tracking.association.sensors import grown
from uav_tracking.tracking.association.surroundings import Surroundings
from uav_tracking.tracking.association.update import Heirs, initiate, update
from uav_tracking.tracking.association.weighing import weigh
from uav_tracking.tracking.tracks import Assigned, Estimates, LastSeen, Searched

MAX_DETECTIONS, MAX_TRACKS = 2000, 30_000
"""In one scan; and in all, with the tentative and the remembered ones."""
ROUNDS, FEW_SCANS = 4, 8
"""A step's scans are weighed in so many batches, each against what the ones before have left.
A few that share one time go one by one, so that a new target which several see is confirmed at
once. Many take two batches, as each has its cost."""


@dataclasses.dataclass(frozen=True)
class Association:
    """One step's result. Tracks go by keys, which mean nothing outside their associator."""

    key: np.ndarray  # (rows,) the shown track that each row belongs to, or −1.
    std: np.ndarray  # (rows,) the noise of each, raised where it has proved greater.
    shown: Estimates
    name: np.ndarray  # (shown,) the name that detections have given each, or UNNAMED.
    label: np.ndarray  # (shown,) its class, or NO_CLASS.
    usual: np.ndarray  # (shown,) the variance of its usual innovation.
    coasting: np.ndarray  # (shown,) whether it is out of view.
    last_seen: LastSeen  # Its `step` is counted back from this one.
    known: np.ndarray  # The keys that are shown, or may be again.
    searched: Searched | None
    shed: int
    assigned: Assigned


class Associator:
    def __init__(self, settings: AirSettings) -> None:
        self._settings, self._model = settings, AdaptiveModel.expected(settings)
        self._around = Surroundings(settings)
        self.tracks = Hypotheses.of(
            read(np.zeros(0, MEASUREMENT), "distance", settings.dimensions)[1], self._model
        )
        self._crossings, self._heirs = Crossings(settings.known_reach), Heirs()
        self._next_key, self._shed, self._warned = 0, 0, False

    def step(self, rows: np.ndarray, steps: float = 1) -> Association:
        """Take canonical `rows`, SCAN rows among them, `steps` periods after the last ones."""
        around, before, self._shed = self._around, self.tracks, 0
        was_believed, was_hidden = expit(before.odds), before.visible < 0.5
        variance = self._predict(steps)

        scans, every, scan_of_row = read(
            rows, self._settings.range_model, self._settings.dimensions
        )
        found = self._thinned(every := around.weighable(scans, every))
        scans = around.meet(
            scans, found, dt := steps * self._settings.step_period, self._model.speed_squared
        )
        self._crossings.advance(dt, around.revisit)
        wide = before.confirmed & (variance > priors.GOOD_POSITION * before.usual)
        wide &= np.pi * variance * around.clutter_density > priors.AMBIGUOUS
        looks = []
        for batch, part in _rounds(scans, found):
            able = ~grown(wide, len(self.tracks.odds), False)
            able &= self.tracks.odds > self.tracks.least_odds
            sensors = around.footprints, around.clutter, priors.COASTING * around.revisit
            seen, pairs = weigh(self.tracks, able.nonzero()[0], batch, part, *sensors)
            self.tracks = update(self.tracks, seen, pairs, part, self._model, self._heirs)
            self.tracks = initiate(self.tracks, part, self._crossings, self._model, around.revisit)
            looks.append(seen)
        if looks and wide.any():
            look_for(self.tracks, wide.nonzero()[0], scans, around.footprints)

        estimates, kept, heirs = self._review(found, grown(variance, len(self.tracks.odds)))
        # A false track must not teach that targets are seldom seen, which would breed more of them.
        trusted = estimates.started & (self.tracks.sharpness > priors.TRUSTED)
        self._count(trusted, was_believed, was_hidden)
        around.learn(scans, found, looks, self.tracks, replace(estimates, started=trusted), kept)
        return self._conclude(rows, scan_of_row, every.rows[:, 1], found, estimates, kept, heirs)

    def later(self, keys: np.ndarray, steps: float) -> Mixture:
        """These tracks as they would be reported after so many `steps` with no detection."""
        own = self.tracks[self.tracks.track.searchsorted(keys)]
        return likeliest(self._model.predict(own.state, steps, own.unseen > self._around.revisit))

    def forget(self, keys: np.ndarray) -> None:
        """These tracks' targets have been found elsewhere."""
        self.tracks.odds[np.isin(self.tracks.track, keys)] = GONE

    def _predict(self, steps: float) -> np.ndarray:
        """Targets move, end and hide. Returns the variance of each one's likeliest position.

        A target is taken to end or to hide only where a sensor looked, and could tell.
        """
        settings, model, population = self._settings, self._model, self._around.population
        unseen = self.tracks.unseen > self._around.revisit
        state = model.predict(self.tracks.state, steps, unseen)
        self.tracks = tracks = replace(self.tracks, state=state)
        dt, looked = steps * settings.step_period, np.minimum(tracks.looked, 1)
        ending = population.ending * looked
        tracks.odds[:] -= np.log1p(ending * (1 + np.exp(tracks.odds)) / (1 - ending))
        tracks.visible[:] += (1 - tracks.visible) * -np.expm1(-dt / self._around.occlusion_time)
        tracks.visible[:] *= 1 - population.occlusion * looked
        tracks.unseen[:] += dt
        tracks.age[:] += dt
        tracks.hit[:], tracks.looked[:] = False, 0
        course = settings.manoeuvre_steps * settings.step_period
        self._around.predict(dt, (1 - model.standing) * model.speed_squared * course)
        return moments(likeliest(tracks.state))[1]

    def _review(
        self, found: Detections, predicted: np.ndarray
    ) -> tuple[Estimates, np.ndarray, list[tuple[int, int]]]:
        """Confirm and delete. Returns every track, `started` if it is a target; which stay; and
        the keys of those whose detections have passed to another, with that one's."""
        tracks, around = self.tracks, self._around
        new = (tracks.track < 0).nonzero()[0]
        tracks.track[new] = self._next_key + np.arange(len(new))
        self._next_key += len(new)
        estimates = tracks.estimates()
        if len(rays := (found.ray & (found.owner >= 0)).nonzero()[0]):
            at = estimates[found.owner[rays]]
            found[rays] = found[rays].beside(at.mean + at.velocity * found.time[rays, None])
        review.note_sightings(tracks, found, estimates.mean, predicted)
        review.merge_alternating(tracks, estimates, around.revisit, self._heirs)
        keys = (zip(*tracks.track[np.array(each)].tolist(), strict=True) for each in self._heirs)
        heirs, self._heirs = list(itertools.chain(*keys)), []
        new = review.confirm(tracks)
        patience = 5 * around.occlusion_time
        kept = review.survivors(tracks, self._settings.memory, patience)
        kept &= np.isfinite(estimates.variance)
        # One that stands unseen keeps its id until it has been looked for, lest it leave the map.
        stands = (
            (tracks.state.weight[:, STILL] > STANDS) & (tracks.odds > 0) & (tracks.visible > 0.5)
        )
        stands &= estimates.variance < priors.GOOD_POSITION * tracks.usual
        lost = (
            kept & tracks.reported & ~(tracks.hit | stands) & (tracks.name == UNNAMED)
        ).nonzero()[0]
        same = {}
        if len(new) and len(lost):
            usual = around.target_density, self._model.speed_squared
            pairs = recognized(tracks[new], tracks[lost], *usual)
            same = {new[own]: lost[old] for own, old in pairs.items()}
        # The old track holds one of such a track's rays, which keeps it from being confirmed.
        crossed = (tracks.baseline > 0) & tracks.hit & ~tracks.reported
        if len(crossed := (crossed & (tracks.odds > logit(priors.CONFIRM))).nonzero()[0]):
            held = np.setdiff1d(
                (kept & tracks.reported & (tracks.name == UNNAMED)).nonzero()[0], [*same.values()]
            )
            crossed = np.setdiff1d(crossed, [*same])
            pairs = relocated(estimates[crossed], estimates[held])
            same |= {crossed[own]: held[old] for own, old in pairs.items()}
        for own, old in same.items():
            heirs.append((int(tracks.track[own]), int(tracks.track[old])))
            tracks.track[own], tracks.genuine[own] = tracks.track[old], np.inf
            tracks.confirmed[own], kept[own], kept[old] = True, True, False
        if (excess := int(kept.sum()) - MAX_TRACKS) > 0:
            kept[np.where(kept, tracks.odds, np.inf).argsort(kind="stable")[:excess]] = False
            self._shed += excess
        return (
            replace(estimates, started=lasting.targets(tracks, found, estimates.mean)),
            kept,
            heirs,
        )

    def _count(self, targets: np.ndarray, was_believed: np.ndarray, was_hidden: np.ndarray) -> None:
        """Learn from the `targets` how they move, and how often they end and hide."""
        tracks, old = self.tracks, slice(len(was_hidden))
        settled = (targets & tracks.hit & (tracks.sightings > 3)).nonzero()[0]
        self._model = self._model.learned(tracks.state, settled)
        belief, known = expit(tracks.odds[old]), targets[old] & tracks.reported[old]
        looks = float((belief * known) @ np.minimum(tracks.looked[old], 1))
        endings, returns = (was_believed - belief) @ known, (was_hidden & tracks.hit[old])[known]
        self._around.population.count_looks(looks, float(endings), int(returns.sum()))

    def _conclude(
        self,
        rows: np.ndarray,
        scan: np.ndarray,
        placed: np.ndarray,
        found: Detections,
        estimates: Estimates,
        kept: np.ndarray,
        heirs: list[tuple[int, int]],
    ) -> Association:
        tracks, settings = self.tracks, self._settings
        order = kept.nonzero()[0]
        order = order[tracks.track[order].argsort(kind="stable")]
        exists = estimates.started & kept & (tracks.odds > 0)
        good = exists & review.is_placed(tracks, estimates.variance, self._around.revisit)
        tracks.reported[good] = True
        shown, remembered = order[good[order]], order[(exists & ~good & tracks.reported)[order]]

        # The rows of a detection go together. Those of one that was not weighed are lone.
        detection = opens_detection(rows).cumsum() - 1
        key, holder, factor = np.full(len(rows), -2), np.full(len(rows), -1), np.ones(len(rows))
        own, measured = detection[found.rows[:, 1]], measures(rows)
        key[detection[placed]], holder[own] = -1, np.append(tracks.track, -1)[found.owner]
        key[own], factor[own] = (
            np.where(np.append(good, False)[found.owner], holder[own], -1),
            found.doubt,
        )
        of_detection = measured | (rows["kind"] == CLASS) | (rows["kind"] == SCORE)
        key, holder = (np.where(of_detection, each[detection], -1) for each in (key, holder))
        factor, told = np.where(measured, factor[detection], 1), found.rows >= 0
        factor[found.rows[told]] *= found.noisier[told]
        key[(key == -2) & (~measured | (rows["kind"] == RANGE_RATE))] = -1
        if len(shown) and len(lone := (key == -2).nonzero()[0]):
            self._shed += (excess := max(len(lone) - MAX_PAIRS // len(shown), 0))
            lone = lone[excess:]
            key[lone] = fuse_lone(tracks, shown, rows.take(lone), scan[lone], settings.range_model)
            estimates = replace(tracks.estimates(), started=exists)

        ago = np.rint(tracks.unseen[remembered] / settings.step_period).astype(np.intp)
        last_seen = LastSeen(tracks.track[remembered], tracks.last_position[remembered, :2], ago)
        self.tracks, std = tracks[order], rows["std"] * np.sqrt(factor)
        known, searched = (
            self.tracks.track[self.tracks.reported],
            self._around.undetected.searched(),
        )
        self._warn()
        stale = tracks.unseen > priors.COASTING * self._around.revisit
        named = (
            estimates[shown],
            tracks.name[shown],
            tracks.label[shown],
            tracks.usual[shown],
            stale[shown],
        )
        assigned = Assigned(rows, np.where(key >= 0, key, holder), heirs)
        return Association(
            key.clip(-1), std, *named, last_seen, known, searched, self._shed, assigned
        )

    def _thinned(self, found: Detections) -> Detections:
        """Of a scan past MAX_DETECTIONS, those nearest to a known track, or else to the sensor."""
        if len(found.scan) <= MAX_DETECTIONS or np.bincount(found.scan).max() <= MAX_DETECTIONS:
            return found
        known, gap = (
            self.tracks.state.mean[self.tracks.confirmed, 0, : self._settings.dimensions],
            found.distance,
        )
        order = np.lexsort(
            (cKDTree(known).query(found.position)[0] if len(known) else gap, found.scan)
        )
        kept = np.sort(
            order[np.arange(len(order)) - found.scan.searchsorted(found.scan) < MAX_DETECTIONS]
        )
        self._shed += len(order) - len(kept)
        return found[kept]

    def _warn(self) -> None:
        if self._shed and not self._warned:
            self._warned = True
            logging.getLogger(__name__).warning(
                f"a leader is past its limits ({MAX_DETECTIONS:,} detections a scan, "
                f"{MAX_TRACKS:,} tracks, {MAX_PAIRS:,} pairs of a lone reading and a track), and "
                f"sheds the least likely: {self._shed:,} in this step"
            )


def _rounds(scans: ScanTable, found: Detections) -> Iterator[tuple[ScanTable, Detections]]:
    """Batches of scans with their detections, whose `owner` and `doubt` go back into `found`.

    They are in order of time; or, where all are at once, with neighbours in different batches.
    """
    every, timed = np.arange(len(scans.sensor)), scans.time.any()
    count = min(ROUNDS if timed else FEW_SCANS if len(every) <= FEW_SCANS else 2, len(every))
    batch = every * count // max(len(every), 1) if timed else every % max(count, 1)
    for index in range(count):
        chosen = batch == index
        part = found[own := chosen[found.scan].nonzero()[0]]
        part.scan[:] = (chosen.cumsum() - 1)[part.scan]
        if timed:
            # Were all of a fast sensor's scans to start tracks, their twins would pass for clutter.
            own_scans = chosen.nonzero()[0]
            last = best_of_each(scans.sensor[own_scans], own_scans)
            scans.leads[np.delete(own_scans, last)] = False
            part.free[:] = scans.leads[found.scan[own]]
        yield scans[chosen], part
        found.owner[own], found.doubt[own] = part.owner, part.doubt
