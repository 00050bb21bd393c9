"""Tracking of detections that name no target, on the config `clutter`."""

import importlib.util
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from uav_tracking.config.files import read_config
from uav_tracking.config.parameters import Config, make_config
from uav_tracking.models.measurements import RANGE
from uav_tracking.results import Row
from uav_tracking.scoring.gospa import Switches, gospa
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation
from uav_tracking.studies.benchmark.offline import result, tenfold
from uav_tracking.tracking.tracks import Scans

STEPS = 100
Positions = Iterator[tuple[np.ndarray, np.ndarray]]
"""The ids and positions of a tracker's tracks, a step at a time."""
Tracker = Callable[[Sequence[Scans], Config], Positions]


class Figures(NamedTuple):
    """Of the steps after the warm-up. The time is CPU time."""

    milliseconds: float
    gospa: float
    switches: int
    detections: float


def measure(steps: int = STEPS) -> Iterator[Row]:
    # Stone Soup's tracker is given every detection, so ours sends them all too.
    config = make_config(read_config("clutter", Config), {"policy": "all", "steps": steps})
    yield from _against_stone_soup(config)
    small, large = side_by_side([(config, ours), (tenfold(config), ours)])
    note = (
        f"{large.milliseconds:.0f} ms for {large.detections:,.0f} detections; "
        f"{small.milliseconds:.1f} ms for {small.detections:,.0f}"
    )
    ratio = large.milliseconds / small.milliseconds
    yield result("ten times the scene of `clutter`: time of a step", ratio, "times", 15, note)


def ours(steps: Sequence[Scans], config: Config) -> Positions:
    """Leaders, link and control unit."""
    for outcome in map(Swarm(config).step, steps):
        estimate = outcome.tracks.estimate
        yield estimate.track[estimate.started], estimate.mean[estimate.started]


def side_by_side(runs: Sequence[tuple[Config, Tracker]]) -> list[Figures]:
    """Each tracker on its config's scene. Making the scans and scoring are not timed."""
    # They take turns, so that a change in the machine's speed meets them all.
    turns = zip(*itertools.starmap(_scored, runs), strict=True)
    by_run = np.array(list(turns)[runs[0][0].warmup_steps :]).swapaxes(0, 1)
    return [
        Figures(1e3 * seconds.mean(), distance.mean(), int(switches.sum()), detections.mean())
        for seconds, distance, switches, detections in (run.T for run in by_run)
    ]


def _scored(config: Config, tracker: Tracker) -> Iterator[tuple[float, float, int, int]]:
    steps, truths = zip(*steps_of(Simulation(config)), strict=True)
    positions, switches = tracker(steps, config), Switches(config.gospa_cutoff)
    for scans, truth in zip(steps, truths, strict=True):
        start = time.process_time()
        ids, mean = next(positions)
        yield (
            time.process_time() - start,
            gospa(mean, truth.position, config.gospa_cutoff).distance,
            switches.add(ids, mean, truth.target, truth.position),
            (scans.measurements["kind"] == RANGE).sum(),
        )


def _against_stone_soup(config: Config) -> Iterator[Row]:
    work = "track one step of `clutter`, against Stone Soup's GNN tracker"
    if not importlib.util.find_spec("stonesoup"):
        yield {"work": work, "note": "not run: pip install stonesoup"}
        return
    from uav_tracking.studies.benchmark.stone_soup_gnn import gnn_tracks

    own, other = side_by_side([(config, ours), (config, gnn_tracks)])
    note = f"{own.milliseconds:.1f} ms against {other.milliseconds:.0f} ms"
    yield result(work, other.milliseconds / own.milliseconds, "times", 50, note, most=False)
    note = (
        f"{own.gospa:.3f} m against {other.gospa:.3f} m; "
        f"{own.switches} switches against {other.switches}"
    )
    yield result(
        "our GOSPA over Stone Soup's, in that run", own.gospa / other.gospa, "times", 1, note
    )
