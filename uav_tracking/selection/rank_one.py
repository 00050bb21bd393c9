"""Greedy for rank-one information vvᴴ, at O(mn) a pick under A and D.

With the bound B = SSᴴ, candidate v gains log(1 + vᴴBv) under D and |Bv|²/(1 + vᴴBv) under A.
Both quadratic forms are downdated after each pick, and computed afresh once subtraction has eaten
three of their digits.
"""

import functools

import numpy as np
from threadpoolctl import ThreadpoolController

from uav_tracking.selection.criteria import E_TIE
from uav_tracking.selection.problem import Problem, adjoint, fuse, squared_norm

_DECAY = 1e-3
"""A downdated number is computed afresh once it has fallen to this share of its fresh value."""


def greedy_rank_one(problem: Problem, k: int, criterion: str) -> np.ndarray:
    """Greedy under A, D or E, for a problem of one block."""
    # The products are too small to share out: on a busy machine, threads cost ten times more.
    with _thread_pools().limit(limits=1):
        return _greedy(problem, k, criterion)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _greedy(problem: Problem, k: int, criterion: str) -> np.ndarray:
    rows, prior = problem.roots[:, 0], problem.prior_roots[0]
    by_column = np.asfortranarray(rows)  # BLAS multiplies this layout by a vector faster.
    factor = np.linalg.inv(prior)
    fresh_trace = np.vdot(factor, factor).real
    forms = _forms(rows, factor)
    fresh = forms.copy()
    is_open = np.ones(len(rows), dtype=bool)
    picks = np.empty(k, dtype=np.intp)
    for step in range(k):
        gain = forms[0] if criterion == "D" else forms[1] / (1 + forms[0])
        eligible = _best_under_e(rows, factor, is_open) if criterion == "E" else is_open
        picks[step] = pick = np.where(eligible, gain, -np.inf).argmax()
        is_open[pick] = False
        _downdate(by_column, pick, factor, forms, with_second=criterion != "D")
        stale = (forms < _DECAY * fresh).any(axis=0)
        if np.vdot(factor, factor).real < _DECAY * fresh_trace:
            # S still carries rounding errors on the scale of the variances that it has shed.
            factor = np.linalg.inv(fuse(prior, rows[picks[: step + 1]]))
            fresh_trace = np.vdot(factor, factor).real
            stale[:] = True
        if len(redo := np.flatnonzero(stale & is_open)):
            forms[:, redo] = fresh[:, redo] = _forms(rows[redo], factor)
    return picks


def _forms(rows: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """(2, m): vᴴBv and |Bv|²."""
    whitened = rows @ factor
    return np.array([squared_norm(whitened), squared_norm(whitened @ adjoint(factor))])


def _downdate(
    rows: np.ndarray, pick: int | np.intp, factor: np.ndarray, forms: np.ndarray, with_second: bool
) -> None:
    """Apply B ← B − uuᴴ to `factor` (Potter's square-root form) and to `forms`, in place.

    For the pick p, u = Bp/√(1 + pᴴBp). Then vᴴBv falls by |uᴴv|², and |Bv|² changes by
    |uᴴv|²|u|² − 2·Re(vᴴu·uᴴBv).
    """
    whitened = rows[pick] @ factor
    root = np.sqrt(1 + np.vdot(whitened, whitened).real)
    u = factor @ whitened.conj() / root
    along = rows @ u
    power = (along * along.conj()).real
    forms[0] -= power
    if with_second:
        through = rows @ (factor @ (u.conj() @ factor).conj())
        forms[1] += power * np.vdot(u, u).real - 2 * (along * through.conj()).real
    factor -= np.outer(u / (1 + root), whitened)


def _best_under_e(rows: np.ndarray, factor: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """The open candidates that are tied for the largest new smallest eigenvalue.

    With d the eigenvalues of B⁻¹ and c the coordinates of v, the new eigenvalue passes a level
    between d₁ and d₂ exactly when 1 + Σ|cⱼ|²/(dⱼ − level) < 0. One bisection serves all candidates.
    """
    axes, singular, _ = np.linalg.svd(factor)
    spectrum = singular**-2.0
    low = spectrum[0]
    if len(spectrum) > 1 and spectrum[1] * (1 - E_TIE) <= low:
        return is_open
    weights = np.abs(rows @ axes) ** 2 * is_open[:, None]
    high = min(low + weights[:, 0].max(), spectrum[1:].min(initial=np.inf))
    leaders = weights
    while high - low > 1e-3 * E_TIE * high:
        level = np.sqrt(low * high)
        passing = leaders @ (1 / (spectrum - level)) < -1
        if passing.any():
            low, leaders = level, leaders[passing]
        else:
            high = level
    level = low * (1 - E_TIE)
    return is_open if level <= spectrum[0] else weights @ (1 / (spectrum - level)) < -1
