"""Fit the paths of some objects to their detections, under one way of moving."""

import copy
from collections.abc import Sequence

import numpy as np

from uav_tracking.models.measurements import BEARING, ELEVATION, sensor_positions
from uav_tracking.report.flight import Flight
from uav_tracking.tracking.smoother import PathPrior, Smoother, about, curving_prior, motion_prior

STRAY = 5.0
"""A reading this many standard deviations from what the others predict has half its weight."""


class Fit:
    """The paths of some objects, each with its own agility and its own excess of noise.

    Arrays are replaced and never changed in place, so that a shallow copy is a snapshot.
    """

    def __init__(
        self,
        flight: Flight,
        groups: Sequence[np.ndarray],
        spans: Sequence[np.ndarray],
        position: np.ndarray,
        memory: float,
    ) -> None:
        """Each object has a knot at each step of its span, with a first guess of its `position`."""
        self._config = config = flight.run_info.config
        count, members = len(groups), np.concatenate(groups)
        starts, ends = (flight.rows["reading"].searchsorted(members + each) for each in (0, 1))
        sizes = ends - starts
        self.rows = flight.rows.take((ends - sizes.cumsum()).repeat(sizes) + np.arange(sizes.sum()))
        self._of_row = np.arange(count).repeat([len(each) for each in groups]).repeat(sizes)
        self._of_knot = np.arange(count).repeat([len(each) for each in spans])
        read_at = self._of_row + 1j * flight.detections.step[members].repeat(sizes)
        self._knot = (self._of_knot + 1j * np.concatenate(spans)).searchsorted(read_at)
        gaps = [np.diff(each, prepend=-np.inf) for each in spans]
        self._gap = np.concatenate(gaps) * config.step_period
        self.state, self.memory = (
            np.hstack((position, 0 * position)),
            memory,
        )

        self.innovation, gradient = self._linearized()
        slope = np.linalg.norm(gradient[:, : position.shape[1]], axis=1)
        metres = np.log(self.rows["std"] / np.where(slope > 0, slope, 1))
        self.noise = np.exp(self._sum(metres) / self._sum(np.ones(len(metres))))
        """Each object's usual noise, in m."""
        self._drift = (config.gnss_std * slope) ** 2
        moves = (np.diff(position, axis=0, prepend=0) / self._gap[:, None]) ** 2
        usual = np.bincount(self._of_knot, moves.mean(axis=1)) / np.bincount(self._of_knot)
        self._slowest = (1e-4 * self.noise / config.step_period) ** 2
        self.agility = np.maximum(usual, 1e6 * self._slowest)
        """The variance of each object's velocity on each axis, or if it curves its jerk's density."""
        self.variance = self.rows["std"] ** 2
        self.trust = _trust(self.innovation**2 / (9 * self.variance))
        """Near 1 for a good reading, and near 0 for a stray."""
        self.evidence = np.zeros(count)
        """The log likelihood of each object's readings, over all its paths."""

    @property
    def allowance(self) -> np.ndarray:
        """The variance of each reading, with the error of its sensor's place."""
        return self.variance + self._drift

    def rows_of(self, index: int) -> slice:
        return slice(*self._of_row.searchsorted((index, index + 1)))

    def knots_of(self, index: int) -> slice:
        return slice(*self._of_knot.searchsorted((index, index + 1)))

    def with_memory(self, memory: float) -> "Fit":
        """It keeps what readings fix best: the acceleration s²/τ, or for a random walk s²τ."""
        rival, step = copy.copy(self), self._config.step_period
        old, new = (time / step + step / time for time in (self.memory, memory))
        rival.memory, rival.agility = memory, self.agility * new / old
        return rival

    def curving(self) -> "Fit":
        """With an acceleration in each state, and a jerk that smooths over about as long a time."""
        rival, acceleration = copy.copy(self), 2 * self.agility / self.memory
        squared_time = self.noise * np.sqrt(self._config.step_period / acceleration)
        rival.state = np.pad(self.state, ((0, 0), (0, self._config.dimensions)))
        rival.agility = acceleration / squared_time / 3
        rival._slowest = 1e-4 * rival.agility
        return rival

    def standing(self) -> "Fit":
        """The same readings, with one knot for each object, which cannot move."""
        rival, size = copy.copy(self), self.state.shape[1] // 2
        read_at = self.state[self._knot, :size].T
        position = np.array([self._sum(each * self.trust) for each in read_at]) / self._sum(
            self.trust
        )
        rival.state = np.vstack((position, 0 * position)).T
        rival._knot, rival._of_knot = self._of_row, np.arange(len(self.agility))
        rival._gap, rival.agility = np.full(len(self.agility), np.inf), self._slowest
        rival._slowest = None
        return rival

    def settled(self, rounds: int, judge: bool = False) -> "Fit":
        """A copy after so many Gauss-Newton steps, with each object's agility fitted after each.

        A reading's leverage h is the share of it that the path follows. The likelihood is greatest
        where the energy of an object's motion equals the Σh of its readings, less what its starting
        place takes. With `judge`, strays are weighed anew, and the noise is raised to
        Σ residual² / Σ(1 − h) where that is more than was stated.
        """
        fit, size = copy.copy(self), self._config.dimensions
        fit.innovation, gradient = fit._linearized()
        for _ in range(rounds):
            prior = fit._prior()
            smoother = Smoother(prior, fit._knot, gradient, fit.trust / fit.variance)
            shift, fit.covariance = smoother.shift(fit.state, fit.innovation), smoother.covariance()
            unsure = np.einsum("mi,mij,mj->m", gradient, fit.covariance[fit._knot], gradient)
            free = np.clip(1 - fit.trust * unsure / fit.variance, 1e-6, 1)
            squared = (fit.innovation - smoother.effect(shift)) ** 2
            energy = np.bincount(fit._of_knot, prior.energy(fit.state + shift))
            volume = np.bincount(fit._of_knot, prior.log_determinants - smoother.log_determinants)
            fit.evidence = (volume - energy - fit._sum(fit.trust * squared / fit.variance)) / 2
            fit.state = fit.state + fit._within_reach(shift)
            fit.innovation, gradient = fit._linearized()
            if fit._slowest is not None:
                followed = np.maximum(fit._sum(1 - free) - size, 1e-3)
                change = np.clip(energy / followed, 0.03, 30)
                fit.agility = np.maximum(fit.agility * change, fit._slowest)
            if judge:
                stated = fit.rows["std"] ** 2
                excess = (fit._sum(fit.trust * squared / stated) + 1) / (
                    fit._sum(fit.trust * free) + 1
                )
                # How far each reading is from where the path would lie without it.
                trust = _trust(squared / (free * (free * fit.allowance + np.maximum(unsure, 0))))
                fit.trust = np.sqrt(np.maximum(fit.trust, 1e-3 * trust) * trust)
                fit.variance = stated * np.maximum(excess, 1)[fit._of_row]
        return fit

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


def _trust(squared_error: np.ndarray) -> np.ndarray:
    """1 / (1 + (z/STRAY)⁶) for a reading that is z standard deviations off."""
    return 1 / (1 + np.minimum(squared_error / STRAY**2, 1e3) ** 3)
