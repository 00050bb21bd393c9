"""Estimates in a packet. A whole report stands alone; a brief one is resolved by an earlier one.

A brief report gives each coordinate modulo a window. The sender makes the window wide enough for
any of the track's last few reports to resolve it, as in ROHC's window-based LSB coding.
"""

import dataclasses
import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from uav_tracking.link.packet import MAX_HORIZON, Codes, Grid, Packet, Reports, angle_bits
from uav_tracking.link.shapes import Ellipsoid, codes_of
from uav_tracking.link.units import LOOKAHEAD, Units
from uav_tracking.models.measurements import LARGEST, UNNAMED
from uav_tracking.tracking.tracks import Estimates, TrackTable, rows_of


@dataclasses.dataclass(frozen=True)
class Recent(TrackTable):
    """Each track's last MAX_HORIZON reports, the newest first, and NaN where it has had fewer."""

    step: np.ndarray  # (tracks, reports)
    state: np.ndarray  # (tracks, reports, numbers), as `states` gives them.
    covariance: np.ndarray  # As its last whole report gave it.
    whole: np.ndarray  # The step of that report, or −1.
    missed: np.ndarray  # How many steps of this leader had been missed by its newest report.

    @property
    def variance(self) -> np.ndarray:
        return self.covariance.trace(axis1=1, axis2=2)

    def predicted(self, step: int, count: int) -> np.ndarray:
        """The states of the last `count` reports, at `step`."""
        state, size = self.state[:, :count].copy(), self.covariance.shape[1]
        if state.shape[2] > size:
            state[..., :size] += state[..., size:] * (step - self.step[:, :count, None]) / LOOKAHEAD
        return state


class RecentReports:
    """The recent reports in one leader's packets."""

    def __init__(self, units: Units) -> None:
        self._units, self._step = units, -1
        self.missed = 0
        """The number of steps whose packet never came."""
        numbers, axes = len(units.cell_orders(0)), units.dimensions
        sizes = (1, MAX_HORIZON), (1, MAX_HORIZON, numbers), (1, axes, axes)
        step, state, covariance = (np.full(size, np.nan) for size in sizes)
        track, whole, missed = np.array([[UNNAMED], [-1], [0]])
        self._table = Recent(track, step, state, covariance, whole, missed)
        """Its last row stands for any track that it lacks."""

    def of(self, track: np.ndarray) -> Recent:
        """A copy of the rows of these ids."""
        return self._table[rows_of(track, self._table.track)]

    def read(self, packet: Packet) -> Estimates | None:
        """The packet's reports, less the brief ones that too many losses leave in doubt."""
        step, reports, in_order = packet.step, packet.reports, packet.step > self._step
        if in_order:
            self.missed += max(packet.previous - self._step, 0)
            self._step = step
            if (stale := self._table.step[:, 0] < step - self._units.stale_steps).any():
                self._table = self._table[~stale]
        if not reports:
            return None
        new = self._resolved(reports, step, in_order)
        if in_order:
            others = np.ones(len(self._table.track), bool)
            others[rows_of(reports.track, self._table.track)] = False
            others[-1] = True
            self._table = self._table[others].joined(new).sorted()
        return self._estimates(new, reports.grid) if len(new.track) else None

    def _resolved(self, reports: Reports, step: int, in_order: bool) -> Recent:
        """The rows of the tracks whose reports can be read, with those reports added."""
        horizon, width, exponent = reports.grid
        new, cell, window = self.of(reports.track), self._units.cell(exponent), 2.0**width
        low, whole = reports.cells, list(reports.shapes)
        cells = low + window * np.rint((new.predicted(step, 1)[:, 0] / cell - low) / window)
        state = (cells * cell).clip(-LARGEST, LARGEST)
        found = (new.whole >= 0) & (self.missed - new.missed < horizon * in_order)
        if whole:
            state[whole], new.whole[whole] = low[whole] * cell, step
            new.covariance[whole] = [_covariance(each, cell) for each in reports.shapes.values()]
            found[whole] = np.abs(state[whole]).max(axis=1) + new.variance[whole] < LARGEST
        new.step[:, 1:], new.state[:, 1:] = new.step[:, :-1], new.state[:, :-1]
        new.step[:, 0], new.state[:, 0] = step, state
        new.track[:], new.missed[:] = reports.track, self.missed
        rows = found.nonzero()[0][::-1]  # Should a packet repeat a track, the last report counts.
        return new[rows[np.unique(new.track[rows], return_index=True)[1]]]

    def _estimates(self, new: Recent, grid: Grid) -> Estimates:
        units, state = self._units, new.state[:, 0]
        # The sensors have moved since the covariance was sent, so it is trusted less as it ages.
        trust, size = 1 + (new.step[:, 0] - new.whole) / units.refresh_steps, units.dimensions
        rounding = units.cell(grid.exponent) ** 2 / 12 * np.eye(size)
        travel = state[:, size:] if state.shape[1] > size else np.zeros_like(state)
        return Estimates(
            new.track,
            np.ones(len(state), bool),
            state[:, :size] + units.middle,
            new.covariance * trust[:, None, None] + rounding,
            travel / (LOOKAHEAD * units.period),
        )


def states(estimates: Estimates, units: Units) -> np.ndarray:
    """For each track, in m: its place from the area's middle, then any LOOKAHEAD distances."""
    parts = estimates.mean - units.middle, estimates.velocity * LOOKAHEAD * units.period
    return np.hstack(parts)[:, : len(units.cell_orders(0))]


def quantized(estimates: Estimates, whole: np.ndarray, grid: Grid, units: Units) -> Reports:
    """Those in the mask `whole` are reported with their covariance."""
    cell, rows = units.cell(grid.exponent), whole.nonzero()[0]
    shapes = [_shape(each, cell) for each in estimates.covariance[rows].tolist()]
    cells = np.rint(states(estimates, units) / cell)
    return Reports(grid, estimates.track, cells, dict(zip(rows.tolist(), shapes, strict=True)))


def _shape(covariance: list[list[float]], cell: float) -> Codes:
    if len(covariance) == 3:
        return tuple(codes_of(np.divide(covariance, cell**2).tolist(), 1))
    (xx, xy), (_, yy) = covariance
    major = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)
    stretch = round(math.log2(major / max(xx + yy - major, major / 2**32)))
    size = round(math.log2((xx + yy) / (1 + 2**stretch) / cell**2))
    turns = 1 << angle_bits(stretch)
    angle = round(math.atan2(2 * xy, xx - yy) / (2 * math.pi) * turns) % turns
    return min(max(size, -199), 199), stretch, angle


@functools.lru_cache(1024)
def _covariance(codes: Codes, cell: float) -> ArrayLike:
    """In the plane the variance is 2^size·cell² across the ellipse, and 2^stretch times that along
    it."""
    if len(codes) > 3:
        return np.multiply(Ellipsoid.of(codes, 1).covariance(), cell**2)
    size, stretch, angle = codes
    minor, turn = 2.0**size * cell**2, math.pi * angle / (1 << angle_bits(stretch))
    extra, cos, sin = minor * (2**stretch - 1), math.cos(turn), math.sin(turn)
    across = extra * cos * sin
    return (minor + extra * cos * cos, across), (across, minor + extra * sin * sin)
