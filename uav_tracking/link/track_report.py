"""One track in a bulletin, rounded to its own uncertainty.

A whole report stands alone. A brief one corrects the prediction from a recent whole one.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from uav_tracking.link.bits import Reader, number, point, signed, within

MAX_BACK = 32
"""The most steps between a whole report and a brief one that builds on it."""
FINE = 4
"""A fine report counts everything in this many parts of a coarse one's units."""
MAX_SIZE, PACES = 80, (-6, 12)
"""The limits of log₂ of a variance in m², either way, and of log₂ of a pace in steps."""
USUAL_PACE = 2
MAX_COUNT = 2**62

Vector = Sequence[float]


class Shape(NamedTuple):
    """A covariance P = LDLᵀ, where L has ones on its diagonal and the slopes below it."""

    variances: Vector  # D: of each axis, given the axes before it.
    slopes: Sequence[Vector]  # By row of L.
    cells: Vector  # Of each axis, in m.

    def covariance(self) -> list[list[float]]:
        """With what the rounding of the position adds."""
        parts = [v + cell * cell / 12 for v, cell in zip(self.variances, self.cells, strict=True)]
        rows = [(*row, 1.0) for row in self.slopes]
        return [
            [sum(a * b * d for a, b, d in zip(one, two, parts, strict=False)) for two in rows]
            for one in rows
        ]

    def counts(self, offset: Vector) -> list[int]:
        """`offset` in cells. Each axis follows the rounding of those before it along the slopes,
        so that the error lies along the ellipse (Babai's nearest plane)."""
        counts, errors = [], list[float]()
        for value, slopes, cell in zip(offset, self.slopes, self.cells, strict=True):
            value += sum(slope * error for slope, error in zip(slopes, errors, strict=True))
            counts.append(round(value / cell))
            errors.append(counts[-1] * cell - value)
        return counts


class Report(NamedTuple):
    """A track as the ground reads it. Time is counted in the sender's steps."""

    step: int
    mean: Vector
    velocity: Vector  # In m a step.
    covariance: Sequence[Vector]
    pace: float  # After τ, each axis has gained (1 + τ/pace)³ − 1 times their mean variance.
    coasting: bool
    class_id: int  # −1 for none.
    shape: Shape
    velocity_cell: float

    def predicted(self, step: int) -> list[float]:
        lapse = step - self.step
        return [x + v * lapse for x, v in zip(self.mean, self.velocity, strict=True)]


def whole(
    mean: Vector,
    velocity: Vector,
    covariance: Sequence[Vector],
    pace: float,
    coasting: bool,
    parts: int,
) -> str:
    """Its class, if the packet has classes, must follow. `parts` is 1 or FINE."""
    bits, sizes, slopes = ["0"], list[int](), []
    for variance, exact in _factored(covariance):
        size = round(parts * min(max(math.log2(variance), -MAX_SIZE), MAX_SIZE))
        bits.append(signed(size - sizes[-1], parts // 2) if sizes else signed(size, 2 + parts // 2))
        steps = [_slope_step(size, before, parts) for before in sizes]
        counts = [round(slope / step) for slope, step in zip(exact, steps, strict=True)]
        bits += [signed(count, parts // 2) for count in counts]
        slopes.append([count * step for count, step in zip(counts, steps, strict=True)])
        sizes.append(size)
    shape = _shape(sizes, slopes, parts)
    code = round(parts * min(max(math.log2(pace), PACES[0]), PACES[1]))
    cell = _velocity_cell(shape.covariance(), 2 ** (code / parts), parts)
    bits += [point(shape.counts(mean)), signed(code - USUAL_PACE * parts, 1 + parts // 2)]
    bits += [signed(round(each / cell), 2 + parts // 2) for each in velocity]
    return "".join((*bits, "1" if coasting else "0"))


def brief(step: int, mean: Vector, velocity: Vector, base: Report) -> str:
    offset = [x - then for x, then in zip(mean, base.predicted(step), strict=True)]
    change = [v - then for v, then in zip(velocity, base.velocity, strict=True)]
    bits = ["1", number(step - base.step - 1, 2)]
    bits += [signed(count, 2) for count in base.shape.counts(offset)]
    return "".join(bits + [signed(round(each / base.velocity_cell), 1) for each in change])


def read_report(
    read: Reader,
    step: int,
    dimensions: int,
    parts: int,
    read_class: Callable[[], int],
    base_at: Callable[[int], Report | None],
) -> tuple[Report | None, bool]:
    """The next report, and whether it is whole. A brief one whose base was lost is None."""
    if not read.fixed(1):
        return _read_whole(read, step, dimensions, parts, read_class), True
    base = base_at(step - 1 - within(read.number(2), 0, MAX_BACK))
    moves = [_bounded(read.signed(2)) for _ in range(dimensions)]
    changes = [_bounded(read.signed(1)) for _ in range(dimensions)]
    if base is None:
        return None, False
    steps = zip(base.predicted(step), moves, base.shape.cells, strict=True)
    mean = [x + count * cell for x, count, cell in steps]
    velocity = [v + n * base.velocity_cell for v, n in zip(base.velocity, changes, strict=True)]
    return base._replace(step=step, mean=mean, velocity=velocity), False


def on_link(track: int, first_track: int) -> int:
    """Where ids below `first_track` are names, the link has 2n + 1 for the name n, and 2n for the
    n-th track without one."""
    if not first_track:
        return track
    return 2 * track + 1 if track < first_track else 2 * (track - first_track)


def trace(covariance: Sequence[Vector]) -> float:
    return sum(row[i] for i, row in enumerate(covariance))


def _read_whole(
    read: Reader, step: int, dimensions: int, parts: int, read_class: Callable[[], int]
) -> Report:
    sizes, slopes = list[int](), []
    for _ in range(dimensions):
        size = sizes[-1] + read.signed(parts // 2) if sizes else read.signed(2 + parts // 2)
        within(abs(size), 0, parts * MAX_SIZE + 1)
        steps = [_slope_step(size, before, parts) for before in sizes]
        slopes.append([_bounded(read.signed(parts // 2)) * each for each in steps])
        sizes.append(size)
    shape = _shape(sizes, slopes, parts)
    mean = [count * cell for count, cell in zip(read.point(dimensions), shape.cells, strict=True)]
    code = read.signed(1 + parts // 2) + USUAL_PACE * parts
    pace = 2 ** (within(code, parts * PACES[0], parts * PACES[1] + 1) / parts)
    cell = _velocity_cell(covariance := shape.covariance(), pace, parts)
    velocity = [_bounded(read.signed(2 + parts // 2)) * cell for _ in range(dimensions)]
    coasting = bool(read.fixed(1))
    return Report(step, mean, velocity, covariance, pace, coasting, read_class(), shape, cell)


def _factored(covariance: Sequence[Vector]) -> list[tuple[float, list[float]]]:
    """For each axis, its entry of D and its slopes."""
    rows: list[tuple[float, list[float]]] = []
    for i, entries in enumerate(covariance):
        slopes: list[float] = []
        for j, (variance, others) in enumerate(rows):
            known = sum(slopes[k] * others[k] * rows[k][0] for k in range(j))
            slopes.append((entries[j] - known) / variance)
        explained = sum(slopes[k] ** 2 * rows[k][0] for k in range(i))
        # Rounding must not leave a needle with no thickness at all.
        rows.append((max(entries[i] - explained, 1e-12 * entries[i], 2.0**-MAX_SIZE), slopes))
    return rows


def _shape(sizes: list[int], slopes: list[list[float]], parts: int) -> Shape:
    variances = [2 ** (size / parts) for size in sizes]
    return Shape(variances, slopes, [math.sqrt(each) / parts for each in variances])


def _slope_step(size: int, before: int, parts: int) -> float:
    return 2 ** ((size - before) / (2 * parts)) / parts


def _velocity_cell(covariance: Sequence[Vector], pace: float, parts: int) -> float:
    return 2 * math.sqrt(trace(covariance) / len(covariance)) / (pace * parts)


def _bounded(count: int) -> int:
    return within(count, -MAX_COUNT, MAX_COUNT)
