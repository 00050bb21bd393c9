"""The length of step that suits a log."""

import math

import numpy as np

from uav_tracking.config.parameters import MAX_DELAY_STEPS, Config
from uav_tracking.config.settings import MAX_STEPS
from uav_tracking.logs.fit.paths import PathFit
from uav_tracking.logs.gaps import steps_run
from uav_tracking.models.motion import discretized
from uav_tracking.tracking.smoother import fading

MAX_KNOTS = 4
"""The most knots that a fitted path has in a step."""
MANY_STEPS = 50_000
"""A step is made shorter than the default only while that gives fewer steps than this."""


def revisit_time(rows: np.ndarray) -> float | None:
    """The usual time until a sensor sees the same target again; None if none ever does.

    Where the log keeps to a clock, this is a multiple of its tick to six digits, so that steps do
    not drift across scans.
    """
    rows = rows[np.lexsort((rows["time"], rows["target"], rows["sensor"]))]
    same = (np.diff(rows["sensor"]) == 0) & (np.diff(rows["target"]) == 0)
    gaps = np.diff(rows["time"]).round(6)[same]
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return None
    # A sensor that reads in bursts is back only after the longer gaps. So each gap counts by its
    # length, but for the longest, in which the target was out of view.
    gaps = np.sort(gaps[gaps <= np.quantile(gaps, 0.75)])
    usual = gaps[np.searchsorted(gaps.cumsum(), gaps.sum() / 2)]
    near = gaps[np.abs(gaps - usual) < 0.25 * usual]
    if np.ptp(near) > 0.02 * usual:
        return float(f"{usual:.2g}")
    times = np.unique(rows["time"] - rows["time"].min())
    ticks = np.rint(np.diff(times) / usual).cumsum()
    tick = times[1:] @ ticks / max(ticks @ ticks, 1)
    return float(f"{tick if abs(tick - usual) < 0.01 * usual else usual:.6g}")


def swerve(paths: PathFit, step: float) -> np.ndarray:
    """The variance that steps of this length add to each reading.

    The filter takes a target to move straight between a reading's time and its step's.
    """
    time, gradient = paths.sample.time, paths.linearized()[1]
    offset = np.abs(time - step * np.rint(time / step))
    _, noise = discretized(fading(*paths.lively()), offset, 1)
    return noise[:, 0, 0] * np.square(gradient[:, : paths.dimensions]).sum(axis=1)


def followable_step(paths: PathFit, step: float) -> float:
    """`step`, or a part of it if targets swerve within a step by more than half the noise."""
    for part in (step, step / 2):
        if np.quantile(swerve(paths, part) / paths.variance, 0.75) < 0.5**2:
            return part
    return step / MAX_KNOTS


def allowed_step(step: float, time: np.ndarray, config: Config) -> float:
    """`step`, or a multiple if a log with these times, or the link's delay, would have too many.

    Silences that are skipped do not count.
    """
    elapsed = time - time[0]
    busy = np.unique(np.rint(elapsed / step)).astype(np.int64)
    skipped = busy[-1] + 1 - steps_run(busy).sum()
    span = max(elapsed[-1] - skipped * step, 2 * elapsed[-1] * MANY_STEPS / MAX_STEPS)
    least = min(span / MANY_STEPS, config.step_period)
    return step * max(math.ceil(max(least, config.link_delay / MAX_DELAY_STEPS) / step - 1e-9), 1)
