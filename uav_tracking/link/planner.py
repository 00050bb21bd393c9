"""Which tracks a packet reports, and how finely: bits go where the control unit is most wrong."""

import dataclasses
import math
from statistics import median
from typing import NamedTuple

import numpy as np

from uav_tracking.link.packet import MAX_HORIZON, MAX_WIDTH, Grid, Packet, encode
from uav_tracking.link.reports import RecentReports, quantized, states
from uav_tracking.link.units import Units
from uav_tracking.models.gaussians import inverse
from uav_tracking.tracking.tracks import Estimates, rows_of

LEAST_LOSS = 3e-5
"""What a link that is said to lose nothing is taken to lose, so that spare bits buy safety."""
LEAST_RISK = 1e-12
"""A run of losses that is less likely than this is not planned for."""
COUNTS_TRIED = 48
"""How many numbers of tracks a plan is tried with."""
SKIP_BITS = 6
"""The least that it costs to name a track out of turn."""
URGENT_ERROR = 100.0
"""The squared error, in strides², at which a track that the control unit may lack is counted."""


class Offer(NamedTuple):
    """The tracks that a packet might report. Each array has a row for each of them."""

    estimates: Estimates
    error: np.ndarray  # The control unit's squared error, if it has lost nothing.
    own: np.ndarray  # Whether this leader answers for the track.
    due: np.ndarray  # Whether it is the track's turn to be sent whole.


class Planner:
    """Plans the reports of one packet, on a link that loses a share p of them.

    Reporting a track with a cell of size c gains its squared error less c²/6. A brief report with
    horizon H risks p^H times the error that builds up until the next whole one. Another leader's
    track counts only p times as much, as that leader's packet must be lost for it to matter.
    """

    def __init__(
        self, packet: Packet, offer: Offer, references: RecentReports, units: Units, loss: float
    ) -> None:
        self._packet, self._units, self._loss = packet, units, max(loss, LEAST_LOSS)
        estimates, urgent = offer.estimates, URGENT_ERROR * units.stride**2
        state = states(estimates, units)
        reach, usable = self._distances(estimates.track, state, estimates.variance, references)
        # If the last report was lost, the control unit is as wrong as the one before it.
        doubt = self._loss * np.fmin(reach[:, 1] ** 2, urgent)
        error = np.where(np.isinf(offer.error), urgent, offer.error)
        error = error + doubt * offer.own + urgent * offer.due
        weight = np.where(offer.own, 1.0, self._loss)
        order = (-weight * error).argsort(kind="stable")
        reach = np.fmax.accumulate(reach, axis=1)
        # One track that has jumped must not widen the window of all the others.
        usual = max(median(reach[usable, 0].tolist()) if usable.any() else 0, units.stride)
        brief = (usable & ~offer.due)[:, None] & (reach < 16 * usual)
        self._reach = np.vstack(
            (np.full(len(order), np.nan), np.where(brief, reach, np.nan)[order].T)
        )
        """(horizons, tracks), NaN where a report must be whole. At horizon 0 all are."""
        # An id costs nothing more if the one before it is reported too.
        track, own = estimates.track, offer.own
        before = rows_of(track - 1, track)
        follows = (before >= 0) & (own[before] | ~own) | (track == units.first_track(packet.leader))
        self._skips, self._estimates = (SKIP_BITS * ~follows)[order], estimates[order]
        self._state, self._error, self._weight = state[order], error[order], weight[order]
        precision = inverse(estimates.covariance).trace(axis1=1, axis2=2)
        thinnest = max(median((1 / precision).tolist()), 1e-24)
        self._finest = math.floor(2 * math.log2(thinnest / units.stride**2))

    def whole(self, count: int) -> Packet:
        """The packet with the `count` most wanted tracks, whole, whatever room they take."""
        return self._filled(Grid(1, 0, self._finest + 4), count, np.ones(len(self._state), bool))

    def within(self, room: int) -> Packet | None:
        """The packet with the reports that gain most, in at most `room` bits."""
        header = len(encode(self._packet, self._units))
        most = min(len(self._state), max((room - header) // 3, 1))
        counts = np.linspace(1, most, min(most, COUNTS_TRIED)).round().astype(int)
        own = min(max(np.count_nonzero(self._weight == 1), 1), most)
        counts = np.array(sorted({*counts.tolist(), own}))
        exponents = np.arange(self._finest, max(self._finest + 10, 3))
        width, bits, gain = self._plans(exponents, counts)
        allowed = float(room - header)
        while (fits := (bits <= allowed) & (width <= MAX_WIDTH)).any():
            h, c, n = best = np.unravel_index(np.where(fits, gain, -np.inf).argmax(), gain.shape)
            grid = Grid(max(int(h), 1), int(width[best]), int(exponents[c]))
            packet = self._filled(grid, counts[n], np.isnan(self._reach[h]))
            if (taken := len(encode(packet, self._units))) <= room:
                return packet
            allowed = min(bits[best] - 1, bits[best] * (room - header) / (taken - header))
        return None

    def _plans(self, exponents: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
        """By horizon, cell and number of tracks: the width, about how many bits, and the gain."""
        units, last = self._units, counts - 1
        cell = np.array([[units.cell(each)] for each in exponents.tolist()])
        brief, horizon = ~np.isnan(self._reach), np.arange(len(self._reach))[:, None, None]

        def total(each: np.ndarray) -> np.ndarray:
            return each.cumsum(axis=-1)[..., None, last]

        widest = np.fmax.accumulate(np.fmax(self._reach, 0), axis=1)[:, None, last]
        width = np.ceil(np.log2(2 * widest / cell + 1.001)) * (widest > 0)
        orders = np.array([units.cell_orders(each) for each in exponents.tolist()])[:, None]
        cells = 2 * np.abs(self._state[:COUNTS_TRIED]) / cell[..., None]
        whole = 11 + _length(cells, orders).sum(axis=2)  # The tag and the covariance take about 11.
        known = np.minimum(counts, COUNTS_TRIED)
        mean = whole.cumsum(axis=1)[:, known - 1] / known
        bits = total(brief) * (1 + width * self._state.shape[1]) + total(~brief) * mean
        window = np.abs(2 * exponents[:, None] + 8 * width - 13.5)
        bits += horizon + _length(width, 2) + _length(window, 1) + total(self._skips)
        risk = self._loss**horizon * (units.refresh_steps * units.stride) ** 2 / 4
        gain = total(self._weight * self._error) - total(self._weight) * cell**2 / 6
        return width, bits, gain - total(self._weight * brief) * risk

    def _distances(
        self, track: np.ndarray, state: np.ndarray, variance: np.ndarray, references: RecentReports
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far each track is from each of its last reports, and whether it may be brief."""
        step, units = self._packet.step, self._units
        horizons = min(math.ceil(math.log(LEAST_RISK, min(self._loss, 0.5))), MAX_HORIZON)
        known = references.of(track)
        reach = np.abs(known.predicted(step, horizons) - state[:, None]).T.copy().max(axis=0).T
        ratio, age = variance / known.variance, step - known.whole
        return reach, (age <= 2 * units.refresh_steps) & (ratio > 1 / 16) & (ratio < 16)

    def _filled(self, grid: Grid, count: int, whole: np.ndarray) -> Packet:
        track = self._estimates.track[:count]
        rows = np.lexsort((track, track < self._units.first_track(self._packet.leader)))
        reports = quantized(self._estimates[rows], whole[rows], grid, self._units)
        return dataclasses.replace(self._packet, reports=reports)


def _length(value: np.ndarray, order: np.ndarray | int) -> np.ndarray:
    """How many bits `bits.number` takes."""
    return 2 * np.floor(np.log2(value / 2.0**order + 1)) + order + 1
