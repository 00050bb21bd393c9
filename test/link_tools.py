"""Frames from a simulated swarm, and what a ground station makes of them."""

import contextlib
import functools
import math
import socket
import struct
import time

import numpy as np

from uav_tracking.config.parameters import make_config
from uav_tracking.pipeline.air import Air
from uav_tracking.pipeline.sender import Sender
from uav_tracking.pipeline.station import Station
from uav_tracking.simulation.offline import steps_of
from uav_tracking.simulation.source import Simulation

KEY = b"sixteen byte key"
SO_TIMESTAMP = 29
_CLAIMS = []


@functools.cache
def flight(key=None, epoch=0, **values):
    """The config, each step's frames, and the true positions."""
    config = make_config(
        {"policy": "fused", "link_rate": 1200, "steps": 60, "link_signed": bool(key), **values}
    )
    air, sender, frames, truths = Air(config.air), Sender(config, key, epoch), [], []
    for scans, truth in steps_of(Simulation(config)):
        sent = air.step(scans, dict.fromkeys(range(config.num_leaders), config.live), sender)
        sender.hear(scans.step, [frame for _, frame in sent])
        frames.append([frame.data for _, frame in sent if frame.data])
        truths.append(truth.position)
    return config, frames, truths


def received(config, frames, key=None, station=None, start=0.0):
    """By step, the estimates of a station that hears each list of `frames` a period apart."""
    station, estimates = station or Station(config, key), {}
    for place, heard in enumerate([*frames, []]):
        now = start + place * config.step_period
        for frame in heard:
            station.hear(frame, now)
        for tracks, _ in station.steps(now if place < len(frames) else math.inf):
            estimates[tracks.step] = tracks.estimate.of(
                tracks.estimate.track[tracks.estimate.started]
            )
    return estimates


def same(first, second):
    return all(map(np.array_equal, vars(first).values(), vars(second).values()))


def free_port():
    """A UDP port that stays free until it is used: no other test takes it while this process
    lives, and it lies below those of the tests' ROS domains and those that the kernel hands out."""
    for port in range(6100, 7000):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            claim = stack.enter_context(socket.socket(socket.AF_UNIX))
            claim.bind(f"\0uav-tracking-test-port-{port}")
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
            _CLAIMS.append(claim.dup())
            return port
    raise AssertionError("no port is free")


class Counter(socket.socket):
    """Counts what reaches a UDP socket, by the kernel's time stamps."""

    def __init__(self):
        super().__init__(type=socket.SOCK_DGRAM)
        self.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
        self.bind(("127.0.0.1", 0))
        self.link, self._arrivals = f"udp://127.0.0.1:{self.getsockname()[1]}", []
        while True:  # The kernel takes a moment to begin, and till then stamps a frame when read.
            self.sendto(b"probe", self.getsockname())
            if time.time_ns() // 1000 >= self._receive()[0]:
                break
        self.setblocking(False)

    def _receive(self):
        data, ((_, _, stamp),), *_ = self.recvmsg(1 << 16, 64)
        seconds, microseconds = struct.unpack("ll", stamp)
        return seconds * 10**6 + microseconds, data

    def frames(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                self._arrivals.append(self._receive())
        return [data for _, data in self._arrivals]

    def busiest_second(self):
        """In bits."""
        return max(
            8 * sum(len(data) for at, data in self._arrivals if first <= at < first + 10**6)
            for first, _ in self._arrivals
        )
