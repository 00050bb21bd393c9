"""The layers of a scene that show what sensors looked at, detected and sent."""

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.drawing.geometry import segments
from uav_tracking.models.measurements import (
    BEARING,
    RANGE,
    measures,
    reading_keys,
    sensor_positions,
)
from uav_tracking.models.places import (
    ground_distance,
    places,
    placing_rows,
    rows_by_kind,
    unit_vectors,
)
from uav_tracking.models.views import VIEW, axes_of
from uav_tracking.tracking.tracks import Estimates

_RIM = np.column_stack(
    [
        np.interp(np.arange(33), np.arange(0, 33, 8), corners)
        for corners in ((-1, 1, 1, -1, -1), (-1, -1, 1, 1, -1))
    ]
)
"""Once round the edge of a picture that spans from −1 to 1."""


def detected(rows: np.ndarray, config: Config, ray_length: float) -> dict[str, np.ndarray]:
    """Of the canonical `rows`, a detection that has a place is a point. One that was not ranged is
    a line of sight, which ends at that place or else after `ray_length`."""
    rows = rows[measures(rows)]
    keys, points = reading_keys(rows), []
    ends = sensor_positions(rows) + ray_length * unit_vectors(rows["value"])
    is_sight = (rows["kind"] == BEARING) & ~np.isin(keys, keys[rows["kind"] == RANGE])
    if config.dimensions == 3:
        placing = placing_rows(rows, 3)
        points.append(places(rows, placing, config.range_model).position[:, :2])
        # With no plane to meet, a line of sight has no place, and a range is taken as level.
        rest = ~np.isin(keys, keys[placing[:, 0]])
        rows, ends, is_sight = rows[rest], ends[rest], is_sight[rest]
        rows["height"] = 0
    placing = placing_rows(rows)
    points.append(places(rows, placing, config.range_model).position)
    ends[placing[:, 1]] = points[-1]
    sights = np.stack((sensor_positions(rows), ends), axis=1)[is_sight]
    shapes = {"detections": np.vstack(points)}
    if "range" not in config.measures or len(sights):
        shapes["detected_bearings"] = sights
    return shapes


def footprints(rows: np.ndarray, config: Config, reach: float) -> dict[str, np.ndarray]:
    """The outline on the ground of each sensor's latest known view among the canonical `rows`, out
    to `reach`. A view that does not look down on the ground is a sector."""
    table = rows_by_kind(rows, *VIEW)
    table = table[(table >= 0).all(axis=1)][::-1]
    table = table[np.unique(rows["sensor"][table[:, 0]], return_index=True)[1]]
    table = table[rows["value"][table[:, 3]] > 0]
    if not len(table):
        return {}
    scans, view = rows[table[:, 0]], rows["value"][table]
    height = scans["height"][:, None] + config.plane_height - config.target_height
    axes = axes_of(view)
    rays = axes[:, :1] + (_RIM * np.tan(view[:, None, 3:] / 2)) @ axes[:, 1:]
    level, dip = np.hypot(rays[..., 0], rays[..., 1]), -rays[..., 2]
    meets = (height > 0) & (dip * reach > level * height)
    rim = rays[..., :2] * np.where(meets, height, reach)[..., None]
    rim /= np.maximum(np.where(meets, dip, level), 1e-9)[..., None]
    sector = reach * unit_vectors(
        view[:, :1] + view[:, 3:4] * np.linspace(-0.5, 0.5, len(_RIM) - 2)
    )
    sector = np.pad(sector, ((0, 0), (1, 1), (0, 0)))
    looks_down = (view[:, 3:] < np.pi).all(axis=1) & (meets.any(axis=1) | (axes[:, 0, 2] < -0.7))
    outline = np.where(looks_down[:, None, None], rim, sector)
    return {"footprints": segments(sensor_positions(scans)[:, None] + outline)}


def sent(
    rows: np.ndarray, estimate: Estimates, config: Config, extent: float, crowded: bool
) -> dict[str, np.ndarray]:
    """A bearing is a ray from its sensor. A range is an arc, with a dashed spoke to it. Any other
    reading is a dashed line to its track."""
    rows = rows[measures(rows)]
    sensor, is_range, is_bearing = (
        sensor_positions(rows),
        rows["kind"] == RANGE,
        rows["kind"] == BEARING,
    )
    named = estimate.of(rows["target"])
    track = np.where(named.started[:, None], named.mean, np.nan)
    if named.dimensions == 3:
        rows["height"] -= track[:, 2]
    dx, dy = (track[:, :2] - sensor).T
    radius = np.hypot(dx, dy)
    radius[is_range] = ground_distance(rows[is_range], config.range_model)
    angle = np.where(is_bearing, rows["value"], np.arctan2(dy, dx))
    tip = sensor + radius[:, None] * unit_vectors(angle)
    half = np.minimum(extent / (100 if crowded else 25) / (radius + 1e-9), 0.6)
    sweep = angle[:, None] + half[:, None] * np.linspace(-1, 1, 2 if crowded else 7)
    arcs = sensor[:, None] + radius[:, None, None] * unit_vectors(sweep)
    dashes = np.linspace(sensor, tip, 0 if crowded else 24, axis=1)
    shapes = {"bearings": np.stack((sensor, tip), axis=1)[is_bearing]}
    if "range" in config.measures or is_range.any():
        shapes["ranges"] = segments(arcs[is_range])
        shapes["range_spokes"] = dashes[is_range].reshape(-1, 2, 2)
    others = ~(is_range | is_bearing)
    if {*config.measures} - {"range", "bearing"} or others.any():
        shapes["other_readings"] = dashes[others].reshape(-1, 2, 2)
    return shapes
