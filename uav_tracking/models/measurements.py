"""Scalar measurements, held as rows of one structured array."""

from collections.abc import Iterable

import numpy as np

RANGE, BEARING, ELEVATION, RANGE_RATE, EAST, NORTH = 0, 1, 3, 4, 5, 6
"""Codes of `kind`; models/kinds.py says what each measures."""
SCAN, PITCH, ROLL, WIDTH, HEIGHT = 2, 16, 17, 18, 19
"""Notes on a scan, which measure nothing. SCAN says that one was made, even one that saw nothing,
and its value is the sensor's yaw. The others give a known field of view: see models/views.py."""
CLASS, SCORE = 20, 21
"""Notes on a detection: the index of its class in `RunInfo.classes`, and its score from 0 to 1."""
NOTES = SCAN, PITCH, ROLL, WIDTH, HEIGHT, CLASS, SCORE
MAX_KINDS = 256
UNNAMED = 2**32 - 1
"""The `target` of a detection that names none."""

MEASUREMENT = np.dtype(
    [
        ("sensor", "<u2"),
        ("kind", "<u2"),
        ("reading", "<u4"),  # Within a scan, the rows of one detection share this.
        ("target", "<u4"),
        ("time_offset", "<f4"),  # When it was taken, in s after its step's time.
        ("sensor_x", "<f8"),
        ("sensor_y", "<f8"),
        ("value", "<f8"),  # A bearing is counter-clockwise from +x.
        ("std", "<f8"),
        ("height", "<f8"),  # Of the sensor over `plane_height`. Ranges are slant ranges.
    ]
)
LARGEST = 1e15  # Squares and products of anything smaller stay finite.


def join(parts: Iterable[np.ndarray], dtype: np.dtype = MEASUREMENT) -> np.ndarray:
    """Concatenate. NumPy's own spends longer comparing structured types than copying rows."""
    return np.frombuffer(b"".join([part.tobytes() for part in parts]), dtype)


def measures(rows: np.ndarray) -> np.ndarray:
    """Which rows are measurements, and not NOTES."""
    return (rows["kind"] != SCAN) & (rows["kind"] < PITCH)


def reading_keys(rows: np.ndarray) -> np.ndarray:
    """A number for each row that is equal for the rows of one detection."""
    return rows["sensor"].astype(np.int64) << 32 | rows["reading"]


def opens_detection(rows: np.ndarray) -> np.ndarray:
    """Which of the canonical `rows` are the first of their detection."""
    return np.diff(reading_keys(rows), prepend=-1) != 0


def worst_of_detection(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each of the canonical `rows`, the greatest of `values` among its detection's rows."""
    opens = opens_detection(rows)
    return np.maximum.reduceat(values, opens.nonzero()[0])[opens.cumsum() - 1]


def canonical(rows: np.ndarray) -> np.ndarray:
    """The rows without repeats, in an order that does not depend on how they arrived."""
    keys = reading_keys(rows) * MAX_KINDS + rows["kind"]
    if (keys[1:] > keys[:-1]).all():
        return rows
    return rows.take(np.unique(keys, return_index=True)[1])


def sensor_positions(rows: np.ndarray, dimensions: int = 2) -> np.ndarray:
    return np.column_stack([rows[name] for name in ("sensor_x", "sensor_y", "height")[:dimensions]])
