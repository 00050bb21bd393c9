"""Where the sensors have been and what they have searched, in few enough shapes for RViz."""

import collections
import math
from collections.abc import Mapping, Sequence

import numpy as np

from uav_tracking.models.measurements import LARGEST
from uav_tracking.simulation.source import Bounds, RunInfo
from uav_tracking.tracking.tracks import Searched

MAX_SEGMENTS = 1000
"""The most that are kept of all the sensors' paths together. The oldest go first."""
_SHADES = {"searched": 0.5, "well_searched": 0.9}
"""The least probability that each layer of shading covers."""


class SensorPaths:
    """Each path as straight segments. One ends where its sensor leaves its line, or turns back
    (Reumann and Witkam's simplification)."""

    def __init__(self) -> None:
        self._done = collections.deque[tuple[complex, complex]](maxlen=MAX_SEGMENTS)
        self._open: dict[int, tuple[complex, complex, complex]] = {}  # Start, heading and end.

    @staticmethod
    def shown_in(run_info: RunInfo) -> bool:
        """Paths are left out of a simulation of named targets, whose lanes already show them."""
        return run_info.config.associates or not run_info.config.simulated

    def add(self, places: Mapping[int, Sequence[float]], tolerance: float) -> None:
        """`places` is x and y by sensor. Segments stay within about `tolerance` of the path."""
        for sensor, (x, y, *_) in places.items():
            if not abs(at := complex(x, y)) < LARGEST:
                continue
            start, heading, end = self._open.get(sensor, (at, 0j, at))
            off, gain = ((at - start) / (heading or 1)).imag, ((at - end) / (heading or 1)).real
            if heading and (abs(off) > tolerance or gain < -tolerance):
                self._done.append((start, end))
                start, heading = end, 0j
            if not heading and abs(at - start) > tolerance:
                heading, gain = (at - start) / abs(at - start), 1
            self._open[sensor] = start, heading, at if heading and gain > 0 else end

    def copy(self) -> "SensorPaths":
        paths = SensorPaths()
        paths._done, paths._open = self._done.copy(), self._open.copy()
        return paths

    def interrupt(self) -> None:
        """Nobody has followed the sensors for a while, so their next places begin new paths."""
        self._done.extend(self._growing())
        self._open.clear()

    def segments(self) -> np.ndarray:
        """(n, 2, 2). A sensor that stands still has none."""
        return np.array([*self._done, *self._growing()], complex).view(float).reshape(-1, 2, 2)

    def _growing(self) -> list[tuple[complex, complex]]:
        return [(start, end) for start, heading, end in self._open.values() if heading]


def grid_bounds(searched: Searched) -> Bounds:
    (left, bottom), (rows, columns) = searched.corner, searched.probability.shape
    return left, bottom, left + columns * searched.cell, bottom + rows * searched.cell


def shading(searched: Searched, bounds: Sequence[float], rows: int) -> dict[str, np.ndarray]:
    """For each layer of shading, its rectangles (n, 2, 2) within `bounds`, by their least and
    greatest corners. The longer side of `bounds` is cut into so many `rows`."""
    low, high = np.reshape(bounds, (2, 2))
    cell = (high - low).max() / rows
    x, y = (
        np.linspace(a, b, math.ceil((b - a) / cell) + 1) for a, b in zip(low, high, strict=True)
    )
    probability = searched.at((x[1:] + x[:-1]) / 2, (y[1:, None] + y[:-1, None]) / 2)
    shapes = {}
    for name, level in _SHADES.items():
        row, column = np.diff(probability >= level, prepend=False, append=False).nonzero()
        corners = x[column[::2]], y[row[::2]], x[column[1::2]], y[row[::2] + 1]
        shapes[name] = np.column_stack(corners).reshape(-1, 2, 2)
    return shapes


def outlines(rectangles: np.ndarray) -> np.ndarray:
    """The four corners (n, 4, 2) of each rectangle, counter-clockwise."""
    return rectangles[:, [(0, 0), (1, 0), (1, 1), (0, 1)], (0, 1)]
