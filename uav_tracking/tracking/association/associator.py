"""Track targets from detections that name none: a Poisson multi-Bernoulli filter.

docs/association.md describes the model, and priors.py holds its constants.
"""

import dataclasses
import itertools
import logging
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import expit

from uav_tracking.config.settings import AirSettings
from uav_tracking.models.adaptive import STILL, AdaptiveModel, likeliest
from uav_tracking.models.gaussians import Mixture
from uav_tracking.models.measurements import MEASUREMENT
from uav_tracking.selection.rounds import place_in_group
from uav_tracking.tracking.association import lasting, priors, review
from uav_tracking.tracking.association.crossings import Crossings
from uav_tracking.tracking.association.detections import Detections, detection_of_rows, read
from uav_tracking.tracking.association.hypotheses import MERGED_ODDS, Hypotheses, moments
from uav_tracking.tracking.association.lone import MAX_PAIRS, fuse_lone
from uav_tracking.tracking.association.memory import look_for, successors
from uav_tracking.tracking.association.rounds import rounds
from uav_tracking.tracking.association.sensors import grown
from uav_tracking.tracking.association.surroundings import Surroundings
from uav_tracking.tracking.association.update import Heirs, initiate, update
from uav_tracking.tracking.association.weighing import weigh
from uav_tracking.tracking.tracks import Assigned, Estimates, LastSeen, Searched

MAX_DETECTIONS, MAX_TRACKS = 2000, 30_000
"""The most detections in one scan, and the most tracks, tentative and remembered ones included."""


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
        _, none, _ = read(np.zeros(0, MEASUREMENT), "distance", settings.dimensions)
        self.tracks = Hypotheses.of(none, self._model)
        self._crossings, self._heirs = Crossings(settings.known_reach), Heirs()
        self._next_key, self._shed, self._warned = 0, 0, False

    def step(self, rows: np.ndarray, steps: float = 1) -> Association:
        """Take canonical `rows`, SCAN rows among them, `steps` periods after the last ones."""
        settings, around, before, self._shed = self._settings, self._around, self.tracks, 0
        dt = steps * settings.step_period
        was_believed, was_hidden = expit(before.odds), before.visible < 0.5
        variance = self._predict(steps)

        scans, every, scan_of_row = read(rows, settings.range_model, settings.dimensions)
        found = self._thinned(every := around.weighable(scans, every))
        scans = around.meet(scans, found, dt, self._model.speed_squared)
        self._crossings.advance(dt, around.revisit)
        wide = before.confirmed & (variance > priors.GOOD_VARIANCE * before.usual)
        wide &= np.pi * variance * around.clutter_density > priors.MAX_FALSE_COVERED
        looks = []
        # Studies fly simulated sensors by the thousand, and their new targets are seldom crowded.
        for batch, part in rounds(scans, found, hurried=settings.known_reach > 0):
            able = ~grown(wide, len(self.tracks.odds), False)
            able &= self.tracks.odds > self.tracks.least_odds
            sensors = around.footprints, around.clutter, around.coasting_time
            seen, pairs = weigh(self.tracks, able.nonzero()[0], batch, part, *sensors)
            self.tracks = update(self.tracks, seen, pairs, part, self._model, self._heirs)
            self.tracks = initiate(self.tracks, part, self._crossings, self._model, around.revisit)
            looks.append(seen)
        if looks and wide.any():
            look_for(self.tracks, wide.nonzero()[0], scans, around.footprints)

        estimates, kept, heirs = self._review(found, grown(variance, len(self.tracks.odds)))
        # A false track must not teach that targets are seldom seen, which would breed more of them.
        trusted = estimates.started & (self.tracks.sharpness > priors.TRUSTED_SHARPNESS)
        self._count(trusted, was_believed, was_hidden)
        around.learn(scans, found, looks, self.tracks, replace(estimates, started=trusted), kept)
        return self._conclude(rows, scan_of_row, every, found, estimates, kept, heirs)

    def later(self, keys: np.ndarray, steps: float) -> Mixture:
        """These tracks as they would be reported after so many `steps` with no detection."""
        own = self.tracks[self.tracks.track.searchsorted(keys)]
        return likeliest(self._model.predict(own.state, steps, own.unseen > self._around.revisit))

    def forget(self, keys: np.ndarray) -> None:
        """These tracks' targets have been found elsewhere."""
        self.tracks.odds[np.isin(self.tracks.track, keys)] = MERGED_ODDS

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
            at = estimates[found.owner[rays]].positions_at(found.time[rays])
            found[rays] = found[rays].beside(at)
        review.note_sightings(tracks, found, estimates.mean, predicted)
        review.merge_alternating(tracks, estimates, around.revisit, self._heirs)
        keys = (zip(*tracks.track[np.array(each)].tolist(), strict=True) for each in self._heirs)
        heirs, self._heirs = list(itertools.chain(*keys)), []
        new = review.confirm(tracks)
        patience = 5 * around.occlusion_time
        kept = review.survivors(tracks, self._settings.memory, patience)
        kept &= np.isfinite(estimates.variance)
        usual = around.target_density, self._model.speed_squared
        for own, old in successors(tracks, estimates, new, kept, *usual).items():
            heirs.append((int(tracks.track[own]), int(tracks.track[old])))
            tracks.track[own], tracks.genuine[own] = tracks.track[old], np.inf
            tracks.confirmed[own], kept[own], kept[old] = True, True, False
        if (excess := int(kept.sum()) - MAX_TRACKS) > 0:
            kept[np.where(kept, tracks.odds, np.inf).argsort(kind="stable")[:excess]] = False
            self._shed += excess
        targets = lasting.targets(tracks, found, estimates.mean)
        return replace(estimates, started=targets), kept, heirs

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
        every: Detections,
        found: Detections,
        estimates: Estimates,
        kept: np.ndarray,
        heirs: list[tuple[int, int]],
    ) -> Association:
        tracks, settings = self.tracks, self._settings
        order = kept.nonzero()[0]
        order = order[tracks.track[order].argsort(kind="stable")]
        exists = estimates.started & kept & (tracks.odds > 0)
        good = exists & review.is_placed(tracks, estimates.variance, self._around.coasting_time)
        coasting = tracks.unseen > self._around.coasting_time
        if settings.coordination == "radio":
            good &= ~coasting | (tracks.state.weight[:, STILL] > priors.SURELY_STILL)
        tracks.reported[good] = True
        shown, remembered = order[good[order]], order[(exists & ~good & tracks.reported)[order]]

        detection, is_lone, factor = detection_of_rows(rows, every, found)
        owner = np.append(found.owner, -1)[detection]
        holder = np.append(tracks.track, -1)[owner]
        key = np.where(np.append(good, False)[owner], holder, -1)
        if len(shown) and len(lone := is_lone.nonzero()[0]):
            self._shed += (excess := max(len(lone) - MAX_PAIRS // len(shown), 0))
            lone = lone[excess:]
            key[lone] = fuse_lone(tracks, shown, rows.take(lone), scan[lone], settings.range_model)
            estimates = replace(tracks.estimates(), started=exists)

        ago = np.rint(tracks.unseen[remembered] / settings.step_period).astype(np.intp)
        last_seen = LastSeen(tracks.track[remembered], tracks.last_position[remembered, :2], ago)
        self.tracks = tracks[order]
        self._warn()
        return Association(
            key=key,
            std=rows["std"] * np.sqrt(factor),
            shown=estimates[shown],
            name=tracks.name[shown],
            label=tracks.label[shown],
            usual=tracks.usual[shown],
            coasting=coasting[shown],
            last_seen=last_seen,
            known=self.tracks.track[self.tracks.reported],
            searched=self._around.undetected.searched(),
            shed=self._shed,
            assigned=Assigned(rows, np.where(key >= 0, key, holder), heirs),
        )

    def _thinned(self, found: Detections) -> Detections:
        """Of a scan past MAX_DETECTIONS, those nearest to a known track, or else to the sensor."""
        if len(found.scan) <= MAX_DETECTIONS or np.bincount(found.scan).max() <= MAX_DETECTIONS:
            return found
        known = self.tracks.state.mean[self.tracks.confirmed, 0, : self._settings.dimensions]
        gap = cKDTree(known).query(found.position)[0] if len(known) else found.distance
        order = np.lexsort((gap, found.scan))
        kept = np.sort(order[place_in_group(found.scan[order]) < MAX_DETECTIONS])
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
