"""The policies that rank measurements by their information, without looking at their values.

P is the covariance of a track's forecast, σ² a measurement's noise variance, and g and H its
gradient and Hessian at the forecast.
"""

import numpy as np

from uav_tracking.models.gaussians import inverse
from uav_tracking.models.measurements import RANGE, RANGE_RATE, sensor_positions
from uav_tracking.selection.rounds import greedy_blocks
from uav_tracking.tracking.policies.rates import by_state
from uav_tracking.tracking.request import Request


def quadratic_information(request: Request) -> np.ndarray:
    """The paper's information of each measurement, (m, d, d), with z = forecast − sensor.

    ½d²:      (P + zzᵀ) / σ²
    distance: (P + zzᵀ) / (E[d²]·σ²),  E[d²] = tr(P + zzᵀ), and in the plane + height²
    the rest: ggᵀ / σ²
    """
    rows, model = request.measurements, request.linearized()
    covariance = request.covariance.take(request.target, axis=0)
    is_range = rows["kind"] == RANGE
    if request.range_model == "half_squared":  # Here g is z.
        return model.information() + covariance * (is_range / model.variance)[:, None, None]
    # A distance with noise σ is a measurement of ½d² with noise variance E[d²]·σ².
    z = request.mean[request.target] - sensor_positions(rows, size := request.mean.shape[1])
    moment = covariance + z[:, :, None] * z[:, None, :]
    variance = (np.einsum("mii->m", moment) + (size == 2) * rows["height"] ** 2) * model.variance
    return np.where(is_range[:, None, None], moment / variance[:, None, None], model.information())


def quadratic(request: Request) -> np.ndarray:
    return _greedy(request, quadratic_information(request))


def linearized(request: Request) -> np.ndarray:
    """ggᵀ/σ²: the paper's baseline."""
    return _greedy(request, request.linearized().information())


def curvature(request: Request) -> np.ndarray:
    """ggᵀ/(σ² + ½tr(HPHP)): only what a Gaussian filter can extract from a curved measurement."""
    return _greedy(request, request.linearized(second_order=True).information())


def _greedy(request: Request, information: np.ndarray) -> np.ndarray:
    """`information` is about the position. Range rates have none of that."""
    motion, d = request.motion, request.mean.shape[1]
    prior = inverse(motion.covariance if motion else request.covariance)
    if motion:
        rates = request.measurements["kind"] == RANGE_RATE
        whole = (by_state(request, motion).information()[0] * rates).T
        whole[:, :d, :d] += information
        information = whole
    return greedy_blocks(
        prior, information, request.target, request.criterion, request.caps, request.leader
    )
