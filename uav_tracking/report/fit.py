"""Fit the paths of some objects to their detections, under one way of moving."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from uav_tracking.logs.fit.updates import Outliers, agility_factor, agility_under, freedom_of
from uav_tracking.models.measurements import BEARING, ELEVATION, RANGE_RATE, sensor_positions
from uav_tracking.report.flight import FlightRecord
from uav_tracking.tracking.smoother import PathPrior, Smoother, about, curving_prior, motion_prior

OUTLIERS = Outliers(threshold=5.0, most=1e3)
MAX_KNOTS = 4
"""The most knots that a path has in a step. A detection belongs to the nearest."""


class ObjectFit:
    """The paths of some objects, each with its own agility and its own excess of noise.

    Arrays are replaced and never changed in place, so that a shallow copy is a snapshot.
    """

    def __init__(
        self, flight: FlightRecord, groups: Sequence[np.ndarray], guess: np.ndarray, memory: float
    ) -> None:
        """An object for each group of detections, starting from the `guess` at each detection."""
        self._config = config = flight.run_info.config
        count, members = len(groups), np.concatenate(groups)
        starts, ends = (flight.rows["reading"].searchsorted(members + each) for each in (0, 1))
        sizes = ends - starts
        self.rows = flight.rows.take((ends - sizes.cumsum()).repeat(sizes) + np.arange(sizes.sum()))
        self._of_row = np.arange(count).repeat([len(each) for each in groups]).repeat(sizes)
        late = np.rint(self.rows["time_offset"] / config.step_period * MAX_KNOTS) / MAX_KNOTS
        self.rows["time_offset"] -= late * config.step_period
        self._read_at = self._of_row + 1j * (flight.detections.step[members].repeat(sizes) + late)
        self._place_knots(np.unique(self._read_at))
        position = np.zeros((len(self._knots), config.dimensions))
        position[self._knot] = guess.repeat(sizes, axis=0)
        self.state, self.memory = np.hstack((position, 0 * position)), memory

        innovation, gradient = self._linearized()
        slope = np.linalg.norm(gradient[:, : config.dimensions], axis=1)
        placing = (self.rows["kind"] != RANGE_RATE) & (slope > 0)
        metres = np.log(self.rows["std"] / np.where(placing, slope, 1)) * placing
        self.noise = np.exp(self._sum(metres) / self._sum(placing).clip(1))
        """Each object's usual noise, in m."""
        self._metres = np.maximum(np.exp(metres) * placing, self.noise[self._of_row])
        self._drift = (config.gnss_std * slope) ** 2
        moves = np.diff(position, axis=0, prepend=0) / self._gap.clip(config.step_period)[:, None]
        usual = np.bincount(self._of_knot, (moves**2).mean(axis=1)) / np.bincount(self._of_knot)
        self._slowest = (1e-4 * self.noise / config.step_period) ** 2
        self.agility = np.maximum(usual, 1e6 * self._slowest)
        """The variance of each object's velocity on each axis, or the density of its jerk."""
        self.variance = self.rows["std"] ** 2
        self.trust = OUTLIERS.trust(innovation**2 / (9 * self.variance))
        """Near 1 for a good reading, and near 0 for an outlier."""
        self.covariance = np.zeros(0)
        self.evidence = np.zeros(count)
        """The log likelihood of each object's readings, over all its paths."""

    def outliers(self, index: int) -> np.ndarray:
        """The detections of an object that have a reading far from its path."""
        own = self._rows_of(index)
        return self.rows["reading"][own][self.trust[own] < 0.5]

    def at(self, index: int, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of an object's position and velocity at steps with a knot."""
        knots = self._knots.searchsorted(index + 1j * steps)
        read = slice(2 * self._config.dimensions)
        return self.state[knots, read], self.covariance[knots, read, read]

    def offsets(self, index: int, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each reading of an object: its offset from `place`, and how well that is seen in m."""
        own = self._rows_of(index)
        raised = np.sqrt(self.variance[own]) / self.rows["std"][own]
        return self.state[self._knot[own], : len(place)] - place, self._metres[own] * raised

    def filled(self, spans: Mapping[int, np.ndarray]) -> "ObjectFit":
        """With more knots: at these steps of these objects."""
        rival = copy.copy(self)
        more = np.concatenate([index + 1j * steps for index, steps in spans.items()])
        rival._place_knots(np.union1d(self._knots, more))
        last = self._of_knot.searchsorted(rival._of_knot, "right") - 1
        rival.state = self.state[np.minimum(self._knots.searchsorted(rival._knots), last)]
        return rival.settled(2)

    def with_memory(self, memory: float) -> "ObjectFit":
        rival, step = copy.copy(self), self._config.step_period
        rival.memory, rival.agility = memory, agility_under(self.agility, self.memory, memory, step)
        return rival

    def curving(self) -> "ObjectFit":
        """With an acceleration in each state, and a jerk that smooths over about as long a time."""
        rival, acceleration = copy.copy(self), 2 * self.agility / self.memory
        squared_time = self.noise * np.sqrt(self._config.step_period / acceleration)
        rival.state = np.pad(self.state, ((0, 0), (0, self._config.dimensions)))
        rival.agility = acceleration / squared_time / 3
        rival._slowest = 1e-4 * rival.agility
        return rival

    def standing(self) -> "ObjectFit":
        """The same readings, with one knot for each object, which cannot move."""
        rival, size = copy.copy(self), self.state.shape[1] // 2
        read_at = self.state[self._knot, :size].T
        sums = np.array([self._sum(each * self.trust) for each in read_at])
        position = sums / self._sum(self.trust)
        rival.state = np.vstack((position, 0 * position)).T
        rival._read_at, rival.agility = self._of_row + 0j, self._slowest
        rival._place_knots(np.unique(rival._read_at))
        return rival

    def settled(self, rounds: int, judge: bool = False) -> "ObjectFit":
        """A copy after so many Gauss-Newton steps, with each object's agility fitted after each.

        With `judge`, outliers are weighed anew, and the noise is raised to Σ residual² / Σ freedom
        where that is more than was stated.
        """
        fit, size = copy.copy(self), self._config.dimensions
        innovation, gradient = fit._linearized()
        for _ in range(rounds):
            prior = fit._prior()
            smoother = Smoother(prior, fit._knot, gradient, fit.trust / fit.variance)
            shift = smoother.shift(fit.state, innovation)
            fit.covariance = smoother.covariance()
            unsure = np.einsum("mi,mij,mj->m", gradient, fit.covariance[fit._knot], gradient)
            free = freedom_of(fit.trust, fit.variance, unsure)
            squared = (innovation - smoother.effect(shift)) ** 2
            energy = np.bincount(fit._of_knot, prior.energy(fit.state + shift))
            volume = np.bincount(fit._of_knot, prior.log_determinants - smoother.log_determinants)
            fit.evidence = (volume - energy - fit._sum(fit.trust * squared / fit.variance)) / 2
            fit.state = fit.state + fit._within_reach(shift)
            innovation, gradient = fit._linearized()
            if len(fit._knots) > len(fit.agility):
                change = agility_factor(energy, fit._sum(1 - free), size)
                fit.agility = np.maximum(fit.agility * change, fit._slowest)
            if judge:
                stated = fit.rows["std"] ** 2
                freedom = fit._sum(fit.trust * free)
                excess = (fit._sum(fit.trust * squared / stated) + 1) / (freedom + 1)
                variance, unsure = fit.variance + fit._drift, np.maximum(unsure, 0)
                fit.trust = OUTLIERS.reweighed(fit.trust, squared, variance, unsure, free)
                fit.variance = stated * np.maximum(excess, 1)[fit._of_row]
        return fit

    def _place_knots(self, knots: np.ndarray) -> None:
        """Each is a complex number, whose parts are its object and its step. They ascend."""
        self._knots, self._knot = knots, knots.searchsorted(self._read_at)
        self._of_knot = knots.real.astype(np.intp)
        self._gap = np.diff(knots.imag, prepend=0) * self._config.step_period
        self._gap[np.diff(self._of_knot, prepend=-1) > 0] = np.inf

    def _rows_of(self, index: int) -> slice:
        return slice(*self._of_row.searchsorted((index, index + 1)))

    def _prior(self) -> PathPrior:
        agility, jitter = self.agility[self._of_knot], 1e-3 * self.noise[self._of_knot]
        if self.state.shape[1] == 2 * (size := self._config.dimensions):
            return motion_prior(self._gap, agility, self.memory, jitter, size)
        lapse = np.where(np.isinf(self._gap), self._config.step_period, self._gap)
        span = np.bincount(self._of_knot, lapse)[self._of_knot]
        return curving_prior(self._gap, agility, span, jitter, size)

    def _linearized(self) -> tuple[np.ndarray, np.ndarray]:
        """Within a step, any acceleration makes no difference to a reading."""
        read = 2 * self._config.dimensions
        state = self.state[self._knot, :read]
        innovation, gradient = about(self.rows, state, self._config.range_model)
        return innovation, np.pad(gradient, ((0, 0), (0, self.state.shape[1] - read)))

    def _within_reach(self, shift: np.ndarray) -> np.ndarray:
        """An angle is linear over only a share of the distance to its sensor."""
        size, rows = self._config.dimensions, self.rows
        offset = -sensor_positions(rows, 3)
        offset[:, :size] += self.state[self._knot, :size]
        angular, reach = np.isin(rows["kind"], (BEARING, ELEVATION)), np.full(len(shift), np.inf)
        np.minimum.at(reach, self._knot[angular], np.linalg.norm(offset[angular], axis=1) / 2)
        length = np.linalg.norm(shift[:, :size], axis=1) + 1e-30
        return shift * np.minimum(1, np.maximum(reach, self.noise[self._of_knot]) / length)[:, None]

    def _sum(self, values: np.ndarray) -> np.ndarray:
        """Over each object's readings."""
        return np.bincount(self._of_row, values)
