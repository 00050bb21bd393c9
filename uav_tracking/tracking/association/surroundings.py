"""All that is known of the sensors and of the scene, apart from the tracks."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from uav_tracking.config.settings import AirSettings
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.clutter import Clutter
from uav_tracking.tracking.association.detections import Detections, ScanTable
from uav_tracking.tracking.association.footprints import Footprints
from uav_tracking.tracking.association.hypotheses import Hypotheses
from uav_tracking.tracking.association.population import Population
from uav_tracking.tracking.association.sensors import Intervals, Noise, Spreads, grown
from uav_tracking.tracking.association.sweeps import Sweeps
from uav_tracking.tracking.association.undetected import Undetected
from uav_tracking.tracking.association.weighing import Looks
from uav_tracking.tracking.tracks import Estimates


class Surroundings:
    def __init__(self, settings: AirSettings) -> None:
        self._settings, self._now = settings, 0.0
        ground = settings.target_height - settings.plane_height
        self.footprints, self.undetected = Footprints(settings.known_reach, ground), Undetected()
        self._gave = np.zeros((0, 2), bool)  # Whether each sensor has given places, and rays.
        self._scanned = np.zeros((0, 3))  # The x, y and time of its latest scan.
        self._farthest = self._baseline = 0.0  # Of any place; and between sensors of bearings.
        self.population, self._intervals = Population(), Intervals()
        self.revisit = settings.step_period
        """The time between two looks at a target, in s: that between the slowest sensor's scans."""
        self._sweeps, self._noise, self.clutter = Sweeps(), Noise(settings.dimensions), Clutter()
        self._spreads = Spreads()
        self.target_density = self.clutter_density = 0.0
        """In 1/m², over the latest scans: the mean for targets, and the greatest for clutter."""

    @property
    def coasting_time(self) -> float:
        """In s: a track that has gone undetected for longer is out of view."""
        return priors.COASTING_LOOKS * self.revisit

    @property
    def occlusion_time(self) -> float:
        return priors.OCCLUSION_TIME + self.revisit

    @property
    def _gives_only_rays(self) -> np.ndarray:
        return self._gave[:, 1] & ~self._gave[:, 0]

    def predict(self, dt: float, diffusion: float) -> None:
        """`dt` s pass, in which undetected targets spread by `diffusion`, in m²/s."""
        self._now += dt
        replaced = -np.expm1(-dt * self.population.turnover(self.revisit, self._settings.memory))
        self.undetected.predict(replaced, diffusion * dt)

    def weighable(self, scans: ScanTable, found: Detections) -> Detections:
        """Without the rays that are left to be lone readings: those of a sensor that also gives
        places, and bearings that all come from about one place, as they can never cross."""
        rays, count = found.ray, int(scans.sensor.max(initial=-1)) + 1
        self._gave = grown(self._gave, count)
        self._gave[found.sensor, rays.astype(np.intp)] = True
        self._farthest = max(self._farthest, float(found.distance[~rays].max(initial=0)))
        sights = self._gives_only_rays
        if self._settings.dimensions == 2 and sights.any():
            self._scanned = grown(self._scanned, len(sights), -np.inf)
            self._scanned[scans.sensor, :2] = scans.position[:, :2]
            self._scanned[scans.sensor, 2] = self._now
            lately = sights & (self._scanned[:, 2] > self._now - self.coasting_time)
            extent = np.ptp(self._scanned[lately, :2], axis=0).max() if lately.any() else 0
            self._baseline = max(self._baseline, float(extent))
            sights &= self._baseline > priors.MAX_DEPTH_ERROR**2 * self._farthest
        self.footprints.sights = sights
        return found[~rays | sights[found.sensor]] if rays.any() else found

    def meet(
        self, scans: ScanTable, found: Detections, dt: float, speed_squared: float
    ) -> ScanTable:
        """The scans of the sensors whose footprint is known, with each sweep as one.

        This fills in `found`: its scan among those, its true noise, and the densities around it.
        """
        footprints = self.footprints
        footprints.meet(scans, found)
        active = np.where(self._gives_only_rays, footprints.sights, footprints.reach > 0)
        if not self._settings.known_reach:
            scans, index = self._sweeps.joined(scans, found, self._now)
            sighted = active[scans.sensor]
            scans, found.scan[:] = scans[sighted], (sighted.cumsum() - 1)[index[found.scan]]
        found.noisier[:] = self._noise.scale(found)
        found.variance[:] *= found.noisier
        self._spreads.weigh(found, speed_squared)
        sensor, scan = scans.sensor, found.scan
        reach, sights = footprints.reach[sensor], footprints.sights[sensor]
        area, made = footprints.area(scans) + 1e-30, self.clutter.scans(sensor)
        lately, usual = self.population.in_view(sensor, made)
        surplus = np.bincount(scan, minlength=len(sensor)) - lately * scans.exposure
        rate = self.clutter.rate(sensor, np.maximum(surplus, 0))
        # Clutter that is even in range and bearing is dense near the sensor.
        near = reach[scan] / (2 * np.maximum(found.distance, np.sqrt(found.variance[:, 0])))
        found.clutter[:] = (rate / area)[scan] * (1 if self._settings.known_reach else near.clip(1))
        new = self.undetected.at(found.position) + self.population.ending
        found.births[:] = (usual / area)[scan] * new
        scanned = np.bincount(sensor, scans.exposure, len(self.footprints.reach))
        interval = self._intervals.learn(scanned, dt) + 1e-9
        self.revisit = float(interval[active].max(initial=self._settings.step_period))
        found.fastest[:] = (reach / (priors.SCANS_TO_CROSS * interval[sensor]))[scan]
        if sights.any():
            own = scan[rays := found.ray]
            opening = footprints.opening(scans, self._settings.dimensions)[own]
            found.clutter[rays] = rate[own] / opening
            newcomers = priors.UNSEEN_SHARE + self.population.ending
            found.births[rays] = usual[own] / opening * newcomers
            found.fastest[rays] = 1 / (priors.SCANS_TO_CROSS * interval[sensor[own]])
        if (covers := reach > 0).any():
            self.target_density = float((usual / area)[covers].sum()) / covers.sum()
            false = (rate + 1 / priors.PRIOR_WEIGHT) / area
            self.clutter_density = float(false[~sights].max(initial=0))
        return scans

    def learn(
        self,
        scans: ScanTable,
        found: Detections,
        looks: Sequence[Looks],
        tracks: Hypotheses,
        estimates: Estimates,
        kept: np.ndarray,
    ) -> None:
        """Judge the sensors by the tracks that are `started` in `estimates`: those of targets."""
        if not looks:
            return
        trusted = np.append(estimates.started, False)  # The last serves for an owner of −1.
        row, cells, inside, *_, hit = map(np.concatenate, zip(*looks, strict=True))
        present = (expit(tracks.odds) * tracks.visible * estimates.started)[row] * (inside > 0)
        whole = scans.exposure.min() == 1  # Else a hit is one of several that were partly due.
        self.footprints.learn(cells, present * hit, present * np.maximum(inside, hit * whole))

        sure = found[(trusted & np.append(tracks.sightings > 3, False))[found.owner]]
        at = estimates[sure.owner]
        if (rays := sure.ray).any():
            self.footprints.extend(sure[rays])
        self._noise.learn(sure, at.positions_at(sure.time), at.covariance)

        count = len(self.footprints.reach)
        counted = scans.is_last[found.scan]
        taken = trusted[found.owner]
        scanned = np.bincount(scans.sensor, scans.exposure * scans.is_last, count)
        loose, detected = found[counted & ~taken], np.bincount(found.sensor, counted & taken, count)
        self.population.count_detections(detected, scanned)
        holder, proved = np.append(tracks.track, -1)[loose.owner], tracks.track[estimates.started]
        undecided = tracks.track[kept & (tracks.odds > tracks.least_odds + 3)]
        self.clutter.learn(scanned, loose, holder, proved, undecided)
        self.undetected.update(scans, self.footprints)
