"""Which steps of a log are run offline, where long silences would cost time for nothing."""

import numpy as np

LONG = 100
"""A silence of up to so many steps is always run."""
ALLOWANCE = 2000
"""Longer ones are run while together they take fewer steps than this, or than all the rest."""
COAST = 10
"""Steps that are run into a silence before it is skipped, beyond those of the link's delay."""


def steps_run(busy: np.ndarray, delay: int = 0) -> np.ndarray:
    """How many steps are run from each of the ascending steps `busy` on, up to the next."""
    gaps = np.diff(busy)
    long = np.sort(gaps[gaps > LONG])
    too_many = long[long.cumsum() > max(ALLOWANCE, gaps.sum() - long.sum())]
    return np.append(np.where(gaps >= too_many.min(initial=2**62), 1 + COAST + delay, gaps), 1)


def steps_to_run(busy: np.ndarray, delay: int = 0) -> np.ndarray:
    """From the first to the last of the ascending steps `busy`, less the longest silences."""
    lengths = steps_run(busy, delay)
    return np.arange(lengths.sum()) + (busy - (lengths.cumsum() - lengths)).repeat(lengths)
