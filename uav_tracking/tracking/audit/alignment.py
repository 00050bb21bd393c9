"""Find the turn, tilt or move that brings one sensor's lines of sight onto the others' targets.

It is the robust fit of registration.py, for detections that need not give a place: each is of the
likeliest of its references, or of none, and the error is measured in its own range and angles.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uav_tracking.models.kinds import wrap
from uav_tracking.models.places import angles_of, sight_axes, unit_vectors
from uav_tracking.models.views import axes_of
from uav_tracking.tracking.audit.faults import (
    BANK,
    HARMFUL_STDS,
    INDEPENDENT_PAIRS,
    LEAST_SHARE,
    LENGTH,
    LIFT,
    NOISE_SCALES,
    PAN,
    PLANE,
    SCALE,
    TERM_COST,
    TILT,
    TURN,
    Correction,
    Disagreement,
    X,
    Y,
    Z,
    is_enough,
    of_late,
)
from uav_tracking.tracking.audit.references import References

FAULTS = (
    *((TURN,), (LIFT,), (TILT,), (PAN,), (BANK,), (PLANE,), (Z,), (TURN, LIFT), (TURN, TILT)),
    *((X, Y), (BANK, TILT, PAN), (X, Y, Z)),
)
"""The faults that a sensor of elevations may have. Of two that fit equally, the earlier is named.
Bearings alone only get TURN: some move would fit them to the ghosts where others' rays cross."""
MOUNTING_STD = 0.003
"""In rad: no mount or lens is known much better, so this adds to the noise that an offset beats."""
NEAR_ANGLE = 0.1
"""In rad: past this, an unnamed detection and a track may well be of two targets."""
MAX_MOVE_SHARE = 0.5
"""The longest move, as a share of the distance. From far enough away, all targets look alike."""
RIVAL_SHARE = 0.5
"""A sensor with this share of the greatest evidence may be the one that is off."""
LEAST_SPAN = 0.2
"""The least that unrelated detections are taken to be strewn over: in rad, and of their range."""
_TERMS = PLANE + 1


class _SightFit(NamedTuple):
    terms: np.ndarray
    scale: float  # How many times the stated noise the true one is.
    best: np.ndarray  # (n,) the likeliest reference of each detection.
    odds: np.ndarray  # (n,) that the detection is of that reference's target.

    @property
    def score(self) -> float:
        return float(np.log1p(self.odds).sum())


def blamed(found: Sequence[Disagreement], sensors: int) -> Disagreement | None:
    """A sensor that is off makes others look off too, so this is the simplest of the likely faults.

    Among few `sensors` no majority tells which is off, so a rival as simple is named too.
    """
    if not any(each.harmful for each in found):
        return None
    least = RIVAL_SHARE * max(each.evidence for each in found)
    likely = [(len(each.corrections[0].terms), each) for each in found if each.evidence >= least]
    (terms, first), *others = sorted(likely, key=lambda each: (each[0], -each[1].evidence))
    rivals = [each.corrections[0] for count, each in others if count == terms and sensors <= 3]
    return first._replace(corrections=sorted(first.corrections + rivals[:1]))


def misalignment(sensor: int, seen: References) -> Disagreement | None:
    """What is wrong with the sensor: all along, or else plainly so of late."""
    lately = seen[of_late(seen.step)]
    if (always := _aligned(sensor, seen, HARMFUL_STDS)) and always.harmful:
        return always
    return late if (late := _aligned(sensor, lately, 2 * HARMFUL_STDS)) and late.harmful else always


def _aligned(sensor: int, seen: References, harmful: float) -> Disagreement | None:
    if not is_enough(seen.step):
        return None
    problem = _Alignment(seen)
    as_it_is = problem.refined(np.zeros(_TERMS), ())
    free = sorted({term for fault in problem.faults for term in fault} - {LIFT, PAN})
    tries = [(np.zeros(_TERMS), free)]
    if (as_it_is.odds > 1).mean() < 0.8 or as_it_is.scale > 2:
        guess = problem.best_guess()
        tries += [(guess, free), (guess, guess.nonzero()[0].tolist())]
    loose = max(
        (problem.refined(*each) for each in tries),
        key=lambda fit: fit.score - TERM_COST / 2 * np.count_nonzero(fit.terms),
    )
    if problem.harm(loose) < harmful / 2:
        return None
    fault, terms = problem.simplest(loose)
    fit = problem.refined(terms, fault, loose.scale)
    matched = fit.odds > 1
    if not is_enough(seen.step[matched]) or matched.mean() < LEAST_SHARE:
        return None
    gain = (fit.score - as_it_is.score) / matched.sum()
    if gain * min(matched.sum(), INDEPENDENT_PAIRS) < (1 + len(fault)) * TERM_COST:
        return None
    reach = np.linalg.norm(seen.place[matched, fit.best[matched]] - seen.origin[matched], axis=1)
    usual = float(np.median(reach))
    if np.linalg.norm(fit.terms[[X, Y, Z]]) > MAX_MOVE_SHARE * usual or fit.terms[PLANE] < -usual:
        return None
    change = problem.change(fit)[matched]
    angle = np.hypot(change[:, 0] / reach, np.hypot(*change[:, 1:].T))
    is_doubtful = np.median(angle) > NEAR_ANGLE and seen.named.mean() < 0.5
    if is_doubtful and problem.may_be_chance(fit, usual):
        return None
    angles = [term for term in fault if term in (TURN, LIFT, BANK, TILT, PAN)]
    slight = [i for i in angles if abs(fit.terms[i]) < np.abs(fit.terms[angles]).max() / 6]
    correction = Correction(sensor, {i: float(fit.terms[i]) for i in fault if i not in slight})
    distance, deviations = float(np.median(angle * reach)), problem.deviations(fit)
    return Disagreement([correction], distance, gain, deviations, problem.harm(fit) >= harmful)


class _Alignment:
    def __init__(self, seen: References) -> None:
        self._seen, self._rows = seen, np.arange(len(seen.step))
        _, bearing, elevation = seen.reading.T
        self._sight = sight_axes(sight := unit_vectors(bearing, elevation))
        usual = *angles_of(*sight.mean(axis=0)), 0
        self._axes = axes_of(np.where(np.isnan(seen.view), usual, seen.view))
        self.faults: Sequence[tuple[int, ...]] = (
            [(TURN,), (X, Y)] if seen.has[:, 0].any() else [(TURN,)]
        )
        if seen.has[:, 2].any():
            # Elevations that came from pixels are not all off by one angle, and 3-D has no plane.
            unlikely = {LIFT} if np.isfinite(seen.view).any() else set()
            unlikely |= set() if seen.slope.any() else {PLANE}
            self.faults = [fault for fault in FAULTS if not unlikely & set(fault)]
        if seen.has[:, 0].any():
            self.faults = [*self.faults, (LENGTH,), (SCALE,)]
        self._weight = np.linalg.inv(seen.covariance)
        offsets = np.column_stack((seen.reading[:, 0], wrap(bearing - usual[0]), elevation))
        least = LEAST_SPAN * np.array((seen.reading[:, 0].max(), 1, 1))
        span = np.maximum(np.sqrt(12) * offsets.std(axis=0), least) / np.sqrt(2 * np.pi)
        peak = np.where(seen.has, span, 1).prod(axis=1, keepdims=True)
        peak = peak / np.sqrt(np.abs(np.linalg.det(seen.covariance)))
        useful = seen.valid & (peak > 3)  # Two bearings in a plane meet, whatever their errors.
        self._peak = peak * useful / np.maximum(useful.sum(axis=1, keepdims=True), 1)
        """The density of a perfect match, over that of unrelated detections."""

    def refined(self, terms: np.ndarray, free: Sequence[int], scale: float = 3.0) -> _SightFit:
        """Expectation-maximization of the `free` terms, and of the noise's scale."""
        fit, parts = self._weighed(terms, scale), self._seen.has.sum(axis=1)
        for _ in range(8):
            chance = fit.odds / (1 + fit.odds)
            weight = chance[:, None, None] * self._weight[self._rows, fit.best]
            terms = self._stepped(terms, free, fit.best, weight)
            scale = np.sqrt(chance @ self._squared(terms, fit.best) / (chance @ parts + 1e-9))
            last, fit = fit, self._weighed(terms, float(np.clip(scale, *NOISE_SCALES)))
            if abs(fit.score - last.score) < 1:
                break
        return fit

    def best_guess(self) -> np.ndarray:
        """Of turns and tilts that lay one detection on a reference, and of other heights."""
        rng, seen = np.random.default_rng(0), self._seen
        is_drawn = (rng.permutation(self._rows) < 5)[:, None]
        errors = self._errors(np.zeros(_TERMS))[(self._peak > 0) & is_drawn]
        guesses = np.zeros((3, len(errors), _TERMS))
        guesses[::2, :, TURN], guesses[1:, :, TILT] = errors[:, 1], errors[:, 2]
        tried = [np.zeros(_TERMS), *guesses[: 3 if seen.has[:, 2].any() else 1].reshape(-1, _TERMS)]
        if (PLANE,) in self.faults:
            heights = np.median(seen.origin[:, 2]) * np.linspace(-1, 0.9, 39)
            tried += [np.eye(_TERMS)[term] * each for term in (PLANE, Z) for each in heights]
        some = rng.permutation(self._rows)[:32]
        return max(tried, key=lambda terms: self._weighed(terms, 1.5, some).score)

    def simplest(self, fit: _SightFit) -> tuple[tuple[int, ...], np.ndarray]:
        """The fault with the fewest terms that explains the matches of `fit`, and those terms."""
        matched, found = (fit.odds > 1).astype(float), []
        weight = np.linalg.inv(self._tolerance(fit, 0.05))
        for order, fault in enumerate(self.faults):
            terms = np.where(np.isin(np.arange(_TERMS), fault), fit.terms, 0)
            for _ in range(3):
                terms = self._stepped(terms, fault, fit.best, matched[:, None, None] * weight)
            errors = self._errors(terms, fit.best)
            misfit = np.einsum("n,ni,nij,nj", matched, errors, weight, errors)
            cost = misfit / max(matched.sum() / INDEPENDENT_PAIRS, 1) + TERM_COST * len(fault)
            found.append((cost + order / 2, fault, terms))
        return min(found, key=lambda each: each[0])[1:]

    def change(self, fit: _SightFit) -> np.ndarray:
        """(n, 3) by how much the correction changes each detection's error."""
        change = self._errors(fit.terms, fit.best) - self._errors(np.zeros(_TERMS), fit.best)
        change[:, 1:] = wrap(change[:, 1:])
        return change

    def deviations(self, fit: _SightFit, covariance: np.ndarray | None = None) -> float:
        """The usual `change` of a matched detection, by default against the stated noise."""
        if not (matched := fit.odds > 1).any():
            return 0.0
        noise = self._seen.covariance[self._rows, fit.best] if covariance is None else covariance
        change = self.change(fit)[..., None]
        squared = (change * np.linalg.solve(noise, change)).sum(axis=(1, 2))
        return float(np.sqrt(np.median(squared[matched])))

    def harm(self, fit: _SightFit) -> float:
        return self.deviations(fit, self._tolerance(fit, 0.5))

    def may_be_chance(self, fit: _SightFit, reach: float) -> bool:
        """Some correction lays any still target on another, so each place counts only once."""
        cells = np.rint(self._seen.place[self._rows, fit.best, :2] / (NEAR_ANGLE * reach))
        _, cell, count = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
        mixed = np.log((1 + fit.odds) / 2)  # Half of all detections may be of no reference.
        evidence = (mixed / count[cell.ravel()]).sum()
        return bool(evidence < TERM_COST / 2 * (1 + np.count_nonzero(fit.terms)))

    def _tolerance(self, fit: _SightFit, least: float) -> np.ndarray:
        """(n, 3, 3) the covariance of the errors that need no mending.

        A fit may have taken an offset for noise, so each part of the sensor's own noise is what
        its scatter shows, down to the share `least` of its stated deviation.
        """
        squared, own = max(fit.scale, 0.5) ** 2, self._seen.noise
        theirs = squared * (self._seen.covariance[self._rows, fit.best] - own[:, None] * np.eye(3))
        scatter = self._errors(fit.terms, fit.best) ** 2 / 0.455  # The median of χ² is 0.455.
        excess = (scatter - theirs.diagonal(axis1=1, axis2=2)) / own
        share = np.median(excess[fit.odds >= min(fit.odds.max(), 1)], 0).clip(least**2, squared)
        return theirs + (share * own + (0, MOUNTING_STD**2, MOUNTING_STD**2))[:, None] * np.eye(3)

    def _errors(
        self, terms: np.ndarray, best: np.ndarray | None = None, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """(rows, references, 3) from each corrected detection, or (rows, 3) for the `best`."""
        seen, rows = self._seen, self._rows if rows is None else rows
        turn = terms[[BANK, TILT, PAN]] * (1, -1, 1) @ self._axes[rows] + (0, 0, terms[TURN])
        sight = _rotated(self._sight[rows], turn)
        pick = rows if best is None else (rows[:, None], best[:, None])
        ray = seen.place[pick] + terms[PLANE] * seen.slope[pick]
        ray = ray - seen.origin[rows, None] - terms[[X, Y, Z]]
        ahead, left, up = np.moveaxis(ray @ sight.swapaxes(1, 2), 2, 0)
        ranges = seen.reading[rows, :1] * np.exp(terms[SCALE]) + terms[LENGTH]
        sideways, upwards = angles_of(ahead, left, up)
        errors = np.sqrt(ahead**2 + left**2 + up**2) - ranges, sideways, upwards - terms[LIFT]
        stacked = np.stack(errors, axis=2) * seen.has[rows, None]
        return stacked if best is None else stacked[:, 0]

    def _squared(self, terms: np.ndarray, best: np.ndarray) -> np.ndarray:
        errors = self._errors(terms, best)
        return np.einsum("ni,nij,nj->n", errors, self._weight[self._rows, best], errors)

    def _weighed(
        self, terms: np.ndarray, scale: float, rows: np.ndarray | None = None
    ) -> _SightFit:
        rows = self._rows if rows is None else rows
        errors = self._errors(terms, rows=rows)
        squared = np.einsum("nci,ncij,ncj->nc", errors, self._weight[rows], errors) / scale**2
        parts = self._seen.has[rows].sum(axis=1, keepdims=True)
        odds = self._peak[rows] / scale**parts * np.exp(-np.abs(squared) / 2)
        return _SightFit(terms, scale, odds.argmax(axis=1), odds.max(axis=1))

    def _stepped(
        self, terms: np.ndarray, free: Sequence[int], best: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        """One Gauss-Newton step in the `free` terms, damped where the geometry leaves them open."""
        if not free:
            return terms
        errors, steps = self._errors(terms, best), np.eye(_TERMS)[list(free)]
        moved = np.array([self._errors(terms + 1e-6 * each, best) for each in steps])
        slopes = (moved - errors) / 1e-6
        weighted = np.einsum("kni,nij->knj", slopes, weight)
        normal = np.einsum("knj,lnj->kl", weighted, slopes)
        pull = np.einsum("knj,nj->k", weighted, errors)
        damping = (1e-2 if len(free) > 3 else 1e-4) * normal.diagonal() + 1e-9
        return terms - np.linalg.solve(normal + np.diag(damping), pull) @ steps


def _rotated(axes: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """The `axes` (n, 3, 3) under the rotation vectors `turn` (n, 3), by Rodrigues' formula."""
    angle = np.linalg.norm(turn, axis=1)[:, None, None] + 1e-30
    cross = np.cross(np.eye(3), turn[:, None]) / angle
    return axes @ (np.eye(3) - np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross)
