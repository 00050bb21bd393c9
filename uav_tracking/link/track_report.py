"""One track in a bulletin, rounded to its own uncertainty.

A whole report stands alone. A brief one corrects the prediction from the one before it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from uav_tracking.link.bits import Reader, number, point, signed, within
from uav_tracking.link.shapes import Ellipsoid, Vector, code_count, codes_of, trace
from uav_tracking.tracking.tracks import Classes, Estimates

MAX_BACK = 32
"""The most steps between a brief report and the one that it builds on."""
FINE = 4
"""A fine report counts everything in this many parts of a coarse one's units."""
LEAST_PACE, USUAL_PACE, MOST_PACE = -6, 2, 12
"""Log₂ of a pace in steps."""


class TrackState(NamedTuple):
    """What a report says of a track. Time is counted in the drone's steps."""

    mean: Vector
    velocity: Vector
    covariance: Sequence[Vector]
    pace: float  # After τ, each axis has gained (1 + τ/pace)³ − 1 times their mean variance.
    coasting: bool
    class_id: int  # −1 for none.

    def after(self, steps: int) -> list[float]:
        return [x + v * steps for x, v in zip(self.mean, self.velocity, strict=True)]


class Cells(NamedTuple):
    """What the numbers of a whole report count, and those of the brief ones that build on it."""

    position: Vector  # For each axis.
    slopes: Sequence[Vector]  # As in its Ellipsoid.
    velocity: float

    def counts(self, offset: Vector) -> list[int]:
        """`offset` in cells. Each axis follows the rounding of those before it along the slopes,
        so that the error lies along the ellipse (Babai's nearest plane)."""
        counts, errors = [], list[float]()
        for value, slopes, cell in zip(offset, self.slopes, self.position, strict=True):
            value += sum(slope * error for slope, error in zip(slopes, errors, strict=True))
            counts.append(round(value / cell))
            errors.append(counts[-1] * cell - value)
        return counts


class Report(NamedTuple):
    """As the ground has read it."""

    step: int
    motion: TrackState
    cells: Cells
    whole: int  # The step of the whole report that it goes back to.


def on_link(track: int, first_track: int) -> int:
    """Where ids below `first_track` are names, the link has 2n + 1 for the name n, and 2n for the
    n-th track without one."""
    if not first_track:
        return track
    return 2 * track + 1 if track < first_track else 2 * (track - first_track)


def states_of(
    own: Estimates, period: float, pace: np.ndarray, coasting: np.ndarray, classes: Classes
) -> dict[int, TrackState]:
    """By id, the started tracks of a drone whose step takes `period` s."""
    columns = own.track, own.mean, own.velocity * period, own.covariance, pace, coasting
    return {
        track: TrackState._make((*rest, classes.get(track, -1)))
        for track, *rest in zip(*(each[own.started].tolist() for each in columns), strict=True)
    }


def whole(track: TrackState, parts: int, has_classes: bool) -> str:
    """`parts` is 1 or FINE."""
    first, *codes = all_codes = codes_of(track.covariance, parts)
    pace = round(parts * min(max(math.log2(track.pace), LEAST_PACE), MOST_PACE))
    _, cells = _scales(all_codes, 2 ** (pace / parts), parts)
    order = parts // 2
    bits = ["0", signed(first, 2 + order), *(signed(each, order) for each in codes)]
    bits += [signed(pace - USUAL_PACE * parts, 1 + order), point(cells.counts(track.mean))]
    bits += [signed(round(each / cells.velocity), 2 + order) for each in track.velocity]
    bits += ["1" if track.coasting else "0", number(track.class_id + 1, 1) * has_classes]
    return "".join(bits)


def brief(step: int, track: TrackState, base: Report) -> str:
    ratio = math.log2(trace(track.covariance) / trace(base.motion.covariance))
    doublings = int(ratio + math.copysign(0.3, ratio))  # A close call is not worth its bits.
    before, cells = _scaled(base, doublings)
    offset = [x - then for x, then in zip(track.mean, before.after(step - base.step), strict=True)]
    change = [v - then for v, then in zip(track.velocity, before.velocity, strict=True)]
    bits = ["1", number(step - base.step - 1, 1), signed(doublings)]
    bits += [signed(count, 1) for count in cells.counts(offset)]
    return "".join(bits + [signed(round(each / cells.velocity)) for each in change])


def read_whole(read: Reader, step: int, dimensions: int, parts: int, has_classes: bool) -> Report:
    """From after its first bit."""
    order = parts // 2
    codes = [read.signed(order + 2 * (not place)) for place in range(code_count(dimensions))]
    code = read.signed(1 + order) + USUAL_PACE * parts
    pace = 2 ** (within(code, parts * LEAST_PACE, parts * MOST_PACE + 1) / parts)
    covariance, cells = _scales(codes, pace, parts)
    mean = [n * cell for n, cell in zip(read.point(dimensions), cells.position, strict=True)]
    velocity = [read.signed(2 + order) * cells.velocity for _ in range(dimensions)]
    coasting, class_id = bool(read.fixed(1)), read_class(read, 1) if has_classes else -1
    state = TrackState(mean, velocity, covariance, pace, coasting, class_id)
    return Report(step, state, cells, step)


def read_brief(
    read: Reader, step: int, dimensions: int, bases: Mapping[int, Report]
) -> Report | None:
    """From after its first bit. None if its base is not among the track's `bases`, by step."""
    base = bases.get(step - 1 - within(read.number(1), 0, MAX_BACK))
    doublings = within(read.signed(), -8, 9)
    moves, changes = ([read.signed(order) for _ in range(dimensions)] for order in (1, 0))
    if base is None:
        return None
    before, cells = _scaled(base, doublings)
    steps = zip(base.motion.after(step - base.step), moves, cells.position, strict=True)
    mean = [x + count * cell for x, count, cell in steps]
    velocity = [v + n * cells.velocity for v, n in zip(before.velocity, changes, strict=True)]
    return Report(step, before._replace(mean=mean, velocity=velocity), cells, base.whole)


def read_class(read: Reader, order: int) -> int:
    return within(read.number(order), 0, 2**32) - 1


def _scaled(base: Report, doublings: int) -> tuple[TrackState, Cells]:
    """With its covariance doubled so many times."""
    _, motion, cells, _ = base
    if not doublings:
        return motion, cells
    factor, root = 2.0**doublings, 2 ** (doublings / 2)
    covariance = [[factor * each for each in row] for row in motion.covariance]
    cells = Cells([root * each for each in cells.position], cells.slopes, root * cells.velocity)
    return motion._replace(covariance=covariance), cells


def _scales(codes: list[int], pace: float, parts: int) -> tuple[list[list[float]], Cells]:
    """The covariance, with the twelfth of a squared cell that rounding adds, and the cells."""
    variances, slopes = Ellipsoid.of(codes, parts)
    rounding = 1 + 1 / (12 * parts**2)
    covariance = Ellipsoid([each * rounding for each in variances], slopes).covariance()
    velocity = 2 * math.sqrt(trace(covariance) / len(variances)) / (pace * parts)
    return covariance, Cells([math.sqrt(each) / parts for each in variances], slopes, velocity)
