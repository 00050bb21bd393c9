"""Estimates in a packet. A whole report stands alone; a brief one is resolved by an earlier one.

A brief report gives each coordinate modulo a window. The sender makes the window wide enough for
any of the track's last few reports to resolve it, as in ROHC's window-based LSB coding.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_tracking.link.packet import MAX_HORIZON, Grid, Packet, Report, angle_bits
from uav_tracking.link.units import LOOKAHEAD, Units
from uav_tracking.models.measurements import LARGEST
from uav_tracking.tracking.tracks import Estimates


class Reference(NamedTuple):
    step: int
    state: list[float]  # In m: x and y from the area's centre, then any LOOKAHEAD distances.
    covariance: tuple[float, float, float]  # xx, xy and yy, as its last whole report gave them.
    whole: int  # The step of that report.
    missed: int  # How many steps of this leader had been missed by then.


def predicted(references: list[Reference], step: int) -> np.ndarray:
    """Their states at `step`."""
    state = np.array([each.state for each in references])
    if state.shape[1] > 2:
        ages = step - np.array([each.step for each in references])
        state[:, :2] += state[:, 2:] * ages[:, None] / LOOKAHEAD
    return state


class References:
    """The recent reports in one leader's packets."""

    def __init__(self, units: Units) -> None:
        self._units, self._step = units, -1
        self.missed = 0
        """The number of steps whose packet never came."""
        self.of: dict[int, list[Reference]] = {}
        """By track, the newest first."""

    def read(self, packet: Packet) -> Estimates | None:
        """The packet's reports, less the brief ones that too many losses leave in doubt."""
        step, grid, in_order = packet.step, packet.grid, packet.step > self._step
        if in_order:
            self.missed += max(step - self._step - 1 - packet.quiet, 0)
            self._step, oldest = step, step - self._units.stale_steps
            self.of = {track: own for track, own in self.of.items() if own[0].step >= oldest}
        if not grid:
            return None
        cell, missed, found = self._units.cell(grid.exponent), self.missed, {}
        earlier = {each.track: self.of.pop(each.track, []) for each in packet.reports if in_order}
        briefs, bases = [], []
        for report in packet.reports:
            if report.shape:
                state = [count * cell for count in report.cells]
                covariance = _covariance(report.shape, cell)
                if max(map(abs, state)) + covariance[0] + covariance[2] < LARGEST:
                    found[report.track] = Reference(step, state, covariance, step, missed)
            elif (own := earlier.get(report.track)) and missed - own[0].missed < grid.horizon:
                briefs.append(report)
                bases.append(own[0])
        if briefs:
            low, window = np.array([report.cells for report in briefs]), 2.0**grid.width
            cells = low + window * np.rint((predicted(bases, step) / cell - low) / window)
            resolved = np.clip(cells * cell, -LARGEST, LARGEST).tolist()
            for report, state, base in zip(briefs, resolved, bases, strict=True):
                found[report.track] = Reference(step, state, base.covariance, base.whole, missed)
        if in_order:
            self.of |= {i: [new, *earlier[i][: MAX_HORIZON - 1]] for i, new in found.items()}
        return self._estimates(dict(sorted(found.items())), cell) if found else None

    def _estimates(self, found: dict[int, Reference], cell: float) -> Estimates:
        state = np.array([each.state for each in found.values()])
        entries = np.array([each.covariance for each in found.values()])
        # The sensors have moved since the covariance was sent, so it is trusted less as it ages.
        ages = np.array([each.step - each.whole for each in found.values()])
        entries *= 1 + ages[:, None] / self._units.refresh_steps
        travel = state[:, 2:] if state.shape[1] > 2 else np.zeros_like(state)
        return Estimates(
            np.array(list(found)),
            np.ones(len(found), bool),
            state[:, :2] + self._units.centre[:2],
            entries[:, [0, 1, 1, 2]].reshape(-1, 2, 2) + cell**2 / 12 * np.eye(2),
            travel / (LOOKAHEAD * self._units.period),
        )


def states(estimates: Estimates, units: Units) -> np.ndarray:
    """(tracks, 2 or 4), as in a Reference."""
    parts = estimates.mean - units.centre[:2], estimates.velocity * LOOKAHEAD * units.period
    return np.hstack(parts)[:, : len(units.cell_orders(0))]


def quantized(
    track: int, state: list[float], covariance: np.ndarray | None, grid: Grid, units: Units
) -> Report:
    """With a `covariance` the report is whole."""
    cell = units.cell(grid.exponent)
    cells = [round(part / cell) for part in state]
    if covariance is None:
        return Report(track, tuple(count % (1 << grid.width) for count in cells))
    (xx, xy), (_, yy) = covariance.tolist()
    major = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)
    stretch = round(math.log2(major / max(xx + yy - major, major / 2**32)))
    size = round(math.log2((xx + yy) / (1 + 2**stretch) / cell**2))
    turns = 1 << angle_bits(stretch)
    angle = round(math.atan2(2 * xy, xx - yy) / (2 * math.pi) * turns) % turns
    return Report(track, tuple(cells), (min(max(size, -199), 199), stretch, angle))


def _covariance(shape: tuple[int, int, int], cell: float) -> tuple[float, float, float]:
    """The variance is 2^size·cell² across the ellipse, and 2^stretch times that along it."""
    size, stretch, angle = shape
    minor, turn = 2.0**size * cell**2, math.pi * angle / (1 << angle_bits(stretch))
    extra, cos, sin = minor * (2**stretch - 1), math.cos(turn), math.sin(turn)
    return minor + extra * cos * cos, extra * cos * sin, minor + extra * sin * sin
