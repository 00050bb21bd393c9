"""A covariance in any dimension as a few whole numbers, for packets of version 2."""

import math
from collections.abc import Sequence
from typing import NamedTuple

MAX_SIZE = 80
"""The limit of log₂ of a variance in m², either way."""
MAX_SLOPE = 2**40

Vector = Sequence[float]


class Ellipsoid(NamedTuple):
    """A covariance P = LDLᵀ, where L has ones on its diagonal and the slopes below it.

    Its codes go axis by axis. The first of each is log₂ of its variance, less that of the axis
    before. Its slopes follow, in units of its deviation over the other axis's. All of them count
    `parts` of those units.
    """

    variances: Vector  # D: of each axis, given the axes before it.
    slopes: Sequence[Vector]  # By row of L.

    @classmethod
    def of(cls, codes: Sequence[int], parts: int) -> "Ellipsoid":
        """Raises ValueError if they are out of range."""
        variances, slopes, size, left = list[float](), [], 0, iter(codes)
        for change in left:
            if abs(size := size + change) > parts * MAX_SIZE:
                raise ValueError("a variance in it is out of range")
            variance = 2 ** (size / parts)
            counts = [min(max(next(left), -MAX_SLOPE), MAX_SLOPE) for _ in variances]
            steps = zip(counts, variances, strict=True)
            slopes.append([count * math.sqrt(variance / each) / parts for count, each in steps])
            variances.append(variance)
        return cls(variances, slopes)

    def covariance(self) -> list[list[float]]:
        rows, scales = [(*row, 1.0) for row in self.slopes], self.variances
        return [
            [sum(a * b * d for a, b, d in zip(one, two, scales, strict=False)) for two in rows]
            for one in rows
        ]


def codes_of(covariance: Sequence[Vector], parts: int) -> list[int]:
    """The codes of an Ellipsoid near it. Each slope makes up for the rounding of the others."""
    codes, sizes, variances = list[int](), list[int](), list[float]()
    rows, errors = list[list[float]](), list[list[float]]()  # Of L, and what rounding took off.
    for i, entries in enumerate(covariance):
        slopes: list[float] = []
        for j in range(i):
            known = sum(slopes[k] * rows[j][k] * variances[k] for k in range(j))
            slopes.append((entries[j] - known) / variances[j])
        explained = sum(slopes[k] ** 2 * variances[k] for k in range(i))
        # Rounding must not leave a needle with no thickness at all.
        variances.append(max(entries[i] - explained, 1e-12 * entries[i], 2.0**-MAX_SIZE))
        size = round(parts * min(math.log2(variances[i]), MAX_SIZE))
        counts, rounded = [0] * i, [0.0] * i
        for j in reversed(range(i)):
            unit = 2 ** ((size - sizes[j]) / (2 * parts)) / parts
            wanted = slopes[j] - sum(rounded[k] * errors[k][j] for k in range(j + 1, i))
            counts[j] = round(wanted / unit)
            rounded[j] = counts[j] * unit
        codes += [size - (sizes[-1] if sizes else 0), *counts]
        sizes.append(size)
        rows.append(slopes)
        errors.append([a - b for a, b in zip(slopes, rounded, strict=True)])
    return codes


def code_count(dimensions: int) -> int:
    return dimensions * (dimensions + 1) // 2


def trace(covariance: Sequence[Vector]) -> float:
    return sum(row[i] for i, row in enumerate(covariance))
