"""What a leader notes, step by step, about how well its readings agree. Memory stays bounded."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.config.settings import LeaderSettings
from uav_tracking.models.kinds import KINDS, linearize
from uav_tracking.models.measurements import (
    BEARING,
    ELEVATION,
    RANGE,
    RANGE_RATE,
    UNNAMED,
    canonical,
    measures,
    opens_detection,
)
from uav_tracking.models.places import HORIZON
from uav_tracking.tracking.audit.alignment import blamed, misalignment
from uav_tracking.tracking.audit.faults import LEAST_SCANS, Disagreement
from uav_tracking.tracking.audit.references import References
from uav_tracking.tracking.audit.registration import disagreements, examine, is_mirrored
from uav_tracking.tracking.audit.sampler import Counterparts, Sampler
from uav_tracking.tracking.tracks import Estimates, Scans, Tracked

LIVE_STEPS = 600
"""Live, the evidence is that of about so many steps with detections."""
STRIDE, MANY_ROWS, FIRST_ROWS = 7, 1000, 100
"""Where steps are thinned, one in STRIDE is looked at, or a third as many if they have over
MANY_ROWS. Until FIRST_ROWS have been checked, all are."""
OUTLIER_STDS = 4.0
"""A reading this many deviations from its forecast is an outlier."""
TYPICAL_Z = 0.5298
"""The geometric mean of |z| for a standard normal z: exp(−(γ + ln 2)/2)."""


class Sums(NamedTuple):
    """(sensors, kinds) over the readings. z is an innovation over the deviation expected of it."""

    heard: np.ndarray
    std: np.ndarray  # The noise that the sensor stated.
    value: np.ndarray
    skyward: np.ndarray  # Elevations that plainly point away from the targets' plane.
    assigned: np.ndarray
    log_raised: np.ndarray  # Of the factor by which the tracker raised the stated std.
    detections: np.ndarray  # Each counts once, under its first kind.
    detections_assigned: np.ndarray
    detections_refused: np.ndarray
    accepted: np.ndarray
    z: np.ndarray  # Of those accepted. Where the settings are right, its mean is 0.
    z_squared: np.ndarray  # Of those accepted. Its mean, the NIS, should be 1.
    checked: np.ndarray  # Those whose track had a forecast. The rest are sums over these.
    outliers: np.ndarray  # Refused, or OUTLIER_STDS off.
    log_size: np.ndarray  # Of |z|/TYPICAL_Z, which outliers hardly move.
    side: np.ndarray  # z, cut off at OUTLIER_STDS.
    innovation: np.ndarray
    log_scatter: np.ndarray  # Of |innovation|/TYPICAL_Z, in stds of the reading alone.
    curved: np.ndarray  # Those whose curvature over the forecast's width outweighs their noise.


class _Examined(NamedTuple):
    """What was found when a sensor was last compared with the others."""

    scans: int  # How many of the sensor's had been sampled by then.
    placed: Disagreement | None  # By where its detections lie.
    sighted: Disagreement | None  # By its lines of sight.
    mirrored: bool


_UNEXAMINED = _Examined(0, None, None, False)


class Audit:
    def __init__(self, settings: LeaderSettings, real: bool, live: bool, thins: bool) -> None:
        """Only `real` sensors are compared with each other: simulated ones have no offsets."""
        self._settings, self._live, self._thins, self._looked = settings, live, thins, 0
        self.sampler = Sampler(settings, LIVE_STEPS if live else math.inf) if real else None
        self._sums = np.zeros((len(Sums._fields), settings.num_uavs, max(KINDS) + 1))
        self.sums = Sums(*self._sums)
        self.steps = 0
        """How many steps had a detection."""
        self._empty_steps, self.has_tracked = 0, False
        self._examined: dict[int, _Examined] = {}
        self._found: list[Disagreement] = []

    @property
    def is_sparse(self) -> bool:
        """Whether most steps had no detection."""
        return self._empty_steps > self.steps

    def wants(self, measurements: int, forecast: Estimates) -> bool:
        """Count a step of so many `measurements`, and say whether to `add` it."""
        self.has_tracked = self.has_tracked or bool(forecast.started.any())
        self.steps += measurements > 0
        self._empty_steps += not measurements
        early = self.steps - self._looked < STRIDE * (3 if measurements > MANY_ROWS else 1)
        return measurements > 0 and not (
            self._thins and early and self.sums.checked.sum() >= FIRST_ROWS
        )

    def add(
        self,
        scans: Scans,
        tracked: Tracked,
        assigned: np.ndarray,
        forecast: Estimates,
        accepted: np.ndarray,
        refused: np.ndarray,
    ) -> None:
        """The rows `assigned` name a row of the control unit's `forecast`. The masks are theirs."""
        if self._live:
            self._sums *= math.exp((self._looked - self.steps) / LIVE_STEPS)
        self._looked, measured = self.steps, measures(tracked.rows)
        heard, raw = tracked.rows.compress(measured), canonical(scans.measurements)
        stated = raw["std"][measured]
        self._count(
            heard, heard=None, std=stated, value=heard["value"], detections=opens_detection(heard)
        )
        if self.sampler:
            self._count(heard, skyward=heard["value"] * np.sign(heard["height"]) > HORIZON * stated)
            counts = self.sums.heard
            sights = counts[:, ELEVATION].any() or (counts[:, BEARING] > counts[:, RANGE]).any()
            self.sampler.add(scans.step, scans.measurements, tracked, bool(sights))
        taken = heard["target"] != UNNAMED
        raised = np.log(heard["std"] / stated)[taken]
        self._count(heard.compress(taken), assigned=None, log_raised=raised)
        self._count(assigned, detections_assigned=opens_detection(assigned))
        # A forecast does not say how well its velocity is known, so rates cannot be judged by it.
        checked = (accepted | refused) & (assigned["kind"] != RANGE_RATE)
        rows = assigned.compress(checked)
        position, covariance = forecast.mean[rows["target"]], forecast.covariance[rows["target"]]
        model = linearize(rows, position, self._settings.range_model, covariance)
        off = model.innovation / model.width(covariance)
        scatter = np.log(np.clip(np.abs(model.innovation) / rows["std"], 1e-6, 1e6) / TYPICAL_Z)
        size = np.clip(np.abs(off), 1e-4, 1e4)
        good = accepted[checked]
        self._count(
            rows,
            checked=None,
            outliers=~good | (size > OUTLIER_STDS),
            log_size=np.log(size / TYPICAL_Z),
            side=np.clip(off, -OUTLIER_STDS, OUTLIER_STDS),
            innovation=model.innovation,
            log_scatter=scatter,
            curved=model.variance > 2 * rows["std"] ** 2,
        )
        self._count(rows.compress(good), accepted=None, z=off[good], z_squared=off[good] ** 2)
        self._count(bad := rows.compress(~good), detections_refused=opens_detection(bad))

    def sensor_rows(self, sensors: Sequence[str]) -> Iterator[dict[str, Any]]:
        """The rows of sensors.csv, whose `readings` are whole detections."""
        sums, count = self.sums, np.where(self.sums.accepted, self.sums.accepted, np.nan)
        nis, mean = sums.z_squared / count, sums.z / count
        judged = (code for code in KINDS if code != RANGE_RATE)
        used = [code for code in judged if code in (RANGE, BEARING) or sums.heard[:, code].any()]
        for index, name in enumerate(sensors):
            heard = int(sums.detections[index].sum())
            row = {
                "sensor": name,
                "readings": heard,
                "refused": int(sums.detections_refused[index].sum()),
                "unassigned": heard - int(sums.detections_assigned[index].sum()),
            }
            for code in used:
                kind = KINDS[code].name
                row |= {f"{kind}_nis": nis[index, code], f"{kind}_mean": mean[index, code]}
            yield row

    def disagreements(self) -> list[Disagreement]:
        """Live, each call examines at most one sensor anew, so that no step is held up."""
        if not self.sampler:
            return []
        counts, kept = self.sampler.counts, self.sampler.samples
        news = {i: counts[i] - self._examined.get(i, _UNEXAMINED).scans for i in kept}
        due = [i for i in kept if news[i] >= (LEAST_SCANS / 2 if self._live else 1)]
        due = sorted(due, key=lambda i: -news[i])[: 1 if self._live else None]
        for sensor in due:
            pairs = self._pairs(sensor)
            seen = [sample.references for sample in kept[sensor] if sample.references]
            self._examined[sensor] = _Examined(
                counts[sensor],
                examine(pairs) if pairs else None,
                misalignment(sensor, References.joined(*seen)) if seen else None,
                bool(pairs and is_mirrored(pairs)),
            )
        if due:
            self._found = self._blamed()
        return self._found

    @property
    def mirrored(self) -> bool:
        """Whether `disagreements` found that the sensors agree if bearings run the other way."""
        return any(each.mirrored for each in self._examined.values())

    def _blamed(self) -> list[Disagreement]:
        """Places decide for sensors that give ranges and no elevation. For the rest they blur a
        tilt with a move, and count only where the lines of sight show nothing."""
        suspects = ((i, self._pairs(i), each.placed) for i, each in self._examined.items())
        placed = disagreements({i: (pairs, one) for i, pairs, one in suspects if pairs and one})
        sighted = [each.sighted for each in self._examined.values() if each.sighted]
        ranged = (self.sums.heard[:, RANGE] > 0) & (self.sums.heard[:, ELEVATION] == 0)
        if any(all(ranged[each.sensor] for each in one.corrections) for one in placed):
            return placed
        return [worst] if (worst := blamed(sighted, len(self._examined))) else placed

    def _pairs(self, sensor: int) -> Counterparts | None:
        samples = self.sampler.samples[sensor] if self.sampler else ()
        parts = [sample.pairs for sample in samples if sample.pairs]
        return Counterparts.joined(*parts) if parts else None

    def _count(self, rows: np.ndarray, **values: np.ndarray | None) -> None:
        """Add each row's `values` to the sums of those names. None counts the rows."""
        place = rows["sensor"].astype(np.intp) * self._sums.shape[2] + rows["kind"]
        for name, weights in values.items():
            sums = getattr(self.sums, name)
            sums += np.bincount(place, weights, sums.size).reshape(sums.shape)
