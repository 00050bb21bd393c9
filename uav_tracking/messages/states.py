"""A track's state and class as the fields of a cloud. Readers raise ValueError."""

import functools
from collections.abc import Mapping

import numpy as np

from uav_tracking.tracking.tracks import Classes, Estimates

CLASS_ID = "class_id"
"""Not `class`, a keyword, which `sensor_msgs_py` cannot make an attribute of."""
NO_CLASS_ID, MAX_CLASSES = 2**32 - 1, 2**16
_ENTRIES = {2: ([0, 0, 1], [0, 1, 1]), 3: ([0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2])}
"""By dimensions: the rows and columns of a covariance's distinct entries."""


@functools.cache
def state_names(dimensions: int, position: str) -> tuple[str, ...]:
    """Of the position, with that prefix, and of the velocity and the position's covariance."""
    vectors = (prefix + axis for prefix in (position, "velocity_") for axis in "xyz"[:dimensions])
    entries = zip(*_ENTRIES[dimensions], strict=True)
    return (*vectors, *(f"covariance_{'xyz'[i]}{'xyz'[j]}" for i, j in entries))


def state_columns(estimates: Estimates, position: str) -> dict[str, np.ndarray]:
    i, j = _ENTRIES[estimates.dimensions]
    columns = (*estimates.mean.T, *estimates.velocity.T, *estimates.covariance[:, i, j].T)
    return dict(zip(state_names(estimates.dimensions, position), columns, strict=True))


def read_state(track: np.ndarray, started: np.ndarray, table: np.ndarray, size: int) -> Estimates:
    """`table` has the columns of `state_names` for `size` dimensions."""
    (i, j), covariance = _ENTRIES[size], np.empty((len(table), size, size))
    covariance[:, i, j] = covariance[:, j, i] = table[:, 2 * size :]
    xx, xy, yy = table.T[2 * size :][:3]
    good = (np.abs(table) < 1e100).all() and ((xx > 0) & (xx * yy > xy * xy)).all()
    if not good or (size > 2 and (np.linalg.eigvalsh(covariance) <= 0).any()):
        raise ValueError("a track is not finite, or its covariance is not positive")
    return Estimates(track, started, table[:, :size], covariance, table[:, size : 2 * size])


def class_column(track: np.ndarray, classes: Classes) -> list[int]:
    return [classes.get(each, NO_CLASS_ID) for each in track.tolist()]


def classes_key(classes: Classes) -> dict[str, str]:
    """The constant of a cloud, if there are classes: `track:class` of each, with commas between."""
    text = ",".join(f"{track}:{index}" for track, index in classes.items())
    return {"classes": text} if classes else {}


def read_classes(constants: Mapping[str, str]) -> Classes:
    pairs = (item.split(":") for item in constants.get("classes", "").split(",") if item)
    classes = {int(track): int(index) for track, index in pairs}
    if not all(0 <= i < NO_CLASS_ID and 0 <= index < MAX_CLASSES for i, index in classes.items()):
        raise ValueError("a class is out of range")
    return classes
