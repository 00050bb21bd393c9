"""A ground station on a clock of the test's own, and flights to send to it."""

import collections
import dataclasses
import functools
import heapq
import itertools

import numpy as np

from uav_tracking.config.parameters import make_config
from uav_tracking.link.bulletin import frames_in
from uav_tracking.link.frames import Framing
from uav_tracking.link.packet import Grid, Packet, Sync, encode
from uav_tracking.link.reports import quantized
from uav_tracking.link.transports import Arrival
from uav_tracking.link.units import Units
from uav_tracking.models.measurements import join
from uav_tracking.pipeline.reporter import Reporter
from uav_tracking.simulation.source import Simulation
from uav_tracking.studies.station import StationRun
from uav_tracking.tracking.tracks import Estimates, Tracked, Uplink

ORIGIN, NOW = (47.4, 8.55), 1.8e9
STILL = {"num_uavs": 2, "num_targets": 3, "labelled": False, "range_model": "distance"}
STILL |= {"still_fraction": 1.0, "area_width": 60.0, "area_length": 60.0, "radar_range": 100.0}
STILL |= {"step_period": 0.25, "link_rate": 1600, "motion_model": "random_walk"}
"""Unnamed targets that stand far apart, so that a track's place tells which target it is of."""


def targets_of(seed):
    """No two seeds have a place in common."""
    return np.array([[10.0 * seed, 10], [10.0 * seed, 30], [10.0 * seed, 50]])


def _estimates(targets, order):
    """The targets get the ids in `order`."""
    blank = Estimates.unstarted(len(targets), 0.01)
    return dataclasses.replace(blank, started=~blank.started, mean=targets[np.argsort(order)])


def swarm(config, targets, key=None, epoch=0, order=(0, 1, 2), begin=0):
    """Each step's frames from `begin` on, of leaders that all report these targets."""
    units, framing = Units(config), Framing(key)
    reports = quantized(_estimates(targets, order), np.ones(3, bool), Grid(1, 0, -4), units)
    for step in itertools.count(begin):
        sync = None if step % 4 and step > begin else Sync("fused", epoch * bool(key))
        context = () if sync else (units.digest, epoch * bool(key), step)
        packets = [Packet(step, i, 0, sync, reports=reports) for i in range(config.num_leaders)]
        yield [framing.frame(encode(each, units), context) for each in packets]


def drone(number, targets, start, key=None, order=None, origin=ORIGIN, period=0.5):
    """Each step's frames of a drone that boots at the Unix time `start`, and hovers over these
    targets. They are in metres from its own `origin`."""
    config = make_config(STILL | {"coordination": "radio", "step_period": period})
    link, own = Reporter(config.air, Framing(key), number, int(start)), len(targets)
    link.describe(start, origin)
    link.pose, link.gnss_std = (*targets.mean(axis=0), 30.0, 0.0), (0.2, 0.4)
    estimates = _estimates(targets, order or range(own))
    tracked = Tracked(join(()), estimates, growth=np.full(own, 1e-3), coasting=np.zeros(own, bool))
    for step in itertools.count():
        (sent,) = link.pack([Uplink(step, 0, join(()), config.live, 0, 0)], tracked, None, [0])
        yield frames_in(sent.frame.data)


def first(steps, count):
    return list(itertools.islice(steps, count))


@functools.cache
def still(seed, key=None, epoch=0, steps=80, **values):
    """The config, each step's frames and the targets' places."""
    config, targets = make_config(STILL | {"link_signed": bool(key)} | values), targets_of(seed)
    return config, first(swarm(config, targets, key, epoch), steps), targets


class Bench:
    """Frames are sent for some time to come, and `run` lets that time pass."""

    def __init__(self, config, key=None):
        self.said, self.heard, self.now, self.period = [], [], 0.0, config.step_period
        self.listener = StationRun(Simulation(config).run_info, Framing(key), self.said.append)
        self.counts = self.listener.station.counts
        self._queue, self._order = [], itertools.count()

    def send(self, steps, start, source="", period=None):
        """The frames of each of `steps`, a period apart."""
        for place, frames in enumerate(steps):
            for frame in frames:
                at = start + place * (period or self.period)
                heapq.heappush(self._queue, (at, next(self._order), source, frame))

    def run(self, until):
        while self._queue and self._queue[0][0] <= until:
            at, _, source, frame = heapq.heappop(self._queue)
            self.heard += self.listener.hear(Arrival(at, source, frame, 0))
        self.heard += self.listener.steps(until)
        self.now = until
        return self

    def steps(self):
        """By flight."""
        steps = collections.defaultdict(list)
        for each in self.heard:
            steps[each.flight].append(each.outcome.tracks.step)
        return dict(steps)

    def tracks(self, place=-1):
        """By id, the places of one step's tracks."""
        estimate = self.heard[place].outcome.tracks.estimate
        shown = estimate[estimate.started]
        return dict(zip(shown.track.tolist(), shown.mean, strict=True))

    def holds(self, targets, within=1.0):
        """Whether the latest step has one track on each target, and no other."""
        places = np.reshape(list(self.tracks().values()), (-1, 2))
        near = np.linalg.norm(places[:, None] - targets, axis=2) < within
        return (near.sum(axis=0) == 1).all() and len(places) == len(targets)

    def longest_move(self):
        """The furthest that any id of any flight has been from where it began."""
        began, longest = {}, 0.0
        for place, each in enumerate(self.heard):
            for track, at in self.tracks(place).items():
                start = began.setdefault((each.flight, track), at)
                longest = max(longest, np.linalg.norm(at - start))
        return longest

    def has_said(self, words):
        return any(words in line for line in self.said)
