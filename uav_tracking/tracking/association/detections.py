"""A step's rows as scans and detections, in an order that depends only on what they say."""

import dataclasses
from dataclasses import replace

import numpy as np

from uav_tracking.models.columns import Columns
from uav_tracking.models.measurements import (
    BEARING,
    CLASS,
    ELEVATION,
    RANGE,
    RANGE_RATE,
    SCAN,
    SCORE,
    measures,
    opens_detection,
    sensor_positions,
)
from uav_tracking.models.places import (
    Places,
    places,
    placing_rows,
    rows_by_kind,
    sight_variance,
    unit_vectors,
)
from uav_tracking.models.views import VIEW
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.classes import NO_CLASS


@dataclasses.dataclass(frozen=True)
class ScanTable(Columns):
    """A row for each scan of a step."""

    sensor: np.ndarray
    time: np.ndarray  # In s after the step's time.
    position: np.ndarray  # (scans, 3) of the sensor.
    view: np.ndarray  # (scans, 5) as models/views.py has it. The first is the yaw.
    exposure: np.ndarray  # The share of the sensor's footprint that it covered.
    is_last: np.ndarray  # Whether it is its sensor's last in its round.


@dataclasses.dataclass(frozen=True)
class Detections(Places):
    """Those that give a position, and rays: lines of sight with no distance.

    A ray is kept as a place on it, at first 1 m out, which says nothing along the ray.
    """

    scan: np.ndarray
    sensor: np.ndarray
    origin: np.ndarray  # (n, dimensions) of the sensor.
    rows: np.ndarray  # (n, dimensions) those that tell of each of its axes. A ray's first is −1.
    name: np.ndarray  # Of its target, or UNNAMED.
    label: np.ndarray  # Its class, or NO_CLASS.
    time: np.ndarray
    rate: np.ndarray  # (n, 2) the velocity along `direction`, and its variance: inf if unknown.
    # (n, 2) factors on `clutter` and `births`, for all that it says besides a place in the plane:
    # their densities in height and in range rate, and the odds that its score gives.
    factors: np.ndarray
    # The associator fills in the rest.
    noisier: np.ndarray  # (n, dimensions) how many times the stated variances its own are.
    # Densities in the plane, or for a ray by angle: of false detections, and of new targets.
    clutter: np.ndarray
    births: np.ndarray
    fastest: np.ndarray  # The greatest speed that its sensor could follow.
    on_ground: np.ndarray  # Whether it has a range rate, where the ground gives returns too.
    owner: np.ndarray  # The row of the track that has it, or −1.
    free: np.ndarray  # The probability that no track gave it.
    doubt: np.ndarray  # The factor on its variances, for being a stray or another target's.

    @property
    def ray(self) -> np.ndarray:
        return self.rows[:, 0] < 0

    @property
    def has_rate(self) -> np.ndarray:
        return self.rate[:, 1] < np.inf

    @property
    def background(self) -> np.ndarray:
        """The density of such detections that no track gave."""
        return self.clutter * self.factors[:, 0] + self.births * self.factors[:, 1]

    def beside(self, points: np.ndarray) -> "Detections":
        """With each ray's place as far out as its one of `points`.

        Its axes become those of the line of sight to the point, as an extended Kalman filter's
        are. About the measured ray, the noise would seem to say that the target is near.
        """
        if not (ray := self.ray).any():
            return self
        sight = (self.position - self.origin) / (self.distance[:, None] + 1e-300)
        offset = np.where(ray[:, None], points - self.origin, 1)
        distance = np.linalg.norm(offset, axis=1) + 1e-9
        scale = np.divide(distance, self.distance, out=np.ones(len(ray)), where=ray)
        return replace(
            self,
            position=self.origin + (scale * self.distance)[:, None] * sight,
            distance=scale * self.distance,
            direction=np.where(ray[:, None], offset / distance[:, None], self.direction),
            variance=self.variance * scale[:, None] ** 2,
            factors=self.factors * scale[:, None] ** (1.0 - points.shape[1]),
            fastest=self.fastest * scale,
        )


def read(
    rows: np.ndarray, range_model: str, dimensions: int = 2
) -> tuple[ScanTable, Detections, np.ndarray]:
    """Of canonical `rows`: the scans by time and sensor, their detections, and each row's scan.

    A scan is all that one sensor reports with one time. One with no SCAN row gets a yaw of 0.
    """
    time, sensor = rows["time_offset"].astype(float), rows["sensor"].astype(np.intp)
    opens = np.ones(len(rows), bool)
    opens[1:] = (time[1:] != time[:-1]) | (sensor[1:] != sensor[:-1])
    first = opens.nonzero()[0]
    # Complex numbers sort by their real part first.
    _, index, run = np.unique(time[first] + 1j * sensor[first], True, True)
    scan, first = run[opens.cumsum() - 1], first[index]
    view, is_plain = np.zeros((len(first), len(VIEW))), rows["kind"].max(initial=0) <= SCAN
    for column, code in enumerate(VIEW[:1] if is_plain else VIEW):
        told = (rows["kind"] == code).nonzero()[0]
        view[scan[told], column] = rows["value"][told]
    where, ones = sensor_positions(rows.take(first), 3), np.ones(len(first))
    scans = ScanTable(sensor[first], time[first], where, view, ones, ones > 0)

    placing = placing_rows(rows, dimensions)
    found = places(rows, placing, range_model)
    if np.count_nonzero(rows["kind"] == BEARING) > len(placing) or not is_plain:
        sighting, rays = _rays(rows, dimensions)
        placing, found = np.vstack((placing, sighting)), found.joined(rays)
    row = placing[:, 1]
    order = scan[row] + 1j * rows["value"][np.where(placing[:, 0] < 0, row, placing[:, 0])]
    order = order.argsort(kind="stable")
    row, count = row[order], len(order)
    found = Detections(
        **vars(found[order]),
        **{name: np.ones(count) for name in ("clutter", "births", "fastest", "free", "doubt")},
        scan=scan[row],
        sensor=sensor[row],
        origin=where[:, :dimensions].take(scan[row], axis=0),
        rows=placing.take(order, axis=0),
        name=rows["target"][row].astype(np.int64),
        label=np.full(count, NO_CLASS),
        time=time[row],
        rate=np.full((count, 2), (0, np.inf)),
        factors=np.ones((count, 2)),
        noisier=np.ones((count, dimensions)),
        on_ground=np.zeros(count, bool),
        owner=np.full(count, -1),
    )
    if not is_plain:
        _read_the_rest(rows, found)
    return scans, found, scan


def detection_of_rows(
    rows: np.ndarray, every: Detections, found: Detections
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of the `rows` from which `every` was read: its detection among those `found`, or
    −1; whether it is a lone reading; and the factor on its variance."""
    number, measured = opens_detection(rows).cumsum() - 1, measures(rows)
    detection, is_lone = np.full(len(rows), -1), np.ones(len(rows), bool)
    detection[number[found.rows[:, 1]]] = np.arange(len(found.scan))
    is_lone[number[every.rows[:, 1]]] = False
    # The notes on a scan share their number with its first detection, and are no part of it.
    is_part = measured | (rows["kind"] == CLASS) | (rows["kind"] == SCORE)
    detection = np.where(is_part, detection[number], -1)
    factor, told = np.where(measured, np.append(found.doubt, 1)[detection], 1), found.rows >= 0
    factor[found.rows[told]] *= found.noisier[told]
    return detection, is_lone[number] & measured & (rows["kind"] != RANGE_RATE), factor


def _rays(rows: np.ndarray, dimensions: int) -> tuple[np.ndarray, Places]:
    """In space they have both angles, and in the plane a bearing alone. None has a range."""
    table = rows_by_kind(rows, RANGE, BEARING, ELEVATION)
    table = table[((table >= 0) == (False, True, dimensions > 2)).all(axis=1), :dimensions]
    angles = [rows.take(each) for each in table.T[1:]]
    across = sight_variance(*angles) if dimensions > 2 else angles[0]["std"][:, None] ** 2
    direction = unit_vectors(*(each["value"] for each in angles))
    position = sensor_positions(angles[0], dimensions) + direction
    variance = np.column_stack((across.mean(axis=1), across))
    return table, Places(position, np.ones(len(table)), direction, variance)


def _read_the_rest(rows: np.ndarray, found: Detections) -> None:
    """Fill in the range rates, the classes and the scores."""
    detection = (opens_detection(rows).cumsum() - 1)[found.rows[:, 1]]
    rate, label, score = rows_by_kind(rows, RANGE_RATE, CLASS, SCORE)[detection].T
    own, slope = rows.take(rate), np.ones(len(rate))
    if found.position.shape[1] == 2:  # From above, only a part of a level velocity is radial.
        distance = np.maximum(found.distance, np.sqrt(found.variance[:, 0]))
        slope = np.where(found.ray, 1, distance / np.hypot(distance, own["height"]))
    level = np.column_stack((own["value"] / slope, (own["std"] / slope) ** 2))
    found.rate[rate >= 0] = level[rate >= 0]
    found.label[label >= 0] = rows["value"][label[label >= 0]]
    sure = rows["value"][score[score >= 0]].clip(*priors.SCORE_LIMITS)
    found.factors[score >= 0, 0] = (1 - sure) / sure
