"""The best estimate that all of a step's measurements give: an iterated second-order update."""

import functools
import importlib
from types import ModuleType

import numpy as np

from uav_tracking.config.settings import FilterSettings
from uav_tracking.models.gaussians import Mixture, inverse, times, updated
from uav_tracking.models.kinds import Linearized, linearize
from uav_tracking.models.measurements import RANGE_RATE
from uav_tracking.models.motion import at_step_time, with_rates

PASSES = 4
"""How many times the update is expanded anew."""
COMPILED_FROM = 4000
"""With fewer measurements than this, Numba is not worth loading."""
BATCH = 4096
"""NumPy takes this many rows at a time, so that they stay in the processor's cache."""


def iterate(
    rows: np.ndarray, mean: np.ndarray, covariance: np.ndarray, range_model: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each target, its measurements' information matrix and vector, and the shift they give.

    Each pass is a second-order update, expanded about the last one's shift δ and covariance:

        J = P⁻¹ + Σ ggᵀ/σ²,    δ ← J⁻¹ Σ g·(ν + gᵀδ)/σ²

    Plain iterated EKF passes can jump to the mirror solution of two ranges.
    """
    size, loops = mean.shape[1], compiled("uav_tracking.tracking", len(rows))
    fast = loops.planar_pass(range_model, rows) if loops and size == 2 else None
    run = fast or functools.partial(one_pass, range_model=range_model)
    batches = [rows]
    if not fast and len(rows) > BATCH:  # A batch of one kind is spared the others' arithmetic.
        order = rows["kind"].argsort(kind="stable")
        batches = [rows.take(order[at : at + BATCH]) for at in range(0, len(rows), BATCH)]
    prior, shift = inverse(covariance), np.zeros_like(mean)
    for _ in range(PASSES):
        sums = zip(*(run(batch, mean, shift, covariance) for batch in batches), strict=True)
        matrix, vector = (functools.reduce(np.add, each) for each in sums)
        covariance = inverse((prior + matrix) * (1 + 5e-15 * np.eye(size)))
        shift = times(covariance, vector)
    return matrix, vector, shift


def one_pass(
    rows: np.ndarray, mean: np.ndarray, shift: np.ndarray, covariance: np.ndarray, range_model: str
) -> tuple[np.ndarray, np.ndarray]:
    """The two sums of `iterate`, expanded about `mean` + `shift`."""
    target = rows["target"].astype(np.intp)
    # Gathered with the rows last, each entry's values lie together.
    about, spread = (each.T.take(target, axis=-1).T for each in (mean + shift, covariance))
    model = linearize(rows, about, range_model, spread)
    moved = (model.gradient * shift.T.take(target, axis=1)).sum(axis=0)
    return model._replace(innovation=model.innovation + moved).totals(target, len(mean))


def iterated_update(state: Mixture, rows: np.ndarray, settings: FilterSettings) -> Mixture:
    """What a leader uses for its own tracks, in place of the control unit's EKF."""
    if not len(rows):
        return state
    mean, covariance = state.merged()
    size = state.dimensions
    position, spread, velocity = mean[:, :size], covariance[:, :size, :size], mean[:, size:]
    if velocity.size:
        rows = at_step_time(rows, velocity)
    matrix, vector, _ = iterate(rows, position, spread, settings.range_model)
    state = updated(state, np.zeros(len(mean)), position, matrix, vector)
    if not velocity.size or not len(rates := rows.compress(rows["kind"] == RANGE_RATE)):
        return state
    at = rates["target"].astype(np.intp)
    model = linearize(rates, position[at], settings.range_model, velocity=velocity[at])
    assert model.velocity_gradient is not None
    read = Linearized(rates["value"], model.velocity_gradient, model.width(spread[at]) ** 2)
    return with_rates(state, *read.totals(at, len(mean)))


def compiled(package: str, measurements: float) -> ModuleType | None:
    """The module `compiled` of `package`, if Numba is installed and pays for so many rows."""
    return _imported(f"{package}.compiled") if measurements >= COMPILED_FROM else None


@functools.cache
def _imported(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None
