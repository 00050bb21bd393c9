"""Paths, noise and agility that explain a sample, each improved in turn given the others.

With x the paths, Λ their prior precision, H their information matrix, and r and w a reading's
residual and trust, the likelihood L over all paths is given by

    2 log L = log det Λ − log det H − xᵀΛx − Σ w (r²/σ² + log σ²)
"""

import copy

import numpy as np

from uav_tracking.logs.fit.sample import FIRST_NOISE, Sample
from uav_tracking.logs.fit.updates import Outliers, agility_factor, agility_under, freedom_of
from uav_tracking.models.measurements import BEARING, EAST, RANGE, RANGE_RATE, sensor_positions
from uav_tracking.tracking.smoother import PathPrior, Smoother, about, motion_prior

OUTLIERS = Outliers(threshold=4.0, most=1e30)
MIN_NOISE = 1e-5
"""The least noise: in rad, and as a share of the usual distance."""
POOLED_READINGS = 5.0
"""A sensor's noise is drawn towards that of all sensors, as if by this many readings."""
MIN_MEMORY, MAX_MEMORY = 0.04, 1000
"""For how many steps a velocity may last: from a random walk to straight motion."""
FOLDS = 4
"""Sensors are left out in this many groups, to be predicted by the rest."""


class PathFit:
    """The paths of a sample's targets, with the sensors' noise and biases that go with them.

    Arrays are replaced and never changed in place, so that a shallow copy is a snapshot.
    """

    def __init__(self, sample: Sample, step: float, height: float) -> None:
        rows = sample.rows
        self.sample, self.step, self.height = sample, step, height
        self.dimensions = sample.guess.shape[1]
        self.state = np.hstack((sample.guess, np.zeros_like(sample.guess)))
        self.bias = np.zeros((4, rows["sensor"].max() + 1))
        """Each sensor's range scale less one, range offset, range depth and bearing offset."""
        self.memory = 5 * step
        """The time for which a target keeps its velocity."""
        moves = np.diff(sample.guess, axis=0) / np.maximum(sample.gap[1:, None], step)
        self._slowest = (MIN_NOISE * sample.distance / max(np.ptp(sample.time), step)) ** 2
        least = (1e-3 * sample.distance / step) ** 2
        usual = max(np.square(moves).sum() / max(moves.size, 1), least)
        self.agility = np.full(sample.target[-1] + 1, usual)
        """The variance of each target's velocity on each axis."""
        self.unit = np.where(sample.noise == RANGE, sample.distance, sample.factor)
        if (rates := rows["kind"] == RANGE_RATE).any():  # The paths start at rest.
            usual_rate = np.sqrt(np.mean(rows["value"][rates] ** 2))
            self.unit[rates] = max(usual_rate, 0.1) / (3 * FIRST_NOISE)
        # A std in the log is taken as right but for a factor, which only the fit itself uses.
        stated = ~np.isnan(rows["std"])
        self._base = np.where(stated, rows["std"], sample.factor)
        self._family = 2 * sample.noise + stated
        self.white = (3 * FIRST_NOISE * self.unit) ** 2
        """The variance of each reading about the paths."""
        self.hidden = np.zeros(RANGE_RATE + 1)
        """For each kind of noise, the variance of errors that the paths have followed."""
        self.trust = OUTLIERS.trust(self.linearized()[0] ** 2 / self.white)
        """Near 1 for a good reading, and near 0 for an outlier."""
        self.evidence = -np.inf
        """The log likelihood of the readings, over all paths."""
        self.freedom = np.zeros(len(rows))
        """The share of each reading that is left over once the paths are fixed."""

    @property
    def variance(self) -> np.ndarray:
        return self.white + self.hidden[self.sample.noise] * self.sample.factor**2

    def lively(self) -> tuple[float, float]:
        """The velocity's variance and memory for the median target, by how far each was followed.

        So still targets hardly count, however many they are.
        """
        target = self.sample.target
        squares = np.bincount(target, np.square(self.state[:, self.dimensions :]).mean(axis=1))
        seen = np.maximum(squares / np.bincount(target), self._slowest)
        weight = np.bincount(target[self.sample.knot], self.trust - self.freedom) * np.sqrt(seen)
        variance = _median(self.agility, weight)
        if self.memory < 10 * self.step:
            return variance, self.memory
        # Smooth paths fix the acceleration s²/τ far better than either part, but show their speed.
        return _median(seen, weight), self.memory * _median(seen, weight) / variance

    def linearized(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each reading's innovation, its gradient (m, size), and the distance that it spans."""
        rows, state = self.sample.rows.copy(), self.state[self.sample.knot]
        (position, velocity), kind = np.hsplit(state, 2), rows["kind"]
        rows["height"] = np.nan_to_num(rows["height"] - self.height)
        offset = -sensor_positions(rows, 3)
        offset[:, : self.dimensions] += position + velocity * rows["time_offset"][:, None]
        distance = np.where(kind >= EAST, self.sample.distance, np.linalg.norm(offset, axis=1))
        scale, shift, depth, turn = self.bias[:, rows["sensor"]]
        scale = (scale - depth * self.sample.off_axis) * (kind == RANGE)
        rows["value"] -= scale * distance + shift * (kind == RANGE) + turn * (kind == BEARING)
        innovation, gradient = about(rows, state, "distance")
        return innovation, gradient * (1 + scale)[:, None], distance

    def smoothed(
        self, innovation: np.ndarray, gradient: np.ndarray, used: np.ndarray | bool = True
    ) -> tuple[Smoother, np.ndarray]:
        """The smoother of the readings that are `used`, and the residual of every reading."""
        weight = used * self.trust / self.variance
        smoother = Smoother(self._prior(), self.sample.knot, gradient, weight)
        return smoother, innovation - smoother.effect(smoother.shift(self.state, innovation))

    def settle(self, rounds: int, judge: bool = True) -> None:
        """Move the paths, then refit agility and noise. With `judge`, weigh the outliers anew.

        The likelihood is greatest where σ² = Σ residual² / Σ freedom.
        """
        sample = self.sample
        for _ in range(rounds):
            innovation, gradient, distance = self.linearized()
            prior, variance = self._prior(), self.variance
            smoother = Smoother(prior, sample.knot, gradient, self.trust / variance)
            shift = smoother.shift(self.state, innovation)
            residual, unsure = innovation - smoother.effect(shift), smoother.variance()
            free = freedom_of(self.trust, variance, unsure)
            energy = np.bincount(sample.target, prior.energy(self.state + shift))
            misfit = self.trust @ (residual**2 / variance + np.log(variance)) + energy.sum()
            self.evidence = (prior.log_determinant - smoother.log_determinant - misfit) / 2
            self._move(shift, distance)
            if judge:
                self.trust = OUTLIERS.reweighed(self.trust, residual**2, variance, unsure, free)
            self.freedom = self.trust * free
            self._refit_noise(self.trust * residual**2)
            leverage = np.bincount(sample.target[sample.knot], 1 - free)
            change = agility_factor(energy, leverage, self.dimensions)
            self.agility = np.maximum(self.agility * change, self._slowest)

    def refit_memory(self, factor: float) -> "PathFit":
        """The likeliest of the paths whose memory differs from this by powers of `factor`."""
        best = self._with_memory(self.memory)
        for change in (factor, 1 / factor):
            while MIN_MEMORY <= best.memory * change / self.step <= MAX_MEMORY:
                rival = best._with_memory(best.memory * change)
                if rival.evidence < best.evidence + 0.25:
                    break
                best = rival
            if best.memory != self.memory:
                break
        if best.memory < self.step:  # Noise and so short a memory look alike; take the plainer.
            walk = best._with_memory(MIN_MEMORY * self.step)
            return walk if walk.evidence > best.evidence - 3 else best
        return best

    def refit_hidden(self) -> None:
        """Find the errors that last, which one sensor's own readings take for motion.

        They show when the other sensors predict a reading: its innovation then has the variance
        white + hidden + gᵀPg. `hidden` is the least that Student's t likelihood cannot rule out.
        """
        rows = self.sample.rows
        fold = np.unique(rows["sensor"], return_inverse=True)[1] % FOLDS
        # One sensor's ranges alone, or bearings alone, predict nothing.
        target = self.sample.target[self.sample.knot]
        views = np.unique(np.column_stack((target, fold, rows["sensor"], rows["kind"])), axis=0)
        count = np.zeros((target[-1] + 1, FOLDS))
        np.add.at(count, (views[:, 0], views[:, 1]), 1)
        checked = count.sum(axis=1)[target] - count[target, fold] >= self.dimensions
        if not checked.any():
            return
        innovation, gradient, _ = self.linearized()
        squared, expected = np.zeros((2, len(rows)))
        for left_out in (fold == index for index in range(fold.max() + 1)):
            smoother, residual = self.smoothed(innovation, gradient, ~left_out)
            squared[left_out] = residual[left_out] ** 2
            expected[left_out] = (self.white + smoother.variance())[left_out]
        hidden, noise, scale = np.zeros_like(self.hidden), self.sample.noise, self.sample.factor**2
        squared, expected = squared / scale, expected / scale
        for kind in np.unique(noise[checked]):
            own = checked & (noise == kind)
            usual = np.median((self.white / scale)[own])
            levels = usual * np.append(0, np.geomspace(0.1, 1000, 41))
            total = expected[own] + levels[:, None]
            cost = (np.log(total) + 9 * np.log1p(squared[own] / total / 8)) @ self.trust[own]
            hidden[kind] = levels[(cost <= cost.min() + 9).argmax()]
        self.hidden = (self.hidden + hidden) / 2  # A whole step would overshoot.

    def _with_memory(self, memory: float) -> "PathFit":
        rival = copy.copy(self)
        rival.memory = memory
        rival.agility = agility_under(self.agility, self.memory, memory, self.step)
        rival.settle(5, judge=False)
        return rival

    def _prior(self) -> PathPrior:
        sample = self.sample
        jitter = 1e-3 * sample.distance * np.sqrt(np.median(self.variance / self.unit**2))
        agility = self.agility[sample.target]
        return motion_prior(sample.gap, agility, self.memory, jitter, self.dimensions)

    def _move(self, shift: np.ndarray, distance: np.ndarray) -> None:
        """A linear model holds for only a share of the distance to the nearest sensor."""
        reach = np.full(len(shift), np.inf)
        np.minimum.at(reach, self.sample.knot, distance)
        allowed = 0.5 * np.maximum(reach, FIRST_NOISE * self.sample.distance)
        length = np.maximum(np.linalg.norm(shift[:, : self.dimensions], axis=1), allowed)
        self.state = self.state + shift * (allowed / length)[:, None]

    def _refit_noise(self, squares: np.ndarray) -> None:
        white, sensor = self.white.copy(), self.sample.rows["sensor"]
        for family in np.unique(self._family):
            own = self._family == family
            base, count = self._base[own] ** 2, np.bincount(sensor[own], self.freedom[own]) + 1e-12
            each = np.log(np.bincount(sensor[own], squares[own] / base) / count + 1e-300)
            pooled = count @ each / count.sum()
            level = np.exp((count * each + POOLED_READINGS * pooled) / (count + POOLED_READINGS))
            white[own] = base * level[sensor[own]]
        self.white = np.maximum(np.maximum(white, self.white / 100), (MIN_NOISE * self.unit) ** 2)


def _median(values: np.ndarray, weight: np.ndarray) -> float:
    order = values.argsort(kind="stable")
    return values[order[weight[order].cumsum().searchsorted(weight.sum() / 2)]]
