"""Find the steady offset that brings one sensor's detections onto those of the others.

It is a robust registration of point sets. A detection is of the same target as the likeliest of
its candidates, or of none. Guesses drawn from single pairs, as in RANSAC, start an expectation-
maximization of the offset and of the noise's scale. Places are complex numbers x + iy.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from uav_tracking.models.measurements import EAST, ELEVATION, RANGE, UNNAMED
from uav_tracking.tracking.audit.faults import (
    HARMFUL_STDS,
    INDEPENDENT_PAIRS,
    LEAST_SHARE,
    LENGTH,
    NOISE_SCALES,
    SCALE,
    TERM_COST,
    TURN,
    Correction,
    Disagreement,
    X,
    Y,
    is_enough,
    of_late,
)
from uav_tracking.tracking.audit.sampler import Counterparts, Plots

TERMS = X, Y, TURN, LENGTH, SCALE
FAULTS = {
    RANGE: ((TURN,), (LENGTH,), (SCALE,), (X, Y), (TURN, LENGTH), (X, Y, TURN)),
    ELEVATION: ((TURN,), (X, Y), (X, Y, TURN)),
    EAST: ((X, Y),),
}
"""The faults that a sensor may have, by the kind of row that gives its detections a distance."""
NEAR_SHARE, MAX_CHANCE = 1 / 3, 0.01
"""Two unnamed detections that are more than NEAR_SHARE of their distance apart may well be of two
targets. The pattern of such pairs must then be less likely than MAX_CHANCE to match by accident."""
FINEST = 1e-3
"""A smaller share of the distance is no offset, and a smaller angle in rad no noise."""
FINEST_SIGHT = 0.03
"""A smaller share of the distance is no offset of a camera, whose places move far with a slight
tilt or an uneven ground."""


class _PlaceFit(NamedTuple):
    terms: np.ndarray
    scale: float
    weight: np.ndarray  # (rows,) the chance that each detection is of its best candidate's target.
    best: np.ndarray  # (rows,) that candidate.
    score: float


def disagreements(suspects: Mapping[int, tuple[Counterparts, Disagreement]]) -> list[Disagreement]:
    """The worst three at most. Each is mended before the next, as it makes others look wrong."""
    found: list[Disagreement] = []
    while suspects and len(found) < 3:
        found.append(max((one for _, one in suspects.values()), key=lambda one: one.evidence))
        left = dict(suspects)
        for correction in found[-1].corrections:
            left.pop(correction.sensor, None)
        sensor, terms = found[-1].corrections[0]
        vector = np.array([terms.get(term, 0.0) for term in TERMS])
        worst = sorted(left, key=lambda i: -left[i][1].evidence)[:4]
        mended = {i: _mended(left[i][0], sensor, vector) for i in worst}
        suspects = {i: (pairs, one) for i, pairs in mended.items() if (one := examine(pairs))}
    return found


def examine(pairs: Counterparts) -> Disagreement | None:
    """What is wrong with the sensor of `pairs.own`: all along, or else plainly so of late."""
    lately = pairs[of_late(pairs.step)]
    return _registered(pairs, HARMFUL_STDS) or _registered(lately, 2 * HARMFUL_STDS)


def is_mirrored(pairs: Counterparts) -> bool:
    """Whether the sensors agree once every bearing is read the other way round from north."""
    own, other = (
        dataclasses.replace(each, ray=1j * each.ray.conj()) for each in (pairs.own, pairs.other)
    )
    mirrored = dataclasses.replace(pairs, own=own, other=other)
    given, turned = (_refined(each, np.zeros(5), ()) for each in (pairs, mirrored))
    is_borne_out = is_enough(pairs.step[turned.weight > 0.5])
    return is_borne_out and turned.weight.mean() > 0.5 and turned.score > 2 * given.score


def _registered(pairs: Counterparts, harmful: float) -> Disagreement | None:
    if not is_enough(pairs.step):
        return None
    fit = _refined(pairs, np.zeros(5), TERMS)
    if fit.weight.mean() < 0.7 or fit.scale > 2:
        rival = _refined(pairs, _best_guess(pairs, _guesses(pairs)), TERMS, 1.5)
        fit = max(fit, rival, key=lambda each: each.score)
    rows = (fit.weight > 0.5).nonzero()[0]
    if not is_enough(pairs.step[rows]) or len(rows) < LEAST_SHARE * len(fit.best):
        return None
    own, other = (_picked(side, rows, fit.best[rows]) for side in (pairs.own, pairs.other))
    move, least = _corrected(own, fit.terms) - own.place, harmful * max(fit.scale, 0.5)
    if (deviations := float(np.sqrt(np.median(_squared(move, own, other))))) < least:
        return None
    # Detections that agree as they are speak against it.
    lost = (_weighed(pairs, np.zeros(5), fit.scale).weight > 0.5) & (fit.weight < 0.5)
    gain = fit.score - _refined(pairs, np.zeros(5), ()).score
    distance = float(np.median(np.abs(move)))
    reach = min(np.median(np.abs(side.ray)) for side in (own, other))
    finest = FINEST_SIGHT if ELEVATION in (own.kind[0], np.median(other.kind)) else FINEST
    if lost.sum() > len(rows) / 4 or gain < 2 * TERM_COST or distance < finest * reach:
        return None
    corrections = _blamed(own, other, fit)
    certain = distance < NEAR_SHARE * reach or (own.named & other.named).mean() > 0.5
    if not certain:
        tolerance = 2.5 * fit.scale * np.sqrt(np.median(_noise(own, other)[0])) / reach
        chance = _by_chance(pairs, rows, tolerance, len(corrections[0].terms))
        certain = chance < MAX_CHANCE and _is_unique(pairs, fit, rows)
    return Disagreement(corrections, distance, gain, deviations) if certain else None


def _by_chance(pairs: Counterparts, rows: np.ndarray, tolerance: float, terms: int) -> float:
    """How many matches as good as that of `rows` unrelated targets would give.

    Of n targets a side, m pair up in C(n, m)·n!/(n − m)! ways. Each of their 2m coordinates that
    the correction's `terms` do not use up fits with the chance `tolerance`.
    """
    scans = len(np.unique(pairs.step[rows]))
    tracked = np.isin(pairs.step, pairs.step[rows]) & (pairs.own.track[:, 0] != UNNAMED)
    m = round(len(rows) / scans + 0.2)  # Some were missed.
    n = max(round(tracked.sum() / scans + 0.2), m)
    return math.comb(n, m) * math.perm(n, m) * tolerance ** (2 * m - terms)


def _blamed(own: Plots, other: Plots, fit: _PlaceFit) -> list[Correction]:
    """The simplest fault that explains the matches. If one sensor made them all, it may be its."""
    sides = [(own, other)]
    if (mostly := other.sensor == np.bincount(other.sensor).argmax()).mean() > 0.9:
        sides = [(own[mostly], other[mostly]), (other[mostly], own[mostly])]
    found = []
    for suspect, witness in sides:
        costs = []
        for fault in FAULTS[suspect.kind[0]]:
            terms, weight = np.zeros(5), np.ones(len(suspect.ray))
            for _ in range(5):
                terms = _stepped(suspect, witness, weight, terms, fault)
            squared = _squared(witness.place - _corrected(suspect, terms), suspect, witness, terms)
            misfit = squared.mean() / fit.scale**2 * min(len(weight), INDEPENDENT_PAIRS)
            costs.append((misfit + TERM_COST * len(fault), {i: float(terms[i]) for i in fault}))
        cost, values = min(costs, key=lambda each: each[0])
        found.append((cost, Correction(int(suspect.sensor[0]), values)))
    least = min(cost for cost, _ in found)
    return sorted(each for cost, each in found if cost < least + TERM_COST / 2)


def _is_unique(pairs: Counterparts, fit: _PlaceFit, rows: np.ndarray) -> bool:
    """Whether no other shift does nearly as well. Many lay one row of vehicles on another."""
    own = _with_terms(pairs.own, fit.terms)
    taken = _squared(pairs.other.place - own.place, own, pairs.other) < (5 * fit.scale) ** 2
    rest = dataclasses.replace(pairs, own=own, valid=pairs.valid & ~taken)
    if not rest.valid.any():
        return True
    guesses = _guesses(rest)
    shift = _best_guess(rest, guesses[~guesses[:, TURN:].any(axis=1)], (fit.scale,))
    return bool(_weighed(rest, shift, fit.scale).weight.sum() < 0.45 * len(rows))


def _guesses(pairs: Counterparts) -> np.ndarray:
    """(n, 5): corrections that each lay one detection on a candidate, or two on two."""
    rows = np.flatnonzero(pairs.valid.any(axis=1))
    rows = np.unique(np.random.default_rng(0).choice(rows, 14))
    seeds, columns = pairs.valid[rows].nonzero()
    own, other = (_picked(side, rows[seeds], columns) for side in (pairs.own, pairs.other))
    wanted, count = other.place - own.origin, len(seeds)
    one = np.zeros((3, count, 5))
    one[0, :, X], one[0, :, Y] = (wanted - own.ray).real, (wanted - own.ray).imag
    one[1, :, TURN] = np.angle(wanted * own.ray.conj())
    one[2, :, LENGTH] = np.abs(wanted) - np.abs(own.ray)
    first, second = np.triu_indices(count, 1)
    ours, theirs = own.ray[first] - own.ray[second], wanted[first] - wanted[second]
    noise = np.sqrt(np.median(own.along + own.across))
    alike = ((np.abs(np.abs(ours) - np.abs(theirs)) + noise) / (np.abs(ours) + 1e-9)).argsort()[:40]
    turn = np.angle(theirs * ours.conj())[alike]
    shift = wanted[first[alike]] - own.ray[first[alike]] * np.exp(1j * turn)
    two = np.column_stack((shift.real, shift.imag, turn, 0 * turn, 0 * turn))
    return np.vstack((*one[:2], one[2, columns == 0], two))


def _best_guess(
    pairs: Counterparts, guesses: np.ndarray, scales: tuple[float, ...] = (1.5, 5.0)
) -> np.ndarray:
    some = pairs[np.random.default_rng(1).permutation(len(pairs.step))[:48]]
    off = some.other.place - _corrected(some.own, guesses.T[..., None, None])
    squared = np.where(some.valid, _squared(off, some.own, some.other), np.inf).min(axis=-1)
    peak = _peak(some)[:, 0]
    scores = [np.log1p(peak / k**2 * np.exp(-squared / (2 * k**2))).sum(axis=1) for k in scales]
    return guesses[np.max(scores, axis=0).argmax()]


def _refined(
    pairs: Counterparts, terms: np.ndarray, free: Sequence[int], scale: float = 4.0
) -> _PlaceFit:
    fit, rows = _weighed(pairs, terms, scale), np.arange(len(pairs.step))
    for _ in range(8):
        own, other = (_picked(side, rows, fit.best) for side in (pairs.own, pairs.other))
        terms = _stepped(own, other, fit.weight, terms, free)
        squared = _squared(other.place - _corrected(own, terms), own, other, terms)
        scale = np.sqrt(fit.weight @ squared / (2 * fit.weight.sum() + 1e-9))
        last, fit = fit, _weighed(pairs, terms, float(np.clip(scale, *NOISE_SCALES)))
        if abs(fit.score - last.score) < 1:
            break
    return fit


def _weighed(pairs: Counterparts, terms: np.ndarray, scale: float) -> _PlaceFit:
    off = pairs.other.place - _corrected(pairs.own, terms)
    squared = _squared(off, pairs.own, pairs.other, terms) / scale**2
    odds = _peak(pairs) / scale**2 * np.exp(-squared / 2) * pairs.valid
    best = odds.max(axis=1)
    score = float(np.log1p(best).sum())
    return _PlaceFit(terms, scale, best / (1 + best), odds.argmax(axis=1), score)


def _peak(pairs: Counterparts) -> np.ndarray:
    """The density of a perfect match, over that of detections strewn across the sensor's reach."""
    mean, skew = _noise(pairs.own, pairs.other)
    reach_squared = np.mean(np.abs(pairs.own.ray) ** 2)
    return reach_squared / pairs.crowd[:, None] / (2 * np.sqrt(mean**2 - np.abs(skew) ** 2))


def _stepped(
    own: Plots,
    other: Plots,
    weight: np.ndarray,
    terms: np.ndarray,
    free: Sequence[int],
) -> np.ndarray:
    """One Gauss-Newton step in the `free` terms, damped where the geometry leaves them open."""
    place, (mean, skew) = _corrected(own, terms), _noise(own, other, terms[TURN])
    ray, ones = place - own.origin - complex(terms[X], terms[Y]), np.ones(len(place))
    turned = own.ray * np.exp(1j * terms[TURN])
    slopes = np.array((ones, 1j * ones, 1j * ray, turned / np.abs(turned), turned))
    slopes[SCALE] *= np.exp(terms[SCALE])
    slopes = slopes[list(free)]
    whitened = weight * (mean * slopes - skew * slopes.conj()) / (mean**2 - np.abs(skew) ** 2)
    normal, pull = (whitened.conj() @ slopes.T).real, (whitened.conj() @ (other.place - place)).real
    terms = terms.copy()
    damping = (1e-2 if len(free) == len(TERMS) else 1e-4) * normal.diagonal() + 1e-30
    terms[list(free)] += np.linalg.solve(normal + np.diag(damping), pull)
    # Unbounded, these two could shrink all the clutter onto one target.
    terms[SCALE] = np.clip(terms[SCALE], -NEAR_SHARE, NEAR_SHARE)
    terms[LENGTH] = max(terms[LENGTH], -np.abs(own.ray).mean() / 2)
    return terms


def _noise(own: Plots, other: Plots, turn: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of their difference z, as ½E|z|² and ½E[z²]."""
    ours, theirs = (
        (side.along - side.across) * side.ray / side.ray.conj() for side in (own, other)
    )
    mean = own.along + own.across + other.along + other.across
    return mean / 2, (ours * np.exp(2j * turn) + theirs) / 2


def _squared(
    off: np.ndarray, own: Plots, other: Plots, terms: np.ndarray | None = None
) -> np.ndarray:
    """The squared Mahalanobis length of a difference."""
    mean, skew = _noise(own, other, 0.0 if terms is None else terms[TURN])
    squared = mean * (off.real**2 + off.imag**2) - (skew.conj() * off * off).real
    return squared / (mean**2 - np.abs(skew) ** 2)


def _corrected(seen: Plots, terms: np.ndarray) -> np.ndarray:
    stretch = np.exp(terms[SCALE]) + terms[LENGTH] / np.abs(seen.ray)
    return seen.origin + terms[X] + 1j * terms[Y] + seen.ray * stretch * np.exp(1j * terms[TURN])


def _with_terms(seen: Plots, terms: np.ndarray, which: np.ndarray | bool = True) -> Plots:
    origin = seen.origin + complex(terms[X], terms[Y]) * which
    ray = np.where(which, _corrected(seen, terms) - origin, seen.ray)
    return dataclasses.replace(seen, origin=origin, ray=ray)


def _mended(pairs: Counterparts, sensor: int, terms: np.ndarray) -> Counterparts:
    other = _with_terms(pairs.other, terms, pairs.other.sensor == sensor)
    return dataclasses.replace(pairs, other=other)


def _picked(seen: Plots, rows: np.ndarray, columns: np.ndarray) -> Plots:
    return Plots(**{name: own[rows, columns] for name, own in vars(seen).items()})
