"""Estimates in a packet. A whole report stands alone; a brief one is resolved by an earlier one.

A brief report gives each coordinate modulo a window. The sender makes the window wide enough for
any of the track's last few reports to resolve it, as in ROHC's window-based LSB coding.
"""

import dataclasses
import functools
import math

import numpy as np

from uav_tracking.link.packet import MAX_HORIZON, Grid, Packet, Reports, Shape, angle_bits
from uav_tracking.link.units import LOOKAHEAD, Units
from uav_tracking.models.measurements import LARGEST, UNNAMED
from uav_tracking.tracking.tracks import Estimates, TrackTable, rows_of


@dataclasses.dataclass(frozen=True)
class Recent(TrackTable):
    """Each track's last MAX_HORIZON reports, the newest first, and NaN where it has had fewer."""

    step: np.ndarray  # (tracks, reports)
    state: np.ndarray  # (tracks, reports, 2 or 4), as `states` gives them.
    covariance: np.ndarray  # (tracks, 3): xx, xy and yy, as its last whole report gave them.
    whole: np.ndarray  # The step of that report, or −1.
    missed: np.ndarray  # How many steps of this leader had been missed by its newest report.

    @property
    def variance(self) -> np.ndarray:
        return self.covariance[:, 0] + self.covariance[:, 2]

    def predicted(self, step: int, count: int) -> np.ndarray:
        """The states of the last `count` reports, at `step`."""
        state = self.state[:, :count].copy()
        if state.shape[2] > 2:
            state[..., :2] += state[..., 2:] * (step - self.step[:, :count, None]) / LOOKAHEAD
        return state


class References:
    """The recent reports in one leader's packets."""

    def __init__(self, units: Units) -> None:
        self._units, self._step = units, -1
        self.missed = 0
        """The number of steps whose packet never came."""
        sizes = (1, MAX_HORIZON), (1, MAX_HORIZON, len(units.cell_orders(0))), (1, 3)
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
            self.missed += max(step - self._step - 1 - packet.quiet, 0)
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
            table = self._table[others].joined(new)
            self._table = table[table.track.argsort(kind="stable")]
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
        entries = new.covariance * (
            1 + (new.step[:, :1] - new.whole[:, None]) / units.refresh_steps
        )
        entries[:, ::2] += units.cell(grid.exponent) ** 2 / 12
        travel = state[:, 2:] if state.shape[1] > 2 else np.zeros_like(state)
        return Estimates(
            new.track,
            np.ones(len(state), bool),
            state[:, :2] + units.centre[:2],
            entries.take([0, 1, 1, 2], axis=1).reshape(-1, 2, 2),
            travel / (LOOKAHEAD * units.period),
        )


def states(estimates: Estimates, units: Units) -> np.ndarray:
    """(tracks, 2 or 4), in m: x and y from the area's centre, then any LOOKAHEAD distances."""
    parts = estimates.mean - units.centre[:2], estimates.velocity * LOOKAHEAD * units.period
    return np.hstack(parts)[:, : len(units.cell_orders(0))]


def quantized(estimates: Estimates, whole: np.ndarray, grid: Grid, units: Units) -> Reports:
    """Those in the mask `whole` are reported with their covariance."""
    cell, rows = units.cell(grid.exponent), whole.nonzero()[0]
    shapes = [_shape(each, cell) for each in estimates.covariance[rows].tolist()]
    cells = np.rint(states(estimates, units) / cell)
    return Reports(grid, estimates.track, cells, dict(zip(rows.tolist(), shapes, strict=True)))


def _shape(covariance: list[list[float]], cell: float) -> Shape:
    (xx, xy), (_, yy) = covariance
    major = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)
    stretch = round(math.log2(major / max(xx + yy - major, major / 2**32)))
    size = round(math.log2((xx + yy) / (1 + 2**stretch) / cell**2))
    turns = 1 << angle_bits(stretch)
    angle = round(math.atan2(2 * xy, xx - yy) / (2 * math.pi) * turns) % turns
    return min(max(size, -199), 199), stretch, angle


@functools.lru_cache(1024)
def _covariance(shape: Shape, cell: float) -> tuple[float, float, float]:
    """The variance is 2^size·cell² across the ellipse, and 2^stretch times that along it."""
    size, stretch, angle = shape
    minor, turn = 2.0**size * cell**2, math.pi * angle / (1 << angle_bits(stretch))
    extra, cos, sin = minor * (2**stretch - 1), math.cos(turn), math.sin(turn)
    return minor + extra * cos * cos, extra * cos * sin, minor + extra * sin * sin
