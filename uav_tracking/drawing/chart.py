"""The error curve that is shown beside a scene."""

from typing import NamedTuple

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.drawing.layers import Scene
from uav_tracking.scoring.history import History
from uav_tracking.simulation.source import RunInfo

GOSPA_TITLE = "GOSPA (m): errors, misses and false tracks"


class Chart(NamedTuple):
    title: str
    time: np.ndarray
    error: np.ndarray  # NaN where it is not known.
    changes: list[tuple[float, str]]  # The time at which each policy or budget began.
    logarithmic: bool = True  # GOSPA is capped for each target, so it spans no decades.

    def until(self, share: float) -> "Chart":
        """The chart as it stood when that share of the run had passed."""
        count = max(round(share * len(self.time)), 1)
        changes = [change for change in self.changes if change[0] <= self.time[count - 1]]
        return self._replace(time=self.time[:count], error=self.error[:count], changes=changes)


class RunPicture(NamedTuple):
    """All that a renderer needs to draw a run as it stands."""

    run_info: RunInfo
    scene: Scene
    chart: Chart


def chart_of(history: History, config: Config) -> Chart:
    """GOSPA or else the MSE, or with no truth the error that the filter expects."""
    curves = history.curves()
    time, gospa = curves.place * config.step_period, curves.matched[0]
    begins = [(step * config.step_period, name) for step, name in history.changes]
    if not np.isnan(gospa).all():
        return Chart(GOSPA_TITLE, time, gospa, begins, logarithmic=False)
    if not np.isnan(curves.mse).all():
        return Chart("MSE (m²)", time, curves.mse, begins)
    return Chart("covariance trace (m²); no truth", time, curves.covariance_trace, begins)
