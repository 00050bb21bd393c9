"""Many symmetric 2×2 or 3×3 information matrices at once, in closed form.

A matrix is a column of `packed` rows: the entries of its upper triangle, row by row, and then its
determinant. A 3×3 one also has the trace of its inverse, before the determinant.

A 4×4 or 6×6 matrix is judged by what it says of the first half of its unknowns, and has only its
entries.
"""

from typing import Any

import numpy as np

PLANE, SPACE = 4, 8
"""How many rows each size has."""
_PAIRS = {n: [(i, j) for i in range(n) for j in range(i, n)] for n in (2, 3, 4, 6)}
UPPER = {n: tuple(n * i + j for i, j in pairs) for n, pairs in _PAIRS.items()}
"""Where the upper triangle is in a flattened matrix."""


def packed(matrices: np.ndarray) -> np.ndarray:
    size = matrices.shape[-1]
    wanted = UPPER[size] + (0,) * (size - 1 if size < 4 else 0)
    return completed(matrices.reshape(-1, size * size).T.take(wanted, 0).astype(float, copy=False))


def completed(rows: np.ndarray) -> np.ndarray:
    """`rows`, in which all that follows the entries has been worked out from them."""
    if len(rows) == PLANE:
        # What rounding leaves of a rank-one matrix's determinant would outweigh a weak prior.
        diagonal = rows[0] * rows[2]
        determinant = diagonal - rows[1] * rows[1]
        rows[3] = determinant * (determinant > 1e-15 * diagonal)
    elif len(rows) == SPACE:
        pivots, lower = factored(rows)
        rows[6], rows[7] = inverse_trace(pivots, lower), pivots[0] * pivots[1] * pivots[2]
    return rows


def factored(entries: Any) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """Of 3×3 matrices F = LDLᵀ: the diagonal of D, and the entries yx, zx and zy of L⁻¹.

    Where one direction has 10ⁿ times the others' information this loses n digits, and cofactors
    would lose 2n.
    """
    xx, xy, xz, yy, yz, zz = entries[:6]
    first = xx + 1e-100
    yx, zx = -xy / first, -xz / first
    second, mixed = np.maximum(yy + yx * xy, 1e-15 * yy + 1e-100), yz + yx * xz
    zy = -mixed / second
    third = np.maximum(zz + zx * xz + zy * mixed, 1e-15 * zz + 1e-100)
    return (first, second, third), (yx, zx + zy * yx, zy)


def inverse_trace(pivots: tuple[Any, ...], lower: tuple[Any, ...]) -> Any:
    """tr F⁻¹, from what `factored` gives."""
    yx, zx, zy = lower
    return 1 / pivots[0] + (1 + yx * yx) / pivots[1] + (1 + zx * zx + zy * zy) / pivots[2]


def marginal(terms: Any, kept: int) -> list[Any]:
    """What information about 2·`kept` unknowns says of the first half: the Schur complement.

    `terms`, like the result, are a matrix's entries, and then perhaps those of a vector.
    """
    size = 2 * kept
    at = dict(zip(_PAIRS[size] + [(i, size) for i in range(size)], terms, strict=False))
    # Where readings dwarf the prior, rounding must not leave the matrix singular.
    at |= {(i, i): at[i, i] * (1 + 1e-13) for i in range(size)}
    for k in range(size - 1, kept - 1, -1):
        share = [at[i, k] / at[k, k] for i in range(k)]
        at = {
            (i, j): entry - share[i] * at[min(j, k), max(j, k)]
            for (i, j), entry in at.items()
            if k not in (i, j)
        }
    return list(at.values())


def _judged(rows: np.ndarray) -> np.ndarray:
    kept = 2 if len(rows) == len(UPPER[4]) else 3
    entries = marginal(rows, kept)
    return completed(np.array(entries + entries[: kept - 1]))


def added(state: np.ndarray, term: np.ndarray) -> np.ndarray:
    """F + I. In the plane det(F + I) = det F + det I + tr(adj(F)·I), and no term is negative."""
    total = state + term
    if len(total) != PLANE:
        return completed(total)
    total[3] += np.maximum(state[0] * term[2] + state[2] * term[0] - 2 * state[1] * term[1], 0.0)
    return total


def gains(before: np.ndarray, after: np.ndarray, term: np.ndarray, criterion: str) -> np.ndarray:
    """A: the fall in tr F⁻¹, in the plane tr F/det F. D: log(det(F + I)/det F). T: tr I."""
    if len(term) > SPACE:
        before, after = _judged(before), _judged(after)
        term = after - before
    if criterion == "D":
        return np.log(after[-1] / before[-1])
    if len(term) == SPACE:
        return before[6] - after[6] if criterion == "A" else term[0] + term[3] + term[5]
    if criterion == "A":
        return (before[0] + before[2]) / before[3] - (after[0] + after[2]) / after[3]
    return term[0] + term[2]


def smallest_eigenvalue(state: np.ndarray) -> np.ndarray:
    """Of [[a, b], [b, c]] it is det/λmax, with λmax = (a + c)/2 + √(((a − c)/2)² + b²). The usual
    form cancels."""
    state = _judged(state) if len(state) > SPACE else state
    if len(state) == SPACE:
        return np.linalg.eigvalsh(state.T[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]])[:, 0]
    return state[3] / ((state[0] + state[2]) / 2 + np.hypot((state[0] - state[2]) / 2, state[1]))
