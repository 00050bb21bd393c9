"""Which steps of a log are run offline, where long silences would cost time for nothing."""

import numpy as np

LONG_SILENCE = 100
"""A silence of up to so many steps is always run."""
MAX_SILENT_STEPS = 2000
"""Long silences are run too, while together they take fewer steps than this, or than all the
rest."""
COAST_STEPS = 10
"""Steps that are run into a silence before it is skipped, beyond those of the link's delay."""


def steps_run(busy: np.ndarray, delay: int = 0) -> np.ndarray:
    """How many steps are run from each of the ascending steps `busy` on, up to the next."""
    gaps = np.diff(busy)
    long = np.sort(gaps[gaps > LONG_SILENCE])
    too_many = long[long.cumsum() > max(MAX_SILENT_STEPS, gaps.sum() - long.sum())]
    is_skipped = gaps >= too_many.min(initial=2**62)
    return np.append(np.where(is_skipped, 1 + COAST_STEPS + delay, gaps), 1)


def steps_to_run(busy: np.ndarray, delay: int = 0) -> np.ndarray:
    """From the first to the last of the ascending steps `busy`, less the longest silences."""
    lengths = steps_run(busy, delay)
    return np.arange(lengths.sum()) + (busy - (lengths.cumsum() - lengths)).repeat(lengths)
