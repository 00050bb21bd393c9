"""The targets that nobody has detected yet, which is also the map of what has been searched."""

import numpy as np
from scipy.ndimage import gaussian_filter

from uav_tracking.tracking.association.detections import ScanTable
from uav_tracking.tracking.association.footprints import Footprints
from uav_tracking.tracking.tracks import Searched

CELLS_IN_REACH, MAX_CELLS = 8, 256
"""Cells across the reach of the farthest-seeing sensor, and along a side of the grid."""


class Undetected:
    """For each cell of a grid, the share u of the targets there that are still undetected.

    Times the density of targets, that is the Poisson intensity of a Poisson multi-Bernoulli filter
    (Williams, 2015). A look multiplies u by 1 − p. Births raise it, and motion blurs it.
    """

    def __init__(self) -> None:
        self._cell, self._corner = 0.0, np.zeros(2, np.int64)  # The corner is counted in cells.
        self._share = np.ones((0, 0))  # Along x, then y.
        self._spread = 0.0

    def searched(self) -> Searched | None:
        x, y = (self._cell * self._corner).tolist()
        return Searched((x, y), self._cell, 1 - self._share.T) if self._cell else None

    def at(self, position: np.ndarray) -> np.ndarray:
        if not self._cell:
            return np.ones(len(position))
        # The outermost cells are never looked at, so they can stand for all that lies beyond.
        index, last = position[:, :2] / self._cell - self._corner, np.subtract(self._share.shape, 1)
        return self._share[tuple(index.clip(0, last).astype(np.intp).T)]

    def predict(self, replaced: float, spread: float) -> None:
        """A share of the targets is `replaced`, and all move by the variance `spread`."""
        self._share += replaced * (1 - self._share)
        self._spread += spread
        if 4 * self._spread > self._cell**2 > 0:
            cells = min(self._spread**0.5 / self._cell, MAX_CELLS)
            self._share = gaussian_filter(self._share, cells, mode="constant", cval=1)
            self._spread = 0.0

    def update(self, scans: ScanTable, footprints: Footprints) -> None:
        reach = float(footprints.reach[scans.sensor].max(initial=0))
        if not reach:
            return
        position = scans.position[:, :2]
        self._hold(position.min(axis=0) - reach, position.max(axis=0) + reach, reach)
        side = np.arange(-(half := int(reach / self._cell + 0.5)), half + 1)
        stencil = np.stack(np.broadcast_arrays(side[:, None], side), axis=-1).reshape(-1, 2)
        at = position / self._cell - self._corner
        own = np.floor(at)
        offset = ((own + 0.5 - at)[:, None] + stencil) * self._cell
        depth, seen, _ = footprints.look(scans, np.arange(len(at))[:, None], offset)
        inside = (depth / self._cell + 0.5).clip(0, 1) * scans.exposure[:, None]
        stride = self._share.shape[1], 1
        index = ((own @ stride).astype(np.intp)[:, None] + stencil @ stride).ravel()
        missed, share = np.bincount(index, np.log1p(-seen * inside).ravel()), self._share.ravel()
        share[index] *= np.exp(missed[index])

    def _hold(self, low: np.ndarray, high: np.ndarray, reach: float) -> None:
        """Grow the grid around this box. Cells double to stay few, in the grid and in a reach."""
        if not self._cell:
            self._cell = reach / CELLS_IN_REACH
            self._corner = np.floor(low / self._cell).astype(np.int64)
        while True:
            end = self._corner + self._share.shape
            before = np.maximum(self._corner - np.floor(low / self._cell) + 2, 0)
            after = np.maximum(np.ceil(high / self._cell) + 2 - end, 0)
            fits = (before + after + self._share.shape).max() <= MAX_CELLS
            if fits and reach < 2 * CELLS_IN_REACH * self._cell:
                break
            self._pad(self._corner % 2, end % 2)
            x, y = self._share.shape
            self._share = self._share.reshape(x // 2, 2, y // 2, 2).mean(axis=(1, 3))
            self._cell, self._corner = 2 * self._cell, self._corner // 2
        if before.any() or after.any():
            self._pad(before.astype(np.int64), after.astype(np.int64))

    def _pad(self, before: np.ndarray, after: np.ndarray) -> None:
        self._share = np.pad(self._share, np.column_stack((before, after)), constant_values=1)
        self._corner = self._corner - before
