"""Find the biases, and the targets' height, that the geometry shows. Leave the others alone."""

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from uav_tracking.logs.fit.paths import PathFit
from uav_tracking.models.measurements import BEARING, ELEVATION, MAX_KINDS, RANGE

RANGE_BIASES = ("range_scale", "range_offset", "range_depth")
BIASES = (*RANGE_BIASES, "bearing_offset")
TARGET_HEIGHT = "target_height"
MIN_VISIBLE = 0.1
"""A bias is fitted only if neither other paths nor other biases could account for this share of
it."""
MIN_EFFECT = 0.4
"""The least that a bias must move readings, in standard deviations of their noise."""
MIN_CHANGE = 1e-4
"""The least that a bias must move readings that have almost no noise: in rad, and as a share of the
usual distance."""
MIN_OWN_EFFECT = 0.6
"""The least that one sensor's own bias must move its readings off the paths, in standard
deviations. Errors that vary from place to place look like such biases, and correcting for them
would shift the tracks."""
MIN_STANDARD_ERRORS = 5.0
"""The least that a bias must differ from none, in standard errors."""
MIN_SCALE = 0.25
"""Ranges that follow the distance less than this are broken, not biased."""
PERIODS = 16
"""Errors last, so a standard error comes from how this many parts of the sample disagree."""
MAX_SUSPECTS = 16
"""The most sensors that are newly tested for biases of their own in one pass."""


class Term(NamedTuple):
    name: str
    sensor: int | None = None  # None is every sensor.


class Biases:
    """The terms found so far. Each refit chooses them afresh, and applies them to the paths."""

    def __init__(self, paths: PathFit, given: Collection[str]) -> None:
        rows = paths.sample.rows
        self.found: dict[Term, float] = {}
        self._given, self._usual_height = given, paths.height
        self._slant = (rows["kind"] == RANGE) & ~np.isnan(rows["height"])
        self._levels = np.unique(rows["height"][self._slant])
        self._sights = rows["kind"] == ELEVATION
        self._flat = flat = len(self._levels) == 1 and not self._sights.any()
        self._least_lift = -((self._levels[0] - paths.height) ** 2) if flat else -np.inf

    def try_heights(self, paths: PathFit) -> None:
        """Move to the best of all heights: each has a rival on the other side of the sensors."""
        if TARGET_HEIGHT in self._given or len(self._levels) < 2:
            return
        innovation, gradient, distance = paths.linearized()
        smoother, residual = paths.smoothed(innovation, gradient)
        level = paths.sample.rows["height"][:, None]
        heights = self._levels.mean() + paths.sample.distance * np.linspace(-1, 1, 41)
        heights = np.append(paths.height, heights)
        squared = distance[:, None] ** 2 + (level - heights) ** 2 - (level - paths.height) ** 2
        longer = np.where(self._slant[:, None], np.sqrt(np.abs(squared)) - distance[:, None], 0)
        root_weight = np.sqrt(paths.trust / paths.variance)[:, None]
        left = root_weight * (residual[:, None] - smoother.unexplained(longer))
        # A height must not win by standing in for a shared scale or offset.
        shared = np.column_stack((distance, np.ones(len(distance)))) * self._slant[:, None]
        shared = root_weight * smoother.unexplained(shared)
        misfit = np.square(left - shared @ np.linalg.lstsq(shared, left, 1e-9)[0]).sum(axis=0)
        if misfit.min() < misfit[0] / (1 + MIN_EFFECT**2):
            paths.height = heights[misfit.argmin()]
            self.found[Term(TARGET_HEIGHT)] = paths.height - self._usual_height

    def refit(self, paths: PathFit) -> None:
        rows = paths.sample.rows
        innovation, gradient, distance = paths.linearized()
        smoother, residual = paths.smoothed(innovation, gradient)
        root_weight = np.sqrt(paths.trust / paths.variance)
        residual *= root_weight
        effects = self._effects(paths, distance)
        terms = [Term(name) for name in effects]
        terms += [Term(name, s) for s in self._suspects(rows, residual) for name in BIASES]
        terms = [term for term in terms if term.name not in self._given]
        if not terms:
            return
        columns = np.column_stack(
            [effects[name] * (s is None or rows["sensor"] == s) for name, s in terms]
        )
        whole, left = (root_weight[:, None] * c for c in (columns, smoother.unexplained(columns)))
        residual += left @ [self.found.get(term, 0.0) for term in terms]
        period = paths.sample.time.argsort(kind="stable").argsort() * PERIODS // len(rows)
        floors = {"range_scale": MIN_SCALE - 1, TARGET_HEIGHT: self._least_lift}
        least = np.array([floors.get(term.name, -np.inf) for term in terms])
        rank = [self._rank(term) for term in terms]
        matters = np.maximum(MIN_EFFECT, MIN_CHANGE * paths.unit * root_weight) ** 2 @ (whole != 0)
        chosen = _select(whole, left, residual, period, rank, least, matters)
        self.found = {terms[index]: value for index, value in chosen.items()}
        self._apply(paths)

    def _effects(self, paths: PathFit, distance: np.ndarray) -> dict[str, np.ndarray]:
        """What one unit of each term adds to each reading."""
        rows, aside = paths.sample.rows, paths.sample.off_axis
        is_range = rows["kind"] == RANGE
        # Under sensors of one height only the square of the difference shows, so that is the term.
        rise, reach = paths.height - rows["height"], distance + 1e-3 * paths.sample.distance
        lift = np.where(self._slant, (0.5 if self._flat else rise) / reach, 0)
        lift = np.where(self._sights, np.sqrt(np.abs(distance**2 - rise**2)) / reach**2, lift)
        is_camera = np.quantile(aside, 0.99) < 0.5  # Sensors that report depth see under ±60°.
        return {
            "range_scale": is_range * distance,
            "range_offset": is_range * 1.0,
            "range_depth": is_range * is_camera * -distance * aside,
            "bearing_offset": (rows["kind"] == BEARING) * 1.0,
            TARGET_HEIGHT: lift,
        }

    def _suspects(self, rows: np.ndarray, residual: np.ndarray) -> list[int]:
        """The sensors with a bias already, and those whose residuals lean furthest to one side."""
        sensors, place = np.unique(rows["sensor"], return_inverse=True)
        group, size = MAX_KINDS * place + rows["kind"], MAX_KINDS * len(sensors)
        lean = np.bincount(group, residual, size) ** 2 / (np.bincount(group, minlength=size) + 1)
        lean = lean.reshape(-1, MAX_KINDS)[:, [RANGE, BEARING]].max(axis=1)
        worst = sensors[np.argsort(-lean, kind="stable")[:MAX_SUSPECTS]]
        return sorted({*worst.tolist(), *(s for _, s in self.found if s is not None)})

    def _rank(self, term: Term) -> int:
        """The plainest cause goes first: the height, if the log has heights; then shared biases."""
        if term.name == TARGET_HEIGHT and (self._levels.any() or self._sights.any()):
            return 0
        return 1 if term.sensor is None else 2

    def _apply(self, paths: PathFit) -> None:
        paths.bias = np.zeros_like(paths.bias)
        for (name, sensor), value in self.found.items():
            if name != TARGET_HEIGHT:
                paths.bias[BIASES.index(name), slice(None) if sensor is None else sensor] += value
        lift = self.found.get(Term(TARGET_HEIGHT), 0.0)
        paths.height = self._usual_height + lift
        if lift and self._flat:
            below = self._levels[0] - self._usual_height
            side = -1 if (below or self._levels[0]) > 0 else 1
            paths.height = self._levels[0] + np.sqrt(below**2 + lift) * side


class _TermFit(NamedTuple):
    """What least squares finds of each of some terms that are fitted together."""

    value: np.ndarray
    gain: np.ndarray  # The sum of squares that it alone explains.
    visible: np.ndarray
    real: np.ndarray  # Both significant and material.


def _select(
    whole: np.ndarray,
    left: np.ndarray,
    residual: np.ndarray,
    period: np.ndarray,
    rank: Sequence[int],
    least: np.ndarray,
    matters: np.ndarray,
) -> dict[int, float]:
    """Stepwise least squares of `residual` on the columns of `left`: the coefficients kept.

    `whole` (m, terms) is what one unit of each term does to the readings, and `left` what the
    paths cannot follow of that. All are in standard deviations. A lower `rank` is tried sooner,
    no coefficient may be below its `least`, and a term's sum of squares must exceed `matters`.
    """
    parts = [period == index for index in np.unique(period)]
    grams = np.array([left[part].T @ left[part] for part in parts])
    moments = np.array([left[part].T @ residual[part] for part in parts])
    gram, moment = grams.sum(axis=0), moments.sum(axis=0)
    size, count = np.square(whole).sum(axis=0), np.count_nonzero(whole, axis=0)

    def judge(chosen: list[int]) -> _TermFit:
        across, down = np.ix_(chosen, chosen)
        covariance = np.linalg.inv(gram[across, down] + 1e-9 * np.diag(size[chosen]))
        value, variance = covariance @ moment[chosen], covariance.diagonal()
        by_period = (moments[:, chosen] - grams[:, across, down] @ value) @ covariance
        error = np.maximum(variance, np.square(by_period).sum(axis=0))
        real = value**2 > MIN_STANDARD_ERRORS**2 * error
        real &= (value**2 * size[chosen] > matters[chosen]) & (value > least[chosen])
        visible = variance * size[chosen] * MIN_VISIBLE**2 < 1
        return _TermFit(value, value**2 / variance, visible, real)

    def merit(chosen: list[int]) -> float:
        value, _, visible, real = judge(chosen)
        plainest = any(rank[index] == 0 for index in chosen)
        return (value @ moment[chosen]) * (1 + plainest) if (visible & real).all() else -1.0

    # Shared terms can cancel, so that two show together where neither does alone.
    untried = np.flatnonzero(size).tolist()
    shared = [index for index in untried if rank[index] < 2]
    sets = (itertools.combinations(shared, count) for count in range(len(shared) + 1))
    chosen = max(map(list, itertools.chain(*sets)), key=merit)
    untried = [index for index in untried if index not in chosen]
    while True:
        verdicts = {index: judge([*chosen, index]) for index in untried}
        passed = [
            (rank[index], -gain[-1], index)
            for index, (_, gain, visible, real) in verdicts.items()
            if visible.all()
            and real[-1]
            and (rank[index] < 2 or gain[-1] > MIN_OWN_EFFECT**2 * count[index])
        ]
        if not passed:
            break
        chosen.append(min(passed)[2])
        untried.remove(chosen[-1])
        while not (verdict := judge(chosen)).real.all():  # A newcomer can make another needless.
            chosen.pop(np.where(verdict.real, np.inf, verdict.gain).argmin())
    return dict(zip(chosen, judge(chosen).value.tolist(), strict=True))
