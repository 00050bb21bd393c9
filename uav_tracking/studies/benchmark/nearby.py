"""What one leader does and hears under `nearby`, as the whole swarm grows fourfold."""

import dataclasses
import statistics
import time
from collections.abc import Iterator

from uav_tracking.config.files import read_config
from uav_tracking.config.parameters import Config, make_config
from uav_tracking.messages import wire
from uav_tracking.models.measurements import join
from uav_tracking.pipeline.air import Air
from uav_tracking.pipeline.link import CountedLink
from uav_tracking.results import Row
from uav_tracking.scoring.metrics import score
from uav_tracking.simulation.flight import heard_by
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation
from uav_tracking.studies.benchmark.offline import SETTLE, result
from uav_tracking.tracking.tracks import Scans


def measure() -> Iterator[Row]:
    values = {"num_leaders": 4, "coordination": "nearby", "policy": "curvature"}
    base = make_config(read_config("large", Config), values, {"steps": SETTLE + 10})
    seconds, size, _ = _one_leader(base)
    for shape, width, length in (("four times as wide", 4, 1), ("twice as wide and long", 2, 2)):
        grown = dataclasses.replace(
            base,
            **{
                name: 4 * getattr(base, name) for name in ("num_uavs", "num_targets", "num_leaders")
            },
            area_width=width * base.area_width,
            area_length=length * base.area_length,
        )
        more_seconds, more_size, mse = _one_leader(grown)
        joint = _one_leader(dataclasses.replace(grown, coordination="joint"))[2]
        note = f"{1e3 * more_seconds:.1f} ms against {1e3 * seconds:.1f} ms"
        yield result(
            f"nearby, {shape}: a leader's time", more_seconds / seconds, "times", 1.5, note
        )
        note = f"{more_size / 1e3:.0f} kB against {size / 1e3:.0f} kB a step"
        yield result(f"nearby, {shape}: bytes that it hears", more_size / size, "times", 1.5, note)
        yield result(f"nearby, {shape}: MSE over that of joint", mse / joint, "times", 1.2)


def _one_leader(config: Config) -> tuple[float, float, float]:
    """An inner leader's seconds a step, decoding included, and the bytes; and the swarm's MSE."""
    swarm, air, alive = Swarm(config), Air(config.air), range(config.num_leaders)
    uavs = heard_by(1, config, alive).nonzero()[0].tolist()
    downlink, figures = b"", []
    for scans, truth in steps_of(Simulation(config)):
        tracks = swarm.step(scans, truth).tracks
        if scans.step >= SETTLE:
            rows = scans.measurements
            clouds = {
                i: wire.scan_cloud(scans.step, rows[rows["sensor"] == i], config) for i in uavs
            }
            start = time.process_time()
            heard = (wire.read_scan(data, i, config)[0].measurements for i, data in clouds.items())
            forecast = wire.read_tracks(downlink, config).forecast
            link = CountedLink(config, forecast, scans.step)
            air.step(Scans(scans.step, join(heard)), {1: config.live}, link)
            size = len(downlink) + sum(map(len, clouds.values()))
            figures.append((time.process_time() - start, size, score(tracks.estimate, truth).mse))
        downlink = wire.tracks_cloud(tracks, config)
    seconds, sizes, errors = zip(*figures, strict=True)
    return statistics.median(seconds), statistics.mean(sizes), statistics.mean(errors)
