"""Who speaks for which UAV, and how many measurements each leader may send."""

from collections.abc import Collection

import numpy as np

from uav_tracking.config.settings import LeaderSettings, LiveSettings
from uav_tracking.models.measurements import RANGE
from uav_tracking.models.places import ground_distance
from uav_tracking.tracking.tracks import Estimates

NEGLECTED_RATIO = 3.0
"""A track with this many times the variance of the best is one that nobody is seeing to."""


def home_leaders(settings: LeaderSettings) -> np.ndarray:
    """(UAVs,) each one's own leader. Neighbouring lanes share one."""
    return np.arange(settings.num_uavs) * settings.num_leaders // settings.num_uavs


def acting_leaders(settings: LeaderSettings, alive: Collection[int]) -> np.ndarray:
    """(UAVs,) who speaks for each now: the survivors deal out the orphans that they can hear."""
    leaders = home_leaders(settings)
    if len(alive) < settings.num_leaders and settings.coordination != "radio":
        orphans = ~np.isin(leaders, list(alive))
        leaders[orphans] = np.resize(sorted(alive), orphans.sum())
    return leaders


def covered_by_others(leader: int, alive: Collection[int], forecast: Estimates) -> np.ndarray:
    """(targets,) those that an independent leader may leave to the rest.

    The leaders cannot confer, but all hear the tracks. They take equal runs of them from left to
    right, as their lanes lie.
    """
    tracked, covered = forecast.started.nonzero()[0], np.zeros(len(forecast.started), bool)
    tracked = tracked[forecast.mean[tracked, 0].argsort(kind="stable")]
    owner = np.array(sorted(alive))[np.arange(len(tracked)) * len(alive) // max(len(tracked), 1)]
    variance = forecast.variance[tracked]
    is_tended = variance <= NEGLECTED_RATIO * variance.min(initial=np.inf)
    covered[tracked] = (owner != leader) & is_tended
    return covered


def earned(gathered: np.ndarray, live: LiveSettings) -> np.ndarray:
    return gathered * (1.0 if live.policy == "all" else live.budget_fraction)


def shares(
    gathered: np.ndarray, live: LiveSettings, complete: bool, credit: np.ndarray | None = None
) -> np.ndarray:
    """(leaders,) how many each may send, from what its own members gathered.

    floor(fraction × total) is shared by largest remainder. A leader that has not heard every
    scan cannot know whose remainder is the largest, so it rounds down. So does one with
    `credit` from earlier steps, which it adds to its share.
    """
    exact = earned(gathered, live) + (0 if credit is None else credit)
    caps = (exact + 1e-9).astype(np.intp)  # 0.29 × 100 is a hair under 29.
    if complete and credit is None:
        spare = int(exact.sum() + 1e-9) - int(caps.sum())
        caps[(caps - exact).argsort(kind="stable")[: max(spare, 0)]] += 1
    return np.minimum(caps, live.max_per_leader) if live.max_per_leader else caps


def nearest_leaders(
    rows: np.ndarray, speaker: np.ndarray, forecast: Estimates, range_model: str
) -> np.ndarray:
    """(m,) under `nearby`, whose uplink carries each reading: one leader's for all of a track's.

    It is the leader of the nearest lane from which the track was seen, so a track is handed over
    as it crosses between two groups of lanes. A new track goes by its shortest range. A leader
    cannot rule out a lane that it does not hear, so now and then two send for one track.
    """
    target = rows["target"].astype(np.intp)
    measured = np.where(rows["kind"] == RANGE, ground_distance(rows, range_model), np.inf)
    across = np.abs(forecast.mean[:, 0][target] - rows["sensor_x"])
    distance = np.where(forecast.started[target], across, measured)
    least, first = np.full(len(forecast.track), np.inf), np.full(len(forecast.track), len(rows))
    np.fmin.at(least, target, distance)
    nearest = (~(distance > least[target])).nonzero()[0]
    np.minimum.at(first, target[nearest], nearest)
    return speaker[rows["sensor"][first[target]]]
