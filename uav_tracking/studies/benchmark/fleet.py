"""What a ground station spends on many drones, and what leaders that hear every scan cost."""

import time
from collections.abc import Iterator

import numpy as np

from uav_tracking.config.files import read_config
from uav_tracking.config.parameters import Config, make_config
from uav_tracking.link.bulletin import frames_in
from uav_tracking.link.frames import Framing
from uav_tracking.messages import wire
from uav_tracking.models.measurements import join
from uav_tracking.models.plane import Plane
from uav_tracking.pipeline.reporter import Reporter
from uav_tracking.pipeline.station import Station
from uav_tracking.results import Row
from uav_tracking.simulation.source import Simulation
from uav_tracking.studies.benchmark.offline import result
from uav_tracking.tracking.tracks import Estimates, Tracked, Uplink

DRONES, TARGETS, SEEN, SECONDS, SETTLE = 50, 1000, 40, 12, 4
SPACING, GNSS_STD = 40.0, 2.0


def measure() -> Iterator[Row]:
    station, seconds = Station(make_config(), None), []
    for second, frames in enumerate(_flight()):
        start = time.process_time()
        for frame in frames:
            station.hear(frame, second)
        ((tracks, _),) = station.steps(second + 0.9)
        seconds.append(time.process_time() - start)
    note = f"{len(tracks.estimate.track):,} tracks, each from two drones with GNSS errors"
    work = f"ground station, {DRONES} drones and {TARGETS:,} targets at 1 Hz"
    yield result(work, float(np.mean(seconds[SETTLE:])), "cores", 0.5, note)
    for name in ("default", "clutter", "field"):
        yield {"work": f"{name}: scans from the UAVs to the leaders", **_scan_traffic(name)}


def _scan_traffic(name: str) -> Row:
    config, size = make_config(read_config(name, Config), {"steps": 100}), 0
    source = Simulation(config)
    for truth in source.truths():
        scans = source.scans(range(config.num_uavs), truth)
        size += sum(len(wire.scan_cloud(truth.step, rows, config)) for rows in scans)
    rate = 8 * size / (config.steps * config.step_period) / 1e3
    return {"measured": rate, "unit": "kbit/s", "note": "each message once, without DDS's headers"}


def _flight() -> Iterator[list[bytes]]:
    """Each second's frames. Every drone has an origin of its own, and reports all that it sees."""
    values = {"labelled": False, "step_period": 1.0, "link_rate": 9600, "gnss_std": GNSS_STD}
    config, rng = make_config(values, {"coordination": "radio"}), np.random.default_rng(0)
    places = SPACING * np.column_stack(np.divmod(np.arange(TARGETS), 10))
    places, velocity = places + rng.normal(0, 5, places.shape), rng.normal(0, 0.5, places.shape)
    drones, earth = [], Plane(47.0, 8.0)
    for number in range(DRONES):
        seen = (number * TARGETS // DRONES + np.arange(SEEN)) % TARGETS
        origin = Plane(*(round(float(each), 6) for each in earth.to_degrees(*places[seen[0]])))
        link = Reporter(config.air, Framing(None), number + 1, 0)
        link.describe(0.0, (origin.latitude, origin.longitude))
        own = np.column_stack(origin.to_metres(*earth.to_degrees(*places[seen].T)))
        drones.append((link, own + rng.normal(0, GNSS_STD, 2), velocity[seen]))
    yes, covariance = np.ones(SEEN, bool), np.tile(0.25 * np.eye(2), (SEEN, 1, 1))
    for step in range(SECONDS):
        uplink, frames = Uplink(step, 0, join(()), config.live, 0, 0), []
        for link, start, speed in drones:
            mean = start + step * speed + rng.normal(0, 0.5, start.shape)
            tracks = Estimates(np.arange(SEEN), yes, mean, covariance, speed)
            tracked = Tracked(join(()), tracks, growth=np.ones(SEEN), coasting=~yes)
            frames += frames_in(link.pack([uplink], tracked, tracks, [])[0].frame.data)
        yield frames
