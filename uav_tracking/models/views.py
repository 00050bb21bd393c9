"""A sensor's field of view, where that is known: a pyramid about its axis."""

import numpy as np

from uav_tracking.models.measurements import HEIGHT, PITCH, ROLL, SCAN, WIDTH
from uav_tracking.models.places import angles_of

VIEW = SCAN, PITCH, ROLL, WIDTH, HEIGHT
"""The notes that give a view, in the order of its five numbers. The axis has a yaw, and a pitch up
from the horizontal. The roll lifts the left side. The openings are whole angles, and one of π or
more in height sets no limit. A width of 0 stands for a view that is not known."""


def view_of(axes: np.ndarray, width: np.ndarray | float, height: np.ndarray | float) -> np.ndarray:
    """(…, 5), for sensors with the `axes` (…, 3, 3): ahead, left and up, each a row."""
    ahead, left = axes[..., 0, :], axes[..., 1, :]
    yaw, pitch = angles_of(*np.moveaxis(ahead, -1, 0))
    level = axes_of(np.stack((yaw, pitch, 0 * yaw), axis=-1))
    roll = np.arctan2(*((left * level[..., each, :]).sum(axis=-1) for each in (2, 1)))
    return np.stack(np.broadcast_arrays(yaw, pitch, roll, width, height), axis=-1)


def axes_of(view: np.ndarray) -> np.ndarray:
    """The inverse of `view_of`."""
    (cy, cp, cr), (sy, sp, sr) = (np.moveaxis(f(view[..., :3]), -1, 0) for f in (np.cos, np.sin))
    left, up = np.array((-sy, cy, 0 * cy)), np.array((-sp * cy, -sp * sy, cp))
    axes = np.array(((cp * cy, cp * sy, sp), cr * left + sr * up, cr * up - sr * left))
    return np.moveaxis(axes, (0, 1), (-2, -1))


def view_rows(scans: np.ndarray, view: np.ndarray) -> np.ndarray:
    """(scans, 5): each of the SCAN rows `scans` with the notes of its `view`."""
    rows = scans[:, None].repeat(len(VIEW), axis=1)
    rows["kind"], rows["value"] = VIEW, view
    return rows


def margin(view: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The angle by which each `offset` (…, 3) from a sensor is inside its `view` (…, 5)."""
    ahead, left, up = np.moveaxis((axes_of(view) @ offset[..., None])[..., 0], -1, 0)
    sideways = view[..., 3] / 2 - np.abs(np.arctan2(left, ahead))
    upwards = view[..., 4] / 2 - np.abs(np.arctan2(up, ahead))
    return np.where(view[..., 4] < np.pi, np.minimum(sideways, upwards), sideways)
