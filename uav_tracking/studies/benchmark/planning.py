"""How long `flight:=search` takes to plan, and how that grows with the scene."""

import statistics
import time
from collections.abc import Iterator

import numpy as np

from uav_tracking.config.files import read_config
from uav_tracking.config.parameters import Config, make_config
from uav_tracking.models.measurements import join
from uav_tracking.results import Row
from uav_tracking.simulation.source import Simulation
from uav_tracking.steering.pilot import Pilot
from uav_tracking.steering.search import Search
from uav_tracking.studies.benchmark.offline import result
from uav_tracking.tracking.tracks import Estimates, Scans, Tracked

PLANS = 6


def measure() -> Iterator[Row]:
    (small, _), (seconds, period) = _planning(10), _planning(100)
    work, note = (
        "planning for 100 UAVs and 1,000 targets",
        f"{1e3 * seconds:.0f} ms in {period:g} s",
    )
    yield result(work, 100 * seconds / period, "% of the time", 10, note)
    note = f"{1e3 * small:.0f} ms for a tenth of it"
    yield result(f"{work}: growth", seconds / small, "times", 15, note)


def _planning(uavs: int) -> tuple[float, float]:
    """The seconds of steering from one plan to the next, and the time between them.

    The scene is `search` with as much area for each UAV, and a track of every target.
    """
    values, grown = read_config("search", Config), (uavs / 5) ** 0.5
    sizes = {name: grown * values[name] for name in ("area_width", "area_length")}
    sizes |= {"num_uavs": uavs, "num_targets": 10 * uavs, "labelled": True, "flight": "search"}
    config = make_config(values, sizes)
    source, pilot, spent = Simulation(config), Pilot(config.air, 0, "search"), []
    period = Search(config, pilot.space, pilot.space.area).period
    steps, blank = round(period / config.step_period), Estimates.unstarted(config.num_targets)
    for _, truth in zip(range(PLANS * steps), source.truths(), strict=False):
        rows = join(source.scans(range(uavs), truth))
        state = truth.position, blank.covariance, blank.velocity
        tracked = Tracked(rows, Estimates(truth.target, ~blank.started, *state))
        start = time.process_time()
        legs = pilot.step(Scans(truth.step, rows), tracked, [0], [0])[0]
        spent.append(time.process_time() - start)
        source.steer(truth.step, {uav: complex(leg.x, leg.y) for uav, leg in legs.items()})
    return statistics.median(np.reshape(spent, (PLANS, steps)).sum(axis=1)), period
