"""What range rates are worth. They read a velocity, and the criteria judge a position.

A forecast is off partly because its velocity was, so the two errors go together. Where there are
range rates, a track's unknowns are its position and its velocity, and the criteria judge the first.
"""

import numpy as np

from uav_tracking.config.settings import FilterSettings
from uav_tracking.models.gaussians import Mixture, conditioned
from uav_tracking.models.kinds import Linearized, linearize
from uav_tracking.models.measurements import RANGE_RATE
from uav_tracking.tracking.iterated import iterated_update
from uav_tracking.tracking.request import Request, StateForecast
from uav_tracking.tracking.track_filter import TrackFilter
from uav_tracking.tracking.tracks import Estimates


class Velocities:
    """How well the control unit knows each velocity, which its forecast does not say.

    A leader works it out by filtering what was sent. It may have missed some of that, so it holds
    its filter to all that the forecast does say.
    """

    def __init__(self, settings: FilterSettings) -> None:
        self._settings, self._step = settings, 0
        self._filter: TrackFilter | None = None

    def forecast(self, step: int, rows: np.ndarray, forecast: Estimates) -> StateForecast | None:
        """None until there are range rates among the `rows`, and a filter that takes them."""
        settings = self._settings
        if self._filter:
            own = self._filter.predicted(max(step - self._step, 1)).with_ids(forecast.track)
        elif settings.motion_model != "random_walk" and (rows["kind"] == RANGE_RATE).any():
            own = TrackFilter.of(forecast, settings, iterated_update)
        else:
            return None
        new = ~(own.without_wrecks(own.estimates()).table.started & forecast.started)
        fresh = own.model.start(forecast.mean[new], forecast.covariance[new])
        state = own.table.state.replaced(new, fresh)
        mean, covariance = own.model.reported(state).merged()
        shift = np.hstack((forecast.mean, forecast.velocity)) - mean
        state = Mixture(state.weight, state.mean + shift[:, None], state.covariance)
        self._filter, self._step = own.with_columns(state=state, started=forecast.started), step
        covariance = _with_position(conditioned(covariance, 1e-12), forecast.covariance)
        return StateForecast(forecast.velocity.copy(), covariance)

    def sent(self, step: int, rows: np.ndarray) -> None:
        """These went out at `step`, which is that of the last forecast."""
        if own := self._filter:
            started = own.table.started
            self._filter = own.fused(rows.compress(started[rows["target"]]), started, step)


def _with_position(covariance: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`covariance` of position and velocity, changed so that the position's is the `wanted` one.

    In a direction in which that is less, readings of the position made it so, and they told of the
    velocity too. Where it is more, the target wanders, which no velocity explains.
    """
    d = wanted.shape[1]
    whiten = np.linalg.inv(np.linalg.cholesky(covariance[:, :d, :d]))
    ratio, axes = np.linalg.eigh(whiten @ wanted @ whiten.swapaxes(1, 2))
    cross = covariance[:, :, :d] @ whiten.swapaxes(1, 2) @ axes
    result = covariance - np.einsum("nia,na,nja->nij", cross, (1 - ratio).clip(0), cross)
    result[:, :d, :d] = wanted
    return conditioned(result, 1e-12)


def by_state(request: Request, motion: StateForecast, second_order: bool = False) -> Linearized:
    """As `Request.linearized`, with one gradient (2d, m) by the position and then the velocity."""
    rows, at = request.measurements, request.target
    spread = request.covariance[at] if second_order else None
    model = linearize(rows, request.mean[at], request.range_model, spread, motion.velocity[at])
    return Linearized(model.innovation, model.by_state(), model.variance)
