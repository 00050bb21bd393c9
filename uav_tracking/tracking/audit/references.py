"""Where the other sensors put each track, as a reference for one sensor's lines of sight.

A track itself will not do: the sensor has pulled it, or has a ghost track of its own.
"""

import dataclasses

import numpy as np

from uav_tracking.models.columns import Columns
from uav_tracking.models.gaussians import times, widened
from uav_tracking.models.kinds import linearize
from uav_tracking.models.measurements import (
    BEARING,
    ELEVATION,
    PITCH,
    RANGE,
    RANGE_RATE,
    ROLL,
    SCAN,
    UNNAMED,
    measures,
    sensor_positions,
)
from uav_tracking.models.places import (
    across_sight,
    rows_by_kind,
    sight_axes,
    sight_variance,
    unit_vectors,
)
from uav_tracking.tracking.tracks import Estimates, among, rows_of

KEPT_DETECTIONS, KEPT_TRACKS = 6, 24
"""The most detections that are kept of a scan, and tracks that each may be of."""
MAX_RAYS = 12
"""The most bearings of a scan whose crossings are tried."""
SWERVE_SHARE = 0.15
"""The error of moving a detection in time, as a share of the length of the move."""
UNSEEN_STD_SHARE = 0.3
"""The deviation of a track in a direction that no other sensor sees, as a share of its distance."""


@dataclasses.dataclass(frozen=True)
class References(Columns):
    """A row for each detection, and a column for each track that it may be of.

    A detection has three parts: its range, and its angles to the left and upwards.
    """

    step: np.ndarray  # (n,)
    named: np.ndarray  # (n,)
    has: np.ndarray  # (n, 3) which parts it has.
    reading: np.ndarray  # (n, 3) its range, bearing and elevation, or 0.
    origin: np.ndarray  # (n, 3) where the sensor was.
    view: np.ndarray  # (n, 3) the yaw, pitch and roll of the sensor's axis, or NaN.
    noise: np.ndarray  # (n, 3) the variance that the sensor stated for each part.
    valid: np.ndarray  # (n, tracks)
    place: np.ndarray  # (n, tracks, 3)
    slope: np.ndarray  # (n, tracks, 3) how the place moves as the targets' plane rises.
    covariance: np.ndarray  # (n, tracks, 3, 3) of the parts, from both sides' noise.


def references(
    step: int, own: np.ndarray, others: np.ndarray, tracks: Estimates, diffusion: float
) -> References | None:
    """`own` is one sensor's raw rows in canonical order, and `others` name their `tracks`.

    Every `time_offset` counts from the time of the tracks. Where those have no velocity, a
    target's place spreads by `diffusion`, in m²/s.
    """
    table = rows_by_kind(own, RANGE, BEARING, ELEVATION, SCAN, PITCH, ROLL)
    view = _latest_views(own, table)
    with_bearing = (table[:, 1] >= 0).nonzero()[0]
    chosen = np.random.default_rng(step).permutation(with_bearing)[:KEPT_DETECTIONS]
    tracks = tracks[tracks.started]
    others = others.compress(measures(others) & (others["kind"] != RANGE_RATE))
    others = others.compress(among(others["target"], tracks.track))
    if not len(chosen) or not len(others):
        return None
    has, (ranges, bearings, elevations) = table[chosen, :3] >= 0, own.take(table[chosen, :3].T)
    reading = np.column_stack([each["value"] for each in (ranges, bearings, elevations)]) * has
    origin, time = sensor_positions(bearings, 3), bearings["time_offset"].astype(float)
    tracks = tracks.of(np.unique(others["target"]).astype(np.intp))
    mean, spread, slope = _fused(others, tracks, origin[0], float(time.mean()), diffusion)
    place = mean + time[:, None, None] * _in_space(tracks.velocity)

    ray, sight = place - origin[:, None], unit_vectors(reading[:, 1], reading[:, 2])
    level = ray * np.where(has[:, 2, None, None], 1, (1, 1, 0))
    length = np.linalg.norm(level, axis=2, keepdims=True) + 1e-9
    named = bearings["target"] != UNNAMED
    valid = ~named[:, None] | (bearings["target"][:, None] == tracks.track)
    nearness = np.where(valid, (level / length * sight[:, None]).sum(axis=2), -2)
    nearest = (-nearness).argsort(axis=1)[:, np.minimum(np.arange(KEPT_TRACKS), len(mean) - 1)]
    pick = np.arange(len(chosen))[:, None], nearest
    valid = valid[pick] & (np.arange(KEPT_TRACKS) < len(mean))

    gradient = sight_axes((level / length)[pick].reshape(-1, 3)).reshape(-1, KEPT_TRACKS, 3, 3)
    gradient[..., 1:, :] /= length[pick][..., None]
    gradient *= has[:, None, :, None]
    angles = np.where(
        has[:, 2:], sight_variance(bearings, elevations), bearings["std"][:, None] ** 2
    )
    noise = np.where(has, np.column_stack((ranges["std"] ** 2, angles)), 1)
    covariance = gradient @ spread[nearest] @ gradient.swapaxes(2, 3)
    # No axis may be so much thinner than another that rounding could flip it.
    covariance += (noise[:, None, :, None] + 1e-9 * covariance) * np.eye(3)
    of_detections = np.full(len(chosen), step), named, has, reading, origin, view[chosen], noise
    found = References(*of_detections, valid, place[pick], slope[nearest], covariance)
    return found[valid[:, 0]] if valid.any() else None


def crossings(step: int, rows: np.ndarray) -> tuple[np.ndarray, Estimates]:
    """Where two sensors' bearings among `rows` cross, as tracks that stand, and the rows of those.

    Where all that the others give is unnamed bearings, their tracks will not do even as a start:
    a sensor that is off draws their rays into its ghosts.
    """
    rng, rows = np.random.default_rng(step), rows.compress(rows["kind"] == BEARING)
    sensors = np.resize(rng.permutation(np.unique(rows["sensor"])), 2)
    rays = (rng.permutation((rows["sensor"] == each).nonzero()[0])[:MAX_RAYS] for each in sensors)
    pairs = rows.take(np.reshape(np.meshgrid(*rays), (2, -1)))
    origin, direction = pairs["sensor_x"] + 1j * pairs["sensor_y"], np.exp(1j * pairs["value"])
    sine = (direction[0].conj() * direction[1]).imag
    distance = ((origin[1] - origin[0]).conj() * direction[::-1]).imag / (sine + 1e-30)
    ahead = (distance > 0).all(axis=0) & (np.abs(sine) > 0.01)
    place, pairs = (origin[0] + distance[0] * direction[0])[ahead], pairs[:, ahead]
    pairs["target"] = np.arange(len(place))
    blank, mean = Estimates.unstarted(len(place)), np.column_stack((place.real, place.imag))
    return pairs.ravel(), dataclasses.replace(blank, started=~blank.started, mean=mean)


def _latest_views(own: np.ndarray, table: np.ndarray) -> np.ndarray:
    """For each detection, that of the scan which it belongs to: the last one to begin before it."""
    begins = np.where(table[:, 4] >= 0, np.arange(len(table)), -1)
    scan = np.maximum(np.maximum.accumulate(begins), (begins >= 0).argmax())
    return np.where(begins[scan, None] >= 0, own["value"][table[scan, 3:]], np.nan)


def _fused(
    rows: np.ndarray, tracks: Estimates, sensor: np.ndarray, time: float, diffusion: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each track's place and covariance by `rows` alone, and its slope by the plane's height.

    It is one Gauss-Newton step from the track. In the plane z is held, and the slope is
    −Λ⁻¹ Σ g g_z/σ², with Λ the information on x and y.
    """
    size, track = tracks.dimensions, rows_of(rows["target"].astype(np.intp), tracks.track)
    mean, velocity = _in_space(tracks.mean), _in_space(tracks.velocity)[track]
    position = mean[track] + velocity * rows["time_offset"][:, None]
    model = across_sight(rows, position, linearize(rows, position, "distance"))
    lag = np.abs(rows["time_offset"] - time)
    moved = (SWERVE_SHARE * lag) ** 2 * (velocity**2).sum(axis=1) + diffusion * lag
    matrix, vector = model.drifted(moved).totals(track, len(mean))
    vague = UNSEEN_STD_SHARE**2 * ((mean - sensor) ** 2).sum(axis=1) + 1e-9
    least = 1 / vague + 1e-12 * matrix.trace(axis1=1, axis2=2)
    spread = np.zeros_like(matrix)
    spread[:, :size, :size] = np.linalg.inv(widened(matrix[:, :size, :size], least))
    slope = (0, 0, 1) - times(spread, matrix[:, 2])
    return mean + times(spread, vector), spread, slope * (size == 2)


def _in_space(vectors: np.ndarray) -> np.ndarray:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))
